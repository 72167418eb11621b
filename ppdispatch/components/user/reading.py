"""From `extra=`, as it is given, to traced formulas with their bounds. No function of the user's is kept."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.user.definitions import Bound, Constraint, Cost, label
from ppdispatch.components.user.expression import Expression
from ppdispatch.components.user.shape import Curvature, curvature
from ppdispatch.components.user.tracing import trace
from ppdispatch.errors import InputError, listing


@dataclass(frozen=True)
class TracedFormula:
    """A cost, or the formula of a constraint."""

    name: str
    label: str  # begins a message
    expression: Expression
    curvature: Curvature


@dataclass(frozen=True)
class TracedConstraint(TracedFormula):
    """`bounds` are the lower and the upper, by (2, steps of the study), or (2, 1) for all. Infinite is no bound."""

    bounds: Floats
    over_horizon: bool

    @property
    def varies_by_step(self) -> bool:
        return self.bounds.shape[1] > 1

    @property
    def has_lower(self) -> bool:
        return bool(np.isfinite(self.bounds[0]).any())

    @property
    def has_upper(self) -> bool:
        return bool(np.isfinite(self.bounds[1]).any())

    @property
    def is_convex(self) -> bool:
        """Whether the points that keep it are proven to be a convex set."""
        return (self.curvature.is_convex or not self.has_upper) and (self.curvature.is_concave or not self.has_lower)

    def bounds_at(self, step: Ints) -> Floats:
        """(2, these steps)"""
        return self.bounds[:, step if self.varies_by_step else 0 * step]


def read_extra(extra: Any, times: pd.Index | None) -> tuple[tuple[TracedConstraint, ...], tuple[TracedFormula, ...]]:
    """The constraints and the costs, each in the order given. `times` are the steps of a horizon."""
    constraints = []
    costs = []
    for definition in _definitions(extra):
        expression = trace(label(definition), definition.formula)
        formula = (definition.name, label(definition), expression, curvature(expression))
        if isinstance(definition, Constraint):
            constraints.append(TracedConstraint(*formula, _bounds(definition, times), definition.over == "horizon"))
        else:
            costs.append(TracedFormula(*formula))
    return tuple(constraints), tuple(costs)


def _definitions(extra: Any) -> list[Constraint | Cost]:
    if extra is None:
        return []
    if isinstance(extra, Constraint | Cost):
        return [extra]
    if not isinstance(extra, list | tuple):
        raise InputError(f"extra is a {type(extra).__name__}; it must be a list of ppd.Constraint and ppd.Cost.")
    for place, item in enumerate(extra):
        if not isinstance(item, Constraint | Cost):
            raise InputError(f"extra[{place}] is a {type(item).__name__}; it must be a ppd.Constraint or a ppd.Cost.")
    repeated = [repr(name) for name, count in Counter(item.name for item in extra).items() if count > 1]
    if repeated:
        raise InputError(f"extra has the name {listing(repeated)} more than once; give each its own.")
    return list(extra)


def _bounds(constraint: Constraint, times: pd.Index | None) -> Floats:
    lower = _by_step(f"{label(constraint)}: lower", constraint.lower, times, no_bound=-np.inf)
    upper = _by_step(f"{label(constraint)}: upper", constraint.upper, times, no_bound=np.inf)
    bounds = np.array(np.broadcast_arrays(lower, upper))
    crossed = np.flatnonzero(bounds[0] > bounds[1])
    if len(crossed):
        least, most = bounds[:, crossed[0]]
        when = f" at {times[crossed[0]]}" if times is not None and bounds.shape[1] > 1 else ""
        raise InputError(
            f"{label(constraint)}: lower ({least:g}) is above upper ({most:g}){when}; swap them or mend one."
        )
    return bounds


def _by_step(name: str, bound: Bound, times: pd.Index | None, no_bound: float) -> Floats:
    """One value for each step, or one for all. A Series may have more steps than the study."""
    if not isinstance(bound, pd.Series):
        return np.array([no_bound if bound is None else bound], dtype=float)
    if times is None:
        raise InputError(f"{name} is a Series, but this study has no steps; give a number.")
    if not bound.index.is_unique:
        raise InputError(f"{name} has the step {listing(bound.index[bound.index.duplicated()], 3)} twice.")
    places = bound.index.get_indexer(times)
    if (places < 0).any():
        raise InputError(f"{name} lacks the step {listing(times[places < 0], 3)}; give it the index of the profiles.")
    given = bound.iloc[places]
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = np.flatnonzero(np.isnan(values) | (values == -no_bound))
    if len(wrong):
        raise InputError(
            f"{name} is {given.iloc[wrong[0]]} at {times[wrong[0]]}; give it a number, or {no_bound} for no bound."
        )
    return values
