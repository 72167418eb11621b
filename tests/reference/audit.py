"""Checks of a result's reported powers against the case: they keep the model, and cost and emit what is reported."""

from dataclasses import replace
from itertools import compress, product
from math import inf, isnan, radians

from . import inputs
from .audit_commitment import check_commitment, checked_start_cost, commitment_after
from .audit_reserves import check_energy_for_reserves, check_reserves, checked_reserve_cost
from .audit_security import check_security
from .case import ABOVE, SHORTFALL_WEIGHT
from .model import greatest_moves, joint_powers
from .problems import typical_size
from .reserves import held
from .rows import TOLERANCE, first_that_passes, injections, read_points, require, require_between, require_close


def audit_operation(case, future, points, *, schedule=None, is_rolling=False, is_scenario=False):
    """Check the points, one for each of the future's steps. Returns their totals of relief, emission and cost.

    With the points of a `schedule`, they are its real time. With `is_rolling`, each step was made without knowing
    the next, so a ramp yields from where the unit stood, and the end charge may be missed. Only in a scenario may
    reserves fall short.
    """
    check_constraints(case, future, points, schedule, is_rolling, is_scenario)
    totals = {"relief": 0.0, "emission": 0.0, "cost": 0.0}
    for step, point in zip(future.steps, points, strict=True):
        check_relief_totals(point)
        check_emission(case, future.states[step], point)
        check_cost(case, future, step, points, schedule)
        shortfall = SHORTFALL_WEIGHT * sum(point.shortfall.values())
        totals["relief"] += case.duration(step) * (point.totals["unserved_mw"] + point.totals["spilled_mw"] + shortfall)
        totals["emission"] += case.duration(step) * point.totals["emission"]
        totals["cost"] += case.duration(step) * point.totals["cost"]
    return totals


def check_constraints(case, future, points, schedule=None, is_rolling=False, is_scenario=False):
    require(len(points) == len(future.steps), f"there are {len(points)} rows for {len(future.steps)} steps")
    for step, point in zip(future.steps, points, strict=True):
        check_power_limits(case, future.states[step], point)
        check_relief(case, future.states[step], point)
        check_reserves(case, future, step, point, is_scenario)
        check_connection_limits(case, point)
        check_grid(case, future, step, point)
    check_commitment(case, future, points, schedule, is_rolling, is_scenario)
    check_users_constraints(case, future, points)
    check_security(case, future, points)

    for unit in case.energised_units():
        for side in case.ramp_sides(unit, is_real_time=bool(schedule)):
            check_ramp_limit(case, unit, side, future, points, is_rolling)
        if schedule and unit.is_first_stage:
            check_non_anticipativity(case, unit, future, points, schedule)
        elif unit.battery:
            check_battery(case, unit, points, has_end_charge=case.is_horizon and not is_rolling)


def check_first_stage(case, points):
    """The schedule keeps the model at the forecast, without shedding or spilling."""
    strict = replace(case, lost_load_cost_per_mwh=None, spill_cost_per_mwh=None)
    check_constraints(strict, inputs.forecast(case), points)


def check_power_limits(case, states, point):
    for unit in case.energised_units() + case.cut_off_loads():
        lower, upper = states[unit.name].limits(point.on[unit.name])
        what = f"row {point.label}: the power of {unit.name}"
        require_between(what, lower, point.power[unit.name], upper, point.tolerance_mw)


def check_relief(case, states, point):
    may_shed = case.fixed_loads() if case.lost_load_cost_per_mwh is not None else []
    for unit in case.units:
        is_cut_off = unit in case.cut_off_loads() or (unit.et == "load" and states[unit.name].is_dark)
        least = states[unit.name].upper if is_cut_off else 0.0
        most = states[unit.name].upper if unit in may_shed else least
        what = f"row {point.label}: the unserved power of {unit.name}"
        require_between(what, least, point.unserved[unit.name], most, point.tolerance_mw)
        most = inf if case.spill_cost_per_mwh is not None else 0.0
        what = f"row {point.label}: the spill of {unit.name}"
        require_between(what, 0, point.spilled[unit.name], most, point.tolerance_mw)


def check_relief_totals(point):
    for key, by_name in (("unserved_mw", point.unserved), ("spilled_mw", point.spilled)):
        require_close(f"row {point.label}: {key}", point.totals[key], sum(by_name.values()), point.tolerance_mw)


def check_users_constraints(case, future, points):
    for formula in case.formulas:
        values = [formula.at(point) for point in points]
        tolerance = 3 * max((point.tolerance_mw for point in points), default=0)
        if formula.over == "horizon":
            values = [sum(case.hours[step] * value for step, value in zip(future.steps, values, strict=True))]
            tolerance *= sum(case.hours)
        for value in [] if formula.is_cost else values:
            require_between(
                f"the formula {formula.coefficients}", formula.bounds[0], value, formula.bounds[1], tolerance
            )


def check_connection_limits(case, point):
    for connection in case.connections:
        most = connection.max_connection_mw
        what = f"row {point.label}: the joint power of {connection.members}"
        for joint_power in joint_powers(case, point, connection):
            require_between(what, -most, joint_power, most, point.tolerance_mw)


def check_grid(case, future, step, point):
    """The balances and the branches. On AC, the replay through `pp.runpp` checks them."""
    if case.grid == "ac":
        return
    injection = injections(case, point)
    for index, line in case.energised(case.dc_lines).items():
        taken = point.dc_line_taken[index]
        require_between(f"row {point.label}: the flow of dcline {index}", 0, taken, line.max_p_mw, point.tolerance_mw)

    if case.grid == "dc":
        dark = future.dark_buses[step]
        check_darkness(case, point, dark)
        for index, line in case.energised(case.lines).items():
            if index in future.lines_out[step] or line.from_bus in dark:
                what = f"row {point.label}: the flow of line {index}, which is out or dark,"
                require_close(what, point.line_flow[index], 0, point.tolerance_mw)
            else:
                check_line(case, point, index, line)
            injection[line.from_bus] -= point.line_flow[index]
            injection[line.to_bus] += point.line_flow[index]

    for buses in case.balances():
        surplus = sum(injection[bus] for bus in buses)
        require_close(f"row {point.label}: the surplus of the buses {buses}", surplus, 0, point.tolerance_mw)


def check_darkness(case, point, dark):
    reported = {bus for bus in case.energised_buses() if isnan(point.angle_degree[bus])}
    require(reported == dark, f"row {point.label}: the buses {reported} have no angle, but {dark} are dark")


def check_line(case, point, index, line):
    what = f"row {point.label}: the flow of line {index}"
    angle = radians(point.angle_degree[line.from_bus] - point.angle_degree[line.to_bus])
    require_close(what, point.line_flow[index], case.largest_mw * angle / line.x_pu, point.tolerance_mw)
    require_between(what, -line.limit_mw, point.line_flow[index], line.limit_mw, point.tolerance_mw)


def check_non_anticipativity(case, unit, future, points, schedule):
    for step, point in zip(future.steps, points, strict=True):
        state = future.states[step][unit.name]
        scheduled = schedule[step].power[unit.name]
        expected = scheduled if unit.et == "storage" else min(scheduled, state.upper)
        if state.in_service:
            what = f"row {point.label}: the power of {unit.name}, which is not adjustable,"
            require_close(what, point.power[unit.name], expected, point.tolerance_mw + schedule[step].tolerance_mw)
        if unit.battery and not state.is_dark:
            battery = unit.battery
            soc_percent = schedule[step - 1].soc_percent[unit.name] if step else battery.soc_percent
            charge = battery.max_e_mwh * soc_percent / 100
            tolerance_mwh = energy_tolerance(case, battery, schedule + points)
            check_energy_for_reserves(case, unit, point, charge, case.hours[step], tolerance_mwh)


def unit_after(unit, point, hours):
    """The unit as the point leaves it, after a step of these hours."""
    battery = unit.battery and replace(unit.battery, soc_percent=point.soc_percent[unit.name])
    commitment = unit.commitment and commitment_after(unit, point, hours)
    return replace(unit, previous_p_mw=point.power[unit.name], battery=battery, commitment=commitment)


def check_ramp_limit(case, unit, side, future, points, is_rolling):
    states = [future.states[step][unit.name] for step in future.steps]
    hours = [case.hours[step] for step in future.steps]
    limits = greatest_moves(unit, side, states, hours)
    tolerance = max(point.tolerance_mw for point in points)
    before = unit
    for row, point in enumerate(points):
        if is_rolling:
            limits[row] = greatest_moves(before, side, [states[row]], [hours[row]])[0]
        if before.ramps_from is not None and point.on[unit.name]:
            reserved = held(point, unit, case.reserves_against_ramp(unit, side))
            move = side * (point.power[unit.name] - before.ramps_from) + reserved
            what = f"row {point.label}: the {'rise' if side == ABOVE else 'fall'} of {unit.name}"
            require_between(what, -inf, move, limits[row], tolerance)
        before = unit_after(before, point, hours[row])


def energy_tolerance(case, battery, points):
    return TOLERANCE * battery.max_e_mwh + sum(case.hours) * max(point.tolerance_mw for point in points)


def check_battery(case, unit, points, has_end_charge):
    battery = unit.battery
    tolerance_mwh = energy_tolerance(case, battery, points)
    charge = battery.start_mwh
    for hours, point in zip(case.hours, points, strict=True):
        power = point.power[unit.name]
        if unit.offers:
            check_energy_for_reserves(case, unit, point, charge, hours, tolerance_mwh)
        charge = battery.charge_after(charge, power, hours)
        what = f"row {point.label}: the charge of {unit.name}"
        require_close(what, point.soc_percent[unit.name] * battery.max_e_mwh / 100, charge, tolerance_mwh)
        require_between(what, battery.lowest_mwh, charge, battery.highest_mwh, tolerance_mwh)
        is_too_slow = point.tolerance_mw < abs(power) < battery.min_running_mw - point.tolerance_mw
        require(not is_too_slow, f"row {point.label}: {unit.name} runs at {power:.9g}, below its minimum")
    if has_end_charge:
        require_between(f"the end charge of {unit.name}", battery.end_mwh, charge, battery.highest_mwh, tolerance_mwh)


def check_emission(case, states, point):
    running = [unit for unit in case.energised_units() if states[unit.name].in_service and point.on[unit.name]]
    emitting = [unit for unit in running if unit.emission]
    parts = [unit.emission(max(unit.sign * point.power[unit.name], 0)) for unit in emitting]
    size = sum(map(abs, parts)) + typical_size(case, "emission")
    require_close(f"row {point.label}: the emission", point.totals["emission"], sum(parts), TOLERANCE * size)


def switches(unit, points, threshold_mw):
    """For each point, whether the battery changes direction. An idle one keeps its direction."""
    direction = unit.previous_p_mw or 0.0
    found = []
    for point in points:
        power = point.power[unit.name]
        is_active = abs(power) > threshold_mw
        found.append(is_active and power * direction < 0)
        if is_active:
            direction = power
    return found


def check_cost(case, future, step, points, schedule):
    point = points[future.steps.index(step)]
    parts = [
        case.emission_price * point.totals["emission"],
        (case.lost_load_cost_per_mwh or 0.0) * point.totals["unserved_mw"],
        (case.spill_cost_per_mwh or 0.0) * point.totals["spilled_mw"],
        checked_start_cost(case, step, point, plan=schedule or points),
        checked_reserve_cost(case, point),
    ]
    parts += [formula.at(point) for formula in case.formulas if formula.is_cost]
    doubtful = 0.0  # the cost of switches at powers too small to tell from idling
    for unit in case.energised_units():
        state = future.states[step][unit.name]
        power = point.power[unit.name]
        if schedule and case.settlement == "schedule":
            parts.append(state.cost(schedule[step].power[unit.name]) * schedule[step].on[unit.name])
        elif state.in_service:
            parts.append(state.cost(power) * point.on[unit.name])
        if schedule and unit.bid:
            parts.append(unit.bid(abs(power - schedule[step].power[unit.name])))
        if unit.battery and not state.is_dark:
            course = schedule if schedule and unit.is_first_stage else points
            is_switch = switches(unit, course, point.tolerance_mw)[step]
            may_be_switch = switches(unit, course, point.tolerance_mw / 100)[step]
            per_switch = unit.battery.switching_cost / case.hours[step]
            parts.append(unit.battery.wear_cost_per_mwh * abs(power) + (per_switch if is_switch else 0.0))
            doubtful += per_switch if is_switch != may_be_switch else 0.0
    size = sum(map(abs, parts)) + typical_size(case, "cost")
    what = f"row {point.label}: the cost of the reported powers"
    require_close(what, point.totals["cost"], sum(parts), TOLERANCE * size + doubtful)


def check_emission_caps(case, futures, courses):
    """The caps hold in the mean over the futures, each of which has its course of points."""
    expected = [0.0 for _ in case.steps]
    for future, points in zip(futures, courses, strict=True):
        for step, point in zip(future.steps, points, strict=True):
            expected[step] += future.weight * point.totals["emission"]
    in_all = sum(hours * rate for hours, rate in zip(case.hours, expected, strict=True))
    for name, emitted in (("emission_cap", max(expected)), ("total_emission_cap", in_all)):
        cap = getattr(case, name)
        if cap is not None:
            tolerance = TOLERANCE * (cap + typical_size(case, "emission"))
            require(emitted <= cap + tolerance, f"the emission is {emitted:.9g}, above the {name} of {cap:.9g}")


def audit_known_future(case, future, points, is_rolling=False, is_scenario=False):
    """Check the points of a deterministic problem, caps included. Returns their totals."""
    totals = audit_operation(case, future, points, is_rolling=is_rolling, is_scenario=is_scenario)
    check_emission_caps(case, [replace(future, weight=1.0)], [points])
    return totals


def audit_scenario(case, future, points, given=None):
    """Check a scenario that is solved as if known, with the `given` commitment or with one of its own.

    A unit that is out is reported as off, but pays for its start. Unless that is given, either state may fit.
    """
    states = future.states[future.steps[0]]
    failed = [unit.name for unit in case.committable_units() if not states[unit.name].in_service]
    for (name, _), on in (given or {}).items():
        require(name in failed or points[0].on[name] == on[0], f"row {points[0].label}: {name} is not as committed")

    def audit_with(on):
        names = frozenset(compress(failed, on))
        rows = [replace(point, failed_while_on=names) for point in points]
        return audit_known_future(case, future, rows, is_scenario=True)

    return first_that_passes(audit_with, product(*(given[name, "on"] if given else (0, 1) for name in failed)))


def courses_by_label(case, result):
    """For each scenario or point of a front, its rows in the order of time."""
    courses = {}
    for label, point in read_points(case, result).items():
        courses.setdefault(label[0] if case.is_horizon else label, []).append(point)
    return courses


def real_time_courses(case, futures, result):
    """The rows of each future."""
    if case.scenario_kind != "by step":
        return list(courses_by_label(case, result).values())
    points = read_points(case, result)
    times = sorted({time for _, time in points})
    return [[points[future.label, times[future.steps[0]]]] for future in futures]


def audit_two_stage(case, result):
    """Check the schedule and its real time. Returns the objectives, as the reported rows give them."""
    failed = result.real_time.failed
    require(failed.empty, f"the scenarios {list(failed.index)} failed in real time")
    schedule = list(read_points(case, result).values())
    check_first_stage(case, schedule)
    audit_operation(case, inputs.forecast(case), schedule)
    futures = inputs.futures(case)
    courses = real_time_courses(case, futures, result.real_time)
    totals = [
        audit_operation(case, *pair, schedule=schedule, is_scenario=True) for pair in zip(futures, courses, strict=True)
    ]
    check_emission_caps(case, futures, courses)

    weights = [future.weight for future in futures]
    outcomes = {name: [found[name] for found in totals] for name in ("relief", "emission", "cost")}
    size = mean(map(abs, outcomes["cost"]), weights) + typical_size(case, "cost")
    require_close("total_cost", result.total_cost, mean(outcomes["cost"], weights), TOLERANCE * size)
    return {
        "relief": mean(outcomes["relief"], weights),
        "emission": risk_measure(case, outcomes["emission"], weights),
        "cost": risk_measure(case, outcomes["cost"], weights),
    }


def mean(values, weights):
    return sum(value * weight for value, weight in zip(values, weights, strict=True))


def risk_measure(case, values, weights):
    """(1 - kappa) * the mean + kappa * the mean of the highest 1 - alpha of the probability"""
    left = 1 - case.cvar_level
    cvar = 0.0
    for value, weight in sorted(zip(values, weights, strict=True), reverse=True):
        share = min(weight, left)
        cvar += value * share / (1 - case.cvar_level)
        left -= share
    return (1 - case.risk_weight) * mean(values, weights) + case.risk_weight * cvar
