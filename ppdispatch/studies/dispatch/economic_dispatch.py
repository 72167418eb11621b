"""Economic dispatch on a copper plate whose costs are quadratic or piecewise linear, along the merit order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.components.component import active
from ppdispatch.components.emissions import Emissions
from ppdispatch.components.generation import Generation
from ppdispatch.components.load_shedding import LoadShedding, spilling_units
from ppdispatch.components.market import Market
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.storage import Storage
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.network.measure import ACTIVE_BALANCE
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale, farthest_power
from ppdispatch.points.points import Points
from ppdispatch.problems.verification import Faults, measure, point_faults
from ppdispatch.solve.diagnosis import UNBOUNDED
from ppdispatch.studies.dispatch.offers import (
    TRACE,
    DispatchRows,
    clear,
    goals_in_order,
    offers_of,
    rows_of,
    segments_of,
    ties,
)

# What the merit order honours. Storage and ramps do all of a single step by the bounds on power, and bids play no part.
_ALLOWED = (Generation, LoadShedding, Emissions, Storage, Ramps, Market)
_CELLS_AT_ONCE = 40_000  # rows times units that are measured together, so that they stay in the processor's cache


class Dispatched(NamedTuple):
    """The verified points of the `solved` rows. `rejected` says, by row, why an answer failed verification."""

    points: Points
    solved: Bools
    rejected: Faults


class _Cleared(NamedTuple):
    """By row: the units' powers before shedding, what is shed and spilled in all, and the marginal price."""

    p: Floats
    shed: Floats
    spilled: Floats
    price: Floats


def beyond_merit_order(system: System, conditions: Conditions) -> str | None:
    """What of the system the merit order does not model, if anything."""
    for component in active(system):
        if not isinstance(component, _ALLOWED):
            return component.title
    if system.network.island.any():
        return "a second island"
    settings = system.settings
    may_take_power = conditions.movable & ((conditions.p_min < 0).any(axis=0) | (system.units.sign < 0))
    for name in [*settings.emission_price, *(["co2"] if settings.objective == "emission" else [])]:
        _, linear, square, exponential, _ = system[Emissions].pollutants[name].curve
        if exponential.any() or linear[may_take_power].any() or square[may_take_power].any():
            return "an exponential emission term, or emissions of a unit that can take power"
    return None


def concave_units(system: System, conditions: Conditions) -> Bools:
    """Those whose cost, or whose emission if that is minimised, is concave."""
    goals = goals_in_order(system, conditions[:1], Scale.of(system, conditions[:1]))
    return conditions.movable & np.any([goal.square < 0 for goal in goals], axis=0)


def dispatch_rows(system: System, conditions: Conditions, rows: DispatchRows, *, redispatch: bool) -> Dispatched:
    """Dispatch each row, and verify it. `conditions` are by state.

    Without `redispatch`, a unit that is out only loses its output, and its whole rating counts as unserved. Such a
    point does not balance, so its balance is checked before the outages are booked.
    """
    scale = Scale.of(system, conditions[:1])
    is_dispatched = conditions.movable | (~system.cut_off & rows.out.any(axis=0))
    is_fixed_load = (system.units.kind == "load") & ~is_dispatched & ~system.cut_off
    sheddable = np.where(is_fixed_load, np.maximum(conditions.p_max, 0), 0.0)
    as_dispatched = rows if redispatch else replace(rows, out=np.zeros_like(rows.out), has_outages=False)
    cleared, solved = _clear_rows(system, scale, conditions, as_dispatched, is_dispatched, sheddable)
    balanced = rows if solved.all() else rows.only(solved)
    if not redispatch:
        cleared = _with_outages_booked(cleared, conditions, balanced, sheddable)

    points, faults = _verified_points(system, scale, conditions, balanced, cleared, sheddable, redispatch=redispatch)
    if not faults:
        return Dispatched(points, solved, {})
    place = np.flatnonzero(solved)
    solved[place[list(faults)]] = False
    return Dispatched(points[solved[place]], solved, {int(place[row]): reason for row, reason in faults.items()})


def _clear_rows(
    system: System, scale: Scale, conditions: Conditions, rows: DispatchRows, is_dispatched: Bools, sheddable: Floats
) -> tuple[_Cleared, Bools]:
    """The dispatch of the rows that can be balanced, and which those are."""
    far = farthest_power(system, conditions)
    segments = segments_of(system, np.flatnonzero(is_dispatched))
    given = np.where(is_dispatched, 0.0, conditions.p_max)
    demand = system.network.shunt.real.sum() - given @ np.where(system.cut_off, 0.0, system.units.sign)
    offers = offers_of(segments, conditions, rows, demand, sheddable.sum(axis=1), far)

    first, *later = goals_in_order(system, conditions, scale)
    supplied, price = clear(system, segments, offers, first, scale.mva)
    solved = np.abs(supplied @ np.ones(supplied.shape[1]) - demand[rows.state]) <= TRACE * far
    if not solved.all():
        rows = rows.only(solved)
        supplied = supplied[solved]
        price = price[solved]
    for cost in later:  # the cheapest among the points of least emission, whose multipliers are no prices
        tied = ties(segments, replace(offers, state=rows.state, case=rows.case), first, supplied, price)
        supplied, _ = clear(system, segments, tied, replace(cost, linear=cost.linear[rows.state]), scale.mva)
        price = np.full(len(supplied), np.nan)

    to_units = np.zeros((supplied.shape[1], len(system.units)))
    to_units[np.arange(len(segments.unit)), segments.unit] = segments.sign
    p = (to_units.T @ supplied.T).T  # stored as `rows_of` has it
    p += rows_of(given, rows.state)
    if max(p.max(initial=0), -p.min(initial=0)) > far / 2:
        raise InputError(UNBOUNDED)
    shed, spilled = (
        np.where(np.abs(relief) > TRACE * scale.mva, relief, 0.0) for relief in (supplied[:, -2], -supplied[:, -1])
    )
    return _Cleared(p, shed, spilled, price), solved


def _with_outages_booked(cleared: _Cleared, conditions: Conditions, rows: DispatchRows, sheddable: Floats) -> _Cleared:
    """The paper's convolution: the whole rating of each unit that is out is unserved, up to the fixed load."""
    if rows.out.any() and not sheddable.any():
        raise InputError("outages='convolution' books what is unserved on the fixed loads, and the net has none.")
    is_out = rows_of(rows.out, rows.case)
    lost_ratings = np.where(is_out, rows_of(conditions.available, rows.state), 0.0).sum(axis=1)
    shed = np.clip(cleared.shed + lost_ratings, 0, sheddable.sum(axis=1)[rows.state])
    return _Cleared(np.where(is_out, 0.0, cleared.p), shed, cleared.spilled, cleared.price)


def _verified_points(
    system: System,
    scale: Scale,
    conditions: Conditions,
    rows: DispatchRows,
    cleared: _Cleared,
    sheddable: Floats,
    *,
    redispatch: bool,
) -> tuple[Points, Faults]:
    """The points with their costs, and the rows that fail verification."""
    points = _points(system, conditions, rows, cleared, sheddable)
    one_step = Rows.in_sequence(system)
    ignoring = "" if redispatch else ACTIVE_BALANCE
    size = max(1, _CELLS_AT_ONCE // len(system.units))
    by_state = _stored_by_unit(conditions, ("p_min", "p_max", "q_max", "price", "minimum", "available"))
    rows = _stored_by_unit(rows, ("out", "floor", "ceiling"))
    parts = []
    faults: Faults = {}
    for first in range(0, max(len(points), 1), size):
        chunk = slice(first, first + size)
        part = points[chunk]
        measurement = measure(system, scale, one_step, rows.only(chunk).conditions(by_state), part)
        faults |= {first + row: reason for row, reason in point_faults(measurement, ignoring=ignoring).items()}
        parts.append(part)
    # What measuring has added. Of the arrays by unit, it replaces only the unserved load, where some is cut off.
    added = [name for name in parts[0].by_unit if name not in points.by_unit or system.cut_off.any()]
    points.by_unit.update({name: np.concatenate([part.by_unit[name] for part in parts]) for name in added})
    points.totals.update({key: np.concatenate([part.totals[key] for part in parts]) for key in parts[0].totals})
    points.binding.update({key: np.concatenate([part.binding[key] for part in parts]) for key in parts[0].binding})
    return points, faults


def _stored_by_unit(arrays: Any, names: tuple[str, ...]) -> Any:
    """The same dataclass, with some arrays laid out so that `rows_of` need not copy them for each chunk."""
    return replace(arrays, **{name: np.asfortranarray(getattr(arrays, name)) for name in names})


def _points(system: System, conditions: Conditions, rows: DispatchRows, cleared: _Cleared, sheddable: Floats) -> Points:
    """Each fixed load takes its share of what is shed."""
    p = cleared.p
    by_unit = {"available_mw": rows_of(conditions.available, rows.state)}
    if rows.has_outages:
        out = rows_of(rows.out, rows.case)
        by_unit["in_service"] = (~out).astype(float)
        np.copyto(by_unit["available_mw"], 0.0, where=out)
    if cleared.shed.any():
        share = sheddable / np.maximum(sheddable.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        unserved = by_unit["unserved_mw"] = np.zeros_like(p)
        for load in np.flatnonzero(sheddable.any(axis=0)):
            unserved[:, load] = share[rows.state, load] * cleared.shed
            p[:, load] -= unserved[:, load]
    if cleared.spilled.any():
        by_unit["spilled_mw"] = np.zeros_like(p)
        by_unit["spilled_mw"][:, spilling_units(system)[0]] = cleared.spilled
    by_node = (len(p), system.network.size)
    return Points(
        vm=np.broadcast_to(np.nan, by_node),
        va=np.broadcast_to(np.nan, by_node),
        price_p=np.broadcast_to(cleared.price[:, None], by_node),
        price_q=np.broadcast_to(0.0, by_node),
        p=p,
        q=rows_of(np.where(system.units.controls_q, np.nan, conditions.q_max), rows.state),
        tap=np.empty((len(p), 0)),
        by_unit=by_unit,
    )
