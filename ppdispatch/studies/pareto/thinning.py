"""From the points that were found to those of a front."""

from dataclasses import replace

import numpy as np

from ppdispatch.points.points import Points
from ppdispatch.search.front import front
from ppdispatch.studies.pareto.tradeoffs import FRONT_CAP, Deterministic

SAME = 1e-6  # points that differ by less than this share are one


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
    kept = front(totals, count)
    # Several caps can give one point but for the solver's tolerance, as where they lead to one commitment.
    if tradeoff.system.chooses_by_linear_model or totals.shape[1] > 2:
        is_new = (np.abs(np.diff(totals[kept], axis=0)) > SAME * np.ptp(totals[kept], axis=0)).any(axis=1)
        kept = kept[np.append(True, is_new) if totals.shape[1] > 2 else np.append(is_new, True)]
    return points[(steps * kept[:, None] + np.arange(steps)).ravel()]
