"""Economic dispatch on a copper plate whose costs are quadratic or piecewise linear, along the merit order."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.model.accounts import with_totals
from ppdispatch.model.costs import curve_cost
from ppdispatch.model.emission import typical_intensity
from ppdispatch.model.scale import Scale, farthest_power
from ppdispatch.solve.relax import UNBOUNDED

_MOST_CONCAVE = 6
_FLAT = 1e-9  # the slope, in typical prices for each typical power, that lets units of one price share in proportion
_TRACE = 1e-9  # of a typical power: less is only rounding


@dataclass(frozen=True)
class Rows:
    """Each row's state of the inputs and case, and each case's outages and reach by ramps (cases, units)."""

    state: Ints
    case: Ints
    out: Bools
    floor: Floats
    ceiling: Floats


@dataclass(frozen=True)
class _Goal:
    """What is minimised: `linear * p + square * p**2` by unit, the piecewise costs or not, and the prices of relief."""

    linear: Floats  # (states, units)
    square: Floats
    piecewise: bool
    shed_price: float
    spill_price: float
    typical_price: float


@dataclass(frozen=True)
class _Segments:
    """A unit's first segment carries its power up to the first corner of its cost, and the others what lies beyond."""

    unit: Ints
    sign: Floats
    start: Floats
    end: Floats
    slope: Floats  # of the piecewise cost

    @property
    def origin(self) -> Floats:
        return np.where(np.isinf(self.start), 0.0, self.start)

    def supply(self, power: Floats) -> Floats:
        """What each segment feeds in when its unit is at `power` (rows, units)."""
        return self.sign * (np.clip(power[:, self.unit], self.start, self.end) - self.origin)

    def supply_range(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        ends = self.supply(lower), self.supply(upper)
        return np.minimum(*ends), np.maximum(*ends)


@dataclass(frozen=True)
class _Offers:
    """The ranges of all segments, and after them of lost load and of the dump load: the merit order's arguments."""

    lower: Floats  # by state
    upper: Floats
    demand: Floats
    state: Ints  # by row
    floor: Floats  # by case
    ceiling: Floats
    out: Bools  # where the segment stands at `floor`, whatever its range
    case: Ints  # by row


def beyond_merit_order(system: System, conditions: Conditions) -> str | None:
    """What of the system the merit order does not model, if anything."""
    storage, settings = system.storage, system.settings
    weighed = [*settings.emission_price, *(["co2"] if settings.objective == "emission" else [])]
    curves = [system.emissions[name].curve for name in weighed]
    two_way = conditions.movable & ((conditions.p_min < 0).any(axis=0) | (system.units.sign < 0))
    found = {
        "an emission cap": settings.capped,
        "an exponential emission term, or emissions of a unit that can take power": any(
            curve[3].any() or curve[1:3, two_way].any() for curve in curves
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


def concave_units(system: System, conditions: Conditions) -> Bools:
    """Those whose cost, or whose emission if that is minimised, is concave."""
    return conditions.movable & np.any([goal.square < 0 for goal in _goals(system, conditions[:1])], axis=0)


def dispatch_rows(system: System, conditions: Conditions, rows: Rows, *, redispatch: bool) -> tuple[Points, Bools]:
    """The points of the rows that can be balanced, and which those are.

    Without `redispatch`, a unit that is out only loses its output, and its whole rating counts as unserved, up to
    the fixed load.
    """
    units, live = system.units, ~system.cut_off
    typical_power = Scale.of(system, conditions[:1]).mva
    far = farthest_power(system, conditions)
    is_dispatched = conditions.movable | (live & rows.out.any(axis=0))
    segments = _segments(system, np.flatnonzero(is_dispatched))
    given = np.where(is_dispatched, 0.0, conditions.p_max)
    sheddable = np.maximum(given, 0) * ((units.kind == "load") & live)
    demand = system.network.shunt.real.sum() - given @ (units.sign * live)
    outages = rows if redispatch else replace(rows, out=np.zeros_like(rows.out))
    offers = _offers(segments, conditions, outages, demand, sheddable.sum(axis=1), far)

    first, *later = _goals(system, conditions)
    supplied, marginal = _clear(system, segments, offers, first, typical_power)
    solved = np.abs(supplied.sum(axis=1) - demand[rows.state]) <= _TRACE * far
    if not solved.all():
        rows = replace(rows, state=rows.state[solved], case=rows.case[solved])
        supplied, marginal = supplied[solved], marginal[solved]
    for cost in later:
        ties = _ties(segments, replace(offers, state=rows.state, case=rows.case), first, supplied, marginal)
        supplied = _clear(system, segments, ties, replace(cost, linear=cost.linear[rows.state]), typical_power)[0]
        marginal = np.full(len(supplied), np.nan)

    to_units = np.zeros((len(segments.unit) + 2, len(units)))
    to_units[np.arange(len(segments.unit)), segments.unit] = segments.sign
    p = given[rows.state] + supplied @ to_units
    if np.abs(p).max(initial=0) > far / 2:
        raise InputError(UNBOUNDED)
    relief = np.abs(supplied[:, -2:])
    shed, spilled = np.where(relief > _TRACE * typical_power, relief, 0.0).T
    if not redispatch:
        if rows.out.any() and not sheddable.any():
            raise InputError("outages='convolution' books what is unserved on the fixed loads, and the net has none.")
        lost_ratings = np.where(rows.out[rows.case], conditions.available[rows.state], 0.0).sum(axis=1)
        shed = np.clip(shed + lost_ratings, 0, sheddable.sum(axis=1)[rows.state])
    return _points(system, conditions, rows, p, shed, spilled, sheddable, marginal), solved


def _goals(system: System, conditions: Conditions) -> list[_Goal]:
    """The cost with the priced emissions and, before it, the emission if that is the objective."""
    settings, scale = system.settings, Scale.of(system, conditions[:1])
    linear, square = conditions.price, system.costs.p.polynomial[2]
    for name, price in settings.emission_price.items():
        linear = linear + price * system.emissions[name].curve[1]
        square = square + price * system.emissions[name].curve[2]
    cost = _Goal(
        linear, square, True, settings.lost_load_cost_per_mwh or 0.0, settings.spill_cost_per_mwh or 0.0, scale.price
    )
    if settings.objective == "cost":
        return [cost]
    co2 = system.emissions["co2"]
    intensity, curvature = co2.curve[1:3]
    typical = typical_intensity(co2, scale)
    above_all = typical + (np.abs(intensity) + 2 * np.abs(curvature) * farthest_power(system, conditions)).max()
    emission = _Goal(np.broadcast_to(intensity, linear.shape), curvature, False, above_all, above_all, typical)
    return [emission, cost]


def _segments(system: System, dispatched: Ints) -> _Segments:
    found = []
    for unit in dispatched:
        corners, slopes = system.costs.p.corners(unit)
        ranges = zip([-np.inf, *corners], [*corners, np.inf], slopes if len(slopes) else [0.0], strict=True)
        found += [(unit, start, end, slope) for start, end, slope in ranges]
    units, start, end, slope = np.reshape(found, (-1, 4)).T
    units = units.astype(np.int64)
    return _Segments(units, system.units.sign[units], start, end, slope)


def _offers(
    segments: _Segments, conditions: Conditions, rows: Rows, demand: Floats, sheddable: Floats, far: float
) -> _Offers:
    lower, upper = segments.supply_range(np.maximum(conditions.p_min, -far), np.minimum(conditions.p_max, far))
    floor, ceiling = segments.supply_range(np.where(rows.out, 0.0, rows.floor), np.where(rows.out, 0.0, rows.ceiling))
    return _Offers(
        lower=_with_relief(lower, 0.0, -far),
        upper=_with_relief(upper, sheddable, 0.0),
        demand=demand,
        state=rows.state,
        floor=_with_relief(floor, -np.inf, -np.inf),
        ceiling=_with_relief(ceiling, np.inf, np.inf),
        out=_with_relief(rows.out[:, segments.unit], False, False),
        case=rows.case,
    )


def _with_relief(by_segment: np.ndarray, lost_load: Floats | float, dump_load: float) -> np.ndarray:
    count = len(by_segment)
    return np.column_stack([by_segment, np.broadcast_to(lost_load, count), np.full(count, dump_load)])


def _clear(
    system: System, segments: _Segments, offers: _Offers, goal: _Goal, typical_power: float
) -> tuple[Floats, Floats]:
    """Each row's supply by segment, and its marginal price."""
    from ppdispatch.solve.merit_order import dispatch  # numba takes a while to import

    square = goal.square[segments.unit]
    concave = square < 0
    if concave.sum() > _MOST_CONCAVE or (concave & np.isin(segments.unit, system.costs.p.line_unit)).any():
        raise InputError(
            f"{system.units.names(np.unique(segments.unit[concave]))}: at most {_MOST_CONCAVE} costs may be concave, "
            "and none that is piecewise."
        )
    marginal = goal.linear[:, segments.unit] + goal.piecewise * segments.slope + 2 * square * segments.origin
    after_equals = 100 * _FLAT * goal.typical_price  # relief is used only after all units of its own price
    price = _with_relief(segments.sign * marginal, goal.shed_price + after_equals, -goal.spill_price - after_equals)
    size = np.maximum(np.abs(offers.lower), np.abs(offers.upper)).max(axis=0, initial=0)
    width = np.maximum((offers.upper - offers.lower).max(axis=0, initial=0), 1e-3 * size)
    flat = _FLAT * goal.typical_price / np.maximum(width, _TRACE * typical_power)
    slope = np.append(2 * square, [0.0, 0.0])
    slope = np.where(slope == 0, flat, slope)

    order = np.argsort(slope < 0, kind="stable")  # the convex segments first

    def ordered(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[..., order])

    by_state = (ordered(price), ordered(slope), ordered(offers.lower), ordered(offers.upper), offers.demand)
    by_case = (ordered(offers.floor), ordered(offers.ceiling), ordered(offers.out))
    supplied, cleared_at = dispatch(*by_state, offers.state, *by_case, offers.case, int((slope > 0).sum()))
    return (supplied[:, np.argsort(order)] if concave.any() else supplied), cleared_at


def _ties(segments: _Segments, offers: _Offers, emission: _Goal, supplied: Floats, marginal: Floats) -> _Offers:
    """Offers in which only the segments at the marginal intensity may move, which leaves the emission as it is."""
    intensity = np.where(emission.square == 0, emission.linear[0], np.inf)[segments.unit] * segments.sign
    distance = np.abs(intensity - marginal[:, None])
    nearest = np.append(intensity, np.nan)[_with_relief(distance, np.inf, np.inf)[:, :-1].argmin(axis=1)]
    ties = _with_relief(np.isfinite(intensity) & (intensity == nearest[:, None]), False, False)
    ties &= ~offers.out[offers.case]
    lower, upper = offers.lower[offers.state], offers.upper[offers.state]
    unbounded = np.full((1, ties.shape[1]), np.inf)
    return _Offers(
        lower=np.where(ties, np.clip(offers.floor[offers.case], lower, upper), supplied),
        upper=np.where(ties, np.clip(offers.ceiling[offers.case], lower, upper), supplied),
        demand=offers.demand[offers.state],
        state=np.arange(len(supplied)),
        floor=-unbounded,
        ceiling=unbounded,
        out=np.zeros(unbounded.shape, dtype=bool),
        case=np.zeros(len(supplied), dtype=np.int64),
    )


def _points(
    system: System,
    conditions: Conditions,
    rows: Rows,
    p: Floats,
    shed: Floats,
    spilled: Floats,
    sheddable: Floats,
    marginal: Floats,
) -> Points:
    """`p` is before shedding, which each fixed load takes in proportion."""
    units, storage = system.units, system.storage
    prices_vary = np.ptp(conditions.price, axis=0).any()
    paid = curve_cost(system.costs.p, p, conditions.price[rows.state] if prices_vary else conditions.price[0])
    by_unit = {"available_mw": conditions.available[rows.state]}
    if rows.out.any():
        running = by_unit["running"] = np.where(rows.out[rows.case], 0.0, 1.0)
        by_unit["available_mw"] = np.where(running, by_unit["available_mw"], 0.0)
        p, paid = p * running, paid * running
    if shed.any() or system.cut_off.any():
        share = sheddable / np.maximum(sheddable.sum(axis=1, keepdims=True), 1e-300)
        lost = share[rows.state] * shed[:, None]
        by_unit["unserved_mw"] = lost + np.maximum(p, 0) * system.cut_off
        p = p - lost
    if spilled.any():
        sources = np.concatenate([units.of(kind) for kind in ("gen", "sgen", "storage", "ext_grid")])
        most_reliable = sources[np.argmin(system.outage_rate[sources])]
        by_unit["spilled_mw"] = np.outer(spilled, np.arange(len(units)) == most_reliable)
    if len(storage.unit):
        gained = system.settings.duration_h * storage.stored(p[:, storage.unit])
        by_unit["energy"] = np.full(p.shape, np.nan)
        by_unit["energy"][:, storage.unit] = storage.energy + gained
    by_node = (len(p), system.network.size)
    points = Points(
        vm=np.broadcast_to(np.nan, by_node),
        va=np.broadcast_to(np.nan, by_node),
        price_p=np.broadcast_to(marginal[:, None], by_node),
        price_q=np.broadcast_to(0.0, by_node),
        p=p,
        q=np.where(units.controls_q, np.nan, conditions.q_max)[rows.state],
        tap=np.empty((len(p), 0)),
        by_unit=by_unit,
        totals={},
    )
    return with_totals(system, points, {"generation_cost": paid @ np.ones(len(units))})
