"""Enough capacity must be on.

The balance, the units' ranges and the reserves imply that. But only in this form, a knapsack, does HiGHS derive cuts
from it, and those can shorten its search many times over.
"""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.load_shedding import SHED
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.model.block import Block
from ppdispatch.model.costs import CostTerm, add_terms
from ppdispatch.model.network.branches import is_energised
from ppdispatch.model.program import product

UP_RESERVE = "up reserve"  # in `block.built`: terms whose sum is at most the up reserve that the units hold in all


def add_capacity_row(block: Block, units: Ints, on: Ints) -> None:
    """The sum of available * on + what is shed >= up reserve + what all other units take at the least

    It is left out on AC, where what is taken depends on the voltages.
    """
    system = block.system
    program = block.program
    if system.grid == "ac" and not program.is_convex:
        return
    mva = block.scale.mva
    others = np.flatnonzero(~system.units.committable & ~system.cut_off)

    def taken(given: Conditions) -> Floats:
        least, most = given.range_in_row(others)
        by_shunts = is_energised(given, np.arange(system.network.size)) @ system.network.shunt.real
        return by_shunts - np.where(system.units.sign[others] > 0, most, -least).sum(axis=1)

    if (taken(block.conditions) < -UNLIMITED / 2).all():
        return
    rows = program.constraints(np.zeros(len(block.rows)), np.inf)
    available = block.parameters.data(lambda given: given.available[:, units] / mva)
    program.add(product, (available, on), (rows[:, None],))
    program.add_linear(rows, -1.0, block.parameters.data(lambda given: np.maximum(taken(given), -UNLIMITED) / mva))
    reserve: list[CostTerm] = block.built.get(UP_RESERVE, [])
    add_terms(program, reserve, rows, -1.0)
    if SHED in block.relief:
        add_terms(program, [block.relief[SHED].amount], rows)
    program.indicators = program.indicators.with_cuts(rows)
