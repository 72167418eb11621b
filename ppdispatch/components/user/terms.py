"""The component that holds a user's constraints and costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints, Labels
from ppdispatch.components.component import Component, Source
from ppdispatch.components.user.expression import Expression
from ppdispatch.components.user.quantities import BlockQuantities, check_references, read_values, usual_value_and_change
from ppdispatch.components.user.reading import TracedConstraint, TracedFormula, read_extra
from ppdispatch.components.user.shape import LINEAR, change_near_bound, linear_coefficients, typical_change
from ppdispatch.grid.conditions import Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.costs import CostTerm, add_terms, linear
from ppdispatch.model.measurement import HAS_NO_VALUE, Measurement
from ppdispatch.model.parameters import Bounds
from ppdispatch.model.rows import Rows
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.points import Points

# Keys of a result, and of `points.by_element`.
VALUE = ("constraint", "value")
SHADOW_PRICE = ("constraint", "shadow_price")
# An item of the state: what is left of the bounds on sums over the horizon, by (lower or upper, constraints).
BOUNDS_LEFT = "constraint_bounds_left"

_ELASTICITY = 100.0  # so soft that a diagnosis names the constraint, and not the limits that it runs into
_NO_MULTIPLIER = 1e-6  # an interior point leaves one below this on a row that does not bind
_LEAST_SIZE = 1e-3  # of a non-linear formula, as a share of its bound: it may be far steeper there than where probed


@dataclass(frozen=True)
class _SolverFormula:
    """A non-linear expression as a formula of a program. Each entry times its factor is in the user's units."""

    expression: Expression
    factors: tuple[float, ...]

    def __call__(self, weight: Any, *entries: Any) -> tuple[Any]:
        quantities = [factor * entry for factor, entry in zip(self.factors, entries, strict=True)]
        return (weight * self.expression.value_for_solver(quantities),)


class _ConstraintRows(NamedTuple):
    """By operating point: the row of the program that it adds to, and `weight` times its value is what it adds."""

    rows: Ints
    weight: Floats
    has_decision: Bools  # whether anything in that row is free


@dataclass(frozen=True)
class UserTerms(Component):
    """lower <= formula <= upper at each point, or for the sum of hours * formula; and cost = the sum of the formulas"""

    title = "your own constraints and costs"

    constraints: tuple[TracedConstraint, ...]
    costs: tuple[TracedFormula, ...]

    # Reading.

    @classmethod
    def read(cls, source: Source) -> Self:
        return cls(*read_extra(source.extra, source.times))

    def is_active(self, system: System) -> bool:
        return bool(self.constraints or self.costs)

    def check_quantities(self, system: System) -> None:
        """Refuse a formula that names what the net or the grid does not have."""
        for formula in (*self.constraints, *self.costs):
            check_references(system, formula.label, formula.expression.references)

    def names_column(self, column: str) -> bool:
        """Whether any formula does."""
        formulas = (*self.constraints, *self.costs)
        return any(each.column == column for formula in formulas for each in formula.expression.references)

    # From step to step.

    @property
    def has_horizon_constraints(self) -> bool:
        return any(constraint.over_horizon for constraint in self.constraints)

    def of_single_steps(self) -> Self:
        """These terms without those that link steps: sums over the horizon, and formulas of a battery's charge."""
        constraints = tuple(each for each in self.constraints if not (each.over_horizon or _reads_charge(each)))
        costs = tuple(each for each in self.costs if not _reads_charge(each))
        return replace(self, constraints=constraints, costs=costs)

    def links_steps(self, system: System, decided: Bools) -> str:
        for constraint in self.constraints:
            if constraint.over_horizon:
                return f"{constraint.label}, by its sum over the horizon"
        for formula in (*self.constraints, *self.costs):
            if _reads_charge(formula):
                return f"{formula.label}, by a battery's charge"
        return ""

    def initial_state(self, source: Source) -> State:
        if not self.has_horizon_constraints:
            return {}
        no_bounds = (-np.inf, np.inf)
        return {
            BOUNDS_LEFT: np.array(
                [each.bounds[:, 0] if each.over_horizon else no_bounds for each in self.constraints]
            ).T
        }

    def state_after(self, system: System, state: State, points: Points, hours: Floats) -> State:
        if not self.has_horizon_constraints:
            return {}
        return {BOUNDS_LEFT: state[BOUNDS_LEFT] - hours @ points.by_element[VALUE]}

    def for_window(self, state: State, share: float, *, loosely: bool) -> State:
        """The whole state, for a window that gets this `share` of what is left of the bounds over the horizon.

        The share is 1 if the window reaches the run's end. Before that, `loosely` lets it use all that is left of an
        upper bound, and it owes nothing of a lower one.
        """
        if not self.has_horizon_constraints or share >= 1:
            return state
        if not loosely:
            return state | {BOUNDS_LEFT: share * state[BOUNDS_LEFT]}
        upper = np.maximum(state[BOUNDS_LEFT][1], 0)  # a negative one is owed, as a positive lower bound is
        return state | {BOUNDS_LEFT: np.array([np.full(len(upper), -np.inf), upper])}

    # In a program.

    def build(self, block: Block) -> None:
        block.built[BlockQuantities] = BlockQuantities(block)
        block.built[UserTerms] = {
            place: _add_constraint(block, place, constraint)
            for place, constraint in enumerate(self.constraints)
            if _holds_in(block.system, block.rows, constraint)
        }

    def add_costs(self, block: Block) -> None:
        for cost in self.costs:
            block.costs.append(_term(block, cost).times(1 / block.scale.cost))
            if not cost.curvature.is_convex:
                block.program.is_convex = False

    def value_of(self, block: Block, place: int) -> CostTerm:
        """A constraint's formula at each operating point, in the user's units."""
        return _term(block, self.constraints[place])

    # In a result.

    def extract(self, block: Block, z: Floats, multipliers: Floats, points: Points) -> None:
        """The shadow prices: the saving per hour for a unit more in one step, or in all for a unit more of a sum."""
        if not self.constraints:
            return
        prices = np.zeros((len(z), len(block.rows), len(self.constraints)))
        weight_in_objective = np.where(block.rows.weight, block.rows.weight, np.nan)
        for place, (rows, weight, has_decision) in block.built[UserTerms].items():
            multiplier = np.abs(multipliers[:, rows]) * has_decision
            counted = np.where(multiplier <= _NO_MULTIPLIER * block.rows.weight, 0.0, multiplier)  # NaN stays NaN
            prices[..., place] = counted * weight * block.scale.cost / weight_in_objective
        if block.system.settings.objective != "cost":
            prices[:] = np.nan
        points.by_element[SHADOW_PRICE] = prices.reshape(-1, len(self.constraints))

    def measure(self, measurement: Measurement) -> None:
        points = measurement.points
        formulas = (*self.constraints, *self.costs)
        columns = ResultColumns(measurement.system, points, measurement.flows)
        quantities = read_values(columns, [each for formula in formulas for each in formula.expression.references])
        values = np.empty((len(points), len(formulas)))
        for place, formula in enumerate(formulas):
            values[:, place] = formula.expression.value([quantities[each] for each in formula.expression.references])
            error = np.where(np.isfinite(values[:, [place]]), 0.0, np.inf)
            measurement.law(formula.label + HAS_NO_VALUE, error, 1.0)

        measurement.cost("extra_cost", values[:, len(self.constraints) :].sum(axis=1))
        if self.constraints:
            points.by_element[VALUE] = values[:, : len(self.constraints)]
        for place, constraint in enumerate(self.constraints):
            if _holds_in(measurement.system, measurement.rows, constraint):
                _measure_constraint(measurement, place, constraint, values[:, place])

    def tables(self) -> dict[str, Labels]:
        names = np.array([constraint.name for constraint in self.constraints], dtype=object)
        return {"constraint": names} if len(names) else {}


def _reads_charge(formula: TracedFormula) -> bool:
    return any(reference.column == "soc_percent" for reference in formula.expression.references)


def _holds_in(system: System, rows: Rows, constraint: TracedConstraint) -> bool:
    """A step that stands alone knows nothing of a sum over several."""
    return not constraint.over_horizon or rows.linked or len(system.hours) == 1


def _size(constraint: TracedConstraint, mva: float) -> float:
    """The change of its formula that counts as one, for the solver and in tolerances."""
    typical = [usual_value_and_change(each.column, mva) for each in constraint.expression.references]
    usual = tuple(value for value, _ in typical)
    changes = tuple(change for _, change in typical)
    size = typical_change(constraint.expression, usual, changes)
    bounds = np.abs(constraint.bounds[np.isfinite(constraint.bounds)])
    if constraint.curvature == LINEAR or not len(bounds):
        return size
    size = min(size, change_near_bound(constraint.expression, usual, changes, bounds))
    if constraint.over_horizon:
        return size
    return max(size, _LEAST_SIZE * float(bounds.min()))


def _term(block: Block, formula: TracedFormula) -> CostTerm:
    """Its value at each operating point, in the user's units."""
    quantities = block.built[BlockQuantities].of(formula.label, formula.expression.references)
    entries = [quantities[each].entries[:, None] for each in formula.expression.references]
    factors = tuple(float(quantities[each].factor) for each in formula.expression.references)
    if formula.curvature != LINEAR:
        return CostTerm(_SolverFormula(formula.expression, factors), tuple(entries))
    slopes, offset = linear_coefficients(formula.expression)
    one = block.constant(1.0, (len(block.rows), 1))
    return CostTerm(linear, (np.hstack([*entries, one]),), np.append(slopes * factors, offset))


def _add_constraint(block: Block, place: int, constraint: TracedConstraint) -> _ConstraintRows:
    """lower <= formula <= upper at each point or, over the horizon, lower <= the sum of hours * formula <= upper"""
    program = block.program
    size = _size(constraint, block.scale.mva)
    if constraint.over_horizon:
        hours = block.hours[:, 0]
        scenarios = len(block.rows) // len(hours)
        size *= hours.mean()
        rows = _add_horizon_rows(block, place, scenarios, size).repeat(len(hours))
        weight = np.tile(hours, scenarios) / size
    else:
        rows = _add_step_rows(block, constraint, size)
        weight = np.full(len(rows), 1 / size)
    term = _term(block, constraint)
    add_terms(program, [term], rows, weight)
    if not constraint.is_convex:
        program.is_convex = False
    is_free = program.free[np.hstack(term.inputs)].any(axis=1)
    return _ConstraintRows(rows, weight, np.isin(rows, rows[is_free]))


def _step_bounds(constraint: TracedConstraint, size: float, conditions: Conditions) -> Bounds:
    lower, upper = constraint.bounds_at(conditions.step) / size
    return lower, upper


def _add_step_rows(block: Block, constraint: TracedConstraint, size: float) -> Ints:
    """A bounded row for each operating point."""
    bounds = partial(_step_bounds, constraint, size)
    if constraint.varies_by_step:
        return _rows_equal_to(block, block.parameters.variables(bounds, elasticity=_ELASTICITY))
    return block.program.constraints(*bounds(block.conditions), elasticity=_ELASTICITY)


def _horizon_bounds(place: int, scenarios: int, size: float, conditions: Conditions) -> Bounds:
    lower, upper = conditions.state[BOUNDS_LEFT][:, place] / size
    return np.full(scenarios, lower), np.full(scenarios, upper)


def _add_horizon_rows(block: Block, place: int, scenarios: int, size: float) -> Ints:
    """A bounded row for each scenario."""
    bounds = partial(_horizon_bounds, place, scenarios, size)
    if block.parameters.restarts:
        return _rows_equal_to(block, block.parameters.variables(bounds, of_state=True, elasticity=_ELASTICITY))
    return block.program.constraints(*bounds(block.conditions), elasticity=_ELASTICITY)


def _rows_equal_to(block: Block, variables: Ints) -> Ints:
    """A row's own bounds cannot differ between cases, but those of a variable can."""
    rows = block.program.constraints(np.zeros(variables.shape), 0)
    block.program.add_linear(rows, -1.0, variables)
    return rows


def _measure_constraint(measurement: Measurement, place: int, constraint: TracedConstraint, value: Floats) -> None:
    """A sum over the horizon binds in all of its steps, and a diagnosis lists it at the last."""
    size = _size(constraint, measurement.scale.mva)
    reported_at = None
    if constraint.over_horizon:
        hours = measurement.hours[:, 0]
        lower, upper = measurement.conditions.state[BOUNDS_LEFT][:, place]
        value = (measurement.rows.by_step(value) @ hours).repeat(len(hours))
        size *= hours.sum()
        reported_at = measurement.is_last_step
    else:
        lower, upper = constraint.bounds_at(measurement.conditions.step)
    value = np.where(np.isfinite(value), value, np.nan)  # a law has seen to those
    at = np.array([place])
    if constraint.has_lower:
        below = (lower - value)[:, None]
        measurement.limit("constraint", at, "lower", below, size, bound=np.c_[lower], reported_at=reported_at)
    if constraint.has_upper:
        above = (value - upper)[:, None]
        measurement.limit("constraint", at, "upper", above, size, bound=np.c_[upper], reported_at=reported_at)
