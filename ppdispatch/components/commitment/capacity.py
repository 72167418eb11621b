"""Enough capacity must be on.

The balance, the units' ranges and the reserves imply that. But only in this form, a knapsack, does HiGHS derive cuts
from it, and those can shorten its search many times over.
"""

from collections.abc import Callable

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.model.block import Block
from ppdispatch.model.program import product

# In `block.built`: a function of the conditions that gives, by row, the MW of up reserve that must be held in full.
UP_RESERVE = "up reserve"


def add_capacity_row(block: Block, units: Ints, on: Ints) -> None:
    """The sum of available * on >= up reserve + what all other units take at the least

    It is left out where load may be shed, and on AC, where what is taken depends on the voltage.
    """
    system = block.system
    settings = system.settings
    may_shed = settings.lost_load_cost_per_mwh is not None and not settings.must_balance
    if may_shed or (system.grid == "ac" and not block.program.is_convex):
        return
    program = block.program
    mva = block.scale.mva
    others = np.flatnonzero(~system.units.committable & ~system.cut_off)
    up_reserve: Callable[[Conditions], Floats | float] = block.built.get(UP_RESERVE, lambda given: 0.0)

    def needed(given: Conditions) -> Floats:
        """Where the others can serve it all, the row is moved aside."""
        least, most = given.range_in_row(others)
        most_fed = np.minimum(np.where(system.units.sign[others] > 0, most, -least), UNLIMITED).sum(axis=1)
        lacking = up_reserve(given) + system.network.shunt.real.sum() - most_fed
        return np.where(lacking > 0, lacking / mva, -1.0)

    rows = program.constraints(np.zeros(len(block.rows)), np.inf)
    available = block.parameters.data(lambda given: given.available[:, units] / mva)
    program.add(product, (available, on), (rows[:, None],))
    program.add_linear(rows, -1.0, block.parameters.data(needed))
    program.indicators = program.indicators.with_cuts(rows)
