"""A copper plate whose costs are quadratic or piecewise linear, as segments for the merit order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.model.accounts import TIE_BREAK, with_totals
from ppdispatch.model.costs import curve_cost
from ppdispatch.model.emission import typical_intensity
from ppdispatch.model.scale import Scale

_MOST_CONCAVE = 6
_FLAT = 1e-9  # the slope, in typical prices for each typical power, that lets units of one price share in proportion


@dataclass(frozen=True)
class Rows:
    """Each row's state of the inputs and case, and each case's outages and reach by ramps (cases, units)."""

    state: Ints
    case: Ints
    out: Bools
    floor: Floats
    ceiling: Floats


def emission_weights(system: System, scale: Scale) -> tuple[float, dict[str, float]]:
    """The objective's weights on the cost and on each pollutant."""
    prices = dict(system.settings.emission_price)
    if system.settings.objective == "cost":
        return 1.0, prices
    weights = {name: TIE_BREAK * price for name, price in prices.items()}
    return TIE_BREAK, weights | {
        "co2": weights.get("co2", 0.0) + scale.price / typical_intensity(system.emissions["co2"], scale)
    }


def beyond_merit_order(system: System, conditions: Conditions) -> str | None:
    """What of the system the merit order does not model, if anything."""
    storage = system.storage
    weighted = [system.emissions[name] for name in emission_weights(system, Scale.of(system, conditions[:1]))[1]]
    two_way = conditions.movable & ((conditions.p_min < 0).any(axis=0) | (system.units.sign < 0))
    found = {
        "an emission cap": system.settings.capped,
        "an exponential emission term, or emissions of a unit that can take power": any(
            e.curve[3].any() or e.curve[1:3, two_way].any() for e in weighted
        ),
        "reserve": len(system.vpps.seller),
        "a selling price": system.costs.two_priced.any(),
        "a connection limit": len(system.connections.plant),
        "a DC line or a second island": len(system.links.sender) or system.network.island.any(),
        "a battery's wear, switching or least power": (
            storage.wear_cost + storage.switching_cost + storage.min_running
        ).any(),
    }
    return next((what for what, present in found.items() if present), None)


def curvature(system: System, conditions: Conditions) -> Floats:
    """Each unit's quadratic coefficient in the objective."""
    share, weights = emission_weights(system, Scale.of(system, conditions))
    return share * system.costs.p.polynomial[2] + sum(
        weight * system.emissions[name].curve[2] for name, weight in weights.items()
    )


def dispatch_rows(system: System, conditions: Conditions, rows: Rows, *, redispatch: bool) -> Points:
    """Without `redispatch`, a unit that is out only loses its output, and its whole rating counts as unserved."""
    from ppdispatch.solve.merit_order import dispatch  # numba takes a while to import

    units, curves, settings, scale = system.units, system.costs.p, system.settings, Scale.of(system, conditions[:1])
    share, weights = emission_weights(system, scale)
    live, sign = ~system.cut_off, units.sign
    moving = np.flatnonzero(conditions.movable | (live & rows.out.any(axis=0)))
    given = np.where(live & ~np.isin(np.arange(len(units)), moving), conditions.p_max, 0.0)
    demand = system.network.shunt.real.sum() - given @ sign
    loads = np.maximum(given, 0) * (sign < 0)
    far = (
        10
        * (
            np.abs(given).sum(axis=1).max()
            + np.abs(np.nan_to_num([conditions.p_min, conditions.p_max], posinf=0, neginf=0)).max(axis=(0, 1)).sum()
        )
        + scale.mva
    )

    # A unit's first segment carries its power up to the first corner of its cost, and the others what lies beyond.
    unit, start, end, step = _segments(system, moving)
    first, square = np.isinf(start), curvature(system, conditions[:1])[unit]
    if (concave := square < 0).sum() > _MOST_CONCAVE or (concave & np.isin(unit, curves.line_unit)).any():
        raise InputError(
            f"{units.names(np.unique(unit[concave]))}: at most {_MOST_CONCAVE} costs may be concave, "
            "and none that is piecewise."
        )
    origin = np.where(first, 0.0, start)
    linear = share * conditions.price + sum(
        weight * system.emissions[name].curve[1] for name, weight in weights.items()
    )
    price = sign[unit] * (linear[:, unit] + share * step + 2 * square * origin)

    def as_supply(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        low, high = (np.clip(np.clip(bound[:, unit], -far, far), start, end) - origin for bound in (lower, upper))
        return np.where(sign[unit] > 0, low, -high), np.where(sign[unit] > 0, high, -low)

    low, high = as_supply(conditions.p_min, conditions.p_max)
    out = rows.out & redispatch
    floor, ceiling = as_supply(np.where(out, 0.0, rows.floor), np.where(out, 0.0, rows.ceiling))
    flat = _FLAT * scale.price / np.maximum((high - low).max(axis=0), 1e-9 * scale.mva)
    slope = np.where(square == 0, flat, 2 * square)

    # Lost load and the dump load are two more segments, used only after all units of their own price.
    relief = (
        np.array([settings.lost_load_cost_per_mwh, settings.spill_cost_per_mwh], dtype=float) * [1, -1]
        if share == 1
        else np.array([1e3, -1e3]) * scale.price
    )
    order = np.concatenate([np.flatnonzero(~concave), len(unit) + np.arange(2), np.flatnonzero(concave)])

    def with_relief(values: Floats, more: Floats | list[float]) -> Floats:
        return np.ascontiguousarray(np.hstack([values, np.broadcast_to(more, (len(values), 2))])[:, order])

    x, marginal = dispatch(
        with_relief(price, relief + np.array([100, -100]) * _FLAT * scale.price),
        np.append(slope, np.full(2, _FLAT * scale.price / far))[order],
        with_relief(low, [0.0, -far]),
        with_relief(high, [far, 0.0]),
        demand,
        rows.state,
        with_relief(floor, [-np.inf] * 2),
        with_relief(ceiling, [np.inf] * 2),
        rows.case,
        int((~concave).sum()) + 2,
    )
    to_units = np.zeros((len(order), len(units)))
    to_units[np.arange(len(unit)), unit] = sign[unit]
    p = np.where(live, given, conditions.p_max)[rows.state] + x @ to_units[order]
    if np.abs(p).max() > far / 2:
        raise InputError(
            "The cost falls without end: units at different prices can trade without limit. "
            "Give them min_p_mw and max_p_mw."
        )
    shed, spilled = (
        np.where(np.abs(part) > 1e-9 * scale.mva, np.abs(part), 0.0) for part in x[:, np.argsort(order)[-2:]].T
    )
    by_unit = {"available_mw": conditions.available[rows.state]}
    if rows.out.any():
        by_unit["running"] = np.where(rows.out[rows.case], 0.0, 1.0)
        by_unit["available_mw"] = np.where(by_unit["running"], by_unit["available_mw"], 0.0)
        if not redispatch:
            shed, p = (
                shed + np.where(rows.out[rows.case], conditions.available[rows.state], 0.0).sum(axis=1),
                p * by_unit["running"],
            )
    if shed.any() or not live.all():
        lost = (loads / np.maximum(loads.sum(axis=1, keepdims=True), 1e-300))[rows.state] * shed[:, None]
        by_unit["unserved_mw"], p = lost + np.maximum(p, 0) * ~live, p - lost
    if spilled.any():
        by_unit["spilled_mw"] = np.outer(
            spilled, np.arange(len(units)) == np.argmax((sign > 0) * (1 + (units.kind != "ext_grid")))
        )
    if len(storage := system.storage.unit):
        by_unit["energy"] = np.full(p.shape, np.nan)
        by_unit["energy"][:, storage] = system.storage.energy + settings.duration_h * system.storage.stored(
            p[:, storage]
        )
    paid = curve_cost(
        curves, p, conditions.price[rows.state] if np.ptp(conditions.price, axis=0).any() else conditions.price[0]
    )
    nodes, q = (len(p), system.network.size), np.where(units.controls_q, np.nan, conditions.q_max)[rows.state]
    prices = np.broadcast_to((marginal if share == 1 else np.nan * marginal)[:, None], nodes)
    no_voltage = np.broadcast_to(np.nan, nodes)
    points = Points(
        no_voltage, no_voltage, prices, np.broadcast_to(0.0, nodes), p, q, np.empty((len(p), 0)), by_unit, {}
    )
    return with_totals(
        system,
        points,
        {"generation_cost": (paid * by_unit["running"] if "running" in by_unit else paid) @ np.ones(len(units))},
    )


def _segments(system: System, moving: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """Each segment's unit, its range of the unit's power, and the slope of the piecewise cost there."""
    curves = system.costs.p
    found: list[Any] = []
    for unit in moving:
        slopes, first = np.unique(curves.line_slope[curves.line_unit == unit], return_index=True)
        corners = -np.diff(curves.line_intercept[curves.line_unit == unit][first]) / np.diff(slopes)
        found += zip(
            [unit] * (len(corners) + 1),
            [-np.inf, *corners],
            [*corners, np.inf],
            slopes if len(slopes) else [0.0],
            strict=True,
        )
    unit, start, end, step = np.reshape(found, (-1, 4)).T
    return unit.astype(np.int64), start, end, step
