"""A nonlinear program as a list of small formulas, each applied over arrays of indices.

A grid repeats a few equations many times. So an equation is a plain function of scalars, differentiated once, and
a *term* says which entries of the vector `z` it reads and to which rows it adds. More scenarios or time steps only
make the index arrays longer. Data lives in `z` too, as entries that are not free; a scenario changes their values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Bools, Floats, Ints

Formula = Callable[..., Sequence[Any]]

OBJECTIVE = 0  # the row that is minimised
TOLERANCE = 1e-6  # a power below this, in the solver's units, is none


@dataclass(frozen=True)
class Term:
    """`formula(*z[inputs[:, k]])` is added to the rows `rows[:, k]`, for every k."""

    formula: Formula
    inputs: Ints
    rows: Ints


@dataclass(frozen=True)
class Cases:
    """Many problems of one shape: a row of bounds on the entries `index` of `z` for each."""

    index: Ints
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Any) -> "Cases":
        return Cases(self.index, self.lower[rows], self.upper[rows])

    def columns(self, entries: Ints) -> Ints:
        """Where these entries of `z` stand in `index`."""
        order = np.argsort(self.index)
        return order[np.searchsorted(self.index, entries, sorter=order)]

    @staticmethod
    def side_by_side(parts: "Sequence[Cases]") -> "Cases":
        """Bounds on different entries, row by row. A single row serves all."""
        parts = [part for part in parts if len(part.index)]
        if len(parts) <= 1:
            return parts[0] if parts else Cases(np.empty(0, dtype=np.int64), np.empty((1, 0)), np.empty((1, 0)))
        count = next((len(part) for part in parts if len(part) != 1), 1)

        def joined(bounds: list[Floats]) -> Floats:
            return np.concatenate([own if len(own) == count else own.repeat(count, axis=0) for own in bounds], axis=1)

        index = np.concatenate([part.index for part in parts])
        return Cases(index, joined([part.lower for part in parts]), joined([part.upper for part in parts]))

    @staticmethod
    def holding(index: Ints, values: ArrayLike) -> "Cases":
        """Cases that set the entries `index` to `values`, which has the shape of `index` once for each case."""
        rows = np.asarray(values, dtype=float)
        rows = rows.reshape(-1, index.size) if index.size else np.empty((1, 0))
        return Cases(index.ravel(), rows, rows)

    def __or__(self, other: "Cases") -> "Cases":
        """Both sets of bounds, row by row. A single row serves all, and the second set overrides the first."""
        if not len(other.index):
            return self
        own = ~np.isin(self.index, other.index)
        first = self if own.all() else Cases(self.index[own], self.lower[:, own], self.upper[:, own])
        return Cases.side_by_side([first, other])


class Choices(Protocol):
    """Whole-numbered variables of a program, which is their relaxation until they are fixed."""

    @property
    def integers(self) -> Ints: ...

    def whole_sums(self, z: Floats) -> list[Ints]:
        """Sets of entries whose sums are whole too, and are quicker to search than the integers themselves."""

    def is_decided(self, z: Floats) -> Bools:
        """For each row of `z`: whether whole values of the integers give that point at the same cost."""

    def roundings(self, z: Floats) -> list[Floats]:
        """Whole values near a relaxed solution, the likeliest first."""

    def open(self) -> Cases:
        """The bounds that leave the choices open."""

    def fixed(self, choices: Floats) -> Cases:
        """The bounds, on the same entries, that fix them."""


def product(a: Any, b: Any) -> tuple[Any]:
    return (a * b,)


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

    A bound's `give` is the relaxation that counts as one unit when an infeasible program is diagnosed. Zero marks a
    law that never gives. The bounds of a `setpoint` give only when relaxing the limits is not enough.
    """

    lower, upper, start, free, give, setpoint = _Growing(), _Growing(), _Growing(), _Growing(), _Growing(), _Growing()
    row_lower, row_upper, row_give = _Growing(), _Growing(), _Growing()

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = {}
        self.lower, self.upper, self.start, self.give = np.empty((4, 0))
        self.free, self.setpoint = np.empty((2, 0), dtype=bool)
        self.row_lower, self.row_upper, self.row_give = np.array([[-np.inf], [np.inf], [0.0]])
        self.terms: list[Term] = []
        self.chains: tuple[Ints, ...] = ()  # sets of rows that tie steps together, and may well not bind
        self.choices: list[Choices] = []
        self.goals: Any = None  # its `Goals`, if it has several in order
        self.points = 0  # operating points in it

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        start: ArrayLike = 0.0,
        *,
        free: ArrayLike = True,
        give: ArrayLike = 0.0,
        setpoint: ArrayLike = False,
    ) -> Ints:
        """New entries of `z`, in the broadcast shape of the arguments. One that is not `free` is held at `lower`."""
        fields = {"lower": lower, "upper": upper, "start": start, "free": free, "give": give, "setpoint": setpoint}
        return self._extend(fields)

    def constants(self, values: ArrayLike) -> Ints:
        """New entries of `z` that hold data."""
        return self.variables(values, values, values, free=False)

    def constraints(self, lower: ArrayLike, upper: ArrayLike, *, give: ArrayLike = 0.0) -> Ints:
        """New rows, which are zero until terms add to them."""
        return self._extend({"row_lower": lower, "row_upper": upper, "row_give": give})

    def add(self, formula: Formula, inputs: Sequence[ArrayLike], rows: Sequence[ArrayLike]) -> None:
        """Add each output of `formula` to its rows. All index arrays are broadcast together."""
        index = np.array([a.ravel() for a in np.broadcast_arrays(*inputs, *rows)], dtype=np.int64)
        if index.size:
            self.terms.append(Term(formula, index[: len(inputs)], index[len(inputs) :]))

    def add_linear(self, rows: ArrayLike, coefficient: ArrayLike, variables: ArrayLike) -> None:
        """Add `coefficient * z[variables]` to the rows."""
        self.add(product, (self.constants(coefficient), variables), (rows,))

    def is_empty(self) -> bool:
        """Whether a lower bound lies above its upper one."""
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def within_bounds(self, z: Floats) -> Floats:
        """The nearest point to `z` that keeps the bounds, with this program's data."""
        return np.where(self.free, np.clip(z, self.lower, self.upper), self.lower)

    def copy(self) -> "Program":
        twin = Program()
        twin._parts = {name: [getattr(self, name).copy()] for name in self._parts}
        twin.terms, twin.chains, twin.points = self.terms.copy(), self.chains, self.points
        twin.choices, twin.goals = self.choices, self.goals
        return twin

    def case(self, cases: Cases, row: int) -> "Program":
        """A copy with the bounds of one case."""
        twin = self.copy()
        twin.lower[cases.index], twin.upper[cases.index] = cases.lower[row], cases.upper[row]
        return twin

    def _extend(self, fields: dict[str, ArrayLike]) -> Ints:
        arrays = np.broadcast_arrays(*fields.values())
        first = sum(map(len, self._parts[next(iter(fields))]))
        for name, values in zip(fields, arrays, strict=True):
            self._parts[name].append(values.astype(self._parts[name][0].dtype, order="C").ravel())
        return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
