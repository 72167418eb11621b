"""A ramp as a row for each way, for the units that may be off or that keep a reserve against it.

The rows are the two-period inequalities of Damcı-Kurt et al. (2016).
"""

from collections.abc import Callable

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.grid.conditions import PREVIOUS_P, Conditions
from ppdispatch.model.block import Block
from ppdispatch.model.program import negative_product, product
from ppdispatch.model.room import ABOVE
from ppdispatch.model.rows import before

ELASTICITY = 1.1  # at equal cost, a diagnosis blames a ramp before a unit's range


def add_one_way_ramp(
    block: Block, units: Ints, side: float, rate: Floats, yielded: Callable[[Conditions], Floats]
) -> None:
    """A rise, on the side ABOVE:

    p - p_before + reserve above <= allowed * (on - start) + most in a first step * start - minimum before * stop

    `allowed` is rate * hours, and what the ramp has `yielded`. A fall is the mirror image.
    """
    program = block.program
    mva = block.scale.mva
    rows_by_step = block.rows.by_step
    previous = block.conditions.state[PREVIOUS_P][units]
    p = rows_by_step(block.p[:, units])
    has_predecessor = before(np.isfinite(previous), np.ones(p.shape, dtype=bool))
    rows = program.constraints(-np.inf, np.where(has_predecessor, 0.0, np.inf), elasticity=ELASTICITY)
    by_row = rows.reshape(len(block.rows), len(units))
    program.add_linear(rows, side, p)
    program.add_linear(rows[:, 1:], -side, p[:, :-1])
    block.room.add_to(program, by_row, units, side, in_ramp=True)

    def allowed(given: Conditions) -> Floats:
        """In the first step, the power before is a part of it, since it counts only for a unit that stays on."""
        change = rate * block.hours + np.maximum(-side * yielded(given), 0)
        change[:, 0] += side * np.nan_to_num(given.state[PREVIOUS_P][units])
        return change.reshape(len(given), len(units)) / mva

    allowance = block.parameters.data(allowed)
    program.add(negative_product, (allowance, block.on[:, units]), (by_row,))
    at = np.flatnonzero(block.system.units.committable[units])
    if len(at):
        _add_starts_and_stops(block, by_row[:, at], units[at], side, allowance[:, at])


def _add_starts_and_stops(block: Block, rows: Ints, units: Ints, side: float, allowance: Ints) -> None:
    program = block.program
    mva = block.scale.mva
    commitment = block.system[Commitment]
    at = np.searchsorted(commitment.unit, units)
    statuses = block.built[Commitment]
    starts = statuses.starts[:, at]
    program.add(product, (allowance, starts), (rows,))

    def at_start(given: Conditions) -> Floats:
        """How far a unit can move in its first step on."""
        most = np.minimum(given.available[:, units], commitment.rules.start_ramp[at])
        return (most if side == ABOVE else -given.minimum[:, units]) / mva

    def at_stop(given: Conditions) -> Floats:
        """The same in its first step off. In the horizon's first step, the row does not have the power before."""
        most = np.minimum(given.available[:, units], commitment.rules.stop_ramp[at])
        move = block.rows.by_step(-given.minimum[:, units] if side == ABOVE else most)
        return before(np.zeros(len(units)), move).reshape(most.shape) / mva

    program.add(negative_product, (block.parameters.data(at_start), starts), (rows,))
    program.add(negative_product, (block.parameters.data(at_stop), statuses.stops[:, at]), (rows,))
    if block.decides_commitment:
        program.indicators = program.indicators.with_links(rows)
        return
    # Unless a unit stays on, its bounds say the same. The row would leave no interior, and is moved aside.
    program.add_linear(rows, -1.0, block.constant(1.0, rows.shape))
    program.add_linear(rows, 1.0, statuses.on[:, at])
    program.add_linear(rows, -1.0, starts)
