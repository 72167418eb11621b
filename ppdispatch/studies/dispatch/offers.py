"""Units as offers to the merit order, and its clearing price."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.emissions import Emissions
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.scale import Scale, farthest_power

_MOST_CONCAVE = 6
_FLAT = 1e-9  # the slope, in typical prices for each typical power, that lets units of one price share in proportion
TRACE = 1e-9  # of a typical power: less is only rounding


@dataclass(frozen=True)
class DispatchRows:
    """Each row's state of the inputs and case, and each case's outages and reach by ramps (cases, units)."""

    state: Ints
    case: Ints
    out: Bools
    floor: Floats
    ceiling: Floats
    has_outages: bool
    has_ramps: bool

    def only(self, rows: Any) -> "DispatchRows":
        return replace(self, state=self.state[rows], case=self.case[rows])

    def conditions(self, by_state: Conditions) -> Conditions:
        """Those of each row. A unit that was out, or below its minimum, may always come back to that minimum."""
        p_min = rows_of(by_state.p_min, self.state)
        p_max = rows_of(by_state.p_max, self.state)
        if self.has_ramps:
            floor = np.minimum(np.maximum(rows_of(self.floor, self.case), p_min), p_max)
            p_max = np.minimum(np.maximum(rows_of(self.ceiling, self.case), p_min), p_max)
            p_min = floor
        powers = [p_min, p_max, rows_of(by_state.minimum, self.state), rows_of(by_state.available, self.state)]
        in_service = np.broadcast_to(1.0, p_min.shape)
        if self.has_outages:
            out = rows_of(self.out, self.case)
            in_service = (~out).astype(float)
            for power in powers:
                np.copyto(power, 0.0, where=out)
        return replace(
            by_state,
            p_min=powers[0],
            p_max=powers[1],
            minimum=powers[2],
            available=powers[3],
            q_min=np.broadcast_to(np.nan, p_min.shape),  # a copper plate has no use for it
            q_max=rows_of(by_state.q_max, self.state),
            price=rows_of(by_state.price, self.state),
            in_service=in_service,
            step=np.zeros(len(self.state), dtype=np.int64),
            more={name: values[self.state] for name, values in by_state.more.items()},
        )


def rows_of(values: np.ndarray, rows: Ints) -> np.ndarray:
    """`values[rows]`, stored unit by unit. With many rows and few units, NumPy is several times as fast on that."""
    return values.T.take(rows, axis=1).T


@dataclass(frozen=True)
class Goal:
    """What is minimised: `linear * p + square * p**2` by unit, the piecewise costs or not, and the prices of relief."""

    linear: Floats  # (states, units)
    square: Floats
    piecewise: bool
    shed_price: float
    spill_price: float
    typical_price: float


@dataclass(frozen=True)
class Segments:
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
class Offers:
    """The ranges of all segments, and after them of lost load and of the dump load: the merit order's arguments."""

    lower: Floats  # by state
    upper: Floats
    demand: Floats
    state: Ints  # by row
    floor: Floats  # by case
    ceiling: Floats
    out: Bools  # where the segment stands at `floor`, whatever its range
    case: Ints  # by row


def goals_in_order(system: System, conditions: Conditions, scale: Scale) -> list[Goal]:
    """The cost with the priced emissions and, before it, the emission if that is the objective."""
    settings = system.settings
    pollutants = system[Emissions].pollutants
    linear = conditions.price
    square = system.costs.p.polynomial[2]
    for name, price in settings.emission_price.items():
        linear = linear + price * pollutants[name].curve[1]
        square = square + price * pollutants[name].curve[2]
    cost = Goal(
        linear, square, True, settings.lost_load_cost_per_mwh or 0.0, settings.spill_cost_per_mwh or 0.0, scale.price
    )
    if settings.objective == "cost":
        return [cost]
    co2 = pollutants["co2"]
    intensity, curvature = co2.curve[1:3]
    typical = co2.typical_intensity(scale)
    above_all = typical + (np.abs(intensity) + 2 * np.abs(curvature) * farthest_power(system, conditions)).max()
    emission = Goal(np.broadcast_to(intensity, linear.shape), curvature, False, above_all, above_all, typical)
    return [emission, cost]


def segments_of(system: System, dispatched: Ints) -> Segments:
    """The pieces of these units' costs; one for a cost without corners."""
    found = []
    for unit in dispatched:
        corners, slopes = system.costs.p.corners(unit)
        ranges = zip([-np.inf, *corners], [*corners, np.inf], slopes if len(slopes) else [0.0], strict=True)
        found += [(unit, start, end, slope) for start, end, slope in ranges]
    units, start, end, slope = np.reshape(found, (-1, 4)).T
    units = units.astype(np.int64)
    return Segments(units, system.units.sign[units], start, end, slope)


def offers_of(
    segments: Segments, conditions: Conditions, rows: DispatchRows, demand: Floats, sheddable: Floats, far: float
) -> Offers:
    """`demand` and `sheddable` are by state. The power `far` stands in for no limit."""
    lower, upper = segments.supply_range(np.maximum(conditions.p_min, -far), np.minimum(conditions.p_max, far))
    floor, ceiling = segments.supply_range(np.where(rows.out, 0.0, rows.floor), np.where(rows.out, 0.0, rows.ceiling))
    return Offers(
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
    """An array by segment, with two more columns."""
    count = len(by_segment)
    return np.column_stack([by_segment, np.broadcast_to(lost_load, count), np.full(count, dump_load)])


def clear(
    system: System, segments: Segments, offers: Offers, goal: Goal, typical_power: float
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
    flat = _FLAT * goal.typical_price / np.maximum(width, TRACE * typical_power)
    slope = np.append(2 * square, [0.0, 0.0])
    slope = np.where(slope == 0, flat, slope)

    order = np.argsort(slope < 0, kind="stable")  # the convex segments first

    def ordered(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[..., order])

    by_state = (ordered(price), ordered(slope), ordered(offers.lower), ordered(offers.upper), offers.demand)
    by_case = (ordered(offers.floor), ordered(offers.ceiling), ordered(offers.out))
    supplied, cleared_at = dispatch(*by_state, offers.state, *by_case, offers.case, int((slope > 0).sum()))
    return (supplied[:, np.argsort(order)] if concave.any() else supplied), cleared_at


def ties(segments: Segments, offers: Offers, emission: Goal, supplied: Floats, marginal: Floats) -> Offers:
    """Offers in which only the segments at the marginal intensity may move, which leaves the emission as it is."""
    intensity = np.where(emission.square == 0, emission.linear[0], np.inf)[segments.unit] * segments.sign
    distance = np.abs(intensity - marginal[:, None])
    nearest = np.append(intensity, np.nan)[_with_relief(distance, np.inf, np.inf)[:, :-1].argmin(axis=1)]
    is_tied = _with_relief(np.isfinite(intensity) & (intensity == nearest[:, None]), False, False)
    is_tied &= ~offers.out[offers.case]
    lower = offers.lower[offers.state]
    upper = offers.upper[offers.state]
    unbounded = np.full((1, is_tied.shape[1]), np.inf)
    return Offers(
        lower=np.where(is_tied, np.clip(offers.floor[offers.case], lower, upper), supplied),
        upper=np.where(is_tied, np.clip(offers.ceiling[offers.case], lower, upper), supplied),
        demand=offers.demand[offers.state],
        state=np.arange(len(supplied)),
        floor=-unbounded,
        ceiling=unbounded,
        out=np.zeros(unbounded.shape, dtype=bool),
        case=np.zeros(len(supplied), dtype=np.int64),
    )
