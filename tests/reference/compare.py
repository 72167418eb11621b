"""A comparison with the reference for each study, on DC and on a copper plate.

Each takes a case, and returns what both sides agree on: "solved", "infeasible" or "unbounded". Otherwise it raises an
AssertionError. Only optimal values are compared, since an optimal dispatch need not be unique; `audit.py` checks the
reported powers.
"""

import random
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from math import inf

import ppdispatch as ppd

from . import audit, enumeration, inputs, nets
from .case import SHORTFALL_WEIGHT, Polynomial, Scenario
from .problems import ORDERS, Optimum, Unbounded, solve_schedule, solve_two_stage, typical_size
from .program import Infeasible
from .rows import TOLERANCE, first_that_passes, read_points, require, require_between, require_close

SOLVED = "solved"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"
UNDECIDED = "undecided"  # a small search found no feasible schedule, and said so


def reference(solve, *arguments, **keywords):
    """The reference's optimum, or its verdict where there is none."""
    try:
        return solve(*arguments, **keywords)
    except Infeasible:
        return INFEASIBLE
    except Unbounded:
        return UNBOUNDED


def attempt(study, *arguments, **keywords):
    """The study's result, or the DispatchError that it raises."""
    try:
        return study(*arguments, **keywords)
    except ppd.DispatchError as error:
        return error
    except Exception as error:
        raise AssertionError(f"{study.__name__} crashed with {error!r}") from error


def told(result):
    return f"{type(result).__name__}: {result}" if isinstance(result, Exception) else "a result"


def verdict(expected, result):
    """What the two sides agree on, where `expected` is the reference's optimum or its verdict."""
    if expected == INFEASIBLE:
        require(isinstance(result, ppd.InfeasibleError), f"it is infeasible, but the study gave {told(result)}")
        return INFEASIBLE
    if expected == UNBOUNDED:
        require(isinstance(result, ppd.DispatchError), "it is unbounded, but the study gave a result")
        return UNBOUNDED
    require(not isinstance(result, Exception), f"it has an optimum, but the study gave {told(result)}")
    return SOLVED


def gap_of(result):
    keys = result.keys()
    return float(result["gap"].max()) if "gap" in keys else getattr(result, "gap", 0.0)


def require_optimal(reported, optimum, gap=0.0, where=""):
    """No objective is above its least value, and the first is not below it.

    A later one may be: what the tolerance gives an earlier objective can be worth much more to it.
    """
    for place, (name, least) in enumerate(optimum.values.items()):
        tolerance = TOLERANCE * optimum.sizes[name]
        allowance = tolerance + optimum.doubts[name] + gap * max(abs(least), abs(reported[name]))
        message = f"{where}the {name} is {reported[name]:.9g}, but the least is {least:.9g}"
        require(reported[name] <= least + allowance, message)
        require(place > 0 or reported[name] >= least - tolerance, message)


def compare_known_future(case, result):
    optimum = reference(solve_schedule, case)
    outcome = verdict(optimum, result)
    if outcome == SOLVED:
        points = list(read_points(case, result).values())
        totals = audit.audit_known_future(case, inputs.forecast(case), points)
        require_optimal(totals, optimum, gap_of(result))
        if case.is_horizon:
            require_close("total_cost", result.total_cost, totals["cost"], TOLERANCE * optimum.sizes["cost"])
    return outcome


def compare_with_prices(case, result):
    outcome = compare_known_future(case, result)
    has_other_binaries = any(unit.battery or (unit.emission and unit.emission.linear < 0) for unit in case.units)
    if outcome == SOLVED and case.reserves and case.objective == "cost" and not has_other_binaries:
        check_reserve_price(case, result, case.reserves[0], step=len(case.hours) // 2)
    return outcome


def check_reserve_price(case, result, reserve, step):
    """With the commitment fixed, the cost is convex in the requirement, so it lies above the price's tangent."""
    given = {(unit.name, "on"): list(result[unit.et, "on"][unit.index]) for unit in case.committable_units()}
    price = result["reserve", "price_per_mw_h"][reserve.name].iloc[step]
    optimum = solve_schedule(case, given=given)
    for more_mw in (-0.02 * case.smallest_mw, 0.02 * case.smallest_mw):
        future = inputs.forecast(case)
        future.reserve_mw[step][reserve.name] += more_mw
        other = reference(solve_schedule, case, future, given=given)
        if other != INFEASIBLE:
            rise = other.values["cost"] - optimum.values["cost"]
            promised = price * more_mw * case.duration(step)
            message = f"the price of {reserve.name} is {price:.9g}, but {more_mw:.3g} MW more cost {rise:.9g}"
            require(rise >= promised - TOLERANCE * optimum.sizes["cost"], message)


def compare_opf(case):
    return compare_with_prices(case, attempt(ppd.run_opf, nets.build_net(case), **nets.arguments(case)))


def compare_schedule(case):
    result = attempt(ppd.run_schedule, nets.build_net(case), nets.build_profiles(case), **nets.arguments(case))
    return compare_with_prices(case, result)


# Scenarios that are each solved as if known


def compare_probabilistic_opf(case):
    scenarios = nets.build_scenarios(case)
    result = attempt(ppd.run_probabilistic_opf, nets.build_net(case), scenarios=scenarios, **nets.arguments(case))
    return with_commitment_of_forecast(case, result, partial(compare_each_scenario, case, result))


def with_commitment_of_forecast(case, result, compare):
    """The result must pass `compare(given)` with one of the commitments that are best at the forecast."""
    if not case.committable_units():
        return compare(None)
    best = reference(solve_schedule, case)
    if not isinstance(best, Optimum):
        return verdict(best, result)
    return first_that_passes(compare, commitments_as_good_as(case, best))


def commitments_as_good_as(case, best):
    """Of a single step."""
    yield best.commitment
    for pattern in product(([0], [1]), repeat=len(best.commitment)):
        given = dict(zip(best.commitment, pattern, strict=True))
        other = reference(solve_schedule, case, given=given)
        if given != best.commitment and isinstance(other, Optimum) and ties(other, best):
            yield given


def ties(other, best):
    allowances = {name: TOLERANCE * size + best.doubts[name] for name, size in best.sizes.items()}
    return all(other.values[name] <= least + allowances[name] for name, least in best.values.items())


def verdict_on_all(optima, result):
    """A study of many scenarios may raise only if none has an optimum, or if one is unbounded."""
    if isinstance(result, Exception) and UNBOUNDED in optima:
        return UNBOUNDED
    if any(isinstance(optimum, Optimum) for optimum in optima):
        return verdict(SOLVED, result)
    if isinstance(result, Exception):
        return verdict(INFEASIBLE, result)
    require(len(result.index) == 0, "no scenario has an optimum, but the study solved some")
    return INFEASIBLE


def compare_each_scenario(case, result, given=None, where=""):
    futures = inputs.futures(case)
    optima = [reference(solve_schedule, case, future, given=given, is_scenario=True) for future in futures]
    outcome = verdict_on_all(optima, result)
    if outcome != SOLVED:
        return outcome

    failed = sorted(result.failed.index)
    unsolvable = [label for label, optimum in enumerate(optima) if not isinstance(optimum, Optimum)]
    require(failed == unsolvable, f"{where}the scenarios {failed} failed, but {unsolvable} have no optimum")
    for label, points in audit.courses_by_label(case, result).items():
        totals = audit.audit_scenario(case, futures[label], points, given)
        require_optimal(totals, optima[label], gap_of(result), where=f"{where}scenario {label}: ")
    return SOLVED


# Two stages


def two_stage_verdict(case, expected, result):
    """A scenario that has no optimum may be listed as failed. The conventional schedule may be unbounded."""
    if expected in (INFEASIBLE, UNBOUNDED) and not isinstance(result, Exception) and not result.real_time.failed.empty:
        return expected
    if isinstance(result, Exception):
        uncapped = replace(case, emission_cap=None, total_emission_cap=None)
        if reference(solve_schedule, uncapped, may_shed_and_spill=False) == UNBOUNDED:
            return UNBOUNDED
    return verdict(expected, result)


def compare_two_stage(case):
    optimum = reference(solve_two_stage, case)
    result = attempt(ppd.run_two_stage, nets.build_net(case), **nets.two_stage_arguments(case))
    outcome = two_stage_verdict(case, optimum, result)
    if outcome == SOLVED:
        require_optimal(audit.audit_two_stage(case, result), optimum, gap_of(result))
    return outcome


def compare_perfect_information(case):
    optimum = reference(solve_two_stage, case)
    keywords = nets.two_stage_arguments(case)
    result = attempt(ppd.run_two_stage, nets.build_net(case), perfect_information=True, **keywords)
    known = [reference(solve_schedule, case, future, is_scenario=True) for future in inputs.futures(case)]
    if isinstance(result, Exception) and UNBOUNDED in known:
        return UNBOUNDED
    outcome = two_stage_verdict(case, optimum, result)
    if outcome == SOLVED:
        compare_each_scenario(case, result.perfect_information, where="with perfect information, ")
    return outcome


def compare_genetic_algorithm(case):
    """A small search keeps the model, and is never better than the optimum."""
    optimum = reference(solve_two_stage, case)
    keywords = nets.two_stage_arguments(case)
    result = attempt(ppd.run_two_stage, nets.build_net(case), search="ga", population=6, generations=3, **keywords)
    if optimum == UNBOUNDED:
        return UNBOUNDED  # which a search need not notice
    if isinstance(result, ppd.SolverError):
        return UNDECIDED
    outcome = two_stage_verdict(case, optimum, result)
    if outcome == SOLVED:
        name = ORDERS[case.objective][0]
        found, least = audit.audit_two_stage(case, result)[name], optimum.values[name]
        require(found >= least - TOLERANCE * optimum.sizes[name], f"the {name} is {found:.9g}, below {least:.9g}")
    return outcome


def some_schedule(case):
    """Powers and a commitment that keep the model at the forecast: the optimum at other prices. Or None."""
    dice = random.Random(0)
    future = inputs.forecast(case)
    for states in future.states.values():
        for unit in case.units:
            curve = Polynomial(linear=unit.sign * dice.uniform(1, 100), square=10 / case.largest_mw)
            states[unit.name] = replace(states[unit.name], cost_curves=[curve], export_discount=0.0)
    optimum = reference(solve_schedule, case, future, may_shed_and_spill=False)
    if not isinstance(optimum, Optimum):
        return None
    names = [unit.name for unit in case.energised_units() if not case.is_fixed(unit)]
    if len(names) > 1 and not case.dc_lines:
        names = names[1:]  # the balance leaves the first slack no choice
    return {name: [powers[name] for powers in optimum.powers] for name in names} | optimum.commitment


def compare_evaluation(case):
    """`evaluate_schedule` on scenarios. A single whole day is passed as `actual=`."""
    if case.scenario_kind == "whole days" and case.profiles:
        case = replace(case, scenarios=[Scenario(1.0, case.scenarios[0].values)])
    given = some_schedule(case)
    if given is None:
        return INFEASIBLE

    values = {(key, "p_mw") if isinstance(key, str) else key: by_step for key, by_step in given.items()}
    schedule = nets.frames(case, values, nets.times(case))
    if not case.is_horizon:
        schedule = {key: frame.iloc[0].to_dict() for key, frame in schedule.items()}
    keywords = nets.two_stage_arguments(case)
    if case.scenario_kind == "whole days" and case.profiles:
        del keywords["scenarios"]
        keywords["actual"] = nets.frames(case, case.scenarios[0].values, nets.times(case))

    optimum = reference(solve_two_stage, case, given=given)
    result = attempt(ppd.evaluate_schedule, nets.build_net(case), schedule, **keywords)
    outcome = two_stage_verdict(case, optimum, result)
    if outcome == SOLVED:
        for step, point in enumerate(read_points(case, result).values()):
            for (name, column), by_step in values.items():
                reported = point.on[name] if column == "on" else point.power[name]
                require_close(f"the scheduled {column} of {name}", reported, by_step[step], point.tolerance_mw)
        require_optimal(audit.audit_two_stage(case, result), optimum, gap_of(result.real_time))
    return outcome


# Cost against emission


def compare_pareto(case):
    if case.scenarios:
        solve = partial(reference, solve_two_stage, case)
        keywords = nets.two_stage_arguments(case)
    else:
        solve = partial(reference, solve_schedule, case)
        keywords = nets.arguments(case) | {"profiles": nets.build_profiles(case)}
    cheapest = solve(order=("cost", "emission"))
    cleanest = solve(order=ORDERS["emission"])
    result = attempt(ppd.run_pareto, nets.build_net(case), points=4, **keywords)
    expected = cleanest if isinstance(cheapest, Optimum) else cheapest
    if case.scenarios and isinstance(result, Exception):
        return two_stage_verdict(case, expected, result)
    outcome = verdict(expected, result)
    if outcome != SOLVED:
        return outcome

    front = result.front.to_dict("records")
    gap = gap_of(result)
    audit_front(case, result)
    require_optimal(front[0], cheapest, gap, where="at the cheapest end, ")
    require_cleanest(front[-1], cheapest, cleanest, gap)
    for point in front[1:]:
        require_on_front(point, solve, cleanest, gap)
    return SOLVED


def audit_front(case, result):
    for label, points in audit.courses_by_label(case, result).items():
        if case.scenarios:
            audit.check_first_stage(case, points)  # its rows have the expected totals
            continue
        totals = audit.audit_known_future(case, inputs.forecast(case), points)
        for name in ("cost", "emission"):
            tolerance = TOLERANCE * (abs(totals[name]) + typical_size(case, name))
            require_close(f"the front's {name} at {label}", result.front.loc[label, name], totals[name], tolerance)


def require_cleanest(point, cheapest, cleanest, gap):
    """The cleanest end is that of `objective="emission"`, unless the cheapest point sheds its way below that."""
    least = min(cleanest.values["emission"], cheapest.values["emission"])
    doubt = cleanest.doubts["emission"] + cheapest.doubts["emission"]
    allowance = TOLERANCE * cleanest.sizes["emission"] + doubt + gap * abs(least)
    message = f"at the cleanest end, the emission is {point['emission']:.9g}, but the least is {least:.9g}"
    require(point["emission"] <= least + allowance, message)


def require_on_front(point, solve, cleanest, gap):
    """The point's cost lies between the least costs at a little more and at a little less emission."""
    emission, cost = point["emission"], point["cost"]
    margin = TOLERANCE * (abs(emission) + cleanest.sizes["emission"])
    looser = solve(order=("cost",), most_emission=emission + margin)
    require(looser != INFEASIBLE, f"no point emits as little as {emission:.9g}")
    tolerance = TOLERANCE * looser.sizes["cost"]
    message = f"at the emission {emission:.9g}, the cost is {cost:.9g}, but the least is {looser.values['cost']:.9g}"
    require(cost >= looser.values["cost"] - tolerance, message)

    is_cleanest = abs(emission - cleanest.values["emission"]) <= margin + cleanest.doubts["emission"]
    tighter = cleanest if is_cleanest else solve(order=("cost",), most_emission=emission - margin)
    if tighter != INFEASIBLE:
        most = tighter.values["cost"] + tighter.doubts["cost"]
        require(cost <= most + tolerance + gap * abs(cost), message)


# Rolling dispatch


def compare_rolling_with_foresight(case):
    """With a perfect forecast and the whole run in view, the steps are an optimal schedule."""
    case = with_firm_reserves(case)
    net, profiles = nets.build_net(case), nets.build_profiles(case)
    keywords = {"horizon": len(case.hours), "forecast": "perfect", "gap": 1e-6}
    result, stopped_batteries = rolled(net, profiles, **keywords | nets.arguments(case))
    if isinstance(result, Exception) or reference(solve_schedule, case) != INFEASIBLE:
        return compare_known_future(case, result)
    # Where a schedule has no solution, a run goes on if its batteries' duties are all that is in the way.
    missed = ("storage", "missed_end_mwh") in result and result["storage", "missed_end_mwh"].any(axis=None)
    require(missed or stopped_batteries, "it is infeasible, but the study gave a result, and no reason")
    audit_rolling(case, result, stopped_batteries)
    return INFEASIBLE


def with_firm_reserves(case):
    """A rolling run gives a reserve up at a stated price, which a schedule does not."""
    return replace(case, reserves=[replace(reserve, shortfall_cost_per_mw_h=None) for reserve in case.reserves])


def rolled(net, profiles, **keywords):
    """A rolling run's result or error, and whether it says that batteries stopped whatever their ramps."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ppd.DispatchWarning)
        warnings.filterwarnings("error", ".*failed verification")
        result = attempt(ppd.run_rolling, net, profiles, **keywords)
    stopped = any("whatever their ramps" in str(warning.message) for warning in caught)
    return result, stopped


def audit_rolling(case, result, stopped_batteries):
    if stopped_batteries:
        free = {"ramp_up_mw_per_h": inf, "ramp_down_mw_per_h": inf}
        case = replace(case, units=[replace(unit, **free) if unit.battery else unit for unit in case.units])
    points = list(read_points(case, result).values())
    audit.audit_known_future(case, inputs.forecast(case), points, is_rolling=True)


def short_horizon(case):
    return 1 if len(case.hours) in (2, 4) else 2


def compare_rolling_with_persistence(case):
    """The steps keep the model, and the run does not stop where idle batteries are feasible."""
    case = with_firm_reserves(case)
    net, profiles = nets.build_net(case), nets.build_profiles(case)
    result, stopped_batteries = rolled(net, profiles, horizon=short_horizon(case), **nets.arguments(case))
    if not isinstance(result, Exception):
        audit_rolling(case, result, stopped_batteries)
        return SOLVED

    done = getattr(result, "partial", None)
    points = [] if done is None else list(read_points(case, done).values())
    for window in windows_after(case, points):
        idle = {unit.name: [0.0] * len(window.hours) for unit in window.energised_units() if unit.battery}
        expected = reference(solve_schedule, window, given=idle)
        if not isinstance(expected, Optimum):
            return verdict(expected, result)
    raise AssertionError(f"idle batteries are feasible in step {len(points)}, but the study gave {told(result)}")


def windows_after(case, points):
    """The next step as it comes, and its window as persistence forecasts it. Neither has an end charge."""
    step = len(points)
    units = case.units
    for point, duration in zip(points, case.hours, strict=False):
        units = [audit.unit_after(unit, point, duration) for unit in units]
    start = replace(case, units=units, is_horizon=False)
    came = {key: [values[step]] for key, values in case.profiles.items()}
    hours = case.hours[step : step + short_horizon(case)]
    last = {key: [values[step - 1]] * len(hours) for key, values in case.profiles.items()} if points else {}
    return replace(start, hours=hours[:1], profiles=came), replace(start, hours=hours, profiles=last)


# Discrete states


def compare_probabilistic_dispatch(case):
    keywords = nets.arguments(case)
    del keywords["grid"]
    result = attempt(ppd.run_probabilistic_dispatch, nets.build_net(case), **keywords)
    return with_commitment_of_forecast(case, result, partial(compare_each_state, case, result))


def compare_each_state(case, result, given):
    futures = list(enumeration.all_futures(case))
    rules = {"given": given, "may_restart": True, "is_scenario": True}
    optima = [reference(solve_schedule, case, future, **rules) for future in futures]
    outcome = verdict_on_all(optima, result)
    if outcome != SOLVED:
        return outcome

    pairs = zip(futures, optima, strict=True)
    solved = [(future.weight, optimum) for future, optimum in pairs if isinstance(optimum, Optimum)]
    probability = sum(weight for weight, _ in solved)
    require_close("the probability of failed states", result.failed.probability.sum(), 1 - probability, 1e-9)

    def expected(value):
        return sum(weight * value(optimum) for weight, optimum in solved) / probability

    def expected_by_objective(member):
        return {name: expected(lambda found, name=name: member(found)[name]) for name in ORDERS[case.objective]}

    mean_optimum = Optimum(
        values=expected_by_objective(lambda optimum: optimum.values),
        sizes=expected_by_objective(lambda optimum: optimum.sizes),
        doubts=expected_by_objective(lambda optimum: optimum.doubts),
    )
    relief = result.mean("unserved_mw") + result.mean("spilled_mw")
    if ("reserve", "shortfall_mw") in result:
        relief += SHORTFALL_WEIGHT * result.mean(("reserve", "shortfall_mw")).sum()
    means = {"relief": relief, "emission": result.mean("emission"), "cost": result.mean("cost")}
    require_optimal(means, mean_optimum, gap_of(result), where="in the mean, ")

    # A cost is flat at its optimum, so the power that is shed is known less well than the cost.
    tolerance_mw = 100 * TOLERANCE * case.smallest_mw
    require_close("the mean unserved_mw", result.mean("unserved_mw"), expected(unserved_mw), tolerance_mw)
    surely = expected(lambda optimum: unserved_mw(optimum) > tolerance_mw)
    possibly = expected(lambda optimum: unserved_mw(optimum) > tolerance_mw / 1e4)
    require_between("lolp", surely, result.lolp, possibly, 1e-9)
    return SOLVED


def unserved_mw(optimum):
    return optimum.unserved_mw[0]


def compare_adequacy(case):
    duration_h = nets.arguments(case).get("duration_h")
    result = attempt(ppd.run_adequacy, nets.build_net(case), nets.build_profiles(case), duration_h=duration_h)
    verdict(SOLVED, result)
    lolp, unserved = enumeration.adequacy(case)
    tolerance_mw = TOLERANCE * case.smallest_mw
    for step in case.steps:
        require_close(f"step {step}: lolp", result["lolp"].iloc[step], lolp[step], 1e-9)
        require_close(f"step {step}: unserved_mw", result["unserved_mw"].iloc[step], unserved[step], tolerance_mw)
    require_close("lole_h", result.lole_h, audit.mean(lolp, case.hours), 1e-8)
    require_close("eens_mwh", result.eens_mwh, audit.mean(unserved, case.hours), tolerance_mw * sum(case.hours))
    return SOLVED
