"""Economic dispatch of many states, exactly, by walking the price along the units' supply curve.

A *segment* has the marginal cost `price + slope * x` on its range. Convex ones have a slope above zero. In an
optimum, at most one concave segment lies strictly inside its range, so those are enumerated.
"""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.solve.compiling import compiler

_compiled = compiler()


@_compiled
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

    Row k has the prices, bounds and demand of `state[k]`. Within those bounds, each segment keeps as near as it can to
    the floor and ceiling of `case[k]`; one that is out stands at that floor. Where no outputs meet the demand, they
    fall short of it, or are NaN.
    """
    size = len(slope)
    outputs, marginal = np.empty((len(state), size)), np.empty(len(state))
    low, high, x, at = np.empty(size), np.empty(size), np.empty(size), 0.0
    inverse = 1.0 / slope
    for row in range(len(state)):
        own, cost = state[row], price[state[row]]
        for k in range(size):
            if out[case[row], k]:
                low[k] = high[k] = floor[case[row], k]
            else:
                low[k] = min(max(floor[case[row], k], lower[own, k]), upper[own, k])
                high[k] = min(max(ceiling[case[row], k], lower[own, k]), upper[own, k])
        if convex == size:
            at = _clear(cost, slope, inverse, low, high, convex, demand[own], at, outputs[row])
        else:
            at = _with_concave(cost, slope, inverse, low, high, convex, demand[own], at, x, outputs[row])
        marginal[row] = at
    return outputs, marginal


@_compiled
def _supply(
    cost: Floats,
    slope: Floats,
    inverse: Floats,
    low: Floats,
    high: Floats,
    count: int,
    at: float,
    rising: bool,
    x: Floats,
) -> tuple[float, float, float]:
    """At a price: the supply, how fast it changes in the given direction, and the next price at which that changes."""
    total, rate, corner = 0.0, 0.0, np.inf if rising else -np.inf
    for k in range(count):
        first, last = cost[k] + slope[k] * low[k], cost[k] + slope[k] * high[k]
        x[k] = low[k] if at <= first else high[k] if at >= last else (at - cost[k]) * inverse[k]
        total += x[k]
        if rising and at < last:
            rate += inverse[k] * (at >= first)
            corner = min(corner, last if at >= first else first)
        elif not rising and at > first:
            rate += inverse[k] * (at <= last)
            corner = max(corner, first if at <= last else last)
    return total, rate, corner


@_compiled
def _clear(
    cost: Floats,
    slope: Floats,
    inverse: Floats,
    low: Floats,
    high: Floats,
    count: int,
    demand: float,
    at: float,
    x: Floats,
) -> float:
    """The price at which the convex segments meet the demand, walking from `at`. Their outputs are put in `x`."""
    rising = True
    total, rate, corner = _supply(cost, slope, inverse, low, high, count, at, rising, x)
    if total > demand:
        rising = False
        total, rate, corner = _supply(cost, slope, inverse, low, high, count, at, rising, x)
    while np.isfinite(corner) and (demand - total) * (1.0 if rising else -1.0) > rate * abs(corner - at):
        at = corner
        total, rate, corner = _supply(cost, slope, inverse, low, high, count, at, rising, x)
    if rate == 0:
        return at
    move = (demand - total) / rate
    for k in range(count):  # by the remainder itself, which a nearly flat segment's price could not resolve
        first, last = cost[k] + slope[k] * low[k], cost[k] + slope[k] * high[k]
        if (first <= at < last) if rising else (first < at <= last):
            x[k] = min(max(x[k] + move * inverse[k], low[k]), high[k])
    return at + move


@_compiled
def _with_concave(
    cost: Floats,
    slope: Floats,
    inverse: Floats,
    low: Floats,
    high: Floats,
    convex: int,
    demand: float,
    at: float,
    x: Floats,
    best: Floats,
) -> float:
    size, least, found = len(x), np.inf, at
    best[:] = np.nan
    for pattern in range(2 ** (size - convex)):
        for inner in range(convex - 1, size):  # the first stands for none
            if inner >= convex and pattern >> (inner - convex) & 1:
                continue
            rest = demand
            for k in range(convex, size):
                x[k] = high[k] if pattern >> (k - convex) & 1 else low[k]
                rest -= x[k] * (k != inner)
            at = _clear(
                cost, slope, inverse, low, high, convex, rest - (high[inner] if inner >= convex else 0.0), at, x
            )
            while True:
                usable, corner = inner < convex, np.inf
                if not usable:  # on this piece of the supply curve, where does the inner one's marginal cost meet it?
                    total, rate, corner = _supply(cost, slope, inverse, low, high, convex, at, True, x)
                    if rest - total < low[inner]:
                        break
                    move = (cost[inner] + slope[inner] * (rest - total) - at) / (1 + slope[inner] * rate)
                    x[inner] = rest - total - rate * move
                    usable = 0 <= move <= corner - at and low[inner] <= x[inner] <= high[inner]
                    if usable:
                        at = _clear(cost, slope, inverse, low, high, convex, rest - x[inner], at, x)
                if usable and abs(x.sum() - demand) <= 1e-10 * (abs(demand) + np.abs(x).sum()):
                    value = 0.0
                    for k in range(size):
                        value += x[k] * (cost[k] + slope[k] * x[k] / 2)
                    if value < least:
                        least, found = value, at
                        for k in range(size):
                            best[k] = x[k]
                if not np.isfinite(corner):
                    break
                at = corner
    return found
