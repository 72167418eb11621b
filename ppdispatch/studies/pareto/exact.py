"""The exact front, by the ε-constraint method: the first objective is minimised under caps on the others."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError, SolverError, warn
from ppdispatch.points.points import Points
from ppdispatch.solve.watch import OutOfTime, current, searching_for
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.pareto.thinning import SAME, stacked, undominated
from ppdispatch.studies.pareto.tradeoffs import SHARE_OF_ENDS, Deterministic

_TO_CHOOSE_FROM = 2  # times the points of a front of three, since caps do not lay them evenly


def exact_front(tradeoff: Deterministic, count: int, workers: Workers) -> Points:
    with searching_for(SHARE_OF_ENDS):
        ends = tradeoff.ends
    known = np.vstack([tradeoff.totals(end) for end in ends])
    is_at_its_best = known - known.min(axis=0) <= SAME * np.abs(known).max(axis=0)
    if is_at_its_best.all(axis=1).any():
        return ends[int(is_at_its_best.all(axis=1).argmax())]
    trace = _curve if len(ends) == 2 else _surface
    return undominated(tradeoff, stacked([ends[0], *trace(tradeoff, known, count, workers), *ends[1:]]), count)


def _warn_of_time() -> None:
    warn(f"The time limit ({current().limit_in_words}) left the front with fewer points, or less even ones.")


def _curve(tradeoff: Deterministic, ends: Floats, count: int, workers: Workers) -> list[Points]:
    """Between two ends. Each round lays the caps evenly along the front as far as it is known."""
    span = np.abs(ends[1] - ends[0])
    rounds = [min(count, 10), count, count] if tradeoff.is_quick else [min(count, 7), count]
    traced: list[Points] = []
    last_round = 0  # where it starts among those
    try:
        with workers.bar(len(rounds), "Exact front", "rounds") as bar:
            for size in rounds if count > 2 else ():
                caps = _even_caps(np.vstack([ends, *map(tradeoff.totals, traced)]), span, size)
                last_round = len(traced)
                for point in tradeoff.at_caps(caps):
                    traced.append(point)  # one by one, so that they outlast the time limit
                bar.update()
    except OutOfTime:
        last_round = 0
        _warn_of_time()
    return traced[last_round:]


def _even_caps(known: Floats, span: Floats, size: int) -> Floats:
    """The caps of `size` points, less both ends. `known` are both objectives, with those of the ends first."""
    ordered = known[np.argsort(-known[:, 1])]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(ordered / span, axis=0), axis=1)))
    apart = np.append(True, np.diff(along) > SAME)
    caps = PchipInterpolator(along[apart], ordered[apart, 1])(np.linspace(0, along[-1], size)[1:-1])
    if len(known) == 2:  # a smooth front is a parabola at its clean end
        return known[1, 1] + (caps - known[1, 1]) ** 2 / span[1]
    return caps


def _surface(tradeoff: Deterministic, ends: Floats, count: int, workers: Workers) -> list[Points]:
    """Between three ends, in slices: each has a cap on the second objective, and one more point than the last."""
    slices = int(np.ceil((np.sqrt(8 * _TO_CHOOSE_FROM * count + 1) - 3) / 2))  # beside the second objective's end
    least, most = ends[:, 1].min(), ends[:, 1].max()
    has_range = most - least > SAME * max(abs(least), abs(most))
    traced: list[Points] = []
    failed = 0
    try:
        with workers.bar(slices, "Exact front", "slices") as bar:
            for k in range(1, slices + 1) if has_range else [max(count - 1, slices)]:
                is_last = k >= slices
                caps = {} if is_last else {tradeoff.objectives[1]: least + (most - least) * (k / slices) ** 2}
                for point in _slice(tradeoff, caps, k + 1):
                    failed += point is None
                    traced += [] if point is None else [point]
                bar.update()
    except OutOfTime:
        _warn_of_time()
    if failed:
        warn(f"No solver found {failed} of the front's points, so it has fewer.")
    return traced


def _slice(tradeoff: Deterministic, caps: dict[str, float], size: int) -> Iterator[Points | None]:
    """The front of the first objective against the third, under these caps. A point that is not found is None."""
    first, _, third = tradeoff.objectives
    if caps:
        ends = [
            _tried(tradeoff, objective=one, tie_break=other, objective_caps=caps)
            for one, other in ((first, third), (third, first))
        ]
        yield from ends
    else:
        ends = list(tradeoff.ends[::2])
    if ends[0] is None or ends[1] is None:
        return
    most, least = (tradeoff.totals(end)[0, 2] for end in (ends[0], ends[1]))
    if most - least > SAME * abs(most):
        for share in np.linspace(0, 1, size)[1:-1] ** 2:  # a smooth front is a parabola at its ends
            yield _tried(tradeoff, objective=first, objective_caps=caps | {third: least + share * (most - least)})


def _tried(tradeoff: Deterministic, **settings: Any) -> Points | None:
    try:
        with searching_for(SHARE_OF_ENDS):
            return tradeoff.best(**settings)
    except (InfeasibleError, SolverError):
        return None
