"""Bounded rows of very many entries, such as a sum over a horizon, as equations.

A bounded row joins each pair of its variables in the KKT matrix, so one of 10,000 entries would take gigabytes. As an
equation it is a single row of that matrix:

    row - value = 0,    row_lower <= value <= row_upper
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Ints
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution

_LONG = 200  # elements of terms that add to a row


def _negative(value: Any) -> tuple[Any]:
    return (-value,)


class LongRowsAsEquations(NamedTuple):
    """A program in which these `rows` have their `values` as last entries."""

    program: Program
    rows: Ints
    values: Ints

    def extended(self, original: Solution) -> Solution:
        """A solution of the original program, as one of this."""
        lower = self.program.lower[self.values]
        upper = self.program.upper[self.values]
        values = original.rows[self.rows] if len(original.rows) else np.zeros(len(self.rows))
        return replace(
            original,
            z=np.append(original.z, np.clip(values, lower, upper)),
            bound_multipliers=np.append(original.bound_multipliers, original.multipliers[self.rows]),
        )

    def original(self, extended: Solution) -> Solution:
        """The other way round."""
        size = len(extended.z) - len(self.values)
        rows = extended.rows.copy()
        rows[self.rows] += extended.z[self.values]
        return replace(extended, z=extended.z[:size], bound_multipliers=extended.bound_multipliers[:size], rows=rows)


def long_rows_as_equations(program: Program) -> LongRowsAsEquations:
    """A copy of the program, whether or not it has any such rows."""
    lengths = np.zeros(len(program.row_lower), dtype=np.int64)
    for term in program.terms:
        lengths += np.bincount(term.rows.ravel(), minlength=len(lengths))
    has_bound = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    rows = np.flatnonzero((lengths > _LONG) & has_bound & (program.row_lower < program.row_upper))
    twin = program.copy()
    values = twin.variables(program.row_lower[rows], program.row_upper[rows])
    twin.add(_negative, (values,), (rows,))
    twin.row_lower[rows] = 0.0
    twin.row_upper[rows] = 0.0
    return LongRowsAsEquations(twin, rows, values)
