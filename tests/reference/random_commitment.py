"""Commitment and reserves for a random case that is otherwise complete."""

from math import inf

from . import inputs
from .case import ABOVE, BELOW, Commitment, Formula, Offer, Polynomial, Reserve
from .random_units import add_unit, draw_ramp, random_cost

SHARE_OF_CASES = 0.35  # that have commitment, and likewise reserves


def draw_commitment(dice, case):
    if not dice.chance(SHARE_OF_CASES):
        return
    for _ in range(dice.choice((0, 1, 1, 2))):
        draw_thermal_unit(dice, case)
    candidates = [unit for unit in case.units if may_be_committed(case, unit)]
    for unit in dice.sample(candidates, min(len(candidates), dice.choice((1, 2, 3, 3)))):
        draw_rules(dice, case, unit)
    committed = case.committable_units()
    if len(committed) > 1 and dice.feature(0.15):
        case.formulas.append(Formula({unit.name: 1.0 for unit in committed}, upper=len(committed) - 1, column="on"))
    if committed and dice.feature(0.1):
        case.formulas.append(Formula({committed[0].name: dice.number(-10, 10, case.smallest_mw)}, column="on"))


def draw_thermal_unit(dice, case):
    """A unit with a minimum and a constant cost, for which being off matters."""
    size = case.smallest_mw
    unit = add_unit(dice, case, dice.choice(("gen", "gen", "sgen")), dice.choice(sorted(case.energised_buses())))
    unit.max_p_mw = dice.number(0.4, 1.5, size)
    unit.min_p_mw = dice.number(0.1, 0.6, unit.max_p_mw)
    unit.cost = random_cost(dice, size, lowest=unit.min_p_mw)
    if isinstance(unit.cost, Polynomial):
        unit.cost.constant = dice.number(0, 15, size)
    if any(other.emission for other in case.units):
        square = dice.choice((0.0, dice.number(0.05, 0.5, 1 / size)))
        unit.emission = Polynomial(dice.number(0, 0.1, size), dice.intensity(), square)
    if case.scenario_kind != "by step" and dice.chance(0.5):
        draw_ramp(dice, case, unit)
    if any(other.bid for other in case.units) or case.settlement == "schedule":
        unit.bid = Polynomial(linear=dice.number(1, 80))
    if case.grid == "ac":
        unit.max_q_mvar = dice.number(0.1, 1, size)


def may_be_committed(case, unit):
    """A controllable source whose limits are finite in each step and scenario."""
    if unit.sign < 0 or not unit.controllable:
        return False
    futures = [inputs.forecast(case), *inputs.futures(case)]
    states = [states[unit.name] for future in futures for states in future.states.values()]
    return all(state.lower > -inf and state.upper < inf for state in [inputs.state_of(unit, {}), *states])


def draw_rules(dice, case, unit):
    size = case.smallest_mw
    rules = unit.commitment = Commitment()

    def hours():
        return dice.choice((0.5, 1, 1.5, 2, 2, 3, 4)) * dice.choice(case.hours)

    def power():
        lowest = max(unit.min_p_mw, 0.0)
        return dice.choice((lowest or unit.max_p_mw / 2, dice.number(lowest, unit.max_p_mw)))

    if dice.chance(0.5):
        rules.min_up_h = hours()
    if dice.chance(0.5):
        rules.min_down_h = hours()
    if dice.chance(0.7):
        tiers = sorted({dice.choice((0.0, hours())), *(hours() for _ in range(dice.choice((0, 0, 1, 2))))})
        costs = sorted(dice.number(0, 25, size * case.hours[0]) for _ in tiers)
        rules.start_costs = dict(zip(tiers, costs, strict=True))
    if dice.feature(0.25):
        rules.stop_cost = dice.number(0, 15, size * case.hours[0])
    if dice.feature(0.3):
        rules.start_ramp_mw = max(power(), unit.min_p_mw)
    if dice.feature(0.3):
        rules.stop_ramp_mw = max(power(), unit.min_p_mw)

    rules.previous_on_h = dice.choice((None, hours(), -hours(), 100.0, -100.0))
    if rules.previous_on_h is not None and rules.previous_on_h < 0:
        unit.previous_p_mw = dice.choice((None, 0.0))
    elif unit.previous_p_mw is None and case.scenario_kind != "by step" and dice.chance(0.3):
        unit.previous_p_mw = power()


def draw_reserves(dice, case, scope):
    candidates = [unit for unit in case.units if not case.is_fixed(unit)]
    if case.scenario_kind == "by step":  # a battery's reserve would link the steps in real time
        candidates = [unit for unit in candidates if not unit.battery]
    if not (dice.chance(SHARE_OF_CASES) and candidates):
        return
    for name in ("spinning", "fast", "slow")[: dice.choice((1, 1, 2, 3))]:
        reserve = Reserve(name, direction=dice.choice(("up", "up", "down")))
        kind = dice.choice(("mw", "share", "both"))
        if kind != "share":
            reserve.mw = dice.number(0.02, 0.2, case.smallest_mw)
        if kind != "mw":
            reserve.share_of_load = dice.number(0.02, 0.15)
        if dice.chance(0.4) or (case.scenario_kind == "by step" and any(unit.has_ramp for unit in candidates)):
            reserve.within_min = dice.choice((10.0, 30.0, 60.0))  # without, a ramp would link the steps in real time
        case.reserves.append(reserve)
        draw_offers(dice, case, reserve, candidates)
        draw_requirement_over_time(dice, case, reserve)

    for reserve in case.reserves:
        if dice.chance(0.25):
            reserve.shortfall_cost_per_mw_h = dice.choice((dice.number(1, 30), dice.number(100, 3000)))
    reserve = case.reserves[0]
    suppliers = [unit for unit in case.energised_units() if reserve.name in unit.offers]
    if suppliers and not scope.is_adequacy and dice.feature(0.1):
        most = dice.number(0.01, 0.1, case.smallest_mw)
        case.formulas.append(Formula({suppliers[0].name: 1.0}, upper=most, column=reserve.column))


def draw_offers(dice, case, reserve, candidates):
    """A unit without a limit on that side offers a finite amount, since it would otherwise cover all for nothing."""
    for unit in [unit for unit in candidates if dice.chance(0.75)] or candidates[:1]:
        state = inputs.state_of(unit, {})
        is_unlimited = {ABOVE: state.upper == inf, BELOW: state.lower == -inf}[unit.side_of(reserve)]
        offer = Offer(cost_per_mw_h=dice.choice((0.0, dice.number(0.5, 25), dice.number(0.5, 25))))
        if dice.chance(0.8 if is_unlimited else 0.3):
            offer.max_mw = dice.number(0.03, 0.3, case.smallest_mw)
        unit.offers[reserve.name] = offer


def draw_requirement_over_time(dice, case, reserve):
    key = (reserve.name, "mw")

    def amount():
        return dice.number(0, 0.3, case.smallest_mw)

    if case.profiles and dice.chance(0.3):
        case.profiles[key] = [amount() for _ in case.steps]
    if case.scenarios and dice.chance(0.3):
        for scenario in case.all_scenarios():
            scenario.values[key] = [amount() for _ in case.steps] if case.scenario_kind == "whole days" else amount()
