"""Seeded small random cases that mix features. Most have an optimum; some are infeasible or unbounded."""

import random
from dataclasses import dataclass, replace
from math import inf

from . import inputs
from .case import Battery, Case, Connection, DcLine, Formula, Line, Piecewise, Polynomial, Recorded, Scenario, Unit

SIZES_MW = (0.003, 0.1, 1, 30, 30, 100, 2000)
NO_LIMITS = (None, 1e9)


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
    uses_own_prices: bool = False  # as its first forecast, even beside a profile
    lost_load_cost_per_mwh: float | None = None  # the study's default
    spill_cost_per_mwh: float | None = None


class Dice(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.richness = self.choice((0.5, 1.0, 1.0, 1.6))  # some cases have few features, and some many
        self.has_wide_range = self.random() < 0.2  # of prices and intensities
        self.has_ties = self.random() < 0.2

    def chance(self, probability):
        return self.random() < probability

    def feature(self, probability):
        return self.chance(probability * self.richness)

    def number(self, low, high, times=1.0):
        """Of four digits, to be read and typed in when a case is debugged."""
        return float(f"{self.uniform(low, high) * times:.4g}")

    def magnitude(self, low, high):
        """A power of ten between the two exponents."""
        return self.number(1, 1, times=10 ** self.uniform(low, high))

    def price(self):
        if self.feature(0.1):
            return self.number(-40, -1)
        if self.has_ties:
            return self.choice((20.0, 50.0))
        return self.magnitude(-0.5, 3.8) if self.has_wide_range else self.number(5, 120)

    def intensity(self):
        if self.has_ties:
            return self.choice((0.0, 0.5, 0.5))
        return self.magnitude(-2.5, 0.5) if self.has_wide_range else self.number(0.1, 1.1)


def random_case(seed, scope):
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


# Units


def draw_units(dice, case):
    draw_slack(dice, case, bus=0)
    draw_fixed_load(dice, case)
    if len(case.islands()) > 1 and dice.chance(0.6):
        draw_slack(dice, case, bus=case.buses - 1)

    kinds = {
        draw_generator: 4,
        draw_plant: 3,
        draw_battery: 5 if case.is_horizon else 2,
        draw_fixed_load: 1.5,
        draw_controllable_load: 1.5,
        draw_fixed_unit: 1,
        draw_slack: 1,
        draw_storage_without_energy: 0.2,
    }
    count = dice.choice((2, 3, 4, 4, 5, 5, 6, 7))
    while len(case.units) < count:
        dice.choices(list(kinds), list(kinds.values()))[0](dice, case)

    for unit in case.units:
        if unit.controllable and dice.feature(0.25):
            draw_ramp(dice, case, unit)
    if dice.feature(0.08):
        enlarge(dice, case)


def add_unit(dice, case, et, bus=None, **columns):
    index = sum(unit.et == et for unit in case.units)
    unit = Unit(et, index, dice.randrange(case.buses) if bus is None else bus, **columns)
    case.units.append(unit)
    return unit


def random_cost(dice, size, lowest=0.0):
    """A convex cost. A piecewise one starts at `lowest`, and its first segment reaches above zero."""
    price = dice.price()
    if dice.feature(0.18):
        segments = []
        start = lowest
        for _ in range(dice.randint(1, 3)):
            end = dice.number(1, 1, times=max(start, 0) + dice.uniform(0.2, 1.2) * size)
            segments.append([start, end, price])
            start = end
            price = dice.number(1, 1, times=price + dice.uniform(0.1, 1) * abs(price))
        return Piecewise(segments)
    cost = Polynomial(linear=price)
    if dice.feature(0.3):
        cost.square = dice.number(0.05, 1, abs(price) / size)
    if dice.feature(0.2):
        cost.constant = dice.number(1, 20, size)
    return cost


def draw_slack(dice, case, bus=None):
    size = case.smallest_mw
    if dice.chance(0.7):
        unit = add_unit(dice, case, "ext_grid", bus)
        unit.min_p_mw = dice.choice((0.0, dice.number(-3, -0.2, size), dice.number(-3, -0.2, size)))
        if dice.feature(0.15):
            unit.min_p_mw = dice.choice((None, -1e9))
    else:
        unit = add_unit(dice, case, "gen", bus, slack=True, min_p_mw=0.0)
        if dice.feature(0.2):
            unit.min_p_mw = dice.number(0.02, 0.2, size)
    unit.max_p_mw = dice.choice(NO_LIMITS) if dice.feature(0.2) else dice.number(1, 3.5, size)
    unit.cost = random_cost(dice, size, lowest=max(inputs.limit(unit.min_p_mw, -inf), -5 * size))


def draw_generator(dice, case):
    size = case.smallest_mw
    unit = add_unit(dice, case, dice.choice(("gen", "gen", "sgen")))
    unit.min_p_mw = dice.number(0.03, 0.25, size) if dice.feature(0.3) else 0.0
    unit.max_p_mw = dice.choice(NO_LIMITS) if dice.feature(0.12) else dice.number(0.3, 1.5, size)
    if dice.feature(0.08):
        unit.min_p_mw = unit.max_p_mw = dice.number(0.05, 0.3, size)
    if dice.feature(0.1):
        unit.scaling = dice.number(0.5, 1.3)  # which a decision ignores
    unit.cost = random_cost(dice, size, lowest=unit.min_p_mw)


def draw_plant(dice, case):
    rated_mw = dice.number(0.4, 1.5, case.smallest_mw)
    unit = add_unit(dice, case, "sgen", rated_mw=rated_mw, min_p_mw=0.0)
    unit.max_p_mw = rated_mw if dice.chance(0.2) else dice.number(0.2, 0.95, rated_mw)
    if dice.feature(0.3):
        unit.cost = Polynomial(linear=dice.number(-15, 15))
    if dice.feature(0.3):
        case.connections.append(Connection([unit.name], dice.number(0.3, 0.9, rated_mw)))


def draw_battery(dice, case):
    power = dice.number(0.2, 1, case.smallest_mw)
    battery = Battery(max_e_mwh=dice.number(0.5, 4, power), soc_percent=dice.choice((0.0, 100.0, *[50.0, 35.0] * 3)))
    unit = add_unit(dice, case, "storage", battery=battery, max_p_mw=power, adjustable=False)
    unit.min_p_mw = dice.choice((-power, dice.number(-1.2, -0.4, power)))
    if dice.feature(0.06):
        unit.min_p_mw = unit.max_p_mw = None
    if dice.chance(0.7):
        battery.charge_efficiency = dice.number(0.75, 0.99)
        battery.discharge_efficiency = dice.number(0.75, 0.99)
    if dice.feature(0.2):
        battery.inverter_efficiency = dice.number(0.9, 0.99)
    if dice.feature(0.25):
        battery.min_e_mwh = dice.number(0.05, 0.3, battery.max_e_mwh)
        battery.max_soc_percent = dice.number(70, 95)
    if dice.feature(0.25):
        battery.end_soc_percent = dice.number(30, 65)
    if dice.feature(0.3):
        battery.wear_cost_per_mwh = dice.number(0.5, 15)
    if dice.feature(0.1):
        unit.cost = Polynomial(linear=dice.number(-10, 10), square=dice.choice((0.0, dice.number(1, 20, 1 / power))))
    if case.connections and dice.chance(0.7):
        connection = dice.choice(case.connections)
        connection.members.append(unit.name)
        unit.bus = case.unit(connection.members[0]).bus


def draw_battery_modes(dice, case):
    for unit in case.units:
        power = inputs.limit(unit.max_p_mw, case.smallest_mw)
        if unit.battery and dice.feature(0.25):
            unit.battery.switching_cost = dice.number(1, 25, power)
        if unit.battery and dice.feature(0.2):
            unit.battery.min_running_mw = dice.number(0.1, 0.39, power)


def draw_self_discharge(dice, case):
    """From dice of its own, so that all else in a seed's case stays. The rates are high, to show within hours."""
    for unit in case.units:
        if unit.battery and dice.feature(0.35):
            unit.battery.self_discharge_percent_per_day = dice.number(1, 60)


def draw_storage_without_energy(dice, case):
    power = dice.number(0.1, 0.5, case.smallest_mw)
    add_unit(dice, case, "storage", min_p_mw=-power, max_p_mw=power, adjustable=False)


def draw_fixed_load(dice, case):
    unit = add_unit(dice, case, "load", controllable=False, p_mw=dice.number(0.3, 1, case.smallest_mw))
    if dice.feature(0.2):
        unit.scaling = dice.number(0.5, 1.3)
    if dice.feature(0.05):
        unit.cost = Polynomial(linear=dice.number(-60, -5))


def draw_controllable_load(dice, case):
    size = case.smallest_mw
    unit = add_unit(dice, case, "load", max_p_mw=dice.number(0.3, 1, size))
    unit.min_p_mw = dice.number(0.05, 0.29, size) if dice.chance(0.5) else 0.0
    if dice.feature(0.1):
        unit.min_p_mw = unit.max_p_mw
    if dice.chance(0.85):
        unit.cost = Polynomial(linear=-dice.price(), square=dice.choice((0.0, dice.number(2, 40, 1 / size))))


def draw_fixed_unit(dice, case):
    size = case.smallest_mw
    unit = add_unit(dice, case, dice.choice(("gen", "sgen", "sgen", "storage")), controllable=False)
    unit.p_mw = dice.number(0.05, 0.35, size)
    if unit.et == "storage":
        unit.p_mw *= dice.choice((-1, 1))
        unit.adjustable = False
    if dice.feature(0.3):
        unit.scaling = dice.number(0.5, 1.3)
    if dice.chance(0.5):
        unit.cost = random_cost(dice, size)


def draw_ramp(dice, case, unit):
    size = case.smallest_mw
    directions = dice.choice(("up", "down", "both", "both"))
    if directions != "down":
        unit.ramp_up_mw_per_h = dice.number(0.1, 0.8, size / case.hours[0])
    if directions != "up":
        unit.ramp_down_mw_per_h = dice.number(0.05, 0.6, size / case.hours[0])
    if dice.chance(0.6):
        lowest = max(inputs.limit(unit.min_p_mw, -inf), -size)
        highest = min(unit.rated_mw or inputs.limit(unit.max_p_mw, inf), 1.2 * size)
        unit.previous_p_mw = 0.0 if dice.chance(0.1) else dice.number(lowest, highest)


def enlarge(dice, case):
    """A large grid, and large batteries, beside the small loads."""
    ratio = dice.choice((1e2, 1e3, 1e5) if case.smallest_mw < 1 else (10, 30))
    case.largest_mw = case.smallest_mw * ratio
    slack = case.units[0]
    for unit in [slack, *(unit for unit in case.units if unit.battery)]:
        if inputs.limit(unit.max_p_mw, inf) < inf:
            unit.max_p_mw *= ratio
        if -inf < inputs.limit(unit.min_p_mw, -inf) < 0:
            unit.min_p_mw *= ratio
        if isinstance(unit.cost, Polynomial):
            unit.cost.square /= ratio
        if unit.battery:
            unit.battery.max_e_mwh *= ratio
            unit.battery.min_e_mwh *= ratio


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


# What varies


def columns_to_vary(dice, unit):
    """What profiles and scenarios may give for the unit. Its available power goes by one name in both."""
    if not unit.controllable:
        columns = ["p_mw", "factor"]
    elif unit.et in ("ext_grid", "storage"):
        columns = ["min_p_mw", "max_p_mw"]
    elif inputs.own_power(unit) == inf:
        columns = ["max_p_mw"]
    else:
        columns = [dice.choice(("p_mw", "p_mw", "max_p_mw")), "factor"]
    if unit.controllable and unit.et in ("gen", "load") and dice.chance(0.4):
        columns.append("min_p_mw")
    if unit.controllable and not isinstance(unit.cost, Piecewise) and (unit.is_slack or dice.chance(0.3)):
        columns.append("price_per_mwh")
    return columns


def random_value(dice, case, unit, column):
    size = case.smallest_mw
    if column == "factor":
        return dice.number(0.4, 1.4)
    if column == "in_service":
        return float(dice.chance(0.6))
    if column == "price_per_mwh":
        return unit.sign * dice.price()
    if column == "min_p_mw" and unit.et in ("gen", "load"):
        return dice.choice((0.0, dice.number(0.02, 0.29, size)))
    if column == "min_p_mw":
        own = min(inputs.limit(unit.min_p_mw, -size), -0.5 * size)
        return -inf if dice.feature(0.08) else dice.choice((0.0, *[dice.number(0.3, 1.3, own)] * 4))

    if not unit.controllable:
        return dice.number(0.4, 1.4, unit.p_mw)
    if unit.is_plant:
        return dice.choice((0.0, unit.rated_mw, *[dice.number(0.02, 0.98, unit.rated_mw)] * 5))
    if column == "max_p_mw" and dice.feature(0.08):
        return inf
    return dice.number(0.6 if unit.is_slack else 0.1, 1.3, inputs.limit(unit.max_p_mw, 1.5 * size))


def keys_to_vary(dice, case, columns):
    keys = []
    for unit in case.units:
        for column in columns[unit.name]:
            is_usual = column == "price_per_mwh" or unit.is_plant or (unit.et == "load" and not unit.controllable)
            if dice.chance(0.5) if is_usual else dice.feature(0.18):
                keys.append((unit.name, column))
    return keys or [("load 0", "factor")]


def draw_profiles_and_scenarios(dice, case):
    columns = {unit.name: columns_to_vary(dice, unit) for unit in case.units}

    def one_step(keys):
        return {(name, column): random_value(dice, case, case.unit(name), column) for name, column in keys}

    def whole_day(keys):
        steps = [one_step(keys) for _ in case.steps]
        return {key: [values[key] for values in steps] for key in keys}

    def scenario_set(values_of, keys):
        return [Scenario(dice.choice((1.0, 1.0, 2.0, 5.0)), values_of(keys)) for _ in range(dice.randint(1, 4))]

    mean_is_forecast = case.scenario_kind in ("whole days", "by step") and dice.chance(0.3)
    if case.is_horizon and not mean_is_forecast:
        case.profiles = whole_day(keys_to_vary(dice, case, columns))
    if case.scenario_kind is None:
        return

    keys = keys_to_vary(dice, case, columns)
    if case.scenario_kind == "without time":
        keys = [key for key in keys if not lacks_ratio(case, key)] or [("load 0", "factor")]
    if not case.is_horizon:
        keys += [(unit.name, "in_service") for unit in case.units if may_be_out(case, unit) and dice.feature(0.25)]
    if case.scenario_kind == "by step":
        case.scenarios = [scenario_set(one_step, keys) for _ in case.steps]
    else:
        case.scenarios = scenario_set(whole_day if case.scenario_kind == "whole days" else one_step, keys)


def lacks_ratio(case, key):
    """A drawn power scales a profile by its ratio to the net's own power, which an unlimited unit does not have."""
    name, column = key
    return column in inputs.POWERS and key in case.profiles and inputs.own_power(case.unit(name)) == inf


def may_be_out(case, unit):
    if case.grid == "ac" and unit.et == "gen":
        return unit.controllable and not unit.slack  # pp.runpp needs the slack to replay the row
    return unit.et in ("gen", "sgen")


def draw_recorded_inputs(dice, case, scope):
    candidates = []
    for unit in case.units:
        if unit.is_plant or (unit.et == "load" and not unit.controllable):
            candidates += [(unit, "factor"), (unit, "p_mw")]
        elif unit.is_slack and not scope.is_adequacy and not isinstance(unit.cost, Piecewise):
            candidates.append((unit, "price_per_mwh"))
    for unit, variable in dice.sample(candidates, dice.choice((1, 1, 2))):
        if variable == "p_mw" and (unit.name, "max_p_mw") in case.profiles:
            case.profiles[unit.name, "p_mw"] = case.profiles.pop((unit.name, "max_p_mw"))
        values = sorted({random_value(dice, case, unit, variable) for _ in range(3)})
        if len(values) > 1:
            case.recorded.append(Recorded(unit.name, variable, values, [dice.randint(1, 4) for _ in values]))


def draw_outage_rates(dice, case, scope):
    sources = [unit for unit in case.units if unit.sign > 0]
    if scope.is_adequacy:  # which refuses a rate without a fixed max_p_mw
        varied = {name for name, column in case.varied_keys() if column != "price_per_mwh"}
        sources = [unit for unit in sources if unit.controllable and unit.name not in varied]
        sources = [unit for unit in sources if inputs.own_power(unit) < inf]
    for unit in dice.sample(sources, min(len(sources), dice.randint(1, 4 if scope.is_adequacy else 2))):
        unit.forced_outage_rate = dice.number(0.02, 0.3)


def draw_selling_prices(dice, case, scope):
    """Never above the price of imports in any step or scenario."""
    futures = [inputs.forecast(case), *inputs.futures(case)]
    for unit in case.units:
        if unit.et != "ext_grid" or not dice.feature(0.35):
            continue
        prices = [states[unit.name].cost_curves[0].linear for future in futures for states in future.states.values()]
        prices += [price for recorded in case.recorded if recorded.unit == unit.name for price in recorded.values]
        if scope.uses_own_prices:
            prices.append(inputs.state_of(unit, {}).cost_curves[0].linear)
        highest = min(prices)
        unit.sell_price_per_mwh = dice.number(1, 1, times=highest - dice.uniform(0.05, 1.2) * abs(highest))
        if case.profiles and dice.chance(0.3):
            by_step = [dice.number(1, 1, times=highest - dice.uniform(0.05, 1) * abs(highest)) for _ in case.steps]
            case.profiles[unit.name, "sell_price_per_mwh"] = by_step
