"""The random variables that a net defines, and the scenario values that they make."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import special

from ppdispatch.arguments import choice, number
from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError
from ppdispatch.profiles.power_curves import WEATHER, Curve, plant_curve
from ppdispatch.schema import UNIT_TABLES, check_net
from ppdispatch.uncertainty.definitions import (
    VARIABLES,
    cells,
    check_semidefinite,
    definitions,
    name_of,
)
from ppdispatch.uncertainty.distributions import SCORES, Recorded, from_text, moments_of


@dataclass(frozen=True, eq=False)
class Marginal:
    """A distribution and, for weather, the power curve through which it acts. Many variables may share one."""

    name: str
    distribution: Any
    curve: Curve | None = None

    def through(self, drawn: Floats) -> Floats:
        return drawn if self.curve is None else self.curve(drawn)

    @cached_property
    def at_scores(self) -> Floats:
        return np.asarray(self.distribution.ppf(special.ndtr(SCORES)), dtype=float)

    @cached_property
    def stated_moments(self) -> Floats:
        """Mean, variance, skewness and excess kurtosis of the distribution itself."""
        return np.array(self.distribution.stats("mvsk"), dtype=float)

    @cached_property
    def moments(self) -> Floats:
        """The same of what it gives through the curve. Point estimates of power see its masses at zero and rating."""
        return self.stated_moments if self.curve is None else moments_of(self.distribution, self.curve)


@dataclass(frozen=True)
class Target:
    """A scenario value: the variable, through `curve` if there is one, times `size`."""

    et: str
    column: str
    element: int
    curve: Curve | None = None
    size: float = 1.0


@dataclass
class Variable:
    """One random number of a scenario, and the values of the net that it sets."""

    title: Any  # as `set_correlation` addresses it
    labels: set[str]
    marginal: Marginal
    targets: list[Target] = field(default_factory=list)


def read_variables(net: pandapowerNet) -> list[Variable]:
    """A variable for each shared uncertainty, and for each element in service of the others."""
    check_net(net)
    known = definitions(net)
    users = _users(net, known)
    variables = []
    for name, definition in known.items():
        if name in users:
            variables += _define(net, name, definition, users[name])
    return variables


def _users(net: pandapowerNet, known: dict[str, dict[str, Any]]) -> dict[str, list[tuple[str, int, str]]]:
    """By uncertainty: the table, index and label of each element in service that holds it."""
    users: dict[str, list[tuple[str, int, str]]] = {}
    for et in UNIT_TABLES:
        for element, labels in cells(net, et).items():
            for label in labels:
                if name_of(label) not in known:
                    raise InputError(
                        f"{et} {element} names the uncertainty {name_of(label)!r}, which net.uncertainty lacks "
                        "(select_subnet drops that table). Copy the table from the whole net, or clear the cell."
                    )
                if net[et].at[element, "in_service"]:
                    users.setdefault(name_of(label), []).append((et, element, label))
    return users


def _define(
    net: pandapowerNet, name: str, definition: dict[str, Any], users: list[tuple[str, int, str]]
) -> list[Variable]:
    """The variables of one uncertainty: one for all its users if it is shared, else one for each."""
    column = choice(f"The variable of the uncertainty {name!r}", definition["variable"], VARIABLES)
    try:
        distribution = from_text(definition["distribution"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The distribution of the uncertainty {name!r} is damaged ({error}); create it again."
        ) from error
    marginals: dict[Curve | None, Marginal] = {}
    variables = []
    groups = [users] if definition["shared"] else [[user] for user in users]
    for group in groups:
        if column in WEATHER:
            targets, common = _weather_targets(net, group, column)
        else:
            targets = [Target(et, column, element) for et, element, _ in group]
            common = None
        title = name if definition["shared"] or len(users) == 1 else (name, group[0][1])
        marginal = marginals.setdefault(common, Marginal(name, distribution, common))
        variables.append(Variable(title, {name} | {label for _, _, label in group}, marginal, targets))
    return variables


def _weather_targets(
    net: pandapowerNet, plants: list[tuple[str, int, str]], weather: str
) -> tuple[list[Target], Curve | None]:
    """The power of plants that share their weather, and their curve if all have the same. Else each target has one."""
    targets = []
    for et, element, _ in plants:
        curve, rated_mw = plant_curve(net, et, element, weather)
        targets.append(Target(et, "p_mw", element, curve, rated_mw))
    if len({target.curve for target in targets}) > 1:
        return targets, None
    return [replace(target, curve=None) for target in targets], targets[0].curve


def outage_variables(net: pandapowerNet, tables: tuple[str, ...]) -> list[Variable]:
    """Whether each element of these tables that has a forced outage rate is in service."""
    variables = []
    marginals: dict[Any, Any] = {}
    for et in tables:
        if "forced_outage_rate" not in net[et]:
            continue
        rates = net[et].forced_outage_rate[net[et].in_service].dropna()
        for element, rate in rates.items():
            number(f"{et} {element}: forced_outage_rate", rate, 0, 1)
            if rate > 0 and et == "ext_grid":
                raise InputError(
                    f"{et} {element} has a forced_outage_rate, but of the units only gens and sgens may fail here. "
                    "Make it a controllable gen, or use run_probabilistic_dispatch."
                )
            if rate > 0:
                marginal = marginals.setdefault(rate, Marginal("outage", Recorded([0, 1], [rate, 1 - rate])))
                variables.append(
                    Variable(f"outage of {et} {element}", set(), marginal, [Target(et, "in_service", element)])
                )
    if not variables:
        raise InputError("outages needs units or branches with a forced_outage_rate above 0, and the net has none.")
    return variables


def read_correlation(net: pandapowerNet, variables: list[Variable]) -> Floats | None:
    """The stated correlation matrix, or None where the variables are independent."""
    if not len(net.get("correlation", ())):
        return None
    matrix = np.eye(len(variables))
    known = definitions(net)
    holders: dict[str, list[int]] = {}
    for k, variable in enumerate(variables):
        for label in variable.labels:
            holders.setdefault(label, []).append(k)
    for row in net["correlation"].itertuples():
        for label in (str(row.name_a), str(row.name_b)):
            if name_of(label) not in known:
                raise InputError(
                    f"correlation {row.Index} names {name_of(label)!r}, which net.uncertainty lacks; drop the row."
                )
        one = holders.get(str(row.name_a), [])
        other = holders.get(str(row.name_b), [])
        rho = number(f"correlation {row.Index}: rho", row.rho, -1, 1)
        matrix[np.ix_(one, other)] = rho
        matrix[np.ix_(other, one)] = rho
    np.fill_diagonal(matrix, 1.0)
    if np.count_nonzero(matrix) == len(matrix):
        return None
    check_semidefinite(matrix, [variable.title for variable in variables])
    return matrix


def scenario_values(variables: list[Variable], values: Floats, index: pd.Index) -> dict[tuple[str, str], pd.DataFrame]:
    """Values of the variables (scenarios, variables), after their marginals' curves, by table and column."""
    found: dict[tuple[str, str], dict[int, Floats]] = {}
    for variable, drawn in zip(variables, values.T, strict=True):
        for target in variable.targets:
            columns = found.setdefault((target.et, target.column), {})
            value = target.size * (drawn if target.curve is None else target.curve(drawn))
            if target.element in columns and target.column != "factor":
                raise InputError(
                    f"{target.et} {target.element} has two uncertainties on its {target.column}; keep one."
                )
            columns[target.element] = value * columns.get(target.element, 1.0)
    return {key: pd.DataFrame(columns, index) for key, columns in found.items()}
