"""Limits on each round's step, which end a swing between two plans that each look best from the other."""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.points.points import Points

_NO_STEP = 1e-5  # of a typical power
_AFTER_A_TURN = 0.5  # of the step that turned back
_AFTER_A_FULL_STEP = 2.0
_FULL = 0.99


class MoveLimits:
    """On the P and Q of the `movable` units. A power has none until it turns back."""

    def __init__(self, movable: Ints, unit_count: int, mva: float) -> None:
        self._is_movable = np.isin(np.arange(unit_count), movable)
        self._no_step = _NO_STEP * mva
        self._last_step = np.zeros((2, unit_count))
        self.reach: Floats = np.full((2, unit_count), np.inf)  # of P and Q, in MW and Mvar
        self.have_held_back = False  # whether the last step would have gone on in the way of the one before

    def release(self) -> None:
        """For when the goal has changed, so that a turn is no swing."""
        self.reach[:] = np.inf
        self._last_step[:] = 0.0

    def follow(self, before: Points, after: Points) -> None:
        step = np.nan_to_num(np.vstack([after.p - before.p, after.q - before.q]))
        step = np.where(self._is_movable & (np.abs(step) > self._no_step), step, 0.0)
        has_turned = step * self._last_step < 0
        was_held_back = ~has_turned & (np.abs(step) > _FULL * self.reach)
        self.reach[was_held_back] *= _AFTER_A_FULL_STEP
        self.reach[has_turned] = np.maximum(_AFTER_A_TURN * np.abs(step[has_turned]), 2 * self._no_step)
        self.have_held_back = bool(was_held_back.any())
        self._last_step = np.where(step != 0, step, self._last_step)
