"""A start for a long horizon, from its windows solved apart.

The simplex method's iterations grow with the number of steps, and so does the time of each. Without the rows that
cross from one window to the next, the windows are small programs of their own. Their optimal bases together are dual
feasible for the whole, which then only has to mend what lies near the cuts.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Ints
from ppdispatch.model.program import OBJECTIVE
from ppdispatch.solve.linear.lazy import Basis, LazyHighs
from ppdispatch.solve.linear.model import LinearModel, greatest_in_rows

_LEAST_STEPS = 32  # of a window: the effect of a cut reaches some hours to each side
_LEAST_DECISIONS = 8000  # of a window, below which its set-up costs more than it saves
_LEAST_WINDOWS = 3
_NONE = -1


def basis_from_windows(model: LinearModel, step_of_row: Ints, options: dict[str, Any]) -> Basis | None:
    """None if the horizon is short, or a window has no optimum. `step_of_row` is -1 where it is not known."""
    steps = int(step_of_row.max()) + 1
    decisions = len(model.lower) - sum(states.variables.size for states in model.states)
    count = min(steps // _LEAST_STEPS, decisions // _LEAST_DECISIONS)
    if count < _LEAST_WINDOWS:
        return None
    of_column = window_of_columns(model.matrix, np.where(step_of_row < 0, _NONE, step_of_row * count // steps))
    last = greatest_in_rows(model.matrix, of_column)
    first = count - greatest_in_rows(model.matrix, count - of_column)
    of_row = np.where(first == last, last, _NONE)
    of_row[OBJECTIVE] = _NONE

    parts = []
    for rows, columns in zip(_members(of_row, count), _members(of_column, count), strict=True):
        rows = np.append(OBJECTIVE, rows)
        window = LazyHighs(model.part(rows, columns), options)
        if window.solve().x is None:
            return None
        basis = window.basis()
        parts.append(basis._replace(columns=columns[basis.columns], rows=rows[basis.rows]))
    return Basis(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def window_of_columns(matrix: sp.csr_matrix, of_row: Ints) -> Ints:
    """Each column joins the window of a row that it is in. A row that has none takes that of one of its columns."""
    of_row = of_row.copy()
    by_column = matrix.T.tocsr()
    of_column = greatest_in_rows(by_column, of_row)
    waiting = np.flatnonzero(of_column == _NONE)
    while len(waiting):
        of_waiting = by_column[waiting]
        rows = np.setdiff1d(of_waiting.indices, [OBJECTIVE])
        of_row[rows] = greatest_in_rows(matrix[rows], of_column)
        of_column[waiting] = greatest_in_rows(of_waiting, of_row)
        if (of_column[waiting] == _NONE).all():
            break
        waiting = waiting[of_column[waiting] == _NONE]
    return np.maximum(of_column, 0)


def _members(window: Ints, count: int) -> list[Ints]:
    """The places that belong to each window, in ascending order."""
    order = np.argsort(window, kind="stable")
    ends = np.searchsorted(window[order], np.arange(count + 1))
    return [order[start:end] for start, end in pairwise(ends)]
