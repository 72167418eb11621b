"""The capacity outage table, and the shortfall that it gives."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Floats

MOST_LEVELS = 200_000
_DECIMALS = 9  # amounts in MW that agree to so many are one level
_TOLERANCE_MW = 1e-9  # an outage that exceeds the margin by less is rounding, not a shortfall


def outage_table(capacities: Floats, rates: Floats) -> tuple[Floats, Floats, float]:
    """The amounts that can be out, in rising order; their probabilities; and the spacing that was forced, or 0.

    Where there would be too many amounts, each is split between its neighbours on a grid, which keeps the mean.
    """
    out: Any = np.zeros(1)
    probability: Any = np.ones(1)
    spacing = 0.0
    for capacity, rate in zip(capacities, rates, strict=True):
        out = np.append(out, out + capacity)
        probability = np.append(probability * (1 - rate), probability * rate)
        if not spacing and len(out) > 2 * MOST_LEVELS:
            spacing = capacities.sum() / MOST_LEVELS
        if spacing:
            out, probability = _on_grid(out, probability, spacing)
        else:
            out, inverse = np.unique(out.round(_DECIMALS), return_inverse=True)
            probability = np.bincount(inverse, probability)
        possible = probability > 0
        out = out[possible]
        probability = probability[possible]
    return out, probability, float(spacing)


def _on_grid(out: Floats, probability: Floats, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of `spacing` and their probabilities, with each amount split between its two neighbours."""
    below, share_above = np.divmod(out / spacing, 1)
    neighbours = np.append(below, below + 1).astype(np.int64)
    parts = np.append(probability * (1 - share_above), probability * share_above)
    on_grid = np.bincount(neighbours, parts)
    return spacing * np.arange(len(on_grid)), on_grid


def shortfall(out: Floats, probability: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """The probability that strictly more than `margin` is out, and the expected excess."""
    first = np.searchsorted(out, margin + _TOLERANCE_MW, side="right")
    tail_probability = _tail_sums(probability)[first]
    tail_amount = _tail_sums(probability * out)[first]
    excess = tail_amount - np.minimum(margin, out[-1]) * tail_probability
    return tail_probability, np.maximum(excess, 0)


def _tail_sums(values: Floats) -> Floats:
    """The sum from each position to the end, and a zero for the position past it."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)
