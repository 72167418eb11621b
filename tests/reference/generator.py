"""Seeded small random cases that mix features. Most have an optimum; some are infeasible or unbounded."""

from dataclasses import dataclass, replace
from itertools import count
from math import inf

from . import inputs
from .case import Case, DcLine, Formula, Line, Polynomial
from .dice import Dice
from .random_commitment import draw_commitment, draw_reserves
from .random_futures import draw_outage_rates, draw_profiles_and_scenarios, draw_recorded_inputs, draw_selling_prices
from .random_outages import draw_grid_for_outages, draw_outages, is_settled
from .random_security import draw_security, is_worth_running
from .random_units import draw_battery_modes, draw_self_discharge, draw_units

SIZES_MW = (0.003, 0.1, 1, 30, 30, 100, 2000)


@dataclass(frozen=True)
class Scope:
    """What a study takes."""

    grids: tuple = ("dc", "copperplate")
    horizon_share: float = 0.0
    scenario_share: float = 0.0
    is_two_stage: bool = False  # whether its scenarios, if any, are those of a two-stage problem
    has_recorded_inputs: bool = False  # and outage rates
    is_adequacy: bool = False
    needs_emissions: bool = False
    takes_objective: bool = True
    takes_cap: bool = True
    takes_total_cap: bool = True
    takes_risk: bool = True
    takes_sets_by_step: bool = True
    takes_battery_modes: bool = True  # a switching cost and a minimum power
    takes_commitment: bool = True
    uses_own_prices: bool = False  # as its first forecast, even beside a profile
    lost_load_cost_per_mwh: float | None = None  # the study's default
    spill_cost_per_mwh: float | None = None
    has_contingencies: bool = False
    has_branch_outages: bool = False


def random_case(seed, scope):
    if not (scope.has_contingencies or scope.has_branch_outages):
        return intact_case(seed, scope)
    candidates = (case_with_outages(f"{seed} attempt {attempt}", scope) for attempt in count())
    return next(case for case in candidates if case)


def case_with_outages(seed, scope):
    """Or None, where the manual does not settle the case, or there is little to learn from it."""
    case = intact_case(seed, scope)
    dice = Dice(f"outages of {seed}")
    if scope.has_contingencies:
        draw_security(dice, case)
    else:
        draw_grid_for_outages(dice, case)
    if scope.has_branch_outages:
        draw_outages(dice, case)
        if not is_settled(case):
            return None
    if scope.has_contingencies and not is_worth_running(dice, case):
        return None
    return case


def intact_case(seed, scope):
    dice = Dice(seed)
    size = dice.choice(SIZES_MW)
    case = Case(units=[], grid=dice.choice(scope.grids), smallest_mw=size, largest_mw=size)
    has_scenarios = dice.chance(scope.scenario_share)
    is_two_stage = has_scenarios and scope.is_two_stage

    draw_steps(dice, case, scope)
    if has_scenarios:
        draw_scenario_kind(dice, case, scope)
    draw_grid(dice, case, scope)
    draw_units(dice, case)
    draw_dc_line(dice, case)
    if scope.takes_battery_modes:
        draw_battery_modes(dice, case)
    draw_emissions(dice, case, scope)
    if is_two_stage:
        draw_real_time_rules(dice, case, scope)
    draw_profiles_and_scenarios(dice, case)
    if scope.has_recorded_inputs:
        draw_recorded_inputs(dice, case, scope)
        draw_outage_rates(dice, case, scope)
    draw_selling_prices(dice, case, scope)
    draw_relief(dice, case, scope, is_two_stage)
    if case.grid == "ac":
        draw_reactive_power(dice, case)
    draw_self_discharge(Dice(f"{seed} self-discharge"), case)
    if not scope.is_adequacy:
        draw_formulas(Dice(f"formulas of {seed}"), case, scope)
    if scope.takes_commitment:
        draw_commitment(Dice(f"commitment of {seed}"), case)
    draw_reserves(Dice(f"reserves of {seed}"), case, scope)
    return case


def draw_formulas(dice, case, scope):
    """A user's limit on a sum of powers, and a cost. They have dice of their own, and leave the rest as it is."""
    units = [unit for unit in case.energised_units() if unit.et != "load" and not case.is_fixed(unit)]
    if not units or not dice.chance(0.25):
        return
    chosen = dice.sample(units, min(len(units), 2))
    coefficients = {unit.name: dice.choice((1.0, 1.0, 0.5, -1.0)) for unit in chosen}
    # A run that sees only a part of the horizon has no optimum to compare, and steps that stand alone have no sum.
    may_sum = case.scenario_kind != "by step" and not scope.uses_own_prices
    over = "horizon" if may_sum and dice.chance(0.3) else "step"
    most = dice.number(0.1, 0.9, case.smallest_mw * (sum(case.hours) if over == "horizon" else 1))
    case.formulas.append(Formula(coefficients, lower=dice.choice((None, -most)), upper=most, over=over))
    limited = [unit for unit in chosen if None not in (unit.min_p_mw, unit.max_p_mw) and unit.battery]
    if limited:  # whatever the price, the cost then cannot fall without end
        case.formulas.append(Formula({limited[0].name: dice.number(-10, 10)}))


def draw_steps(dice, case, scope):
    case.is_horizon = dice.chance(scope.horizon_share)
    count = dice.choice((1, 2, 3, 3, 4, 5)) if case.is_horizon else 1
    case.hours = [dice.choice((1.0, 1.0, 0.25, 2.0))] * count
    if count > 2 and dice.feature(0.3):
        case.hours = [dice.choice((0.25, 0.5, 1.0, 3.0)) for _ in range(count - 1)]
        case.hours.append(case.hours[-1])  # the last step is as long as the one before


def draw_scenario_kind(dice, case, scope):
    kinds = ["without time"]
    if case.is_horizon:
        kinds.append("whole days")
    if case.is_horizon and scope.takes_sets_by_step:
        kinds.append("by step")
    case.scenario_kind = dice.choice(kinds)


def draw_grid(dice, case, scope):
    """A tree with now and then a mesh. The last buses may form an island of their own."""
    size = case.smallest_mw
    case.buses = dice.randint(1, 5)
    is_split = case.buses > 1 and not scope.is_adequacy and dice.feature(0.2)
    first_of_second = dice.randint(case.buses // 2 + 1, case.buses) - 1 if is_split else case.buses
    for island in (range(first_of_second), range(first_of_second, case.buses)):
        ends = [(dice.randrange(island.start, bus), bus) for bus in island[1:]]
        if len(island) > 2 and dice.chance(0.6):
            ends.append(dice.sample(island, 2))
        for from_bus, to_bus in ends:
            limit_mw = dice.number(0.3, 1.5, size) if dice.feature(0.3) else inf
            case.lines.append(Line(from_bus, to_bus, x_pu=dice.number(0.01, 0.06), limit_mw=limit_mw))


def draw_dc_line(dice, case):
    """Between energised buses: the manual gives no rule for a line with a dead end."""
    size = case.smallest_mw
    buses = sorted(case.energised_buses())
    if len(buses) > 1 and dice.feature(0.5 if len(case.energised_islands()) > 1 else 0.12):
        line = DcLine(*dice.sample(buses, 2), max_p_mw=dice.number(0.2, 1.5, size))
        line.loss_percent = dice.choice((0.0, dice.number(1, 8)))
        line.loss_mw = dice.choice((0.0, dice.number(0.005, 0.03, size)))
        case.dc_lines.append(line)


# Emissions, real time and relief


def draw_emissions(dice, case, scope):
    if not (scope.needs_emissions or dice.chance(0.55)):
        return
    size = case.smallest_mw
    for unit in case.units:
        share = 0.2 if unit.et == "storage" or unit.is_plant else 0.85
        if unit is not case.units[0] and (unit.et == "load" or not dice.chance(share)):
            continue
        unit.emission = Polynomial(linear=dice.intensity())
        if unit is case.units[0]:
            unit.emission.linear = unit.emission.linear or 0.5  # so that the net has a curve
        if dice.feature(0.2):
            unit.emission.constant = dice.number(0.01, 0.1, size)
        if dice.feature(0.2):
            unit.emission.square = dice.number(0.05, 0.5, 1 / size)
        if dice.feature(0.06):
            unit.emission = Polynomial(0.2 * size, dice.number(-0.3, -0.05), dice.number(0.2, 0.8, 1 / size))

    load = sum(inputs.state_of(unit, {}).lower for unit in case.units if unit.et == "load")
    rates = [unit.emission(load) for unit in case.units if unit.emission]
    usual = max(sum(rates) / len(rates), case.units[0].emission(load))
    if dice.feature(0.35):
        case.emission_price = dice.number(5, 150)
    if scope.takes_cap and dice.feature(0.25):
        case.emission_cap = dice.number(0.6, 1.4, usual)
    if scope.takes_total_cap and case.is_horizon and dice.feature(0.3):
        case.total_emission_cap = dice.number(0.6, 1.3, usual * sum(case.hours))
    if scope.takes_objective and dice.chance(0.3):
        case.objective = "emission"


def draw_real_time_rules(dice, case, scope):
    size = case.smallest_mw
    by_step = case.scenario_kind == "by step"
    case.settlement = dice.choice(("delivery", "schedule"))
    if scope.takes_risk and not by_step and dice.chance(0.35):
        case.risk_weight = dice.choice((0.3, 0.7, 1.0))
        case.cvar_level = dice.choice((0.5, 0.7, 0.95))

    for unit in case.units:
        if unit.controllable and unit.et == "storage":
            unit.adjustable = not by_step and dice.chance(0.4)
        elif unit.controllable:
            unit.adjustable = not dice.feature(0.05 if unit is case.units[0] else 0.3)
        if by_step and unit.adjustable:  # nothing may link the steps in real time
            unit.ramp_up_mw_per_h = unit.ramp_down_mw_per_h = inf
            unit.previous_p_mw = None
        if by_step and unit.battery:
            unit.battery = replace(unit.battery, switching_cost=0.0)

        needs_bid = case.settlement == "schedule" and unit.controllable and unit.adjustable and not unit.is_plant
        if needs_bid or dice.feature(0.4 if unit.controllable else 0.15):
            linear, square = dice.number(1, 80), dice.number(5, 100, 1 / size)
            unit.bid = dice.choice((Polynomial(0, linear), Polynomial(0, 0, square), Polynomial(0, linear, square)))


def draw_relief(dice, case, scope, is_two_stage):
    case.lost_load_cost_per_mwh = 10_000.0 if is_two_stage else scope.lost_load_cost_per_mwh
    case.spill_cost_per_mwh = scope.spill_cost_per_mwh
    if dice.chance(0.45):
        case.lost_load_cost_per_mwh = dice.choice((dice.number(30, 150), dice.number(300, 3000), 10_000.0))
    if dice.chance(0.35):
        case.spill_cost_per_mwh = dice.choice((0.0, dice.number(1, 60), dice.number(100, 1000)))


def draw_reactive_power(dice, case):
    for line in case.lines:
        line.r_pu = dice.number(0.1, 0.6, line.x_pu)
    for unit in case.units:
        if not unit.controllable and unit.et != "gen":
            unit.q_mvar = dice.number(-0.1, 0.35, abs(unit.p_mw))
        elif unit.is_slack or unit.et == "gen":
            unit.max_q_mvar = dice.number(0.4, 2, case.largest_mw) if dice.chance(0.7) else None
        else:
            unit.max_q_mvar = dice.choice((0.0, dice.number(0.05, 0.3, case.smallest_mw)))
