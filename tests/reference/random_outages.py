"""Branch outages in the profiles and scenarios of a random case that is otherwise complete.

The draws keep clear of what docs/outages.md refuses, and of what it leaves open.
"""

from itertools import product

from . import inputs
from .outages import parted_islands, stays_energised, units_at
from .random_security import draw_meshes, draw_standby_unit


def draw_grid_for_outages(dice, case):
    if dice.chance(0.5):
        draw_meshes(dice, case)
    for _ in range(dice.choice((0, 1, 1, 2))):
        draw_standby_unit(dice, case)


def draw_outages(dice, case):
    def keys():
        indices = dice.sample(range(len(case.lines)), min(len(case.lines), dice.randint(1, 3)))
        return [(f"line {index}", "in_service") for index in sorted(indices)]

    def in_service():
        return float(dice.chance(0.6))

    def by_step():
        return [in_service() for _ in case.steps]

    if case.profiles and (not case.scenarios or dice.chance(0.4)):
        case.profiles |= {key: by_step() for key in keys()}
    for key in keys():
        for scenario in case.all_scenarios():
            scenario.values[key] = by_step() if case.scenario_kind == "whole days" else in_service()


def is_settled(case):
    """Whether the case has an outage, and the manual says what each does."""
    futures = [inputs.forecast(case), *inputs.futures(case)]
    rows = [(future, step) for future in futures for step in future.steps]
    if not any(future.lines_out[step] for future, step in rows):
        return False
    for unit, future in product((unit for unit in case.energised_units() if unit.battery), futures):
        if not is_battery_settled(case, unit, future, is_scenario=future is not futures[0]):
            return False
    return all(is_row_settled(case, future, step) for future, step in rows)


def is_battery_settled(case, unit, future, is_scenario):
    """One that keeps its schedule may not be cut off at times. Nothing is said of the duties of one that always is."""
    is_dark = [states[unit.name].is_dark for states in future.states.values()]
    if not any(is_dark):
        return True
    if is_scenario and unit.is_first_stage:
        return all(is_dark) and case.scenario_kind != "by step"
    battery = unit.battery
    return not (all(is_dark) and (battery.self_discharge_percent_per_day or battery.end_mwh > battery.start_mwh))


def is_row_settled(case, future, step):
    for parts in parted_islands(case, future.lines_out[step]):
        if case.dc_lines or not is_largest_settled(case, future.states[step], parts):
            return False
        energised = [part for part in parts if not part <= future.dark_buses[step]]
        if case.security and not is_whole_with_its_slacks(case, parts, energised):
            return False
    return True


def is_largest_settled(case, states, parts):
    """Where parts tie for the most nodes, it must not matter which of them counts as the largest."""
    most = max(map(len, parts))
    largest = [part for part in parts if len(part) == most]
    return len(largest) == 1 or not any(needs_to_be_largest(case, states, part) for part in largest)


def needs_to_be_largest(case, states, part):
    has_source = any(unit.et in ("ext_grid", "gen") and unit.controllable for unit in units_at(case, part))
    return has_source and not stays_energised(case, states, part, is_largest=False)


def is_whole_with_its_slacks(case, parts, energised):
    """With contingencies, an island that runs by itself is refused."""
    slacks = [unit for unit in units_at(case, set().union(*parts)) if unit.is_slack]
    return len(energised) == 1 and all(unit.bus in energised[0] for unit in slacks)
