"""The units of a random case, with their limits, costs and ramps."""

from math import inf

from . import inputs
from .case import Battery, Connection, Piecewise, Polynomial, Unit

NO_LIMITS = (None, 1e9)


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
