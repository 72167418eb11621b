"""The elimination of a linear model's states: on a DC grid, of its angles.

With the states s and all other columns u, the states' own rows say B s + C u = b. So any other row,

    a_s s + a_u u  =  (a_u - y C) u + y b,    with y B = a_s

For a flow, y C are its shift factors. They are dense, so they are worked out only for the rows that are needed, from
the sparse factors of B. Operating points with the same grid share those.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import States
from ppdispatch.solve.linear.model import LinearModel, greatest_in_rows

_SINGULAR = 1e-13  # the least pivot of B over the greatest, as where an outage leaves an island without a slack
_NEGLIGIBLE = 1e-12  # a shift factor that is only rounding error
_NUMBERS_AT_ONCE = 2_000_000  # of y


class _Grid(NamedTuple):
    """Operating points that have the same B. Their `columns` and `rows` are by (points, states)."""

    columns: Ints
    rows: Ints
    factors: Any


class StateEquations:
    """The states that can be eliminated. The other columns are the `decisions`."""

    def __init__(self, model: LinearModel) -> None:
        self._matrix = model.matrix
        self._right_hand_side = model.row_lower - model.constant
        self._grids = [grid for states in model.states for grid in _grids(model, states)]
        self._point_of = np.full(model.matrix.shape[1], -1)  # by column
        self.is_own_row: Bools = np.zeros(model.matrix.shape[0], dtype=bool)
        first = 0
        for grid in self._grids:
            self._point_of[grid.columns] = first + np.arange(len(grid.columns))[:, None]
            self.is_own_row[grid.rows] = True
            first += len(grid.columns)
        self.decisions = np.flatnonzero(self._point_of < 0)
        self._on_decisions = model.matrix[:, self.decisions]

    def point_of_rows(self) -> Ints:
        """By row: an operating point whose states it reads, or -1."""
        return greatest_in_rows(self._matrix, self._point_of)

    def completed(self, decisions: Floats) -> Floats:
        """All columns, given the decisions: B s = b - C u"""
        x = np.zeros(len(self._point_of))
        x[self.decisions] = decisions
        lacking = self._right_hand_side - self._on_decisions @ decisions
        for grid in self._grids:
            x[grid.columns] = grid.factors.solve(lacking[grid.rows].T).T
        return x

    def with_own_multipliers(self, multipliers: Floats) -> Floats:
        """The multipliers of all rows, given those of the others: the Lagrangian has no slope in any state."""
        slope = multipliers @ self._matrix
        completed = multipliers.copy()
        for grid in self._grids:
            completed[grid.rows] = -grid.factors.solve(slope[grid.columns].T, "T").T
        return completed

    def reduced(self, rows: Ints) -> tuple[sp.csr_matrix, Floats]:
        """Some rows in terms of the decisions alone: a_u - y C, and y b."""
        matrix = self._on_decisions[rows]
        offset = np.zeros(len(rows))
        for grid in self._grids:
            for y in self._weights(grid, rows):
                matrix = matrix - y @ self._on_decisions
                offset += y @ self._right_hand_side
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0.0
        matrix.eliminate_zeros()
        return matrix, offset

    def _weights(self, grid: _Grid, rows: Ints) -> Any:
        """Yields parts of y, as (those rows, all rows). Each pair of a row and a point that it reads takes a solve."""
        points, size = grid.columns.shape
        on_states = self._matrix[rows][:, grid.columns.ravel()].tocoo()
        point, state = np.divmod(on_states.col, size)
        pairs, pair_of_entry = np.unique(on_states.row.astype(np.int64) * points + point, return_inverse=True)
        by_pair = sp.csr_matrix((on_states.data, (pair_of_entry, state)), shape=(len(pairs), size))
        at_once = 1 + _NUMBERS_AT_ONCE // size
        for first in range(0, len(pairs), at_once):
            row, point = np.divmod(pairs[first : first + at_once], points)
            y = grid.factors.solve(by_pair[first : first + at_once].toarray().T, "T").T
            starts = size * np.searchsorted(row, np.arange(len(rows) + 1))
            yield sp.csr_matrix((y.ravel(), grid.rows[point].ravel(), starts), shape=(len(rows), len(self.is_own_row)))


def _grids(model: LinearModel, states: States) -> list[_Grid]:
    """The points of a stack, by their B. With a bound on a state, or a singular B, they keep states as columns."""
    is_unbounded = (np.isinf(model.lower[states.variables]) & np.isinf(model.upper[states.variables])).all(axis=1)
    columns, rows = (by_point[is_unbounded] for by_point in states)
    size = columns.shape[1]
    stacked = model.matrix[rows.ravel()][:, columns.ravel()]
    stacked.sort_indices()
    ends = stacked.indptr[::size]
    within = stacked.indices % size
    alike: dict[bytes, list[int]] = {}
    for point in range(len(columns)):
        entries = slice(ends[point], ends[point + 1])
        alike.setdefault(stacked.data[entries].tobytes() + within[entries].tobytes(), []).append(point)
    grids = []
    for points in alike.values():
        own = slice(points[0] * size, (points[0] + 1) * size)
        factors = _factorised(stacked[own, own])
        if factors is not None:
            grids.append(_Grid(columns[points], rows[points], factors))
    return grids


def _factorised(matrix: sp.csr_matrix) -> Any:
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    pivots = np.abs(factors.U.diagonal())
    return factors if pivots.min() > _SINGULAR * pivots.max() else None
