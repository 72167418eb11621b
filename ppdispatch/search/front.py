"""Undominated points, and how crowded they are."""

import numpy as np

from ppdispatch.arrays import Floats, Ints


def front(objectives: Floats, size: int) -> Ints:
    """The rows that no other dominates or repeats, thinned to `size` by dropping the most crowded, one by one."""
    order = np.lexsort(objectives.T[::-1])
    no_worse = (objectives[order, None] <= objectives[order]).all(axis=2)
    kept = order[~np.triu(no_worse, 1).any(axis=0)]
    while len(kept) > size:
        if objectives.shape[1] == 2:  # the area that each alone covers also tells which lags behind its neighbours
            steps = np.abs(np.diff(objectives[kept], axis=0))
            room = np.concatenate([[np.inf], steps[1:, 0] * steps[:-1, 1], [np.inf]])
        else:
            room = crowding(objectives[kept])
        kept = np.delete(kept, room.argmin())
    return kept


def crowding(objectives: Floats) -> Floats:
    """The crowding distance: the gap between each point's two neighbours, over the range, summed over objectives.

    It is infinite for a point that is extreme in any objective.
    """
    room = np.zeros(len(objectives))
    for values in objectives.T:
        order = np.argsort(values, kind="stable")
        room[order[1:-1]] += (values[order[2:]] - values[order[:-2]]) / (np.ptp(values) or 1.0)
        room[order[[0, -1]]] = np.inf
    return room
