"""Statistics of weighted values, along the first axis. The weights sum to one."""

from collections.abc import Callable

import numpy as np

from ppdispatch.arrays import Floats, Ints

Statistic = Callable[[Floats, Floats, Ints], Floats]  # of values, weights and replicates

_ROUNDING = 1e-12  # a sum of weights that falls short of a level by less has reached it


def where_known(statistic: Statistic, values: Floats, weights: Floats, replicate: Ints) -> Floats:
    """The statistic, of each column over the rows in which that is a number."""
    found = np.array(statistic(values, weights, replicate))
    is_known = ~np.isnan(values) if values.ndim > 1 else np.ones((len(values), 0), dtype=bool)
    for column in np.flatnonzero(~is_known.all(axis=0) & (weights @ is_known > 0)):
        rows = is_known[:, column]
        found[column] = statistic(values[rows, column], weights[rows] / weights[rows].sum(), replicate[rows])
    return found


def mean(values: Floats, weights: Floats) -> Floats:
    return np.tensordot(weights, values, axes=1)


def variance(values: Floats, weights: Floats) -> Floats:
    return mean((values - mean(values, weights)) ** 2, weights)


def quantile(values: Floats, weights: Floats, q: float) -> Floats:
    """The least value that is not exceeded with the probability `q`."""
    possible = weights > 0
    values = values[possible]
    weights = weights[possible]
    order = np.argsort(values, axis=0)
    cumulative = np.cumsum(weights[order], axis=0)
    rank = np.count_nonzero(cumulative[:-1] < q - _ROUNDING, axis=0)
    row = np.take_along_axis(order, np.expand_dims(rank, 0), axis=0)
    return np.take_along_axis(values, row, axis=0)[0]


def cvar(values: Floats, weights: Floats, level: float) -> Floats:
    """The mean of the highest `1 - level` of the probability.

    CVaR = VaR + E[max(value - VaR, 0)] / (1 - level), where VaR is the quantile at `level`.
    """
    threshold = quantile(values, weights, level)
    return threshold + mean(np.maximum(values - threshold, 0), weights) / (1 - level)


def standard_error(values: Floats, weights: Floats, replicate: Ints) -> Floats:
    """That of the mean, from the spread between independent replicates."""
    labels, group = np.unique(replicate, return_inverse=True)
    deviation = (values - mean(values, weights)).reshape(len(values), -1) * weights[:, None]
    sums = np.array([np.bincount(group, column) for column in deviation.T])
    correction = len(labels) / (len(labels) - 1) if len(labels) > 1 else np.nan
    return np.sqrt(correction * (sums**2).sum(axis=1)).reshape(values.shape[1:])


def risk_adjusted(values: Floats, weights: Floats, weight: float, level: float) -> Floats:
    """The mean, with `weight` of it replaced by the CVaR."""
    return (1 - weight) * mean(values, weights) + (weight * cvar(values, weights, level) if weight else 0.0)
