"""The random variables that a net defines, and the scenario values that they make."""

from dataclasses import dataclass, field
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
    FORCED_OUTAGE_RATE,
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
    title: Any  # as `set_correlation` addresses it
    labels: set[str]
    marginal: Marginal
    targets: list[Target] = field(default_factory=list)


def read_variables(net: pandapowerNet) -> list[Variable]:
    """A variable for each shared uncertainty, and for each element in service of the others."""
    check_net(net)
    known = definitions(net)
    users: dict[Any, Any] = {}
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
    return [
        v for name, definition in known.items() if name in users for v in _define(net, name, definition, users[name])
    ]


def _define(
    net: pandapowerNet, name: str, definition: dict[str, Any], users: list[tuple[str, int, str]]
) -> list[Variable]:
    column = choice(f"The variable of the uncertainty {name!r}", definition["variable"], VARIABLES)
    try:
        distribution = from_text(definition["distribution"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The distribution of the uncertainty {name!r} is damaged ({error}); create it again."
        ) from error
    marginals: dict[Curve | None, Marginal] = {}
    variables = []
    for group in [users] if definition["shared"] else [[user] for user in users]:
        curves = [
            plant_curve(net, et, element, column) if column in WEATHER else (None, 1.0) for et, element, _ in group
        ]
        common = curves[0][0] if len({curve for curve, _ in curves}) == 1 else None
        targets = [
            Target(et, "p_mw" if column in WEATHER else column, element, None if common else curve, size)
            for (et, element, _), (curve, size) in zip(group, curves, strict=True)
        ]
        title = name if definition["shared"] or len(users) == 1 else (name, group[0][1])
        marginal = marginals.setdefault(common, Marginal(name, distribution, common))
        variables.append(Variable(title, {name} | {label for _, _, label in group}, marginal, targets))
    return variables


def outage_variables(net: pandapowerNet) -> list[Variable]:
    """Whether each unit with a forced outage rate is in service."""
    variables = []
    marginals: dict[Any, Any] = {}
    for et in FORCED_OUTAGE_RATE.tables:
        rates = net[et].forced_outage_rate[net[et].in_service].dropna() if "forced_outage_rate" in net[et] else {}
        for element, rate in rates.items():
            if rate > 0 and et not in ("gen", "sgen"):
                raise InputError(
                    f"{et} {element} has a forced_outage_rate, but an OPF models outages of gens and sgens only. "
                    "Make it a controllable gen, or use run_probabilistic_dispatch."
                )
            if rate > 0:
                marginal = marginals.setdefault(rate, Marginal("outage", Recorded([0, 1], [rate, 1 - rate])))
                variables.append(
                    Variable(f"outage of {et} {element}", set(), marginal, [Target(et, "in_service", element)])
                )
    if not variables:
        raise InputError("outages needs units with a forced_outage_rate above 0, and the net has none.")
    return variables


def read_correlation(net: pandapowerNet, variables: list[Variable]) -> Floats | None:
    """The stated correlation matrix, or None where the variables are independent."""
    if not len(net.get("correlation", ())):
        return None
    matrix, known = np.eye(len(variables)), definitions(net)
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
        one, other = (holders.get(str(label), []) for label in (row.name_a, row.name_b))
        matrix[np.ix_(one, other)] = matrix[np.ix_(other, one)] = number(
            f"correlation {row.Index}: rho", row.rho, -1, 1
        )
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
