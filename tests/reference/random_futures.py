"""What varies in a random case: profiles, scenarios, recorded inputs, outages and selling prices."""

from math import inf

from . import inputs
from .case import Piecewise, Recorded, Scenario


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
