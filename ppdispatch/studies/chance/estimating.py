"""From the scenarios of one plan to the margins and the expected costs of the next."""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.inputs.values import Inputs
from ppdispatch.problems.chance.gauges import Gauge
from ppdispatch.problems.chance.margins import Margins
from ppdispatch.problems.chance.response import Responders, Strata
from ppdispatch.studies.chance.observing import Observation
from ppdispatch.studies.chance.tails import Tails

_STRATA = 8  # their means keep 95 % of a normal imbalance's variance
_NO_VARIANCE = 1e-18


def margins_of(
    seen: Observation,
    quantile: Floats,
    risk: Floats,
    *,
    gauges: list[tuple[Gauge, int]],
    response: Floats,
    responders: Responders,
    available: Floats,
    mva: float,
) -> Margins:
    """`quantile` and `risk` are by side. `response` is as `responses` gives it for the units and then the plants."""
    weights = seen.weights / seen.weights.sum()
    mean = weights @ seen.excess
    deviation = seen.excess - mean
    variance = np.maximum(weights @ deviation**2, _NO_VARIANCE)
    of_units, of_plants = np.split(response, [len(responders.units)], axis=1)

    # Each limit follows the imbalance of the island whose units move it most.
    island = responders.island[np.abs(of_units).argmax(axis=1)]
    side = np.arange(len(island))
    mean_imbalance = weights @ seen.imbalance / mva
    imbalance = seen.imbalance / mva - mean_imbalance
    imbalance_variance = np.maximum(weights @ imbalance**2, _NO_VARIANCE)[island]
    slope = ((imbalance.T * weights) @ deviation)[island, side] / imbalance_variance
    share_of_rest = np.clip(1 - slope**2 * imbalance_variance / variance, 0.0, 1.0)
    up, down = (_quantiles(sign * imbalance, weights, island, risk) for sign in (1, -1))

    # A plant's share counts by what it has beyond its forecast in the scenarios at the quantile, by regression.
    surprise = (available[seen.converged] - responders.forecast) / mva
    at_quantile = weights @ surprise + ((surprise.T * weights) @ deviation * ((quantile - mean) / variance)).T
    at_quantile = np.clip(at_quantile, surprise.min(axis=0), surprise.max(axis=0))
    return Margins(
        gauges=gauges,
        quantile=quantile,
        slope=slope,
        rest=np.maximum(quantile - mean, 0) * np.sqrt(share_of_rest),
        mean_imbalance=mean_imbalance[island],
        imbalance_up=np.maximum(up, 0),
        imbalance_down=np.maximum(down, 0),
        by_participation=of_units * (responders.island == island[:, None]),
        by_share=of_plants * at_quantile,
    )


def _quantiles(values: Floats, weights: Floats, column: Ints, risk: Floats) -> Floats:
    """For each risk: the upper quantile of its column of the values."""
    tails = Tails(values, weights, risk.max(initial=0))
    risks, which = np.unique(risk, return_inverse=True)
    return np.reshape([tails.quantile(each) for each in risks], (-1, values.shape[1]))[which, column]


def strata_of(seen: Observation, inputs: Inputs, available: Floats, forecast: Conditions) -> Strata:
    """Groups of about equal probability, by the imbalance of all islands together."""
    weights = seen.weights / seen.weights.sum()
    rising = np.argsort(seen.imbalance.sum(axis=1), kind="stable")
    stratum = np.empty(len(weights), dtype=np.int64)
    stratum[rising] = (np.cumsum(weights[rising]) - weights[rising] / 2) * _STRATA
    members = (np.unique(stratum)[:, None] == stratum) * weights
    probability = members.sum(axis=1)
    averaging = members / probability[:, None]

    conditions = forecast.repeated(len(probability))
    prices = {"price": conditions.price, **conditions.more}  # its own arrays, so they may be written to
    for change in inputs.changes:
        if change.what in prices:
            prices[change.what][:, change.units] = averaging @ change.values[seen.converged]
    return Strata(probability, averaging @ seen.imbalance, averaging @ available[seen.converged], conditions)
