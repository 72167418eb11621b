"""What a user adds to a net: plants, batteries, bids, emission curves and uncertainty."""

import pandapower

from ppdispatch.versions import check_pandapower

check_pandapower(pandapower.__version__)  # here, since all that reads or changes a net imports this package
