"""The ceilings that starts and stops put on a unit's power, in sets of which at most one can apply in a step.

A start caps the power in its own step by the start ramp, and in the next ones by what the unit can have ramped since.
A stop does the same backward. Within the minimum up time these exclude each other, so one row can hold a whole set
(Gentile et al., 2017; Pan and Guan, 2016). That is what makes the relaxation tight.
"""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.commitment.rules import SAME_TIME, Rules
from ppdispatch.components.commitment.statuses import Statuses
from ppdispatch.grid.system import POWERS
from ppdispatch.model.block import Block


class Ceiling(NamedTuple):
    """While its `changes` are one, the power is at most `most` MW. Arrays are (rows, units that may be off)."""

    changes: Ints
    most: Floats  # infinite where there is none
    beside: Floats  # the ceiling of the one other in its set that may apply at the same time, or else infinite


class Ceilings:
    """Those of a block whose commitment is a decision. Arrays are (steps, units) until they become a `Ceiling`."""

    def __init__(self, block: Block, rules: Rules, statuses: Statuses, step_of_row: Ints) -> None:
        """The block decides the `statuses`, and its first rows are its steps. Ceilings are for rows of those steps."""
        system = block.system
        self._rules = rules
        self._statuses = statuses
        self._steps = block.rows.steps
        self._step_of_row = step_of_row
        self._times = np.append(0.0, np.cumsum(block.hours))  # at which each step begins, and the last ends
        self._rating = system.units.max_p[rules.unit]
        self._keeps_ramps = ~(system.varies(*POWERS) | system.may_fail)[rules.unit]  # no ramp yields to these
        self._nowhere = np.full((self._steps, len(rules.unit)), np.inf)
        self.lasts: Bools = self._is_within_minimum(np.diff(self._times))  # no stop can follow a start at once

    def at_start_first(self, with_earlier_starts: Bools) -> list[Ceiling]:
        """Of a start in this step, a stop after it and, for some units, the starts in the steps before."""
        start = self._after_start(0)
        ceilings = [self._of_start(0, start), self._of_stop(0, self._before_stop(0), beside=start)]
        for back in range(1, self._steps):
            most = np.where(with_earlier_starts & self._spans(back, 0), self._after_start(back), np.inf)
            if np.isinf(most).all():
                break
            ceilings.append(self._of_start(back, most))
        return ceilings

    def at_stop_first(self) -> list[Ceiling]:
        """The first two of those with their roles changed, which differs only where both can apply at once."""
        stop = self._before_stop(0)
        return [self._of_stop(0, stop), self._of_start(0, self._after_start(0), beside=stop)]

    def along_both_ramps(self) -> tuple[list[Ceiling], Bools]:
        """Of earlier starts and later stops alike, and the units that have a later stop among them.

        They hold for the power alone, since a reserve does not count against the ramp down to a stop.
        """
        ceilings = self.at_start_first(np.zeros(len(self._rating), dtype=bool))
        back = np.zeros(self._nowhere.shape, dtype=np.int64)  # how far the set reaches so far
        ahead = back.copy()
        for distance in range(1, self._steps):
            stop = np.where((ahead == distance - 1) & self._spans(back, distance), self._before_stop(distance), np.inf)
            ahead += np.isfinite(stop)
            start = np.where((back == distance - 1) & self._spans(distance, ahead), self._after_start(distance), np.inf)
            back += np.isfinite(start)
            if np.isinf(stop).all() and np.isinf(start).all():
                break
            ceilings += [self._of_stop(distance, stop), self._of_start(distance, start)]
        return ceilings, np.asarray(ahead.any(axis=0))

    def _is_within_minimum(self, hours: Floats) -> Bools:
        return hours.reshape(self._steps, -1) < self._rules.min_up - SAME_TIME

    def _spans(self, back: Ints | int, ahead: Ints | int) -> Bools:
        """Whether the steps from `back` before each to `ahead` after it are shorter than the minimum up time."""
        step = np.arange(self._steps)[:, None]
        return self._is_within_minimum(self._time_at(step + ahead + 1) - self._time_at(step - back))

    def _time_at(self, step: Ints) -> Floats:
        return self._times[np.clip(step, 0, self._steps)]

    def _after_start(self, back: int) -> Floats:
        step = np.arange(self._steps)[:, None]
        ramped = self._time_at(step + 1) - self._time_at(step - back + 1)
        return self._ramped_from(self._rules.start_ramp, self._rules.ramp_up, ramped, exists=step >= back)

    def _before_stop(self, ahead: int) -> Floats:
        step = np.arange(self._steps)[:, None]
        ramped = self._time_at(step + ahead + 1) - self._time_at(step + 1)
        return self._ramped_from(
            self._rules.stop_ramp, self._rules.ramp_down, ramped, exists=step + ahead + 1 < self._steps
        )

    def _ramped_from(self, first: Floats, rate: Floats, hours: Floats, exists: Bools) -> Floats:
        if not hours.any():
            return np.where(exists, first, np.inf)
        most = first + np.where(self._keeps_ramps, rate, np.inf) * np.maximum(hours, SAME_TIME)
        return np.where(exists & (most < self._rating), most, np.inf)

    def _of_start(self, back: int, most: Floats, beside: Floats | None = None) -> Ceiling:
        return self._ceiling(self._statuses.starts, -back, most, beside)

    def _of_stop(self, ahead: int, most: Floats, beside: Floats | None = None) -> Ceiling:
        return self._ceiling(self._statuses.stops, ahead + 1, most, beside)

    def _ceiling(self, changes: Ints, shift: int, most: Floats, beside: Floats | None) -> Ceiling:
        """Where the shift leaves the horizon, there is no ceiling, and any entry will do."""
        step = self._step_of_row
        beside = self._nowhere if beside is None else np.where(self.lasts, np.inf, beside)
        return Ceiling(changes[np.clip(step + shift, 0, self._steps - 1)], most[step], beside[step])
