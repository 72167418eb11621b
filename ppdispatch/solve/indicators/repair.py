"""Indicators in a program that is not convex, such as one on AC. This is a heuristic.

1. Solve the relaxation. Its objective is the only bound, and a local one.
2. Hold its voltages and reactive powers, and choose the indicators by the linear model of what is left. That has the
   losses, and how they change.
3. Solve the program with them fixed.
4. If that fails, or costs more than the model said, relax them again at a price on each change. Those that move all the
   same are needed so, mostly for voltage or Q. Fix them, and go back to 2.
"""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.dive import ROUNDING_LOSS
from ppdispatch.solve.indicators.branching import Branching
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.indicators.master import capacities
from ppdispatch.solve.indicators.perspective import with_perspectives
from ppdispatch.solve.indicators.settling import Settling
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.single import LARGE, attempt, by_ipopt
from ppdispatch.solve.watch import OutOfTime, searching_for

_MOST_ROUNDS = 10
_FREE_ROUNDS = 3  # after these, a repair only adds to what was chosen, so that the rounds cannot go in circles
_NODES = 100  # of each search in the linear model
_SHARE_OF_TIME = 0.25  # of what is left, for one such search
_MOVED = 1e-4  # a relaxed indicator that leaves its value by more than this is needed at the other
_PRICE_OF_CHANGE = 2.0  # in the objective's mean share for each unit of capacity that is on
_LEAST_PRICE = 1e-3
_DOWN_BEFORE_UP = 3.0  # to turn one off is so much dearer than to turn one on


def relaxation_of(program: Program) -> Program | None:
    """What an interior-point method can solve in good time: in a large program, the indicators' steps are unlinked."""
    relaxation = program if _is_small(program) else Fixing(program).unlinked()
    return None if relaxation is None else with_perspectives(relaxation)


def _is_small(program: Program) -> bool:
    return bool(program.free.sum() <= LARGE)


def search_with_repairs(
    program: Program, relaxed: Solution, gap: float, settling: Settling, start: Floats | None
) -> Solution | None:
    """The best solution found, with its gap to the `relaxed` one."""
    search = _Repairs(program, relaxed, gap, settling)
    is_cut_short = False
    try:
        search.run(start)
    except OutOfTime:
        if search.best is None:
            raise
        is_cut_short = True
    best = search.best
    return None if best is None else replace(best, gap=best.gap_to(relaxed.objective), is_cut_short=is_cut_short)


def model_with_losses(program: Program, z: Floats) -> Program:
    """The program with its voltages, reactive powers and non-linear integers held as they are in `z`."""
    model = program.copy()
    held = np.append(program.reactive.entries, Integers.nonlinear(program).entries)
    model.lower[held] = model.upper[held] = z[held]
    model.free[held] = False
    model.row_lower[program.reactive.rows] = -np.inf
    model.row_upper[program.reactive.rows] = np.inf
    model.states += program.reactive.states
    return model


class _Repairs:
    """`lower` and `upper` are the indicators' bounds, which the repairs close."""

    def __init__(self, program: Program, relaxed: Solution, gap: float, settling: Settling) -> None:
        self._program = program
        self._entries = program.indicators.entries
        self._relaxation = relaxation_of(program) or program
        self._relaxed = relaxed
        self._gap = gap
        self._settling = settling
        self._lower = program.lower[self._entries]
        self._upper = program.upper[self._entries]
        self._solved: dict[bytes, Solution | None] = {}
        self.best: Solution | None = None

    def run(self, start: Floats | None) -> None:
        near = self._relaxed.z
        if start is not None:
            self._try(np.rint(start[self._entries]), start)
        for done in range(_MOST_ROUNDS):
            if self.best is not None and self.best.gap_to(self._relaxed.objective) <= self._gap:
                return
            values, promised = self._propose(near)
            was_tried = self._key(values) in self._solved
            found = self._try(values, near)
            if found is not None and found.gap_to(promised) <= max(self._gap, ROUNDING_LOSS):
                if was_tried or done:
                    return
                near = found.z  # the model may be better there, and propose better values
                continue
            nearest = self._what_is_needed(values, near, has_solution=found is not None)
            if nearest is None:
                return
            self._fix_what_moved(values, nearest[self._entries], only_adding=done >= _FREE_ROUNDS)
            near = nearest

    def _what_is_needed(self, values: Floats, near: Floats, *, has_solution: bool) -> Floats | None:
        """A relaxed point at which some indicators have left these values; None if no more can be learnt.

        Where the values have no solution and yet none moves, either the solver has failed, or the links are in the way.
        """
        nearest = self._nearest(self._relaxation, values, near)
        if nearest is None or self._has_moved(values, nearest):
            return nearest
        if has_solution or self._keep(self._settling.solve(nearest)) is not None or _is_small(self._program):
            return None
        nearest = self._nearest(self._program, values, nearest)
        return nearest if nearest is not None and self._has_moved(values, nearest) else None

    def _has_moved(self, values: Floats, z: Floats) -> bool:
        return bool((np.abs(z[self._entries] - values) > _MOVED).any())

    def _propose(self, near: Floats) -> tuple[Floats, float]:
        """The linear model's values and their objective. If it has none, the point `near` is rounded up."""
        model = model_with_losses(self._program, near)
        model.lower[self._entries] = self._lower
        model.upper[self._entries] = self._upper
        with searching_for(_SHARE_OF_TIME):
            found = Branching(model, near, self._gap, None, _NODES).run()
        if found is None:
            return np.clip(near[self._entries] > _MOVED, self._lower, self._upper), -np.inf
        return np.rint(found.z[self._entries]), found.objective

    @staticmethod
    def _key(values: Floats) -> bytes:
        return (values > 0).tobytes()

    def _try(self, values: Floats, near: Floats) -> Solution | None:
        if self._key(values) not in self._solved:
            z = near.copy()
            z[self._entries] = values
            self._solved[self._key(values)] = self._keep(self._settling.solve(z, briefly=True))
        return self._solved[self._key(values)]

    def _keep(self, found: Solution | None) -> Solution | None:
        if found is not None and (self.best is None or found.objective < self.best.objective):
            self.best = found
        return found

    def _nearest(self, relaxation: Program, values: Floats, near: Floats) -> Floats | None:
        """The relaxed optimum where each indicator pays for leaving its value."""
        capacity = capacities(self._program)
        mean_price = abs(self._relaxed.objective) / max((capacity * self._relaxed.z[self._entries]).sum(), 1.0)
        price = max(_PRICE_OF_CHANGE * mean_price, _LEAST_PRICE) * np.maximum(capacity, capacity.mean())
        pulled = relaxation.copy()
        pulled.add_linear(OBJECTIVE, np.where(values > 0, -_DOWN_BEFORE_UP * price, price), self._entries)
        pulled.start[: len(near)] = near
        pulled.has_good_start = True
        found = by_ipopt(pulled) if relaxation is self._program else attempt(pulled)
        return found.z[: len(near)] if found.solved else None

    def _fix_what_moved(self, values: Floats, relaxed: Floats, *, only_adding: bool) -> None:
        went_up = relaxed > values + _MOVED
        went_down = relaxed < values - _MOVED
        stays_on = (values > 0) & only_adding
        self._lower = np.where(went_down, 0.0, np.maximum(self._lower, went_up | stays_on))
        self._upper = np.where(went_up, 1.0, np.minimum(self._upper, ~went_down))
