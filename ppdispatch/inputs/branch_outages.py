"""The `in_service` of branches in profiles and scenarios."""

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.inputs.values import Change


def read_branch_status(system: System, frame: pd.DataFrame, et: str, where: str) -> list[Change]:
    """The change to the status of one table's branches. A three-winding transformer has three."""
    if system.grid == "copperplate":
        raise InputError(f"{where}: a copper plate has no branches that could be out. Use grid='dc' or 'ac'.")
    if system.settings.is_rolling:
        raise InputError(f"{where}: branch outages are not modelled in rolling dispatch. Use run_schedule.")
    rows = pd.Index(system.catalogue.index.get(et, [])).get_indexer(frame.columns)
    if (rows < 0).any():
        unknown = frame.columns[rows < 0]
        raise InputError(f"{where} has a column for {et} {listing(map(repr, unknown))}, which is not in the net.")
    values = frame.to_numpy()
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{where} must be 1 for in service, or 0 for out.")

    branches = system.network.sets[et].branch[:, rows]
    stays_out = (branches == DEAD).all(axis=0) & values.any(axis=0)
    if stays_out.any():
        warn(f"{where} is ignored for {et} {listing(frame.columns[stays_out])}: it is out, or dead, in the net itself.")
    winding, column = np.nonzero(branches != DEAD)
    if not len(column):
        return []
    return [Change(BRANCH_IN_SERVICE, branches[winding, column], values[:, column], f"{et}.in_service", table=et)]
