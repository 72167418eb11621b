"""Indicators in a program that is not convex, such as one on AC. This is a heuristic.

1. Solve the relaxation. Its objective is the only bound, and a local one.
2. Hold its voltages and reactive powers, and choose the indicators by the linear model of what is left. That has the
   losses, and how they change.
3. Solve the program with them fixed.
4. If that fails, or costs more than the model said, relax them again at a price on each change. Those that move all the
   same are needed so, mostly for voltage or Q. Fix them, and go back to 2.
5. Give a small program a branch and bound on its relaxation.
6. Try to do without what 4 has added. If the gap is still wide, begin again with all that are partly on in 1.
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
from ppdispatch.solve.indicators.tree import Tree, nodes_for
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.single import LARGE, attempt, by_ipopt
from ppdispatch.solve.watch import OutOfTime, searching_for, standing_at

_MOST_ROUNDS = 10
_FREE_ROUNDS = 3  # after these, a repair only adds to what was chosen, so that the rounds cannot go in circles
_NODES = 100  # of each search in the linear model
_SHARE_OF_TIME = 0.25  # of what is left, for one such search
_MOVED = 1e-4  # a relaxed indicator that leaves its value by more than this is needed at the other
_WORTH_MOVING = 1e-2  # the same where the values have a solution, so that only a saving is at stake
_SHARE_OF_GREATEST = 0.5  # of the moves in its step, from which one is fixed
_MOST_TAKEN_BACK = 4  # chains
_WIDE_GAP = 0.02
_PARTLY_ON = 0.1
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
        if nodes := nodes_for(program):
            search.branch(nodes)
        search.take_back()
        search.run_from_above()
    except OutOfTime:
        if search.best is None:
            raise
        is_cut_short = True
    best = search.best
    return None if best is None else replace(best, gap=best.gap_to(search.bound), is_cut_short=is_cut_short)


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
        self._tree = Tree(program, relaxed) if nodes_for(program) else None
        self.best: Solution | None = None

    @property
    def bound(self) -> float:
        return self._relaxed.objective if self._tree is None else self._tree.bound

    def _is_near_enough(self, bound: float) -> bool:
        return self.best is not None and self.best.gap_to(bound) <= self._gap

    def run(self, start: Floats | None) -> None:
        near = self._relaxed.z
        if start is not None:
            self._try(np.rint(start[self._entries]), start)
        for done in range(_MOST_ROUNDS):
            if self._is_near_enough(self.bound):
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

    def branch(self, nodes: int) -> None:
        assert self._tree is not None
        self._tree.search(nodes, self._is_near_enough, lambda z: self._try(np.rint(z[self._entries]), z))

    def take_back(self) -> None:
        """A chain that a repair turned on may not be needed beside those of the later ones. The largest go first."""
        was_added = self._lower > self._program.lower[self._entries]
        sizes = (capacities(self._program) * was_added).sum(axis=0)
        for chain in np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_TAKEN_BACK)]:
            best = self.best
            if best is None or self._is_near_enough(self.bound):
                return
            lower = self._lower.copy()
            self._lower[:, chain] = self._program.lower[self._entries[:, chain]]
            values, _ = self._propose(best.z)
            self._try(values, best.z)
            if self.best is best:
                self._lower = lower

    def run_from_above(self) -> None:
        """A wide gap hints that the linear model is blind to what counts. Start again with all that are partly on."""
        if self.best is not None and self.best.gap_to(self.bound) <= max(self._gap, _WIDE_GAP):
            return
        self._upper = self._program.upper[self._entries]
        is_partly_on = self._relaxed.z[self._entries] > _PARTLY_ON
        self._lower = np.clip(is_partly_on, self._program.lower[self._entries], self._upper)
        self.run(None)
        self.take_back()

    def _what_is_needed(self, values: Floats, near: Floats, *, has_solution: bool) -> Floats | None:
        """A relaxed point at which some indicators have left these values; None if no more can be learnt.

        Where the values have no solution and yet none moves, either the solver has failed, or the links are in the way.
        """
        nearest = self._nearest(self._relaxation, values, near)
        if nearest is None or self._has_moved(values, nearest, _WORTH_MOVING if has_solution else _MOVED):
            return nearest
        if has_solution or self._keep(self._settling.solve(nearest)) is not None or _is_small(self._program):
            return None
        nearest = self._nearest(self._program, values, nearest)
        return nearest if nearest is not None and self._has_moved(values, nearest, _MOVED) else None

    def _has_moved(self, values: Floats, z: Floats, least: float) -> bool:
        return bool((np.abs(z[self._entries] - values) > least).any())

    def _propose(self, near: Floats) -> tuple[Floats, float]:
        """The linear model's values and their objective. If it has none, the point `near` is rounded up."""
        model = model_with_losses(self._program, near)
        model.lower[self._entries] = self._lower
        model.upper[self._entries] = self._upper
        standing = (np.nan, np.nan) if self.best is None else (self.best.objective, self.best.gap_to(self.bound))
        with searching_for(_SHARE_OF_TIME), standing_at(*standing):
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
        """In each step, those that moved most. They may well do for the others too."""
        move = relaxed - values
        least = np.maximum(_SHARE_OF_GREATEST * np.abs(move).max(axis=1, keepdims=True) * (not only_adding), _MOVED)
        went_up = move > least
        went_down = move < -least
        stays_on = (values > 0) & only_adding
        self._lower = np.where(went_down, 0.0, np.maximum(self._lower, went_up | stays_on))
        self._upper = np.where(went_up, 1.0, np.minimum(self._upper, ~went_down))
