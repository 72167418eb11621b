"""Comparisons for the studies with contingencies: those of `compare.py`, and what docs/security.md adds to them."""

from dataclasses import replace
from functools import partial

import ppdispatch as ppd

from . import audit, compare, inputs, nets
from .audit_security import MARGIN, check_security
from .compare import INFEASIBLE, SOLVED, UNBOUNDED, attempt, gap_of, reference
from .problems import Optimum, solve_schedule, solve_two_stage
from .rows import TOLERANCE, read_points, require, require_close
from .security import splits

COSTLY = "costly"  # solved, and security has a price
INSECURE = "insecure"  # infeasible, but only for the contingencies


def secured_against(case, names):
    return replace(case, security=replace(case.security, contingencies=list(names), is_all=False) if names else None)


def without_security(case):
    return replace(case, security=None)


def run(case):
    """The study that the case is made for."""
    net = nets.build_net(case)
    if case.scenarios:
        return attempt(ppd.run_two_stage, net, **nets.two_stage_arguments(case))
    if case.is_horizon:
        return attempt(ppd.run_schedule, net, nets.build_profiles(case), **nets.arguments(case))
    return attempt(ppd.run_opf, net, **nets.arguments(case))


def solve(case, **keywords):
    return reference(solve_two_stage if case.scenarios else solve_schedule, case, **keywords)


def compare_result(case, result):
    if not case.scenarios:
        return compare.compare_with_prices(case, result)
    optimum = solve(case)
    outcome = compare.two_stage_verdict(case, optimum, result)
    if outcome == SOLVED:
        compare.require_optimal(audit.audit_two_stage(case, result), optimum, gap_of(result))
    return outcome


def compare_one_program(case):
    """An OPF, a schedule or two stages."""
    plain = solve(without_security(case))
    if plain == UNBOUNDED:
        return UNBOUNDED  # the method starts from the plain optimum
    result = run(case)
    outcome = compare_result(case, result)
    if outcome == SOLVED:
        check_list_of_outages(case, result, [inputs.forecast(case)])
        check_loadings(case, inputs.forecast(case), list(read_points(case, result).values()), result)
        return SOLVED if case.risk_weight else check_security_cost(result.security_cost, solve(case), plain, result)
    if isinstance(result, ppd.InfeasibleError):
        return check_refusal(case, result, plain)
    return outcome


def check_list_of_outages(case, result, futures):
    """One is listed as secured if it is so in any of the result's rows."""
    table = result.contingencies
    status = {f"{row.et} {row.element}": row.status for row in table.itertuples()}
    secured = {name for name in status if status[name] != "splits"}
    lines_out = [future.lines_out[number] for future in futures for number in future.steps]
    expected = {name for name in case.security.contingencies if not all(splits(case, name, out) for out in lines_out)}
    require(secured == expected, f"the outages {sorted(secured)} are listed as secured, not {sorted(expected)}")
    if case.security.is_all and lines_out:
        lines = {f"line {index}" for index in case.energised(case.lines)}
        require(set(status) == lines, f"the outages {sorted(lines)} are all, but see {status}")


def check_loadings(case, future, points, result):
    """The worst loading after each outage, where nothing moves."""
    if case.security.mode == "corrective" or case.grid != "dc" or not case.energised(case.lines):
        return
    reported = result["contingency", "max_loading_percent"]
    ratings = [nets.rating_of(case, line) for line in case.lines]
    doubt_mw = 2 * case.buses * MARGIN * max(point.tolerance_mw for point in points)
    for (label, name), flows in check_security(case, future, points).items():
        worst = max((100 * abs(flow) / ratings[index] for index, flow in flows.items()), default=0.0)
        what = f"row {label}: the worst loading after the outage of {name}"
        require_close(what, reported.loc[label, name], worst, 100 * doubt_mw / min(ratings))


def check_security_cost(reported, secure, plain, result, where=""):
    """Under `objective="emission"`, the cost comes last and is known too roughly for a difference."""
    if len(secure.values) > 1:
        return SOLVED
    expected = secure.values["cost"] - plain.values["cost"]
    size = secure.sizes["cost"] + plain.sizes["cost"]
    tolerance = (TOLERANCE + gap_of(result)) * size
    require_close(f"{where}security_cost", reported, expected, tolerance)
    return COSTLY if expected > tolerance else SOLVED


def check_refusal(case, error, plain):
    """The error names each outage that cannot be secured alone, no other without need, and what is left solves."""
    named = {label for label in error.violations.get("contingency", []) if isinstance(label, str) and label}
    if plain == INFEASIBLE:
        # Two stages solve their forecast first, which may have a solution but no secure one.
        require(
            not named or case.scenarios,
            f"there is no solution even without outages, but the error names {sorted(named)}",
        )
        return INFEASIBLE

    names = set(case.security.contingencies)
    hopeless = {name for name in names if is_infeasible(secured_against(case, [name]))}
    require(hopeless <= named, f"{sorted(hopeless)} cannot be secured alone, but the error names {sorted(named)}")
    if named != hopeless:
        are_in_conflict = is_infeasible(secured_against(case, sorted(names - hopeless)))
        require(are_in_conflict, f"the error names {sorted(named)}, but only {sorted(hopeless)} are in the way")

    securable = {f"{et} {index}" for et, cases in error.securable.items() for index in cases["index"]}
    require(securable == names - named, f"{sorted(securable)} are securable, but {sorted(named)} are named")
    rest = secured_against(case, sorted(securable))
    outcome = compare_result(rest, run(rest))
    require(outcome != INFEASIBLE, f"{sorted(securable)} are called securable, but are not")
    return INSECURE


def is_infeasible(case):
    return solve(case, order=("cost",)) == INFEASIBLE


def compare_probabilistic_opf(case):
    plain = without_security(case)
    if any(reference(solve_schedule, plain, future) == UNBOUNDED for future in [None, *inputs.futures(case)]):
        return UNBOUNDED
    scenarios = nets.build_scenarios(case)
    result = attempt(ppd.run_probabilistic_opf, nets.build_net(case), scenarios=scenarios, **nets.arguments(case))
    return compare.with_commitment_of_forecast(case, result, partial(compare_each_scenario, case, result))


def compare_each_scenario(case, result, given):
    """Each row's cost of security is against the plain optimum under the same commitment."""
    outcome = compare.compare_each_scenario(case, result, given)
    if outcome != SOLVED:
        return outcome
    futures = inputs.futures(case)
    check_list_of_outages(case, result, [futures[label] for label in result.index])
    for label, points in audit.courses_by_label(case, result).items():
        check_loadings(case, futures[label], points, result)

    outcomes = set()
    for label, reported in result["security_cost"].items():
        rules = {"future": futures[label], "given": given, "is_scenario": True}
        secure = solve_schedule(case, **rules)
        plain = reference(solve_schedule, without_security(case), **rules)
        if isinstance(plain, Optimum):
            outcomes.add(check_security_cost(reported, secure, plain, result, where=f"scenario {label}: "))
    mean = (result["security_cost"] * result.weights).sum()
    require_close("the expected security_cost", result.security_cost, mean, TOLERANCE * (abs(mean) + case.smallest_mw))
    return COSTLY if COSTLY in outcomes else SOLVED
