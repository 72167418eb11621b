"""Whole values over a long horizon, a few steps at a time (relax and fix; Pochet and Wolsey, 2006).

A search over all steps at once may take minutes to find any good point. A window's search is quick: the steps before
it are decided, the next ones are relaxed, and those beyond stay as they are in the relaxation.
"""

from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import OBJECTIVE
from ppdispatch.solve.linear.lazy import LazyHighs
from ppdispatch.solve.linear.model import LinearModel
from ppdispatch.solve.linear.windows import window_of_columns
from ppdispatch.solve.watch import current

# Steps of a window, each counted from its start.
_KEPT = 4
_WHOLE = 8
_SEEN = 16
_USUAL: dict[str, Any] = {"mip_max_nodes": 100}
_HURRIED: dict[str, Any] = {"mip_max_improving_sols": 1}  # while the windows lag behind a time limit


def relax_and_fix(model: LinearModel, integers: Ints, step_of_row: Ints, options: dict[str, Any]) -> Floats | None:
    """A point at which these columns are whole, or None if the windows come to a dead end."""
    x = LazyHighs(model, options).solve().x
    if x is None:
        return None
    step = window_of_columns(model.matrix, step_of_row)
    is_integer = np.isin(np.arange(len(x)), integers)
    starts = range(0, max(int(step.max()) + 1 - _WHOLE, 0) + _KEPT, _KEPT)
    watch = current()
    seconds = watch.seconds_left
    for done, first in enumerate(starts):
        is_behind = watch.seconds_left < seconds * (1 - done / (len(starts) + 1)) and done > 0
        ahead = step - first
        is_seen = (ahead >= 0) & (ahead < _SEEN)
        window = LazyHighs(_with_others_held(model, is_seen, x), options | (_HURRIED if is_behind else _USUAL))
        window.make_whole(np.flatnonzero((is_integer & (ahead < _WHOLE))[is_seen]))
        found = window.solve().x
        if found is None:
            return None
        x[is_seen] = found
    return x


def _with_others_held(model: LinearModel, is_free: Bools, x: Floats) -> LinearModel:
    """The model of some columns, with all others at their values in `x`."""
    columns = np.flatnonzero(is_free)
    rows = np.union1d(OBJECTIVE, np.flatnonzero(model.matrix[:, columns].getnnz(axis=1)))
    part = model.part(rows, columns)
    part.constant[:] += model.matrix[rows] @ np.where(is_free, 0.0, x)
    part.constant[OBJECTIVE] = 0.0
    return part
