"""Branch outages by the rules of docs/outages.md: which lines are out in a step, and which parts go dark."""

from dataclasses import replace
from math import inf

from .case import element_of


def lines_out(values):
    """The indices of the lines that values by (name, column) have out. A mean has one out only if it is zero."""
    names = [name for (name, column), value in values.items() if column == "in_service" and value == 0]
    return frozenset(index for et, index in map(element_of, names) if et == "line")


def with_dark_parts(case, future):
    dark = {step: dark_buses(case, future, step) for step in future.steps}
    states = {step: dict(by_name) for step, by_name in future.states.items()}
    for step, by_name in states.items():
        for unit in units_at(case, dark[step]):
            by_name[unit.name] = in_the_dark(unit, by_name[unit.name])
    return replace(future, states=states, dark_buses=dark)


def in_the_dark(unit, state):
    """A unit gives nothing, and one that may be off is off. A load that is not controllable is unserved."""
    state = replace(state, in_service=False, is_dark=True)
    if unit.et == "load" and not unit.controllable:
        return state
    return replace(state, lower=0.0, upper=0.0, is_below_minimum=True)


def units_at(case, buses):
    return [unit for unit in case.units if unit.bus in buses]


def parted_islands(case, out):
    """For each energised island that these lines' outage parts, its parts."""
    if not out:
        return []
    parts = case.islands(out)
    return [[part for part in parts if part < island] for island in case.energised_islands() if island not in parts]


def dark_buses(case, future, step):
    dark = set()
    for parts in parted_islands(case, future.lines_out[step]):
        largest = max(parts, key=len)
        for part in parts:
            if not stays_energised(case, future.states[step], part, is_largest=part is largest):
                dark |= part
    return dark


def stays_energised(case, states, part, is_largest):
    units = [unit for unit in units_at(case, part) if states[unit.name].in_service]
    if not any(unit.et in ("ext_grid", "gen") and unit.controllable for unit in units):
        return False
    if is_largest:
        return True
    has_purpose = any(unit.is_slack or feeding_range(unit, states[unit.name])[0] < 0 for unit in units)
    return has_purpose and can_balance(case, states, units)


def feeding_range(unit, state):
    return sorted((unit.sign * state.lower, unit.sign * state.upper))


def within_ramps(case, unit, state):
    """In a study of one step, the ramps from `previous_p_mw` narrow a unit's range."""
    if case.is_horizon or unit.previous_p_mw is None or unit.commitment or not unit.controllable:
        return state
    (hours,) = case.hours
    lower = min(max(state.lower, unit.previous_p_mw - hours * unit.ramp_down_mw_per_h), state.upper)
    upper = max(min(state.upper, unit.previous_p_mw + hours * unit.ramp_up_mw_per_h), lower)
    return replace(state, lower=lower, upper=upper)


def can_balance(case, states, units):
    """Zero lies within the sum of the units' ranges, with shedding and spill where those have a price."""
    ranges = [feeding_range(unit, within_ramps(case, unit, states[unit.name])) for unit in units]
    least = sum(lowest for lowest, _ in ranges)
    most = sum(highest for _, highest in ranges)
    if case.lost_load_cost_per_mwh is not None:
        most += sum(states[unit.name].upper for unit in units if unit in case.fixed_loads())
    if case.spill_cost_per_mwh is not None:
        least = -inf
    rounding = 1e-9 * case.smallest_mw
    return least <= rounding and most >= -rounding
