"""Economic dispatch of many states, exactly, by walking the price along the units' supply curve.

A *segment* has the marginal cost `intercept + slope * x` for outputs x in its range. Convex ones have a slope above
zero, and their joint supply is piecewise linear in the price, with a *corner* wherever one of them reaches an end of
its range. In an optimum, at most one concave segment lies strictly inside its range, so those are enumerated.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.solve.compiling import compiler

_BALANCE_TOLERANCE = 1e-10  # of the sum of all powers' sizes: well above the rounding error of that sum
_NO_SEGMENT = -1

# The parts of `dispatch` allocate nothing, so they need no reference counts, which would outweigh their arithmetic.
_subroutine = register_jitable(_nrt=False, error_model="numpy")


class _Segments(NamedTuple):
    """The segments in one state. The convex ones come first."""

    intercept: Floats
    slope: Floats
    inverse_slope: Floats
    low: Floats
    high: Floats
    convex_count: int


class _Cheapest(NamedTuple):
    """The cheapest dispatch found so far."""

    outputs: Floats
    cost: float
    price: float


@compiler()
def dispatch(
    price: Floats,
    slope: Floats,
    lower: Floats,
    upper: Floats,
    demand: Floats,
    state: Ints,
    floor: Floats,
    ceiling: Floats,
    out: Bools,
    case: Ints,
    convex: int,
) -> tuple[Floats, Floats]:
    """Each row's outputs and marginal price. The first `convex` segments are the convex ones.

    Row k has the intercepts (`price`), bounds and demand of `state[k]`. Within those bounds, each segment keeps as near
    as it can to the floor and ceiling of `case[k]`; one that is out stands at that floor. Where no outputs meet the
    demand, they fall short of it, or are NaN.
    """
    size = len(slope)
    outputs = np.empty((len(state), size))
    marginal = np.empty(len(state))
    trial = np.empty(size)
    segments = _Segments(np.empty(size), slope, 1.0 / slope, np.empty(size), np.empty(size), convex)
    last_price = 0.0  # each walk starts where the one before ended
    for row in range(len(state)):
        s = state[row]
        c = case[row]
        for k in range(size):
            segments.intercept[k] = price[s, k]
            if out[c, k]:
                segments.low[k] = floor[c, k]
                segments.high[k] = floor[c, k]
            else:
                segments.low[k] = _clip(floor[c, k], lower[s, k], upper[s, k])
                segments.high[k] = _clip(ceiling[c, k], lower[s, k], upper[s, k])
        if convex == size:
            last_price = _clear(segments, demand[s], last_price, outputs[row])
        else:
            last_price = _clear_with_concave(segments, demand[s], last_price, trial, outputs[row])
        marginal[row] = last_price
    return outputs, marginal


@_subroutine
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@_subroutine
def _price_range(segments: _Segments, k: int) -> tuple[float, float]:
    """A segment's marginal costs at the low and at the high end of its range."""
    at_low = segments.intercept[k] + segments.slope[k] * segments.low[k]
    at_high = segments.intercept[k] + segments.slope[k] * segments.high[k]
    return at_low, at_high


@_subroutine
def _supply(segments: _Segments, price: float, rising: bool, x: Floats) -> tuple[float, float, float]:
    """Put the convex segments' outputs at a price in `x`.

    Returns their sum, its derivative by the price in the given direction, and the next corner in that direction.
    """
    supply = 0.0
    rate = 0.0
    corner = np.inf if rising else -np.inf
    for k in range(segments.convex_count):
        at_low, at_high = _price_range(segments, k)
        if price <= at_low:
            x[k] = segments.low[k]
        elif price >= at_high:
            x[k] = segments.high[k]
        else:
            x[k] = (price - segments.intercept[k]) * segments.inverse_slope[k]
        supply += x[k]

        if rising and price < at_high:
            if price >= at_low:
                rate += segments.inverse_slope[k]
                corner = min(corner, at_high)
            else:
                corner = min(corner, at_low)
        elif not rising and price > at_low:
            if price <= at_high:
                rate += segments.inverse_slope[k]
                corner = max(corner, at_low)
            else:
                corner = max(corner, at_high)
    return supply, rate, corner


@_subroutine
def _clear(segments: _Segments, demand: float, price: float, x: Floats) -> float:
    """The price at which the convex segments meet the demand, walking from `price`. Their outputs are put in `x`."""
    rising = True
    supply, rate, corner = _supply(segments, price, rising, x)
    if supply > demand:
        rising = False
        supply, rate, corner = _supply(segments, price, rising, x)
    while np.isfinite(corner):
        distance_left = demand - supply if rising else supply - demand
        lies_beyond_corner = distance_left > rate * abs(corner - price)
        if not lies_beyond_corner:
            break
        price = corner
        supply, rate, corner = _supply(segments, price, rising, x)
    if rate == 0:
        return price

    # The marginal segments share the remainder itself, which a nearly flat segment's price could not resolve.
    price_change = (demand - supply) / rate
    for k in range(segments.convex_count):
        at_low, at_high = _price_range(segments, k)
        is_marginal = (at_low <= price < at_high) if rising else (at_low < price <= at_high)
        if is_marginal:
            x[k] = _clip(x[k] + price_change * segments.inverse_slope[k], segments.low[k], segments.high[k])
    return price + price_change


@_subroutine
def _clear_with_concave(segments: _Segments, demand: float, price: float, trial: Floats, outputs: Floats) -> float:
    """Put the cheapest dispatch in `outputs`, or NaN if there is none, and return its price.

    The candidates have each concave segment at an end of its range, or all but one. A *choice* has a bit for each
    concave segment, which is set if that is at its high end.
    """
    outputs[:] = np.nan
    cheapest = _Cheapest(outputs, np.inf, price)
    concave_count = len(trial) - segments.convex_count
    for choice in range(2**concave_count):
        _put_at_ends(segments, choice, trial)
        price = _clear(segments, _demand_left(segments, demand, trial, _NO_SEGMENT), price, trial)
        cheapest = _keep_cheaper(segments, demand, trial, price, cheapest)
        for inner in range(segments.convex_count, len(trial)):
            if not _is_at_high_end(segments, choice, inner):  # the choice with its bit set has the same candidates
                _put_at_ends(segments, choice, trial)
                price, cheapest = _try_inside_range(segments, demand, inner, price, trial, cheapest)
    return cheapest.price


@_subroutine
def _is_at_high_end(segments: _Segments, choice: int, k: int) -> bool:
    bit = 1 << (k - segments.convex_count)
    return (choice & bit) != 0


@_subroutine
def _put_at_ends(segments: _Segments, choice: int, x: Floats) -> None:
    """Put each concave segment at the chosen end of its range."""
    for k in range(segments.convex_count, len(x)):
        x[k] = segments.high[k] if _is_at_high_end(segments, choice, k) else segments.low[k]


@_subroutine
def _demand_left(segments: _Segments, demand: float, x: Floats, inner: int) -> float:
    """The demand less the outputs of the concave segments other than `inner`."""
    for k in range(segments.convex_count, len(x)):
        if k != inner:
            demand -= x[k]
    return demand


@_subroutine
def _try_inside_range(
    segments: _Segments, demand: float, inner: int, price: float, x: Floats, cheapest: _Cheapest
) -> tuple[float, _Cheapest]:
    """Try each dispatch in which the concave segment `inner` has the same marginal cost as the convex ones.

    The price walks up from where they leave `inner` its highest output, to where they leave it less than its lowest.
    Between two corners their supply is linear, so at most one rise of the price solves

        output = demand left - (supply + rate * rise)
        intercept + slope * output = price + rise

    Returns the price at which the walk ended, and the cheapest dispatch so far.
    """
    slope = segments.slope[inner]
    demand_left = _demand_left(segments, demand, x, inner)
    price = _clear(segments, demand_left - segments.high[inner], price, x)
    while True:
        supply, rate, corner = _supply(segments, price, True, x)
        left_for_inner = demand_left - supply
        if left_for_inner < segments.low[inner]:
            break
        marginal_cost = segments.intercept[inner] + slope * left_for_inner
        rise = (marginal_cost - price) / (1 + slope * rate)
        x[inner] = left_for_inner - rate * rise
        is_before_corner = 0 <= rise <= corner - price
        if is_before_corner and segments.low[inner] <= x[inner] <= segments.high[inner]:
            price = _clear(segments, demand_left - x[inner], price, x)
            cheapest = _keep_cheaper(segments, demand, x, price, cheapest)
        if not np.isfinite(corner):
            break
        price = corner
    return price, cheapest


@_subroutine
def _keep_cheaper(segments: _Segments, demand: float, x: Floats, price: float, cheapest: _Cheapest) -> _Cheapest:
    """Let `x` replace the cheapest dispatch if it meets the demand at a lower sum(intercept * x + slope * x² / 2)."""
    supply = 0.0
    sum_of_sizes = 0.0
    cost = 0.0
    for k in range(len(x)):
        supply += x[k]
        sum_of_sizes += abs(x[k])
        cost += x[k] * (segments.intercept[k] + segments.slope[k] * x[k] / 2)
    meets_demand = abs(supply - demand) <= _BALANCE_TOLERANCE * (abs(demand) + sum_of_sizes)
    if meets_demand and cost < cheapest.cost:
        for k in range(len(x)):
            cheapest.outputs[k] = x[k]
        return _Cheapest(cheapest.outputs, cost, price)
    return cheapest
