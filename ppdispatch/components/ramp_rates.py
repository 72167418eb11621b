"""How fast each unit can move. Ramp limits, commitment and reserves all go by it."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import Source
from ppdispatch.schema import UNIT_TABLES, Column

RAMP_UP = Column("ramp_up_mw_per_h", UNIT_TABLES, "Fastest rise of `p_mw`", low=0)
RAMP_DOWN = Column("ramp_down_mw_per_h", UNIT_TABLES, "Fastest fall of `p_mw`", low=0)


def read_rates(source: Source, column: Column) -> Floats:
    """By unit, in MW/h; infinite where there is no limit, or the power is no decision."""
    stated = source.units.column(source.tables, column)
    return np.where(source.units.controls_p & ~np.isnan(stated), stated, np.inf)
