"""From the scenarios of one plan to the margins and the expected costs of the next."""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.inputs.values import Inputs
from ppdispatch.problems.chance.margins import Margins
from ppdispatch.problems.chance.response import Responders, Strata
from ppdispatch.studies.chance.assessing import Assessment
from ppdispatch.studies.chance.observing import Observation
from ppdispatch.studies.chance.responses import Responses
from ppdispatch.studies.chance.tails import Tails

_STRATA = 8  # their means keep 95 % of a normal imbalance's variance
_NO_VARIANCE = 1e-18


def margins_of(found: Assessment, responses: Responses, responders: Responders) -> Margins:
    seen = found.seen
    mva = found.flows.scale.mva
    weights = seen.weights / seen.weights.sum()
    mean = weights @ seen.excess
    deviation = seen.excess - mean
    variance = np.maximum(weights @ deviation**2, _NO_VARIANCE)

    # Each limit follows the imbalance of the island whose units move it most.
    island = responders.island[np.abs(responses.of_units).argmax(axis=1)]
    side = np.arange(len(island))
    mean_imbalance = weights @ seen.imbalance / mva
    imbalance = seen.imbalance / mva - mean_imbalance
    imbalance_variance = np.maximum(weights @ imbalance**2, _NO_VARIANCE)[island]
    slope = ((imbalance.T * weights) @ deviation)[island, side] / imbalance_variance
    share_of_rest = np.clip(1 - slope**2 * imbalance_variance / variance, 0.0, 1.0)
    up, down = (_quantiles(sign * imbalance, weights, island, found.risk) for sign in (1, -1))
    return Margins(
        gauges=found.gauges,
        quantile=found.quantile,
        slope=slope,
        rest=np.maximum(found.quantile - mean, 0) * np.sqrt(share_of_rest),
        mean_imbalance=mean_imbalance[island],
        imbalance_up=np.maximum(up, 0),
        imbalance_down=np.maximum(down, 0),
        by_participation=responses.of_units * (responders.island == island[:, None]),
        by_share=responses.by_share,
        by_power=responses.by_power,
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
