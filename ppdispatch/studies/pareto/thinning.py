"""From the points that were found to those of a front."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.points.points import Points
from ppdispatch.search.front import front
from ppdispatch.studies.pareto.tradeoffs import FRONT_CAP, Deterministic

SAME = 1e-6  # points that differ by less than this share are one
_APART = 1e-3  # of the range of a front of three: the least distance between its points


def stacked(found: list[Points]) -> Points:
    """The points of a front, without what only the caps that traced it have added."""
    shared = set.intersection(*(set(points.totals) for points in found))
    points = Points.stack(found)
    totals = {key: values for key, values in points.totals.items() if key in shared}
    binding = {limit: binds for limit, binds in points.binding.items() if limit.column != FRONT_CAP}
    return replace(points, totals=totals, binding=binding)


def undominated(tradeoff: Deterministic, points: Points, count: int) -> Points:
    """At most `count`, from the best by the first objective on."""
    steps = len(tradeoff.system.hours)
    totals = tradeoff.totals(points)
    if totals.shape[1] > 2:
        kept = front(totals, len(totals))
        kept = kept[_spread_out(totals[kept], count)]
    else:
        kept = front(totals, count)
        if tradeoff.system.chooses_by_linear_model:
            # Several caps that lead to one commitment, or piece, can give one point but for the solver's tolerance.
            is_new = (np.abs(np.diff(totals[kept], axis=0)) > SAME * np.ptp(totals[kept], axis=0)).any(axis=1)
            kept = kept[np.append(is_new, True)]
    return points[(steps * kept[:, None] + np.arange(steps)).ravel()]


def _spread_out(totals: Floats, count: int) -> Ints:
    """The best by each objective, and then each time the point that is farthest from those so far."""
    scaled = totals / np.maximum(np.ptp(totals, axis=0), SAME * np.abs(totals).max(axis=0) + np.finfo(float).tiny)
    ends = scaled.argmin(axis=0).tolist()
    distance = np.full(len(totals), np.inf)
    chosen: list[int] = []
    while len(chosen) < count and distance.max() > _APART:
        point = ends.pop(0) if ends else int(distance.argmax())
        if distance[point] > _APART:
            chosen.append(point)
            distance = np.minimum(distance, np.linalg.norm(scaled - scaled[point], axis=1))
    return np.sort(chosen)
