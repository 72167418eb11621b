"""The lesser of a variable and a number, exactly, where many numbers may face the same variable."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.cases import Cases
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE, Rounding

SAME = 1e-7  # numbers closer than this, in the solver's units, count as one


@dataclass(frozen=True)
class _Pieces:
    """The ranges of the variables, cut at the corners. `above` and `below` are each corner's places among them."""

    entries: Ints
    width: Floats
    above: Ints
    below: Ints


def add_lesser(program: Program, x: Ints, limit: Floats, lowest: Floats, highest: Floats) -> Ints:
    """Entries equal to `min(x, limit)`, for variables `x` that lie from `lowest` to `highest`.

    The limits b_1 < b_2 < ... cut the range of x into pieces, which fill from the bottom. An integer `passed_k` says
    that x is at or above the corner b_k. With the piece d_k from b_k to b_(k+1), of width w_k:

        min(x, b_(k+1)) = min(x, b_k) + d_k
        w_k * passed_(k+1) <= d_k <= w_k * passed_k

    Where more is always welcome, the pieces fill in that order by themselves, and nothing is left to search.
    """
    order = np.lexsort((limit, x))
    is_new = np.append(True, (np.diff(x[order]) != 0) | (np.diff(limit[order]) > SAME))
    corner_of = np.empty(len(x), dtype=np.int64)
    corner_of[order] = np.cumsum(is_new) - 1
    distinct = order[is_new]
    variable = x[distinct]
    corner = limit[distinct]
    is_first = np.append(True, np.diff(variable) != 0)
    is_last = np.append(is_first[1:], True)

    # Each corner has the piece above it. The first corner of a variable has one below it too.
    bottom = lowest[distinct][is_first]
    top = np.where(is_last, highest[distinct], np.roll(corner, -1))
    width = np.append(top - corner, corner[is_first] - bottom)
    above = np.arange(len(corner))
    below = above - 1
    below[is_first] = len(corner) + np.arange(len(bottom))
    pieces = _Pieces(program.variables(0.0, width, width / 2), width, above, below)

    level = program.variables(-np.inf, np.inf, corner)  # min(x, corner)
    level_below = np.roll(level, 1)
    level_below[is_first] = program.constants(bottom)
    _add_sum(program, level, level_below, pieces.entries[below])
    _add_sum(program, variable[is_last], level[is_last], pieces.entries[above[is_last]])

    passed = program.variables(np.zeros(len(corner)), 1.0, 0.5, integer=True)
    decided = program.constants(0.0)  # moves these rows aside, once bounds say the same
    for sign, places in ((1.0, above), (-1.0, below)):
        rows = program.constraints(-np.inf, np.zeros(len(corner)))
        program.add_linear(rows, sign, pieces.entries[places])
        program.add_linear(rows, -sign * width[places], passed)
        program.add_linear(rows, -1.0, decided)
    program.add_rounding(_SideOfCorner(passed, decided, variable, corner, level, pieces))
    return level[corner_of]


def _add_sum(program: Program, total: Ints, one: Ints, other: Ints) -> None:
    """total = one + other"""
    rows = program.constraints(np.zeros(len(total)), 0)
    program.add_linear(rows, -1.0, total)
    program.add_linear(rows, 1.0, one)
    program.add_linear(rows, 1.0, other)


class _SideOfCorner(Rounding):
    """Each corner counts as passed if its variable lies above it."""

    obstacle = "Only a unit that leaves its schedule would do. "

    def __init__(
        self, passed: Ints, decided: Ints, variable: Ints, corner: Floats, level: Ints, pieces: _Pieces
    ) -> None:
        super().__init__(passed, np.zeros(len(passed)), np.ones(len(passed)))
        self._decided = decided
        self._variable = variable
        self._corner = corner
        self._level = level
        self._pieces = pieces

    def is_decided(self, z: Floats) -> Bools:
        unfilled = np.minimum(z[:, self._variable], self._corner) - z[:, self._level]
        return np.asarray((unfilled <= TOLERANCE).all(axis=1))

    def candidates(self, z: Floats) -> list[Floats]:
        """A variable that lies on a corner may belong to the piece on either side."""
        return [(z[self._variable] > self._corner + margin).astype(float) for margin in (TOLERANCE, -TOLERANCE)]

    def relaxed(self) -> Cases:
        pieces = self._pieces
        filling = Cases.bounding(pieces.entries, np.zeros(len(pieces.width)), pieces.width)
        return Cases.side_by_side([super().relaxed(), filling, Cases.holding(self._decided, 0.0)])

    def fixed(self, values: Floats) -> Cases:
        pieces = self._pieces
        full = pieces.below[values > 0]
        lower = np.zeros(len(pieces.width))
        lower[full] = pieces.width[full]
        upper = pieces.width.copy()
        upper[pieces.above[values == 0]] = 0.0
        filling = Cases.bounding(pieces.entries, lower, upper)
        return Cases.side_by_side([super().fixed(values), filling, Cases.holding(self._decided, 1.0)])
