"""Links: small constraints and costs that join a block to another, or to given powers. Each respects availability."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import quadratic
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block, Tie, with_off
from ppdispatch.model.costs import CostTerm, linear, split, squared_distance
from ppdispatch.model.lesser import SAME, add_lesser
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.model.scale import Scale, farthest_power


def hold(day_ahead: Block, scenarios: Conditions, step: Ints, units: Ints) -> Tie:
    """First-stage units may not leave their schedule. In each row of the scenarios, which is of the given `step`:

        p = min(schedule, available)    for a unit in service, and zero for one that is out

    A battery keeps its schedule exactly, or its charge would not add up.
    """
    program = day_ahead.program
    system = day_ahead.system
    mva = day_ahead.scale.mva
    _keep_schedule_deliverable(day_ahead, scenarios, step, units)

    available = scenarios.available[:, units] / mva
    in_service = scenarios.in_service[:, units] > 0
    forecast = day_ahead.conditions
    lowest, highest = (end[:, units][step] / mva for end in with_off(system, forecast, forecast.p_min, forecast.p_max))
    is_battery = system.units.kind[units] == "storage"
    may_be_short = in_service & ~is_battery & (available < np.minimum(highest - SAME, UNLIMITED / mva))
    gives_what_is_available = ~in_service | (may_be_short & (available <= lowest + SAME))
    either = may_be_short & ~gives_what_is_available

    delivered = day_ahead.p[:, units][step]
    delivered[gives_what_is_available] = program.constants(available[gives_what_is_available])
    if either.any():
        far = max(farthest_power(system, day_ahead.conditions), farthest_power(system, scenarios)) / mva
        lowest = np.maximum(lowest, -far)
        highest = np.minimum(highest, far)
        delivered[either] = add_lesser(program, delivered[either], available[either], lowest[either], highest[either])
    return Tie(units, delivered, day_ahead)


def _keep_schedule_deliverable(day_ahead: Block, scenarios: Conditions, step: Ints, units: Ints) -> None:
    """In every scenario of its step: schedule >= minimum and, for a battery, schedule <= available.

    A unit that may be off has its minimum in the scenarios' own rows.
    """
    program = day_ahead.program
    schedule = day_ahead.p[:, units]
    minimum = scenarios.minimum[:, units]
    available = scenarios.available[:, units]
    has_minimum = (scenarios.in_service[:, units] > 0) & (minimum > -UNLIMITED)
    has_minimum &= ~day_ahead.system.units.committable[units]
    has_maximum = (day_ahead.system.units.kind[units] == "storage") & (available < UNLIMITED)
    has_maximum &= scenarios.in_service[:, units] > 0

    least = np.full(schedule.shape, -np.inf)
    np.maximum.at(least, step, np.where(has_minimum, minimum, -np.inf))
    tighter = least > day_ahead.conditions.p_min[:, units]
    rows = program.constraints(least[tighter] / day_ahead.scale.mva, np.inf, elasticity=1.0)
    program.add_linear(rows, 1.0, schedule[tighter])

    most = np.full(schedule.shape, np.inf)
    np.minimum.at(most, step, np.where(has_maximum, available, np.inf))
    tighter = most < day_ahead.conditions.p_max[:, units]
    rows = program.constraints(-np.inf, most[tighter] / day_ahead.scale.mva, elasticity=1.0)
    program.add_linear(rows, 1.0, schedule[tighter])


def held_at(system: System, scale: Scale, scenarios: Conditions, units: Ints, schedule: Floats) -> Conditions:
    """`hold`, where the `schedule` (rows, units) is known. If a scenario's limits forbid it, the range is empty."""
    available = scenarios.available[:, units]
    is_battery = system.units.kind[units] == "storage"
    delivered = np.where(is_battery, schedule, np.minimum(schedule, available)) * scenarios.in_service[:, units]
    margin = TOLERANCE * scale.mva
    least, most = scenarios.range_in_row(units)
    is_forbidden = (delivered < least - margin) | (delivered > most + margin)
    conditions = scenarios.holding(units, delivered)
    if not is_forbidden.any():
        return conditions
    p_min = conditions.p_min.copy()
    p_min[:, units] += np.where(is_forbidden, scale.mva, 0.0)
    return replace(conditions, p_min=p_min)


def within(program: Program, power: Ints, origin: Ints, distance: Ints) -> None:
    """A power keeps near another, by as much as the bounds of the variables `distance` allow.

    power = origin + distance
    """
    rows = program.constraints(np.zeros(power.shape), 0)
    program.add_linear(rows, 1.0, power)
    program.add_linear(rows, -1.0, origin)
    program.add_linear(rows, -1.0, distance)


def bid(block: Block, prices: Floats, origin: Ints) -> list[CostTerm]:
    """What it costs to leave the powers `origin` (rows, units), at the `prices` (2, units):

    prices[0] * |p - origin| + prices[1] * (p - origin)**2
    """
    scale = block.scale
    per_mwh, per_mw2h = prices
    at = np.flatnonzero(per_mwh > 0)
    parts = split(block.program, block.p[:, at], origin[:, at])
    terms = [CostTerm(linear, (part,), per_mwh[at] / scale.price) for part in parts]
    at = np.flatnonzero(per_mw2h > 0)
    return [*terms, CostTerm(squared_distance, (block.p[:, at], origin[:, at]), per_mw2h[at] * scale.mva / scale.price)]


def bid_cost(prices: Floats, deviation: Floats) -> Floats:
    """The sum of those costs for each row of deviations in MW."""
    return quadratic(np.abs(deviation), 0, *prices).sum(axis=1)
