"""The points that differ from one by the piece of a single variable."""

import math
from collections.abc import Iterator

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.solve.pieces.ranges import Range

_HERE = 1e-4  # as a share of its range: a variable this near to a corner is at it


def neighbours(ranges: list[Range], z: Floats) -> Iterator[Floats]:
    """With one variable beyond a gap, or on the next zero of its ripple. The shortest moves come first."""
    moves = [
        (abs(x - z[each.variable]), each.variable, x)
        for each in ranges
        if each.runs_in(z)
        for x in _next_pieces(each, float(z[each.variable]))
    ]
    for _, variable, x in sorted(set(moves)):
        moved = z.copy()
        moved[variable] = x
        yield moved


def _next_pieces(each: Range, x: float) -> list[float]:
    """Where the nearest ones begin, on either side. An end of the range stands in for a zero beyond it."""
    near = _HERE * (each.upper - each.lower)
    starts = [*each.gaps[each.gaps[:, 1] <= x + near, 0][-1:], *each.gaps[each.gaps[:, 0] >= x - near, 1][:1]]
    for ripple, _, _ in each.heights:
        arches = (math.ceil(ripple.arches_to(x - near)) - 1, math.floor(ripple.arches_to(x + near)) + 1)
        starts += np.clip(ripple.origin + np.array(arches) * ripple.width, each.lower, each.upper).tolist()
    return [float(start) for start in starts if each.lower <= start <= each.upper and abs(start - x) > near]
