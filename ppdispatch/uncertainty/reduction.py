"""Backward scenario reduction (Masoudi and Abdi 2020, section 2.2)."""

import numpy as np
import pandas as pd

from ppdispatch.arguments import whole
from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.uncertainty.scenarios import Scenarios, check_scenarios, origin, spans_time


def reduce_scenarios(scenarios: Scenarios, keep: int) -> Scenarios:
    """Keep `keep` of the scenarios, with their labels; each dropped one gives its weight to its nearest neighbour.

    The one dropped next is that whose weight times its distance to the nearest other is least. Each element's values
    are scaled by their standard deviation first, so that units do not matter.
    """
    count, weights = len(check_scenarios("scenarios", scenarios)), scenarios.weights.to_numpy()
    if origin(scenarios)[0] == "2m+1" or not scenarios.values:
        raise InputError("These scenarios have a negative weight, or no values, and cannot be reduced.")
    columns = []
    for frame in scenarios.values.values():
        values = frame.to_numpy().reshape(count, -1, frame.shape[1])
        values = values - np.tensordot(weights, values, 1)
        spread = np.sqrt(np.tensordot(weights, values**2, 1).mean(axis=0))
        varies = spread > 1e-12 * np.abs(frame.to_numpy()).max(axis=0)
        columns.append((values[:, :, varies] / spread[varies]).reshape(count, -1))
    kept, new_weights = backward_reduction(np.hstack(columns), weights, whole("keep", keep, 1))
    steps = len(next(iter(scenarios.values.values()))) // count if spans_time(scenarios) else 1
    rows = (steps * kept[:, None] + np.arange(steps)).ravel()
    return Scenarios(
        {key: frame.iloc[rows] for key, frame in scenarios.values.items()},
        pd.Series(new_weights, scenarios.weights.index[kept]),
    )


def backward_reduction(points: Floats, weights: Floats, keep: int) -> tuple[Ints, Floats]:
    """The rows that are kept, and their weights. Only each point's nearest neighbour is held, not all distances."""
    kept, weights = np.arange(len(points)), weights.copy()
    while len(kept) > keep:  # each round halves the points, so that the later searches are short
        own, alive = points[kept], np.ones(len(kept), dtype=bool)
        squares = (own**2).sum(axis=1)
        nearest, distance = np.zeros(len(kept), dtype=np.int64), np.zeros(len(kept))
        stale = np.arange(len(kept))
        for _ in range(len(kept) - max(keep, len(kept) // 2)):
            for first in range(0, len(stale), 512):
                rows = stale[first : first + 512]
                ranks = squares - 2 * own[rows] @ own.T
                ranks[np.arange(len(rows)), rows] = np.inf
                nearest[rows] = ranks.argmin(axis=1)
                distance[rows] = np.linalg.norm(own[rows] - own[nearest[rows]], axis=1)
            dropped = np.where(alive, weights * distance, np.inf).argmin()
            weights[nearest[dropped]] += weights[dropped]
            alive[dropped], squares[dropped] = False, np.inf
            stale = np.flatnonzero(alive & (nearest == dropped))
        kept, weights = kept[alive], weights[alive]
    return kept, weights
