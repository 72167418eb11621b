"""A program with its indicators fixed.

Most rows that read them are then mere bounds, or always hold. Left in, they would give an interior-point method no
interior, and share out the multipliers from which prices come.
"""

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import Program, Term
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.linear.model import exact_model

_SAME = 1e-9  # bounds this near are equal
_BROKEN = 1e-6  # a row that misses its bound by more has no solution
_FAR = 1e20  # stands in for no bound in a sum


class Fixing:
    """Holds the program's `indicators.rows` as a matrix, so that it can be fixed at many values."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._rows = program.indicators.rows
        with ONE_AT_A_TIME:
            model = exact_model(_with_terms_of(program, self._rows))
        self._matrix = model.matrix[self._rows]
        self._constant = model.constant[self._rows]
        # Other entries stay variables, since their own rules may yet set their bounds.
        self._may_become_data = np.flatnonzero(program.free)[np.unique(self._matrix.indices)]

    def at(self, values: Floats) -> Program | None:
        """A NaN leaves one open. None if those rows alone rule the values out."""
        program = self._program.copy()
        entries = program.indicators.entries
        is_set = (program.lower[entries] < program.upper[entries]) & ~np.isnan(values)
        program.lower[entries[is_set]] = program.upper[entries[is_set]] = values[is_set]
        governed = program.indicators.governed
        is_known = program.lower[governed.indicator] == program.upper[governed.indicator]
        variable, indicator, least, most = (each[is_known] for each in governed)
        on = program.lower[indicator]
        np.maximum.at(program.lower, variable, on * program.lower[least])
        np.minimum.at(program.upper, variable, on * program.lower[most])
        return self._with_rows_absorbed(program)

    def unlinked(self) -> Program | None:
        """A weaker relaxation, in which nothing ties the indicators of one step to those of the next."""
        program = self._program.copy()
        indicators = program.indicators
        program.upper[indicators.implied] = 0.0
        program.row_lower[indicators.links] = -np.inf
        program.row_upper[indicators.links] = np.inf
        return self._with_rows_absorbed(program)

    def _with_rows_absorbed(self, program: Program) -> Program | None:
        program.row_lower[program.indicators.cuts] = -np.inf  # they would take a share of the prices
        free = np.flatnonzero(program.free)
        bounds = _Bounds(program.lower[free], program.upper[free])
        row_lower = program.row_lower[self._rows] - self._constant
        row_upper = program.row_upper[self._rows] - self._constant
        left = bounds.absorb(self._matrix, row_lower, row_upper)
        if left is None:
            return None
        absorbed = np.delete(self._rows, left)
        program.row_lower[absorbed] = -np.inf
        program.row_upper[absorbed] = np.inf
        program.lower[free] = bounds.lower
        program.upper[free] = np.where(bounds.is_fixed, bounds.lower, bounds.upper)
        program.free[np.intersect1d(free[bounds.is_fixed], self._may_become_data)] = False
        return _without_rows(program, absorbed)


def _with_terms_of(program: Program, rows: Ints) -> Program:
    """A copy with only the terms that add to these rows."""
    is_wanted = np.zeros(len(program.row_lower), dtype=bool)
    is_wanted[rows] = True
    return _with_elements(program, is_wanted)


def _without_rows(program: Program, rows: Ints) -> Program:
    is_wanted = np.ones(len(program.row_lower), dtype=bool)
    is_wanted[rows] = False
    return _with_elements(program, is_wanted)


def _with_elements(program: Program, is_wanted: Bools) -> Program:
    twin = program.copy()
    twin.terms = []
    for term in program.terms:
        kept = is_wanted[term.rows].any(axis=0)
        if kept.any():
            twin.terms.append(term if kept.all() else Term(term.formula, term.inputs[:, kept], term.rows[:, kept]))
    return twin


class _Bounds:
    """Those of a matrix's columns, which its rows tighten."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower = lower
        self.upper = upper

    @property
    def is_fixed(self) -> Bools:
        return self.upper <= self.lower + _SAME

    def absorb(self, matrix: sp.csr_matrix, row_lower: Floats, row_upper: Floats) -> Ints | None:
        """Take in what rows can be bounds, until none can. Returns the rows that are left; None if one cannot hold."""
        left = np.arange(matrix.shape[0])
        while True:
            least, most = self._activity(matrix[left])
            lower = row_lower[left]
            upper = row_upper[left]
            if ((least > upper + _BROKEN) | (most < lower - _BROKEN)).any() or (
                self.lower > self.upper + _BROKEN
            ).any():
                return None
            always_holds = (least >= lower - _SAME) & (most <= upper + _SAME)
            is_forced_down = ~always_holds & (least >= upper - _SAME)
            is_forced_up = ~always_holds & (most <= lower + _SAME) & ~is_forced_down
            open_entries = matrix[left].multiply(~self.is_fixed).tocsr()
            open_entries.eliminate_zeros()
            is_bound = ~(always_holds | is_forced_down | is_forced_up) & (np.diff(open_entries.indptr) == 1)
            done = always_holds | is_forced_down | is_forced_up | is_bound
            if not done.any():
                return left
            rest = matrix[left[is_bound]] @ np.where(self.is_fixed, self.lower, 0.0)
            self._force(sp.vstack([open_entries[is_forced_down], -open_entries[is_forced_up]], format="csr"))
            self._bound(open_entries[is_bound], lower[is_bound] - rest, upper[is_bound] - rest)
            left = left[~done]

    def _activity(self, matrix: sp.csr_matrix) -> tuple[Floats, Floats]:
        """The least and the most that each row can be."""
        lower = np.maximum(self.lower, -_FAR)
        upper = np.where(self.is_fixed, lower, np.minimum(self.upper, _FAR))
        rising = matrix.maximum(0)
        falling = matrix.minimum(0)
        return rising @ lower + falling @ upper, rising @ upper + falling @ lower

    def _force(self, rows: sp.csr_matrix) -> None:
        """Fix each column at the bound at which its rows are least. Rows that disagree make its bounds cross."""
        to_lower = rows.indices[rows.data > 0]
        to_upper = rows.indices[rows.data < 0]
        self.upper[to_lower], self.lower[to_upper] = self.lower[to_lower], self.upper[to_upper]

    def _bound(self, rows: sp.csr_matrix, lower: Floats, upper: Floats) -> None:
        """lower <= coefficient * column <= upper, for rows of one entry each"""
        ends = np.sort([lower / rows.data, upper / rows.data], axis=0)
        np.maximum.at(self.lower, rows.indices, ends[0])
        np.minimum.at(self.upper, rows.indices, ends[1])
