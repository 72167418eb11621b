"""A mixed-integer nonlinear program as a list of small formulas, each applied over arrays of indices.

A grid repeats a few equations many times. So an equation is a plain function of scalars, differentiated once, and
a *term* says which entries of the vector `z` it reads and to which rows it adds. More scenarios or time steps only
make the index arrays longer. Data lives in `z` too, as entries that are not free; a scenario changes their values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.cases import Cases
from ppdispatch.model.indicators import Indicators
from ppdispatch.model.pieces import Pieces
from ppdispatch.model.rounding import Rounding

Formula = Callable[..., Sequence[Any]]

OBJECTIVE = 0  # the row that is minimised


@dataclass(frozen=True)
class Term:
    """`formula(*z[inputs[:, k]])` is added to the rows `rows[:, k]`, for every k."""

    formula: Formula
    inputs: Ints
    rows: Ints


class States(NamedTuple):
    """Variables without bounds that follow from as many equations, such as a DC grid's angles from its balances.

    Both arrays are (operating points, states), and a point's `rows` read no states but its own.
    """

    variables: Ints
    rows: Ints


class Extension(NamedTuple):
    """The rows that were added to a program which its start has solved.

    They begin at `first_row`. `balances` are those of the operating points among them, each (points, their rows).
    It `has_moves` if those have decisions of their own, which cost nothing.
    """

    first_row: int
    balances: list[Ints]
    has_moves: bool


@dataclass(frozen=True)
class Reactive:
    """The voltages, reactive powers and their rows in an AC program.

    With those entries held and those rows left out, a model of active power with losses is left. It has `states`.
    """

    entries: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    rows: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    states: tuple[States, ...] = ()

    def with_entries(self, entries: Ints) -> "Reactive":
        return replace(self, entries=np.append(self.entries, entries))

    def with_rows(self, rows: Ints) -> "Reactive":
        return replace(self, rows=np.append(self.rows, rows))


def product(a: Any, b: Any) -> tuple[Any]:
    return (a * b,)


def negative_product(a: Any, b: Any) -> tuple[Any]:
    return (-a * b,)


class _Growing:
    """An array of a program. Additions wait in a list until it is read, so that building takes linear time."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, program: "Program", owner: type) -> np.ndarray:
        parts = program._parts[self._name]
        if len(parts) > 1:
            parts[:] = [np.concatenate(parts)]
        return parts[0]

    def __set__(self, program: "Program", values: np.ndarray) -> None:
        program._parts[self._name] = [values]


class Program:
    """Minimise row 0, subject to bounds on `z` and on the other rows.

    A bound's `elasticity` is the relaxation that counts as one unit when an infeasible program is diagnosed. Zero
    marks a law that is never relaxed. The bounds of a `setpoint` are relaxed only when the limits are not enough.
    """

    # By entry of `z`.
    lower = _Growing()
    upper = _Growing()
    start = _Growing()
    free = _Growing()
    integer = _Growing()
    elasticity = _Growing()
    setpoint = _Growing()
    # By row.
    row_lower = _Growing()
    row_upper = _Growing()
    row_elasticity = _Growing()

    def __init__(self) -> None:
        self._parts = {name: [np.empty(0)] for name in ("lower", "upper", "start", "elasticity")}
        self._parts |= {name: [np.empty(0, dtype=bool)] for name in ("free", "integer", "setpoint")}
        self._parts |= {name: [np.empty(0)] for name in ("row_lower", "row_upper", "row_elasticity")}
        self.constraints(-np.inf, np.inf)  # the objective
        self.terms: list[Term] = []
        self._roundings: tuple[Rounding, ...] = ()
        self.lazy_rows: tuple[Ints, ...] = ()  # sets of rows that tie steps together, and may well not bind
        self.states: tuple[States, ...] = ()  # a solver may eliminate them
        self.balances: tuple[tuple[Ints, Ints], ...] = ()  # rows (operating points, nodes), and each point's step
        self.indicators = Indicators()
        self.pieces = Pieces()
        self.reactive = Reactive()
        self.goals: Any = None  # its `Goals`, if it has several in order
        self.is_convex = True  # once its integers are relaxed, and without its pieces
        self.has_good_start = False  # one from a related optimum
        self.is_one_of_many = False  # that a study solves in turn
        self.extension: Extension | None = None

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        start: ArrayLike = 0.0,
        *,
        free: ArrayLike = True,
        integer: bool = False,
        elasticity: ArrayLike = 0.0,
        setpoint: ArrayLike = False,
    ) -> Ints:
        """New entries of `z`, in the broadcast shape of the arguments. One that is not `free` is held at `lower`."""
        return self._extend(
            lower=lower, upper=upper, start=start, free=free, integer=integer, elasticity=elasticity, setpoint=setpoint
        )

    def constants(self, values: ArrayLike) -> Ints:
        """New entries of `z` that hold data."""
        return self.variables(values, values, values, free=False)

    def constraints(self, lower: ArrayLike, upper: ArrayLike, *, elasticity: ArrayLike = 0.0) -> Ints:
        """New rows, which are zero until terms add to them."""
        return self._extend(row_lower=lower, row_upper=upper, row_elasticity=elasticity)

    def add(self, formula: Formula, inputs: Sequence[ArrayLike], rows: Sequence[ArrayLike]) -> None:
        """Add each output of `formula` to its rows. All index arrays are broadcast together."""
        index = np.array([a.ravel() for a in np.broadcast_arrays(*inputs, *rows)], dtype=np.int64)
        if index.size:
            self.terms.append(Term(formula, index[: len(inputs)], index[len(inputs) :]))

    def add_linear(self, rows: ArrayLike, coefficient: ArrayLike, variables: ArrayLike) -> None:
        """Add `coefficient * z[variables]` to the rows."""
        if np.size(rows) and np.size(variables):
            self.add(product, (self.constants(coefficient), variables), (rows,))

    def add_rounding(self, rule: Rounding) -> None:
        """Offer the search a rule for some integer variables. Those that have none are rounded to the nearest."""
        self._roundings += (rule,)

    def roundings(self) -> list[Rounding]:
        """A rule for every integer variable but the indicators."""
        without_rule = self.integer & self.free
        without_rule[self.indicators.entries] = False
        for rule in self._roundings:
            without_rule[rule.integers] = False
        rest = np.flatnonzero(without_rule)
        return [*self._roundings, *([Rounding(rest, self.lower[rest], self.upper[rest])] if len(rest) else [])]

    @property
    def has_indicators(self) -> bool:
        """Whether it has any that are not yet data."""
        return bool(self.free[self.indicators.entries].any())

    @property
    def has_pieces(self) -> bool:
        """Whether any of its piecewise variables is not data."""
        return bool(self.free[self.pieces.variables].any())

    @property
    def operating_points(self) -> int:
        return sum(len(step) for _, step in self.balances)

    @property
    def steps(self) -> int:
        return max((int(step.max()) + 1 for _, step in self.balances), default=1)

    def step_of_rows(self) -> Ints:
        """By row: its step if it is a balance of power, and otherwise -1."""
        step_of_row = np.full(len(self.row_lower), -1)
        for rows, step in self.balances:
            step_of_row[rows] = step[:, None]
        return step_of_row

    def is_empty(self) -> bool:
        """Whether a lower bound lies above its upper one."""
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def within_bounds(self, z: Floats) -> Floats:
        """The nearest point to `z` that keeps the bounds, with this program's data."""
        return np.where(self.free, np.clip(z, self.lower, self.upper), self.lower)

    def copy(self) -> "Program":
        twin = Program()
        twin._parts = {name: [getattr(self, name).copy()] for name in self._parts}
        twin.terms = self.terms.copy()
        twin._roundings = self._roundings
        twin.lazy_rows = self.lazy_rows
        twin.states = self.states
        twin.indicators = self.indicators
        twin.pieces = self.pieces
        twin.reactive = self.reactive
        twin.goals = self.goals
        twin.is_convex = self.is_convex
        twin.has_good_start = self.has_good_start
        twin.is_one_of_many = self.is_one_of_many
        twin.extension = self.extension
        twin.balances = self.balances
        return twin

    def without_objective(self) -> "Program":
        """A copy that has nothing to minimise yet."""
        twin = self.copy()
        twin.terms = [term for term in self.terms if (term.rows != OBJECTIVE).any()]
        twin.goals = None
        return twin

    def case(self, cases: Cases, row: int = 0) -> "Program":
        """A copy with the bounds of one case."""
        twin = self.copy()
        twin.lower[cases.index] = cases.lower[row]
        twin.upper[cases.index] = cases.upper[row]
        return twin

    def _extend(self, **fields: ArrayLike) -> Ints:
        """Lengthen some arrays alike, and return the new places."""
        arrays = np.broadcast_arrays(*fields.values())
        first = sum(map(len, self._parts[next(iter(fields))]))
        for name, values in zip(fields, arrays, strict=True):
            self._parts[name].append(values.astype(self._parts[name][0].dtype, order="C").ravel())
        return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
