"""How limits respond to units' powers: at the forecast, and in the scenarios that set their margins.

At a weak bus, the voltage rises with a plant's power and then falls. A step that helps at the forecast may then harm
in the scenarios that count, so the widest margins of voltages get their derivatives from those scenarios.
"""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.inputs.setpoints import given_powers
from ppdispatch.inputs.values import Inputs
from ppdispatch.problems.chance.response import Responders
from ppdispatch.studies.chance.assessing import Assessment

_NUDGE = 1e-4  # of a typical power
_NO_RESPONSE = 1e-6  # of the greatest response of a limit: what is less is the power flow's rounding
_NO_VARIANCE = 1e-18
_MOST_SIDES = 12  # that get derivatives from their own scenarios
_SCENARIOS = 6  # for each of them: those nearest to its quantile
_UNITS = 5  # and those that move it most
_WIDE = 2e-3  # in pu: a narrower margin is as good as linear


@dataclass(frozen=True)
class Responses:
    """By side: the change of its excess for a typical power more, which the units that respond then give less.

    "Powers" are all units' P and then their Q.
    """

    of_units: Floats  # by unit that responds, at the forecast
    by_share: Floats  # by plant: that of the quantile, through what the plant has beyond its forecast
    by_power: Floats  # that of the quantile, less that at the forecast


def responses_of(found: Assessment, responders: Responders, movable: Ints, surprise: Floats) -> Responses:
    """`movable` are the units that hold no voltage. `surprise` (scenarios, plants) is in typical powers."""
    unit_count = len(found.flows.system.units)
    wide = _wide_voltage_margins(found) if len(movable) else np.empty(0, dtype=np.int64)
    powers = np.union1d(responders.units, responders.plants)
    if len(wide):
        powers = np.union1d(powers, np.append(movable, unit_count + movable))
    at_forecast = np.zeros((len(found.quantile), 2 * unit_count))
    at_forecast[:, powers] = _at_forecast(found, powers)

    surprise = surprise[found.seen.converged]
    by_share = at_forecast[:, responders.plants] * _surprise_at_quantile(found, surprise)
    by_power = np.zeros(at_forecast.shape)
    if len(wide):
        strength = np.maximum(np.abs(at_forecast[wide][:, movable]), np.abs(at_forecast[wide][:, unit_count + movable]))
        strongest = movable[np.argsort(-strength, axis=1, kind="stable")[:, :_UNITS]]
        nudged = np.hstack([strongest, unit_count + strongest])
        distance = np.abs(found.seen.excess[:, wide] - found.quantile[wide]).T
        nearest = np.argsort(distance, axis=1, kind="stable")[:, :_SCENARIOS]
        in_scenarios = _in_scenarios(found, wide, nearest, nudged)
        for side, rows, powers, response in zip(wide, nearest, nudged, in_scenarios, strict=True):
            response = np.where(np.isnan(response), at_forecast[side, powers], response)
            by_power[side, powers] = response.mean(axis=0) - at_forecast[side, powers]
            _, of_plants, plants = np.intersect1d(powers, responders.plants, return_indices=True)
            by_share[side, plants] = (response[:, of_plants] * surprise[rows][:, plants]).mean(axis=0)
    return Responses(at_forecast[:, responders.units], by_share, by_power)


def _wide_voltage_margins(found: Assessment) -> Ints:
    """The sides with the widest margins, among those that have less room left than their margin takes."""
    weights = found.seen.weights
    margin = found.quantile - weights @ found.seen.excess / weights.sum()
    is_voltage = np.array([limit.column in ("min_vm_pu", "max_vm_pu") for limit in found.limits], dtype=bool)
    sides = np.flatnonzero(is_voltage & (margin > _WIDE) & (found.quantile > -margin))
    return sides[np.argsort(-margin[sides], kind="stable")[:_MOST_SIDES]]


def _surprise_at_quantile(found: Assessment, surprise: Floats) -> Floats:
    """(sides, plants): what each plant has beyond its forecast in the scenarios at the quantile, by regression."""
    weights = found.seen.weights / found.seen.weights.sum()
    mean = weights @ found.seen.excess
    deviation = found.seen.excess - mean
    variance = np.maximum(weights @ deviation**2, _NO_VARIANCE)
    beyond_mean = (surprise.T * weights) @ deviation * ((found.quantile - mean) / variance)
    return np.clip(weights @ surprise + beyond_mean.T, surprise.min(axis=0), surprise.max(axis=0))


def _at_forecast(found: Assessment, nudged: Ints) -> Floats:
    """(sides, nudged powers). Where a power flow fails, the response counts as zero."""
    flows = found.flows
    controls = flows.solver.controls
    count = 1 + len(nudged)
    powers = np.tile(np.append(controls.p, controls.q), (count, 1))
    powers[np.arange(1, count), nudged] += _NUDGE * flows.scale.mva
    values = _gauged(found, Inputs(flows.system).forecast().seen_as(count), powers)
    change = np.nan_to_num(values[1:] - values[0]).T / _NUDGE
    greatest = np.abs(change).max(axis=1, keepdims=True, initial=1.0)
    return np.where(np.abs(change) > _NO_RESPONSE * greatest, change, 0.0)


def _in_scenarios(found: Assessment, sides: Ints, rows: Ints, nudged: Ints) -> Floats:
    """(sides, its rows, its nudged powers), and NaN where a power flow fails. The rows are of those that converged."""
    flows = found.flows
    shape = (*rows.shape, 1 + nudged.shape[1])
    scenarios = np.flatnonzero(found.seen.converged)[rows].repeat(shape[2])
    conditions, p, q = given_powers(found.design.inputs.take(scenarios), flows.solver.controls)
    powers = np.hstack([p, q]).reshape(*shape, -1)
    side, nudge = np.indices(nudged.shape)
    powers[side, :, 1 + nudge, nudged] += _NUDGE * flows.scale.mva
    values = _gauged(found, conditions, powers.reshape(len(scenarios), -1)).reshape(*shape, -1)
    own = values[np.arange(len(sides)), :, :, sides]
    return (own[..., 1:] - own[..., :1]) / _NUDGE


def _gauged(found: Assessment, conditions: Conditions, powers: Floats) -> Floats:
    """(rows, sides): the gauges in the power flows of these powers, and NaN where one fails."""
    p, q = np.split(powers, 2, axis=1)
    _, measurement, converged = found.flows.solve_at(conditions, p, q)
    values = np.full((len(powers), len(found.quantile)), np.nan)
    if found.gauges:
        values[converged] = np.hstack([gauge.at(measurement.points) for gauge, _ in found.gauges])
    return values
