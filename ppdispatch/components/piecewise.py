"""What valve points and prohibited zones share: both cut a unit's range into pieces."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import UNLIMITED
from ppdispatch.grid.table import Table
from ppdispatch.grid.units import Units
from ppdispatch.model.block import Block
from ppdispatch.model.pieces import Piecewise

TABLES = ("ext_grid", "gen", "sgen")


def check_ranges(table: Table, rows: Bools, feature: str) -> tuple[Floats, Floats]:
    """The table's limits on power, which these rows must have."""
    lower, upper = table.limits("min_p_mw", "max_p_mw", rows)
    has_range = (np.abs(lower) < UNLIMITED) & (np.abs(upper) < UNLIMITED)
    table.refuse(rows & ~has_range, f"{feature} need a min_p_mw and a max_p_mw; give it both")
    return lower, upper


def with_pieces(units: Units, at: Ints) -> Units:
    """The units, with those of these marked whose power is a decision."""
    return replace(units, has_pieces=units.has_pieces | (np.isin(np.arange(len(units)), at) & units.controls_p))


def piecewise(block: Block, row: Ints, unit: Ints, power: Ints, in_service: Ints) -> list[Piecewise]:
    """For each of these rows and units, with the entries given. It is yet to get its ripple or its gaps."""
    units = block.system.units
    available = np.nan_to_num(block.conditions.available, posinf=0.0).max(axis=0)
    least = np.minimum(units.min_p, block.conditions.minimum.min(axis=0))[unit] / block.scale.mva
    most = np.maximum(units.max_p, available)[unit] / block.scale.mva
    widest = zip(least.tolist(), most.tolist(), strict=True)
    point = block.nodes.p_balance[row, 0].tolist()
    return list(map(Piecewise, power.tolist(), block.on[row, unit].tolist(), in_service.tolist(), widest, point))
