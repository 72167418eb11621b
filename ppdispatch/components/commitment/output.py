"""The range of a unit that may be off: nothing while it is off, and less after a start and before a stop."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.commitment.ceilings import Ceiling, Ceilings
from ppdispatch.components.commitment.rules import Rules
from ppdispatch.components.commitment.statuses import Statuses
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.model.block import Block
from ppdispatch.model.indicators import Governed
from ppdispatch.model.program import negative_product, product
from ppdispatch.model.room import ABOVE, BELOW
from ppdispatch.model.scale import farthest_power


def add_active_range(block: Block, rules: Rules, statuses: Statuses, ceilings: Ceilings) -> None:
    """minimum * on <= p - reserve below

    p + reserve above <= available * on - the sum of (available - ceiling) * change, over a set of `Ceilings`
    """
    program = block.program
    units = rules.unit
    p = block.p[:, units]
    least = _data(block, lambda given: given.minimum[:, units])
    most = _data(block, partial(_finite_available, block, units))
    program.indicators = program.indicators.governing(Governed(p, statuses.on, least, most))

    rows = _new_rows(block, p.shape)
    program.add_linear(rows, -1.0, p)
    block.room.add_to(program, rows, units, BELOW)
    program.add(product, (least, statuses.on), (rows,))

    def add_under(of_set: list[Ceiling], at: Ints, *, with_reserve: bool) -> None:
        rows = _new_rows(block, p[:, at].shape)
        program.add_linear(rows, 1.0, p[:, at])
        if with_reserve:
            block.room.add_to(program, rows, units[at], ABOVE)
        program.add(negative_product, (most[:, at], statuses.on[:, at]), (rows,))
        for ceiling in of_set:
            applies = np.isfinite(ceiling.most[:, at])
            if not applies.any():
                continue
            cut = _data(block, partial(_cut, units, ceiling, at, applies))
            program.add(product, (cut[0], ceiling.changes[:, at][applies]), (rows[applies],))

    is_all_in_ramp = ~block.room.holders(units, ABOVE, in_ramp=False)
    add_under(ceilings.at_start_first(is_all_in_ramp), np.arange(len(units)), with_reserve=True)
    has_both = np.isfinite(rules.start_ramp + rules.stop_ramp)
    add_under(ceilings.at_stop_first(), np.flatnonzero(has_both & ~ceilings.lasts.all(axis=0)), with_reserve=True)
    along_both_ramps, ramps_to_a_stop = ceilings.along_both_ramps()
    add_under(along_both_ramps, np.flatnonzero(ramps_to_a_stop), with_reserve=False)


def _finite_available(block: Block, units: Ints, given: Conditions) -> Floats:
    is_unlimited = (given.available[:, units] >= UNLIMITED) | (given.minimum[:, units] <= -UNLIMITED)
    if is_unlimited.any():
        raise InputError(
            f"{block.system.units.names(units[is_unlimited.any(axis=0)])} may be off, so it needs a finite "
            "min_p_mw and max_p_mw in every step and scenario."
        )
    return given.available[:, units]


def _cut(units: Ints, ceiling: Ceiling, at: Ints, applies: np.ndarray, given: Conditions) -> Floats:
    """For each case: the MW that a ceiling takes off what is available, beyond what the one beside it does."""
    available = given.available[:, units[at]].reshape(-1, *applies.shape)
    return np.maximum(np.minimum(available, ceiling.beside[:, at]) - ceiling.most[:, at], 0.0)[:, applies]


def add_gaps_to_lines(block: Block, rules: Rules, ceilings: Ceilings, rows: Ints, lines: Ints) -> None:
    """Tighten the `rows` by which a piecewise cost lies above some of its `lines`.

    cost >= line + the sum of gap * change, over a set of `Ceilings`

    Under a ceiling, a unit cannot reach the steeper segments, whose lines lie at least that gap below its cost.
    """
    curves = block.system.costs.p
    unit = curves.line_unit[lines]
    slope = curves.line_slope[lines]
    at = np.searchsorted(rules.unit, unit)
    line, other = np.nonzero(unit[:, None] == curves.line_unit)
    is_flatter = curves.line_slope[other] < slope[line]
    line, other = line[is_flatter], other[is_flatter]

    def gap_under(ceiling: Floats) -> Floats:
        """(rows, lines): by how much the highest of the flatter lines lies above each, at the ceiling."""
        above = curves.line_intercept[other] - curves.line_intercept[lines][line]
        above = above + (curves.line_slope[other] - slope[line]) * ceiling[:, at[line]]
        gap = np.zeros(rows.shape)
        np.maximum.at(gap.T, line, above.T)
        return gap / block.scale.cost

    for ceiling in ceilings.along_both_ramps()[0]:
        gap = gap_under(ceiling.most) - gap_under(ceiling.beside)
        block.program.add_linear(rows[gap > 0], -gap[gap > 0], ceiling.changes[:, at][gap > 0])


def add_reactive_range(block: Block, rules: Rules, statuses: Statuses) -> None:
    """min_q_mvar * on <= q <= max_q_mvar * on"""
    program = block.program
    at = np.flatnonzero(program.free[block.q[0, rules.unit]])
    units = rules.unit[at]
    far = farthest_power(block.system, block.conditions)
    q = block.q[:, units]
    on = statuses.on[:, at]
    least = _data(block, lambda given: np.nan_to_num(given.q_min[:, units], neginf=-far))
    most = _data(block, lambda given: np.nan_to_num(given.q_max[:, units], posinf=far))
    program.indicators = program.indicators.governing(Governed(q, on, least, most))
    for sign, formula, bound in ((-1.0, product, least), (1.0, negative_product, most)):
        rows = _new_rows(block, q.shape)
        program.add_linear(rows, sign, q)
        program.add(formula, (bound, on), (rows,))
        program.reactive = program.reactive.with_rows(rows)


def _data(block: Block, read: Callable[[Conditions], Floats]) -> Ints:
    """Of MW or Mvar."""
    mva = block.scale.mva
    return block.parameters.data(lambda given: read(given) / mva)


def _new_rows(block: Block, shape: tuple[int, ...]) -> Ints:
    """Limits of at most zero."""
    rows = block.program.constraints(-np.inf, np.zeros(shape), elasticity=1.0)
    block.program.indicators = block.program.indicators.with_rows(rows)
    return rows
