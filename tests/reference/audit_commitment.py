"""Checks of when units run: the rules of docs/commitment.md, followed step by step with a clock."""

from dataclasses import dataclass, replace
from math import inf

from . import inputs
from .case import ABOVE
from .reserves import held
from .rows import TOLERANCE, require, require_between, require_close


@dataclass
class Switch:
    """A start, in the first step on, or a stop, in the first step off."""

    step: int
    is_start: bool
    after_h: float  # how long the state before it lasted

    def cost(self, rules):
        return rules.start_cost(self.after_h) if self.is_start else rules.stop_cost


def switches(unit, on, hours):
    """The starts and stops of a pattern. A first state that is free has long been as it is."""
    previous_on_h = unit.commitment.previous_on_h
    was_on, lasted_h = (on[0], inf) if previous_on_h is None else (previous_on_h > 0, abs(previous_on_h))
    for step, (is_on, duration) in enumerate(zip(on, hours, strict=True)):
        if is_on != was_on:
            yield Switch(step, is_on, lasted_h)
            was_on, lasted_h = is_on, 0.0
        lasted_h += duration


def chosen_switches(unit, on, hours, trips):
    """Without the stops in the steps `trips`, which no rule holds."""
    return (switch for switch in switches(unit, on, hours) if switch.is_start or switch.step not in trips)


def broken_rule(unit, on, hours, trips=()):
    """The first rule that the pattern breaks whatever the powers, or None."""
    rules = unit.commitment
    for switch in chosen_switches(unit, on, hours, trips):
        if switch.after_h < (rules.min_down_h if switch.is_start else rules.min_up_h):
            return f"{'starts' if switch.is_start else 'stops'} in step {switch.step}, after {switch.after_h} h"
        if switch.step == 0 and not switch.is_start and (unit.previous_p_mw or 0.0) > rules.stop_ramp_mw:
            return "stops in the first step, from above its stop ramp"
    return None


def power_ceilings(unit, on, hours, trips=()):
    """For each step, the most power with up reserves that the start and stop ramps allow."""
    ceilings = [inf for _ in on]
    for switch in chosen_switches(unit, on, hours, trips):
        if switch.is_start:
            ceilings[switch.step] = unit.commitment.start_ramp_mw
        elif switch.step > 0:
            ceilings[switch.step - 1] = min(ceilings[switch.step - 1], unit.commitment.stop_ramp_mw)
    return ceilings


def pattern_of(unit, points):
    return [bool(point.on[unit.name]) or unit.name in point.failed_while_on for point in points]


def commitment_after(unit, point, hours):
    """The unit's rules, with the hours on or off as a step leaves them."""
    rules = unit.commitment
    sign = 1 if point.on[unit.name] else -1
    before = sign * inf if rules.previous_on_h is None else rules.previous_on_h
    return replace(rules, previous_on_h=sign * (max(sign * before, 0.0) + hours))


def check_commitment(case, future, points, schedule, is_rolling, is_scenario):
    """The pattern keeps its rules, and real time keeps the schedule's. In a rolling run, each step is a first one."""
    plan = schedule or points
    planned_on = inputs.forecast(case) if schedule else future
    for unit in case.committable_units():
        on = pattern_of(unit, plan)
        out = [step for step in planned_on.steps if planned_on.states[step][unit.name].is_below_minimum]
        require(is_scenario or not any(on[step] for step in out), f"{unit.name} is on, with less than its minimum")
        trips = out if is_rolling else {0} & set(out)
        fault = broken_rule(unit, on, case.hours, trips)
        require(fault is None, f"{unit.name} {fault}")
        ceilings = power_ceilings(unit, on, case.hours, trips)
        for step, point in zip(future.steps, points, strict=True):
            what = f"row {point.label}: {unit.name}"
            runs = on[step] and future.states[step][unit.name].in_service
            require(point.on[unit.name] == runs, f"{what} has on = {point.on[unit.name]}, not {runs:d}")
            highest = point.power[unit.name] + held(point, unit, case.reserves_of(unit, ABOVE))
            require_between(f"{what}, as it starts or stops,", -inf, highest, ceilings[step], point.tolerance_mw)


def checked_start_cost(case, step, point, plan):
    """The cost per hour of the plan's starts and stops in this step, which the row must report."""
    cost = 0.0
    for unit in case.committable_units():
        found = switches(unit, pattern_of(unit, plan), case.hours)
        cost += sum(switch.cost(unit.commitment) for switch in found if switch.step == step) / case.hours[step]
    reported = point.totals.get("start_cost", 0.0)
    require_close(f"row {point.label}: start_cost", reported, cost, TOLERANCE * (cost + case.smallest_mw))
    return cost
