"""What is left of each piecewise variable within the bounds that a program has now."""

from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.pieces import Height, Pieces, Piecewise
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE

_OFF = 0.5  # an indicator or a status below this


class Range(NamedTuple):
    """That of a variable which runs, or may. `on` is its indicator's entry while that is open, and else None."""

    variable: int
    on: int | None
    lower: float
    upper: float
    heights: tuple[Height, ...]
    gaps: Floats  # those that reach into it
    point: int

    def runs_in(self, z: Floats) -> bool:
        return self.on is None or z[self.on] > _OFF

    def allowed_around(self, x: float) -> tuple[float, float]:
        """The interval between two gaps that is nearest to x, among those that reach into the range, if any does."""
        starts = np.append(-np.inf, self.gaps[:, 1])
        ends = np.append(self.gaps[:, 0], np.inf)
        distance = np.maximum(starts - x, x - ends)
        nearest = np.lexsort((distance, (starts > self.upper) | (ends < self.lower)))[0]
        return float(starts[nearest]), float(ends[nearest])


def ranges_of(program: Program) -> list[Range]:
    """Of all piecewise variables but those that are off or out for certain."""
    variable, _, least, most = program.indicators.governed
    while_on = dict(zip(variable.tolist(), program.lower[[least, most]].T.tolist(), strict=True))
    upper = np.where(program.free, program.upper, program.lower)
    found = []
    for each in program.pieces.by_variable.values():
        if min(upper[each.on], upper[each.in_service]) > _OFF:
            bounds = (program.lower[each.variable], upper[each.variable])
            found.append(_range(program, each, bounds, while_on.get(each.variable, (-np.inf, np.inf))))
    return found


def _range(program: Program, each: Piecewise, bounds: tuple[float, float], while_on: tuple[float, float]) -> Range:
    lower = max(bounds[0], while_on[0])
    upper = min(bounds[1], while_on[1])
    lower = float(lower if np.isfinite(lower) else min(each.widest[0], upper))
    upper = float(max(upper if np.isfinite(upper) else each.widest[1], lower))
    reaches_in = (each.gaps[:, 1] > lower) & (each.gaps[:, 0] < upper) & program.free[each.variable]
    on = each.on if program.lower[each.on] < _OFF else None
    return Range(each.variable, on, lower, upper, each.heights, each.gaps[reaches_in], each.point)


def lies_in_a_gap(ranges: list[Range], z: Floats) -> bool:
    """Whether any of these variables does that runs."""
    for each in ranges:
        start, end = each.allowed_around(z[each.variable])
        if each.runs_in(z) and not start - TOLERANCE <= z[each.variable] <= end + TOLERANCE:
            return True
    return False


def in_windows(ranges: list[Range], least: int) -> list[list[Range]]:
    """Those of neighbouring operating points together, at least so many in each window but the last."""
    windows: list[list[Range]] = []
    for _, of_point in groupby(sorted(ranges, key=attrgetter("point")), key=attrgetter("point")):
        if not windows or len(windows[-1]) >= least:
            windows.append([])
        windows[-1] += of_point
    return windows


def outside_gaps(program: Program, z: Floats) -> Program:
    """A copy in which each variable that runs in `z` keeps to the allowed interval that is nearest."""
    bounded = program.copy()
    for each in ranges_of(program):
        if len(each.gaps) and each.runs_in(z):
            start, end = each.allowed_around(z[each.variable])
            bounded.lower[each.variable] = max(program.lower[each.variable], start)
            bounded.upper[each.variable] = min(program.upper[each.variable], end)
    return bounded


def without_ripples(program: Program) -> Program:
    """The relaxation in which no height need be above zero, and no gap counts."""
    relaxation = program.copy()
    relaxation.pieces = Pieces()
    heights = program.pieces.heights
    if not heights:
        return relaxation
    rows = np.concatenate([height.rows for height in heights])
    relaxation.lower[[height.entry for height in heights]] = 0.0
    relaxation.row_lower[rows] = -np.inf
    relaxation.terms = [term for term in program.terms if not np.isin(term.rows[0, 0], rows)]
    return relaxation
