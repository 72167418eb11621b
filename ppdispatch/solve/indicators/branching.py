"""The best indicators by a linear model: rounding for a good answer early, a search near that, and then of all."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.model.solution import SUCCEEDED, Solution
from ppdispatch.solve.indicators.master import Master, Point
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.watch import (
    OutOfTime,
    Watch,
    leaving_time,
    searching_for,
    standing_at,
)

Settle = Callable[[Floats], Solution | None]  # solves the program with its indicators as they are in a point

# Shares of the gap: what the tangents may miss, and what HiGHS may leave beside them.
_TANGENT_SHARE = 0.1
_BRANCHING_SHARE = 0.8
_TIGHTER = 0.01  # a factor on the tangents' tolerance, once a round has brought nothing new
_MOST_TIGHTENINGS = 2
_MOST_ROUNDS = 30
_NEARBY_ROUNDS = 3
_NEARBY_NODES = 200
_NEARBY_SHARE_OF_TIME = 0.2  # of what is left; only the search of all raises the bound
_MOST_OPEN = 0.4  # the share of the indicators beyond which a search nearby is hardly quicker than that of all
_RESERVE = 3.0  # times the last try: the time that HiGHS must leave for that of its proposal
_LEAST_RESERVE_S = 0.2
_MOST_RESERVED = 0.5  # of the time that is left


class Branching:
    """`best` is the best solution so far, and `bound` a lower bound on the linear model's optimum.

    Without `settle`, the linear model stands for the program. Without `most_nodes`, only the gap or the time ends it.
    """

    def __init__(
        self, program: Program, near: Floats | None, gap: float, settle: Settle | None, most_nodes: int | None = None
    ) -> None:
        self._program = program
        self._entries = program.indicators.entries
        self._others = Integers.linear(program)
        self._gap = gap
        self._settle = settle
        self._most_nodes = most_nodes
        self._master = Master(program, near, _TANGENT_SHARE * gap)
        self._tried: set[bytes] = set()
        self._try_seconds = 0.0
        self._others_matter = False  # whether a point has had other integers that were not as good as whole
        self.best: Solution | None = None
        self.bound = -np.inf
        self.is_infeasible = False  # proven so

    @property
    def is_unbounded(self) -> bool:
        """Whether its relaxation is."""
        return self._master.is_unbounded

    def run(self, start: Floats | None = None) -> Solution | None:
        """The best solution found, with its gap. `start` is a point whose indicators are worth a try."""
        try:
            self._search(start)
        except OutOfTime:
            if self.best is None:
                raise
            return replace(self.best, gap=self.best.gap_to(self.bound), is_cut_short=True)
        return None if self.best is None else replace(self.best, gap=self.best.gap_to(self.bound))

    def _search(self, start: Floats | None) -> None:
        relaxed = self._master.relaxed()
        if relaxed is None:
            self.is_infeasible = not self.is_unbounded
            return
        self.bound = relaxed.objective
        if start is not None:
            self._try(np.rint(start[self._entries]))
        for rounding in (self._master.rounded_up, self._master.dive):
            if not self._is_near_enough and (values := rounding(relaxed)) is not None:
                self._try(values)
        for _ in range(_NEARBY_ROUNDS):
            if self._is_near_enough or not self._search_nearby(relaxed):
                break
        tightenings = 0
        for _ in range(_MOST_ROUNDS):
            if self._is_near_enough or self.is_infeasible:
                break
            if not self._search_all():
                if self._most_nodes is not None or tightenings == _MOST_TIGHTENINGS or not self._tighten():
                    break
                tightenings += 1

    @property
    def _is_near_enough(self) -> bool:
        return (
            self.best is not None
            and self.best.objective - self.bound <= self._gap * abs(self.best.objective) + TOLERANCE
        )

    def _search_nearby(self, relaxed: Point) -> bool:
        """Hold the indicators on which the best solution and the relaxation agree (Danna et al., 2005).

        False unless that gives a better one.
        """
        best = self.best
        if best is None:
            return False
        is_open = _with_neighbours(np.abs(best.z[self._entries] - relaxed.z[self._entries]) > TOLERANCE)
        if is_open.mean() > _MOST_OPEN:
            return False
        enough = self.bound + _BRANCHING_SHARE * self._gap * abs(self.bound)
        options = {
            "mip_rel_gap": _TANGENT_SHARE * self._gap,
            "mip_max_nodes": _NEARBY_NODES,
            "objective_target": enough,
        }
        with searching_for(_NEARBY_SHARE_OF_TIME), standing_at(best.objective, best.gap_to(self.bound)):
            self._branch(options, held=~is_open)
        return self.best is not best

    def _search_all(self) -> bool:
        """False if the linear model has learnt nothing from it, so that another round would give the same."""
        known = (len(self._tried), self._master.size, self._others_matter)
        is_exact = not (self._master.is_curved or len(self._others.entries))
        options: dict[str, Any] = {"mip_rel_gap": self._gap * (1.0 if is_exact else _BRANCHING_SHARE)}
        if self._most_nodes is not None:
            options["mip_max_nodes"] = self._most_nodes
        self._branch(options)
        if self._most_nodes is not None and self.best is not None:
            return False
        return known != (len(self._tried), self._master.size, self._others_matter)

    def _branch(self, options: dict[str, Any], held: Bools | None = None) -> None:
        others = self._others.entries if self._others_matter else self._others.entries[:0]
        with self._leaving_time_to_try() as watch:
            found = self._master.branch(others, options, None if self.best is None else self.best.z, held)
        if held is None and found.is_infeasible:
            self.is_infeasible = True
        elif held is None:
            self.bound = max(self.bound, found.bound)
        if found.z is not None:
            self._note_others(found.z)
            self._try(np.rint(found.z[self._entries]))
        if not self._is_near_enough:
            watch.check()

    def _tighten(self) -> bool:
        """Ask more of the tangents. False if there are none."""
        self._master.tolerance *= _TIGHTER
        self._tried.clear()
        return self._master.is_curved

    def _leaving_time_to_try(self) -> AbstractContextManager[Watch]:
        seconds = max(_RESERVE * self._try_seconds, _LEAST_RESERVE_S)
        return leaving_time(seconds, _MOST_RESERVED, has_answer=self.best is not None)

    def _try(self, values: Floats) -> None:
        """Solve with the indicators at these values, unless the linear model shows that to be in vain."""
        key = (values + 0.0).tobytes()  # the sum turns -0.0 into 0.0
        if key in self._tried:
            return
        self._tried.add(key)
        started = time.time()
        point = self._master.fixed_at(values)
        if point is None or (self.best is not None and point.objective >= self.best.objective):
            return
        self._note_others(point.z)
        found = _as_solution(point) if self._settle is None else self._settle(point.z)
        if found is not None:
            if self.best is None or found.objective < self.best.objective:
                self.best = found
            self._master.add_tangents(found.z)
        self._try_seconds = time.time() - started

    def _note_others(self, z: Floats) -> None:
        self._others_matter |= self._settle is not None and not self._others.is_decided(z[None])[0]


def _with_neighbours(chosen: Bools) -> Bools:
    """For (steps, chains): these, and the steps just before and after them."""
    widened = chosen.copy()
    widened[1:] |= chosen[:-1]
    widened[:-1] |= chosen[1:]
    return widened


def _as_solution(point: Point) -> Solution:
    """Without multipliers."""
    nothing = np.empty(0)
    return Solution(point.z, nothing, nothing, nothing, point.objective, True, SUCCEEDED)
