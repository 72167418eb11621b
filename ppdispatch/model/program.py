"""A nonlinear program as a list of small formulas, each applied over arrays of indices.

A grid repeats a few equations many times. So an equation is a plain function of scalars, differentiated once, and
a *term* says which entries of the vector `z` it reads and to which rows it adds. More scenarios or time steps only
make the index arrays longer. Data lives in `z` too, as entries that are not free; a scenario changes their values.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Bools, Floats, Ints

Formula = Callable[..., Sequence[Any]]

OBJECTIVE = 0  # the row that is minimised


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

    def __or__(self, other: "Cases") -> "Cases":
        """Both sets of bounds, row by row."""
        lower, upper = np.hstack([self.lower, other.lower]), np.hstack([self.upper, other.upper])
        return Cases(np.append(self.index, other.index), lower, upper)


def product(a: Any, b: Any) -> tuple[Any]:
    return (a * b,)


class Program:
    """Minimise row 0, subject to bounds on `z` and on the other rows.

    A bound's `give` is the relaxation that counts as one unit when an infeasible program is diagnosed. Zero marks a
    law that never gives. The bounds of a `setpoint` give only when relaxing the limits is not enough.
    """

    def __init__(self) -> None:
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.start: Floats = np.empty(0)
        self.free: Bools = np.empty(0, dtype=bool)
        self.give: Floats = np.empty(0)
        self.setpoint: Bools = np.empty(0, dtype=bool)
        self.row_lower: Floats = np.array([-np.inf])
        self.row_upper: Floats = np.array([np.inf])
        self.row_give: Floats = np.zeros(1)
        self.terms: list[Term] = []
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

    def copy(self) -> "Program":
        twin = Program()
        twin.__dict__.update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def case(self, cases: Cases, row: int) -> "Program":
        """A copy with the bounds of one case."""
        twin = self.copy()
        twin.lower[cases.index], twin.upper[cases.index] = cases.lower[row], cases.upper[row]
        return twin

    def _extend(self, fields: dict[str, ArrayLike]) -> Ints:
        arrays = np.broadcast_arrays(*fields.values())
        first = len(getattr(self, next(iter(fields))))
        for name, values in zip(fields, arrays, strict=True):
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, values.ravel().astype(old.dtype)]))
        return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
