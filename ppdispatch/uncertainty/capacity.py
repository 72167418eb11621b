"""The capacity outage table, and the shortfall that it gives."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Floats

MOST_LEVELS = 200_000


def outage_table(capacities: Floats, rates: Floats) -> tuple[Floats, Floats, float]:
    """The amounts that can be out, in rising order; their probabilities; and the spacing that was forced, or 0.

    Where there would be too many amounts, each is split between its neighbours on a grid, which keeps the mean.
    """
    out: Any = np.zeros(1)
    probability: Any = np.ones(1)
    spacing = 0.0
    for capacity, rate in zip(capacities, rates, strict=True):
        out, probability = np.append(out, out + capacity), np.append(probability * (1 - rate), probability * rate)
        spacing = spacing or (len(out) > 2 * MOST_LEVELS) * capacities.sum() / MOST_LEVELS
        if spacing:
            below, share = np.divmod(out / spacing, 1)
            probability = np.bincount(
                np.append(below, below + 1).astype(np.int64), np.append(probability * (1 - share), probability * share)
            )
            out = spacing * np.arange(len(probability))
        else:
            out, inverse = np.unique(out.round(9), return_inverse=True)
            probability = np.bincount(inverse, probability)
        out, probability = out[probability > 0], probability[probability > 0]
    return out, probability, float(spacing)


def shortfall(out: Floats, probability: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """The probability that strictly more than `margin` is out, and the expected excess."""
    tail, weighted = (np.append(np.cumsum(values[::-1])[::-1], 0.0) for values in (probability, probability * out))
    first = np.searchsorted(out, margin + 1e-9, side="right")
    return tail[first], np.maximum(weighted[first] - np.minimum(margin, out[-1]) * tail[first], 0)
