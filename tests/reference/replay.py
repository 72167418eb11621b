"""The studies on AC. There is no optimum to compare with, so each row is audited, and replayed with `pp.runpp`.

Each function takes a case and returns "solved", "infeasible" or "unbounded", or raises an AssertionError.
"""

import copy
from dataclasses import replace
from math import inf

import pandapower as pp

import ppdispatch as ppd

from . import audit, inputs, nets
from .compare import (
    INFEASIBLE,
    SOLVED,
    UNBOUNDED,
    attempt,
    audit_rolling,
    reference,
    rolled,
    short_horizon,
    told,
    with_firm_reserves,
)
from .problems import solve_schedule, solve_two_stage
from .rows import TOLERANCE, read_points, require, require_between, require_close

VOLTAGE_TOLERANCE_PU = 1e-5
ANGLE_TOLERANCE_DEGREE = 1e-3
LOADING_TOLERANCE_PERCENT = 1e-2
ROUNDING_MVAR = 1e-6  # pp.runpp shares a bus's reactive power by ranges of 1e9 where a unit has none


def failure(case, error, solve=solve_schedule):
    """On AC, InfeasibleError is taken at its word. Another error needs a copper plate without an optimum."""
    if isinstance(error, ppd.InfeasibleError):
        return INFEASIBLE
    plate = replace(case, grid="copperplate")
    optima = [reference(solve, plate), reference(solve_schedule, plate)]
    optima += [reference(solve_schedule, plate, future) for future in inputs.futures(case) if not case.is_horizon]
    require(UNBOUNDED in optima, f"the study gave {told(error)}")
    return UNBOUNDED


def replay_rows(case, net, result):
    """The first and the last row. Where every bus has an ext_grid, `pp.runpp` ignores their angles."""
    buses = set(case.energised_buses())
    if len(buses) > 1 and buses <= {unit.bus for unit in case.units if unit.et == "ext_grid"}:
        return
    points = list(read_points(case, result).values())
    for point in points[:1] + points[1:][-1:]:
        twin = copy.deepcopy(net)
        result.apply(twin, point.label)
        try:
            pp.runpp(twin, tolerance_mva=point.tolerance_mw / 1e3, max_iteration=50, numba=False)
        except Exception as error:
            raise AssertionError(f"row {point.label}: pp.runpp failed with {error!r}") from error
        check_voltages(case, twin, result, point)
        check_slack_power(case, twin, point)
        check_reactive_limits(case, twin, result, point)
        check_line_loading(case, twin, point)


def check_voltages(case, twin, result, point):
    for bus in case.energised_buses():
        vm_pu, va_degree = twin.res_bus.loc[bus, ["vm_pu", "va_degree"]]
        what = f"row {point.label}: the replayed voltage of bus {bus}"
        require_close(what, vm_pu, result["bus", "vm_pu"].loc[point.label, bus], VOLTAGE_TOLERANCE_PU)
        require_between(what, nets.MIN_VM_PU, vm_pu, nets.MAX_VM_PU, VOLTAGE_TOLERANCE_PU)
        turn = (va_degree - point.angle_degree[bus] - angle_shift(case, twin, point, bus) + 180) % 360 - 180
        require_close(f"row {point.label}: the replayed angle's error at bus {bus}", turn, 0, ANGLE_TOLERANCE_DEGREE)


def angle_shift(case, twin, point, bus):
    """Where a slack is off, another unit may hold the angle, which turns its whole island."""
    island = next(island for island in case.islands() if bus in island)
    if all(point.on[unit.name] for unit in case.units if unit.is_slack and unit.bus in island):
        return 0.0
    return twin.res_bus.va_degree[min(island)] - point.angle_degree[min(island)]


def replayed(twin, unit, column):
    """What the unit feeds in. `pp.runpp` gives NaN for an ext_grid that is out of service."""
    is_in_service = twin[unit.et].in_service[unit.index]
    return unit.sign * twin[f"res_{unit.et}"][column][unit.index] if is_in_service else 0.0


def check_slack_power(case, twin, point):
    """By bus, since `pp.runpp` shares a bus's power among its slacks in its own way."""
    slack_gens = twin.gen[twin.gen.slack]  # one may have taken over from a slack that is off
    for bus in {unit.bus for unit in case.units if unit.is_slack} | set(slack_gens.bus):
        units = [unit for unit in case.units if unit.bus == bus]
        fed = sum(replayed(twin, unit, "p_mw") for unit in units)
        reported = sum(unit.sign * point.power[unit.name] for unit in units)
        reported += sum(point.unserved[unit.name] - point.spilled[unit.name] for unit in units)
        require_close(f"row {point.label}: the replayed power at bus {bus}", fed, reported, point.tolerance_mw)


def check_reactive_limits(case, twin, result, point):
    """The reported reactive powers keep their limits, and each bus's sum is the replayed one."""
    tolerance = TOLERANCE * case.largest_mw + point.tolerance_mw + ROUNDING_MVAR
    errors = dict.fromkeys(case.energised_buses(), 0.0)
    for unit in case.energised_units():
        q_mvar = result[unit.et, "q_mvar"].loc[point.label, unit.index]
        errors[unit.bus] += replayed(twin, unit, "q_mvar") - unit.sign * q_mvar
        if not point.on[unit.name]:
            require_close(f"row {point.label}: the reactive power of {unit.name}, which is off,", q_mvar, 0, tolerance)
        if unit.max_q_mvar is not None:
            what = f"row {point.label}: the reactive power of {unit.name}"
            require_between(what, -unit.max_q_mvar, q_mvar, unit.max_q_mvar, tolerance)
    converter_buses = {bus for line in case.dc_lines for bus in (line.from_bus, line.to_bus)}
    for bus in set(errors) - converter_buses:
        require_close(f"row {point.label}: the replayed reactive power's error at bus {bus}", errors[bus], 0, tolerance)


def check_line_loading(case, twin, point):
    for index, line in case.energised(case.lines).items():
        loading = twin.res_line.loading_percent[index]
        most = twin.line.max_loading_percent[index] if line.limit_mw < inf else inf
        what = f"row {point.label}: the replayed loading of line {index}"
        require_between(what, 0, loading, most, LOADING_TOLERANCE_PERCENT)


def replay_known_future(case, net, result):
    if isinstance(result, Exception):
        return failure(case, result)
    points = list(read_points(case, result).values())
    audit.audit_known_future(case, inputs.forecast(case), points)
    replay_rows(case, net, result)
    return SOLVED


def replay_opf(case):
    net = nets.build_net(case)
    return replay_known_future(case, net, attempt(ppd.run_opf, net, **nets.arguments(case)))


def replay_schedule(case):
    net = nets.build_net(case)
    result = attempt(ppd.run_schedule, net, nets.build_profiles(case), **nets.arguments(case))
    return replay_known_future(case, net, result)


def replay_rolling(case):
    case = with_firm_reserves(case)
    net, profiles = nets.build_net(case), nets.build_profiles(case)
    result, stopped_batteries = rolled(net, profiles, horizon=short_horizon(case), **nets.arguments(case))
    if isinstance(result, Exception):
        return failure(case, result)
    audit_rolling(case, result, stopped_batteries)
    replay_rows(case, net, result)
    return SOLVED


def replay_probabilistic_opf(case):
    net = nets.build_net(case)
    result = attempt(ppd.run_probabilistic_opf, net, scenarios=nets.build_scenarios(case), **nets.arguments(case))
    if isinstance(result, Exception):
        return failure(case, result)
    futures = inputs.futures(case)
    for label, points in audit.courses_by_label(case, result).items():
        audit.audit_scenario(case, futures[label], points)
    replay_rows(case, net, result)
    return SOLVED


def replay_two_stage(case):
    net = nets.build_net(case)
    result = attempt(ppd.run_two_stage, net, **nets.two_stage_arguments(case))
    if isinstance(result, Exception):
        return failure(case, result, solve_two_stage)
    if not result.real_time.failed.empty:
        return INFEASIBLE
    audit.audit_two_stage(case, result)
    replay_rows(case, net, result)
    replay_rows(case, net, result.real_time)
    return SOLVED
