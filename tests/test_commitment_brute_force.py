"""Commitment against brute force, on small random cases.

Each on/off pattern that keeps the rules is dispatched as an LP or QP without binaries. The product tightens its rows
along slow ramps and long minimum times, where a wrong row would cut off the optimum, so the cases have many of those.

For a long run: python tests/test_commitment_brute_force.py FIRST_SEED CASES
"""

import random
import sys
import warnings
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product
from math import inf

import pytest
from reference import audit, compare, inputs, nets
from reference.audit_commitment import broken_rule, power_ceilings, switches
from reference.case import Case, Commitment, Offer, Piecewise, Polynomial, Reserve, Scenario, Unit
from reference.problems import solve_schedule
from reference.program import Infeasible, Program, total
from reference.rows import read_points

import ppdispatch as ppd

pytestmark = pytest.mark.filterwarnings("ignore::ppdispatch.DispatchWarning", "error:.*failed verification")

GAP = 1e-7
SAME_COST = 1e-6  # relative


# Cases


def random_case(seed):
    """One case in five is a single step, for `run_opf`."""
    dice = random.Random(seed)
    steps = 1 if seed % 5 == 4 else dice.choice((3, 4, 5, 5))
    hours = [dice.choice((0.25, 0.5, 1.0, 1.0, 2.0)) for _ in range(max(steps - 1, 1))]
    hours = [hours[0]] * steps if dice.random() < 0.3 else [*hours, hours[-1]][:steps]
    gens = [random_gen(dice, index, hours) for index in range(dice.choice((2, 3, 3)))]
    gens[0].slack = True

    capacity = sum(gen.max_p_mw for gen in gens)
    load = [round(dice.choice((0.05, 0.2, 0.5, 0.75)) * dice.uniform(0.8, 1.2) * capacity, 1) for _ in hours]
    units = [*gens, Unit("load", 0, controllable=False, p_mw=load[0])]
    if dice.random() < 0.8:  # a dear grid makes most patterns feasible, and each gen follow its ramps to the limit
        most = dice.choice((0.3, 1, 1)) * capacity
        price = Polynomial(linear=dice.randint(45, 120))
        units.append(Unit("ext_grid", 0, min_p_mw=-most / 3, max_p_mw=most, cost=price, sell_price_per_mwh=0.0))
    case = Case(units, grid=dice.choice(("dc", "copperplate")), smallest_mw=100.0, largest_mw=100.0, hours=hours)
    if steps > 1:
        case.is_horizon = True
        case.profiles = {("load 0", "p_mw"): load}
    for name in ("spinning", "other")[: dice.choice((0, 0, 1, 2))]:
        draw_reserve(dice, case, name)
    return case


def random_gen(dice, index, hours):
    most = dice.randint(40, 120)
    least = dice.choice((0, *[round(dice.uniform(0.1, 0.5) * most)] * 5))
    gen = Unit("gen", index, min_p_mw=least, max_p_mw=most, cost=random_cost(dice, least, most))
    usual_h = sum(hours) / len(hours)

    def maybe(probability, value, otherwise):
        return value if dice.random() < probability else otherwise

    def ramp():
        """Most take several steps to cross the range."""
        return round(dice.choice((0.1, 0.2, 0.3, 0.6)) * dice.uniform(0.8, 1.2) * (most - least) / usual_h, 1)

    def span():
        """Often just as long as some steps together."""
        first = dice.randrange(len(hours))
        return dice.choice(
            (sum(hours[first : first + dice.randint(1, 4)]), round(dice.uniform(1, 16) * usual_h) / 4 + 0.25)
        )

    def power():
        return dice.choice((least or 10, least + round(dice.uniform(0.05, 0.9) * (most - least))))

    gen.ramp_up_mw_per_h = maybe(0.75, ramp(), inf)
    gen.ramp_down_mw_per_h = maybe(0.75, ramp(), inf)
    tiers = sorted({maybe(0.7, 0.0, span()), *(span() for _ in range(dice.randint(0, 2)))})
    gen.commitment = Commitment(
        min_up_h=maybe(0.75, span(), 0.0),
        min_down_h=maybe(0.5, span(), 0.0),
        start_costs=dict(zip(tiers, sorted(dice.randint(0, 500) for _ in tiers), strict=True)),
        stop_cost=maybe(0.3, dice.randint(1, 200), 0.0),
        start_ramp_mw=maybe(0.65, power(), inf),
        stop_ramp_mw=maybe(0.65, power(), inf),
        previous_on_h=dice.choice((None, None, 0.25, span(), 50.0, -0.25, -span(), -50.0)),
    )
    if (gen.commitment.previous_on_h or 0) < 0:
        gen.previous_p_mw = dice.choice((None, 0.0))
    else:
        gen.previous_p_mw = dice.choice((None, None, 0.0, power(), power(), power(), most))
    return gen


def random_cost(dice, least, most):
    price = dice.randint(10, 50)
    kind = dice.choice(("linear", "quadratic", "piecewise"))
    if kind == "piecewise":
        middle = (least + most) / 2
        return Piecewise([[least, middle, price], [middle, most, price + dice.randint(1, 30)]])
    return Polynomial(dice.randint(0, 500), price, dice.randint(1, 30) / 100 if kind == "quadratic" else 0.0)


def draw_reserve(dice, case, name):
    reserve = Reserve(name, mw=dice.randint(0, 8), share_of_load=dice.choice((0.0, 0.05)))
    reserve.direction = dice.choice(("up", "up", "down"))
    reserve.within_min = dice.choice((None, None, 30.0))
    case.reserves.append(reserve)
    for unit in case.units:
        if unit.et == "gen":
            unit.offers[name] = Offer(dice.randint(0, 8), max_mw=dice.choice((inf, inf, dice.randint(3, 15))))
        elif unit.et == "ext_grid" and dice.random() < 0.7:
            unit.offers[name] = Offer(dice.randint(20, 90))


# Brute force


def least_cost(case):
    """The least cost of any pattern, or inf. Patterns are tried by a lower bound, until that is above the best."""
    gens = case.committable_units()

    @cache
    def cost_without_ramps(step, on):
        running = [gen for gen, is_on in zip(gens, on, strict=True) if is_on]
        program = Program(scale=case.smallest_mw, reach=inf)
        _, _, cost = add_step(program, case, step, running)
        return minimum(program, cost)

    candidates = []
    for patterns in product(*(allowed_patterns(case, gen) for gen in gens)):
        steps = enumerate(zip(*patterns, strict=True))
        bound = start_and_stop_costs(case, patterns) + sum(cost_without_ramps(step, on) for step, on in steps)
        candidates.append((bound, patterns))

    best = inf
    for bound, patterns in sorted(candidates):
        if bound >= best:
            break
        best = min(best, start_and_stop_costs(case, patterns) + dispatch_cost(case, patterns))
    return best


def allowed_patterns(case, gen):
    return [on for on in product((False, True), repeat=len(case.hours)) if not broken_rule(gen, on, case.hours)]


def start_and_stop_costs(case, patterns):
    pairs = zip(case.committable_units(), patterns, strict=True)
    return sum(switch.cost(gen.commitment) for gen, on in pairs for switch in switches(gen, on, case.hours))


def minimum(program, cost):
    try:
        return program.minimise(cost)(cost)
    except Infeasible:
        return inf


def add_step(program, case, step, running):
    """The powers by name, the reserves by name and then by reserve, and the cost, of the units that run."""
    load = case.profiles["load 0", "p_mw"][step] if case.profiles else case.unit("load 0").p_mw
    units = running + [unit for unit in case.units if unit.et == "ext_grid"]
    power, reserves, cost = {}, {}, total([program.variable(0.0, 0.0)])  # HiGHS takes no program without variables
    for unit in units:
        given = power[unit.name] = program.variable(unit.min_p_mw, unit.max_p_mw)
        held = reserves[unit.name] = {name: program.variable(0.0, offer.max_mw) for name, offer in unit.offers.items()}
        for direction, sign, ramp in (("up", 1, unit.ramp_up_mw_per_h), ("down", -1, unit.ramp_down_mw_per_h)):
            program.require_between(unit.min_p_mw, given + sign * sum_of(case, held, direction), unit.max_p_mw)
            program.require(sum_of(case, held, direction, times=[30.0]) <= ramp / 2)

        curves = unit.cost.lines() if isinstance(unit.cost, Piecewise) else [unit.cost]
        earns_nothing_by_export = [0.0] if unit.et == "ext_grid" else []
        cost += program.maximum(*(program.polynomial(curve, given) for curve in curves), *earns_nothing_by_export)
        cost += total(offer.cost_per_mw_h * held[name] for name, offer in unit.offers.items())

    program.require(total(power.values()) == load)
    for reserve in case.reserves:
        supplied = total(held.get(reserve.name, 0.0) for held in reserves.values())
        program.require(supplied >= reserve.mw + reserve.share_of_load * load)
    return power, reserves, case.hours[step] * cost


def sum_of(case, held, direction, times=(None, 30.0)):
    chosen = [reserve for reserve in case.reserves if reserve.direction == direction and reserve.within_min in times]
    return total(held.get(reserve.name, 0.0) for reserve in chosen)


def dispatch_cost(case, patterns):
    """With the ramps between two steps on, and the start and stop ramps."""
    program = Program(scale=case.smallest_mw, reach=inf)
    pairs = list(zip(case.committable_units(), patterns, strict=True))
    steps = [add_step(program, case, step, [gen for gen, on in pairs if on[step]]) for step in case.steps]
    for gen, on in pairs:
        before = gen.ramps_from
        for (powers, reserves, _), ceiling, hours in zip(
            steps, power_ceilings(gen, on, case.hours), case.hours, strict=True
        ):
            power, held = powers.get(gen.name), reserves.get(gen.name)
            if power is not None:
                program.require(power + sum_of(case, held, "up") <= ceiling)
            if power is not None and before is not None:
                program.require(power - before + sum_of(case, held, "up", [None]) <= gen.ramp_up_mw_per_h * hours)
                program.require(before - power + sum_of(case, held, "down", [None]) <= gen.ramp_down_mw_per_h * hours)
            before = power
    return minimum(program, total(cost for _, _, cost in steps))


# The comparison


def product_cost(case):
    """The cost of the product's answer, which must keep the rules, or inf."""
    net, keywords = nets.build_net(case), nets.arguments(case) | {"gap": GAP}
    try:
        if case.is_horizon:
            result = ppd.run_schedule(net, nets.build_profiles(case), **keywords)
        else:
            result = ppd.run_opf(net, **keywords)
    except ppd.InfeasibleError:
        return inf
    audit.audit_known_future(case, inputs.forecast(case), list(read_points(case, result).values()))
    return float(result["cost"] @ case.hours)


def textbook_cost(case):
    """The cost by the reference's MILP, or inf."""
    try:
        return solve_schedule(case).values["cost"] * (1 if case.is_horizon else case.hours[0])
    except Infeasible:
        return inf


def against_brute_force(seed):
    case = random_case(seed)
    least = least_cost(case)
    for who, cost in (("the textbook MILP", textbook_cost(case)), ("ppdispatch", product_cost(case))):
        assert cost == pytest.approx(least, rel=SAME_COST, abs=1e-4), f"{who} finds {cost}, and brute force {least}"
    return "solved" if least < inf else "infeasible"


@pytest.mark.parametrize("seed", range(12))
def test_no_pattern_is_cheaper(seed):
    against_brute_force(seed)


# The same slow units in other studies, against the textbook MILP that brute force has confirmed


def with_falling_limits(seed):
    dice, case = random.Random(seed), random_case(seed)
    for gen in case.units[:2]:
        case.profiles[gen.name, "max_p_mw"] = by_step(dice, case, gen.max_p_mw, (1, 1, 1.2, 0.6, 0.2))
        if dice.random() < 0.5:
            case.profiles[gen.name, "min_p_mw"] = by_step(dice, case, gen.min_p_mw, (1, 1, 1.5, 0.5, 0))
    return compare.compare_schedule(case)


def in_two_stages(seed):
    dice, case = random.Random(seed), random_case(seed)
    for gen in case.committable_units():
        gen.adjustable = dice.random() < 0.7
        gen.bid = Polynomial(linear=dice.randint(1, 11))
    for _ in range(2):
        load = [round(power * dice.uniform(0.8, 1.2), 1) for power in case.profiles["load 0", "p_mw"]]
        available = by_step(dice, case, case.unit("gen 1").max_p_mw, (1, 1, 0.6, 0.2))
        case.scenarios.append(Scenario(1.0, {("load 0", "p_mw"): load, ("gen 1", "max_p_mw"): available}))
    case = replace(case, scenario_kind="whole days", lost_load_cost_per_mwh=10_000.0, spill_cost_per_mwh=100.0)
    return compare.compare_two_stage(case)


def in_short_windows(seed):
    case = replace(random_case(seed), lost_load_cost_per_mwh=10_000.0, spill_cost_per_mwh=1000.0)
    return compare.compare_rolling_with_persistence(case)


def by_step(dice, case, power, factors):
    return [round(power * dice.choice(factors), 1) for _ in case.steps]


OVER_A_HORIZON = (with_falling_limits, in_two_stages, in_short_windows)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("comparison", OVER_A_HORIZON)
def test_slow_units_agree_with_the_textbook_milp(comparison, seed):
    comparison(seed)


@pytest.mark.parametrize("seed", [52, 73, 145])
def test_two_stages_leave_a_unit_off_in_the_last_step(seed):
    """On these, HiGHS's presolve can cut off the optimum."""
    assert in_two_stages(seed) == "solved"


def test_an_up_reserve_leaves_the_ramp_down_of_a_unit_that_is_not_adjustable_free():
    assert in_two_stages(20) == "solved"


def main(first, cases):
    warnings.simplefilter("ignore", ppd.DispatchWarning)
    outcomes = Counter()
    for seed in range(first, first + cases):
        for comparison in (against_brute_force, *(OVER_A_HORIZON if random_case(seed).is_horizon else ())):
            try:
                outcomes[comparison.__name__, comparison(seed)] += 1
            except (AssertionError, ppd.DispatchError) as error:
                outcomes[comparison.__name__, "disagreeing"] += 1
                print(f"{comparison.__name__} {seed}: {error!r}", flush=True)
    for (name, outcome), count in sorted(outcomes.items()):
        print(f"{name:22}{outcome:13}{count:6}")
    return any(outcome == "disagreeing" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
