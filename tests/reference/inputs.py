"""Each unit's limits and prices in each step and scenario, by the rules of docs/schedule.md and docs/two-stage.md."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from math import inf

from .case import NO_LIMIT_MW, Piecewise, Polynomial
from .outages import lines_out, with_dark_parts

POWERS = {"p_mw", "max_p_mw"}  # the columns that give a set-point or the available power


@dataclass
class State:
    """A unit in one step of one scenario. A fixed unit has `lower == upper`."""

    lower: float
    upper: float  # the available power
    cost_curves: list  # the cost is the greatest of these polynomials
    export_discount: float  # by how much an exported MWh earns less than the cost curve says
    in_service: bool
    is_below_minimum: bool  # less than its min_p_mw is available
    is_dark: bool = False  # branch outages have cut it off

    def limits(self, is_on):
        return (self.lower, self.upper) if is_on else (0.0, 0.0)

    def cost(self, power):
        return max(curve(power) for curve in self.cost_curves) + self.export_discount * max(-power, 0)


@dataclass
class Future:
    """One course of events: for each of its steps, the units' states by name."""

    states: dict
    reserve_mw: dict  # for each step, each reserve's `mw` by name
    weight: float = 1.0
    label: int = 0
    lines_out: dict = field(default_factory=lambda: defaultdict(frozenset))  # for each step, their indices
    dark_buses: dict = field(default_factory=lambda: defaultdict(set))  # for each step

    @property
    def steps(self):
        return list(self.states)


def limit(value, none):
    """An empty limit is no limit, and so is one of 1e8 or more."""
    return none if value is None or abs(value) >= NO_LIMIT_MW else value


def own_power(unit):
    """The net's own value of what a `p_mw` profile replaces."""
    return limit(unit.max_p_mw, inf) if unit.controllable else unit.p_mw


def power_limits(unit, values):
    if not values.get("in_service", 1):
        return 0.0, 0.0
    if not unit.controllable:
        power = values.get("p_mw", unit.p_mw) * unit.scaling * values.get("factor", 1.0)
        return power, power

    minimum, available = minimum_and_available(unit, values)
    return min(minimum, available), available


def minimum_and_available(unit, values):
    available = limit(values.get("p_mw", values.get("max_p_mw", unit.max_p_mw)), inf) * values.get("factor", 1.0)
    if unit.is_plant:
        available = min(max(available, 0.0), unit.rated_mw)
    return limit(values.get("min_p_mw", unit.min_p_mw), -inf), available


def state_of(unit, values):
    """The unit's state, where `values` by column take the place of the net's own."""
    if isinstance(unit.cost, Piecewise):
        curves = unit.cost.lines()
    else:
        curve = unit.cost or Polynomial()
        curves = [replace(curve, linear=values.get("price_per_mwh", curve.linear))]
    import_price = curves[0].linear
    sell_price = values.get("sell_price_per_mwh", unit.sell_price_per_mwh)
    discount = 0.0 if sell_price is None else import_price - sell_price
    lower, upper = power_limits(unit, values)
    minimum, available = minimum_and_available(unit, values)
    is_below_minimum = available < minimum - 1e-9 * abs(minimum)
    return State(lower, upper, curves, discount, bool(values.get("in_service", 1)), is_below_minimum)


def columns_of(unit, values, step=None):
    """The unit's values by column, out of values by (name, column); of one step, if they are lists."""
    found = {column: value for (name, column), value in values.items() if name == unit.name}
    return found if step is None else {column: by_step[step] for column, by_step in found.items()}


def with_draw(unit, profile, draw):
    """A draw without time. A factor multiplies the profile, and a power scales it by its ratio to the net's own."""
    values = profile | draw
    if "factor" in draw:
        values["factor"] = draw["factor"] * profile.get("factor", 1.0)
    for column in POWERS & set(draw) & set(profile):
        values[column] = profile[column] * draw[column] / own_power(unit)
    return values


def with_version(profile, version):
    """Each value takes the place of the same key's, and a power takes that of a forecast that is only a factor."""
    if POWERS & set(version) and not POWERS & set(profile):
        profile = {column: value for column, value in profile.items() if column != "factor"}
    return profile | version


def probabilities(scenarios):
    total = sum(scenario.weight for scenario in scenarios)
    return [scenario.weight / total for scenario in scenarios]


def versions_at(case, step):
    """The scenarios with time, as they are in one step."""
    if case.scenario_kind == "by step":
        return case.scenarios[step]
    return [replace(day, values={key: values[step] for key, values in day.values.items()}) for day in case.scenarios]


def forecast_profiles(case):
    """The profiles. Without any, the mean of the scenarios with time, key by key."""
    if case.profiles or case.scenario_kind not in ("whole days", "by step"):
        return case.profiles
    means = {}
    for step in case.steps:
        versions = versions_at(case, step)
        for key in versions[0].values:
            pairs = zip(probabilities(versions), versions, strict=True)
            means.setdefault(key, []).append(sum(weight * version.values[key] for weight, version in pairs))
    return means


def forecast(case):
    return drawn_future(case, {})


def drawn_future(case, draws, weight=1.0, label=0):
    """The forecast under draws by (name, column) that hold for all steps."""
    profiles = forecast_profiles(case)
    states = {step: {} for step in case.steps}
    for step in case.steps:
        for unit in case.units:
            values = with_draw(unit, columns_of(unit, profiles, step), columns_of(unit, draws))
            states[step][unit.name] = state_of(unit, values)
    required = {step: reserve_mw(case, step, draws) for step in case.steps}
    out = {step: lines_out(profiles_at(case, step)) | lines_out(draws) for step in case.steps}
    return with_dark_parts(case, Future(states, required, weight, label, out))


def profiles_at(case, step):
    return {key: by_step[step] for key, by_step in forecast_profiles(case).items()}


def reserve_mw(case, step, values):
    """A scenario's value takes the place of the profile's, and that the place of the reserve's own."""
    values = profiles_at(case, step) | values
    return {reserve.name: values.get((reserve.name, "mw"), reserve.mw) for reserve in case.reserves}


def future_of_versions(case, versions, weight, label):
    """From a scenario with time, as it is in each of its steps."""
    states = {step: version_states(case, step, version) for step, version in versions.items()}
    required = {step: reserve_mw(case, step, version.values) for step, version in versions.items()}
    out = {step: lines_out(profiles_at(case, step) | version.values) for step, version in versions.items()}
    return with_dark_parts(case, Future(states, required, weight, label, out))


def version_states(case, step, version):
    profiles = forecast_profiles(case)
    states = {}
    for unit in case.units:
        values = with_version(columns_of(unit, profiles, step), columns_of(unit, version.values))
        states[unit.name] = state_of(unit, values)
    return states


def futures(case):
    """The scenarios. With a set for each step, each future is one step long."""
    if case.scenario_kind == "by step":
        return [
            future_of_versions(case, {step: scenarios[label]}, weight, label)
            for step, scenarios in enumerate(case.scenarios)
            for label, weight in enumerate(probabilities(scenarios))
        ]

    found = []
    for label, weight in enumerate(probabilities(case.scenarios)):
        if case.scenario_kind == "whole days":
            versions = {step: versions_at(case, step)[label] for step in case.steps}
            found.append(future_of_versions(case, versions, weight, label))
        else:
            found.append(drawn_future(case, case.scenarios[label].values, weight, label))
    return found
