"""Units that may not leave their schedule: in real time each gives its schedule, or what is available if that is less.

A unit that is out gives nothing. A battery keeps its schedule exactly, or its charge would not add up.
"""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.program import TOLERANCE, Cases, Program
from ppdispatch.model.scale import Scale, farthest_power

_SAME = 1e-7  # availabilities closer than this, in the solver's units, count as one


def delivering(system: System, scale: Scale, scenarios: Conditions, held: Ints, schedule: Floats) -> Conditions:
    """The scenarios with the held units at what they deliver, given their `schedule` (rows, held).

    Where a scenario's limits do not allow that, the unit's range is empty.
    """
    available, minimum = scenarios.available[:, held], scenarios.minimum[:, held]
    is_battery = system.units.kind[held] == "storage"
    delivered = np.where(is_battery, schedule, np.minimum(schedule, available)) * scenarios.running[:, held]
    margin = TOLERANCE * scale.mva
    allowed = (delivered >= minimum - margin) & (delivered <= available + margin)
    conditions = scenarios.holding(held, delivered)
    p_min = conditions.p_min.copy()
    p_min[:, held] += ~allowed * scale.mva
    return replace(conditions, p_min=p_min)


def add_deliveries(
    program: Program,
    system: System,
    scale: Scale,
    forecast: Conditions,
    scenarios: Conditions,
    step: Ints,
    held: Ints,
    schedule: Ints,
) -> Ints:
    """The same where the `schedule` (steps, held) is a variable: the entries (rows, held) of what is delivered."""
    available = scenarios.available[:, held] / scale.mva
    running = scenarios.running[:, held] > 0
    lowest, highest = forecast.p_min[:, held] / scale.mva, forecast.p_max[:, held] / scale.mva
    is_battery = system.units.kind[held] == "storage"

    least, most = np.full(schedule.shape, -np.inf), np.full(schedule.shape, np.inf)
    stated = running & (scenarios.minimum[:, held] > -UNLIMITED)
    np.maximum.at(least, step, np.where(stated, scenarios.minimum[:, held] / scale.mva, -np.inf))
    np.minimum.at(most, step, np.where(is_battery & (scenarios.available[:, held] < UNLIMITED), available, np.inf))
    for tighter, lower, upper in ((least > lowest, least, np.inf), (most < highest, -np.inf, most)):
        lower, upper = (np.broadcast_to(bound, schedule.shape)[tighter] for bound in (lower, upper))
        program.add_linear(program.constraints(lower, upper, give=1.0), 1.0, schedule[tighter])

    may_be_short = running & ~is_battery & (available < np.minimum(highest[step] - _SAME, UNLIMITED / scale.mva))
    is_known = ~running | (may_be_short & (available <= lowest[step] + _SAME))
    delivered = schedule[step]
    delivered[is_known] = program.constants(available[is_known])
    in_between = may_be_short & ~is_known
    if in_between.any():
        far = max(farthest_power(system, forecast), farthest_power(system, scenarios)) / scale.mva
        limits = np.maximum(lowest[step], -far)[in_between], np.minimum(highest[step], far)[in_between]
        delivered[in_between] = Lesser(program, delivered[in_between], available[in_between], *limits).least
    return delivered


class Lesser:
    """`least = min(x, available)`, exactly, where many availabilities may face the same variable `x`.

    The availabilities b_1 < b_2 < ... cut the range of x into pieces, which fill from the bottom. A whole-numbered
    `passed_k` says that x is at or above b_k. With the piece d_k from b_k to b_(k+1), of width w_k:

        min(x, b_(k+1)) = min(x, b_k) + d_k
        w_k * passed_(k+1) <= d_k <= w_k * passed_k

    Where more power is always welcome, the pieces fill in that order by themselves, and nothing is left to search.
    """

    def __init__(self, program: Program, x: Ints, available: Floats, lowest: Floats, highest: Floats) -> None:
        order = np.lexsort((available, x))
        is_new = np.append(True, (np.diff(x[order]) != 0) | (np.diff(available[order]) > _SAME))
        corner_of = np.empty(len(x), dtype=np.int64)
        corner_of[order] = np.cumsum(is_new) - 1
        corners = order[is_new]
        self._x, self._corner = x[corners], available[corners]
        self._is_first = np.append(True, np.diff(self._x) != 0)
        is_last = np.append(self._is_first[1:], True)

        # Each corner has the piece above it. The first corner of an x has one below it too.
        bottom = lowest[corners][self._is_first]
        top = np.where(is_last, highest[corners], np.roll(self._corner, -1))
        self._width = np.append(top - self._corner, self._corner[self._is_first] - bottom)
        self._piece = program.variables(0.0, self._width, self._width / 2)
        self._above = np.arange(len(corners))
        self._below = self._above - 1
        self._below[self._is_first] = len(corners) + np.arange(len(bottom))
        self._level = program.variables(-np.inf, np.inf, self._corner)
        self.least = self._level[corner_of]

        start = np.roll(self._level, 1)
        start[self._is_first] = program.constants(bottom)
        _add_sum(program, self._level, start, self._piece[self._below])
        _add_sum(program, self._x[is_last], self._level[is_last], self._piece[self._above[is_last]])

        self._passed = program.variables(np.zeros(len(corners)), 1.0, 0.5)
        self._decided = program.constants(0.0)  # moves these rows aside, once bounds say the same
        for sign, pieces in ((1.0, self._above), (-1.0, self._below)):
            rows = program.constraints(-np.inf, np.zeros(len(corners)))
            program.add_linear(rows, sign, self._piece[pieces])
            program.add_linear(rows, -sign * self._width[pieces], self._passed)
            program.add_linear(rows, -1.0, self._decided)
        program.choices.append(self)

    # What the search for whole-numbered choices needs: see `Choices`.

    @property
    def integers(self) -> Ints:
        return self._passed

    def whole_sums(self, z: Floats) -> list[Ints]:
        return []

    def is_decided(self, z: Floats) -> Bools:
        return (np.minimum(z[:, self._x], self._corner) - z[:, self._level] <= TOLERANCE).all(axis=1)

    def roundings(self, z: Floats) -> list[Floats]:
        """An x that lies on a corner may belong to the piece on either side."""
        return [(z[self._x] > self._corner + margin).astype(float) for margin in (TOLERANCE, -TOLERANCE)]

    def open(self) -> Cases:
        return self._bounds(0.0, 1.0, np.zeros(len(self._width)), self._width, decided=0.0)

    def fixed(self, choices: Floats) -> Cases:
        lower, upper = np.zeros(len(self._width)), self._width.copy()
        full = self._below[choices > 0]
        lower[full] = self._width[full]
        upper[self._above[choices == 0]] = 0.0
        return self._bounds(choices, choices, lower, upper, decided=1.0)

    def _bounds(
        self, least_passed: Floats | float, most_passed: Floats | float, lower: Floats, upper: Floats, decided: float
    ) -> Cases:
        index = np.concatenate([self._passed, self._piece, [self._decided]])
        lower = np.concatenate([np.broadcast_to(least_passed, self._passed.shape), lower, [decided]])
        upper = np.concatenate([np.broadcast_to(most_passed, self._passed.shape), upper, [decided]])
        return Cases(index, lower[None], upper[None])


def _add_sum(program: Program, total: Ints, one: Ints, other: Ints) -> None:
    """total = one + other"""
    rows = program.constraints(np.zeros(len(total)), 0)
    for sign, entries in ((-1.0, total), (1.0, one), (1.0, other)):
        program.add_linear(rows, sign, entries)
