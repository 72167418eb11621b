"""The search for whole values of a program's integer variables.

Those in which the program is curved come first, by rounding or diving. The others are then rounded by their rules,
and improved by outer approximation.
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.program import Program
from ppdispatch.model.solution import INFEASIBLE, Solution
from ppdispatch.solve.diagnosis import solve_or_diagnose
from ppdispatch.solve.dive import ROUNDING_LOSS, round_or_dive
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.single import attempt, by_ipopt, by_structure
from ppdispatch.solve.watch import OutOfTime, Watch, leaving_time

if TYPE_CHECKING:
    from ppdispatch.solve.linear.outer import OuterApproximation, Proposal

GAP = 1e-6  # at which the search stops
_SMALL = 500  # free variables of a non-convex program whose linear model is quick to search
_HUGE = 20_000  # and of one whose linear model takes many times as long as the program, and seldom gains
_LONG = 32  # steps, from which a poor rounding is first improved window by window
_RESERVE = 2.0  # times the last solve with fixed integers: the time that HiGHS must leave for that of its proposal
_LEAST_RESERVE_S = 0.1
_MOST_RESERVED = 0.3  # of the time that is left
_MOST_ROUNDS = 10  # of outer approximation
_MOST_LOCAL_ROUNDS = 4  # where it bounds nothing
_ALWAYS_TRIED = 2  # of the rules' candidates; the others only until one has a solution
_LINEAR_SHARE = 0.5  # of the gap, which HiGHS may leave; the rest is for the error of the tangents
_LEAST_PROGRESS = 0.1  # of the gap: a round that raises the bound by less has stalled

Resolve = Callable[[Cases], Solution]  # solves the program with these bounds, which fix its integers


def solve_mixed_integer(program: Program, gap: float = GAP, *, strictly: bool = False) -> Solution:
    """The best solution found with all integers whole. Raises `NoSolution` or `SolverError`."""
    solution = solve_or_diagnose(program, strictly=strictly)

    nonlinear = Integers.nonlinear(program)
    if nonlinear.any_open(NO_OVERRIDES)[0]:
        rounded = round_or_dive(program, nonlinear, solution, strictly=strictly)
        solution = rounded or _insist_on_nearest(program, nonlinear, solution.z, strictly=strictly)
        program = program.case(nonlinear.fixed_as_in(solution.z))

    found = decide_linear(program, solution, gap, strictly=strictly)
    return found or _insist_on_nearest(program, Integers.linear(program), solution.z, strictly=strictly)


def decide_integers(program: Program, relaxed: Solution, gap: float, *, strictly: bool) -> Solution | None:
    """The same from the `relaxed` optimum, for one try of many: None where that would seek the reason for a failure."""
    solution: Solution | None = relaxed
    nonlinear = Integers.nonlinear(program)
    if nonlinear.any_open(NO_OVERRIDES)[0]:
        solution = round_or_dive(program, nonlinear, relaxed, strictly=strictly)
    if solution is None:
        return None
    return decide_linear(program.case(nonlinear.fixed_as_in(solution.z)), solution, gap, strictly=strictly)


def decide_linear(program: Program, relaxed: Solution, gap: float, *, strictly: bool) -> Solution | None:
    """`search_linear` for a single program: each trial starts from `relaxed`, and then afresh if that is in doubt."""

    def resolve(bounds: Cases) -> Solution:
        fixed = program.case(bounds)
        warm = None if strictly else by_structure(fixed, relaxed, kernel=program.steps >= _LONG)
        if warm is None or not (warm.solved or warm.status == INFEASIBLE):
            warm = by_ipopt(fixed, relaxed, strictly=strictly)
        if warm.solved or warm.status == INFEASIBLE:
            return warm
        return attempt(fixed, strictly=strictly)

    return search_linear(program, relaxed, resolve, gap)


def search_linear(program: Program, relaxed: Solution, resolve: Resolve, gap: float) -> Solution | None:
    """The best solution found with the linear rules' integers whole, and its gap; None if none was found.

    Unless the program is convex, its linear model stands for it near the relaxed optimum alone. That may propose
    values, but it bounds nothing.
    """
    integers = Integers.linear(program)
    if integers.is_decided(relaxed.z[None])[0]:
        return relaxed
    search = _Search(program, integers, relaxed, resolve)
    try:
        search.try_candidates()
        _improve(search, program, gap)
    except OutOfTime:
        if search.best is None:
            raise
        return replace(search.best, gap=search.gap, is_cut_short=True)
    return None if search.best is None else replace(search.best, gap=search.gap)


def _improve(search: "_Search", program: Program, gap: float) -> None:
    """Rounds of outer approximation, until the gap is reached or they are in vain."""
    size = program.free.sum()
    if program.is_convex:
        rounds = _MOST_ROUNDS
    elif size <= _SMALL:
        rounds = _MOST_LOCAL_ROUNDS
    elif size > _HUGE and search.best is not None:
        return
    else:
        rounds = 1
        gap = max(gap, ROUNDING_LOSS)
    is_poor = search.gap > max(gap, ROUNDING_LOSS) if program.is_convex else search.best is None
    if is_poor and program.steps >= _LONG:
        search.try_windows()
    # Where a rule names sums, the relaxation errs most in those, and they alone are quick to search.
    if search.whole_sums and search.gap > gap:
        search.improve(gap, sums_only=True)
    for _ in range(rounds):
        if search.gap <= gap or not search.improve(gap, sums_only=False):
            break


def _insist_on_nearest(program: Program, integers: Integers, z: Floats, *, strictly: bool) -> Solution:
    """After a search that found nothing: solve the nearest rounding in earnest, or say what is in its way."""
    nearest = program.case(integers.fixed(integers.candidates(z)[0]))
    return solve_or_diagnose(nearest, integers.obstacle(z), strictly=strictly)


class _Search:
    """The best solution so far, and a lower bound on the best there is."""

    def __init__(self, program: Program, integers: Integers, relaxed: Solution, resolve: Resolve) -> None:
        self._program = program
        self._integers = integers
        self._relaxed = relaxed
        self._resolve = resolve
        self._resolve_seconds = 0.0
        self._tried: set[bytes] = set()
        self._points: list[Floats] = []  # at which the linear model is yet to get tangents
        self._linear_model: OuterApproximation | None = None
        self.whole_sums = integers.whole_sums(relaxed.z)
        self.best: Solution | None = None
        self.bound = relaxed.objective

    @property
    def gap(self) -> float:
        """That of the best solution to the bound."""
        return np.inf if self.best is None else self.best.gap_to(self.bound)

    def try_candidates(self) -> None:
        """Try what the rules make of the relaxed solution."""
        for count, values in enumerate(self._integers.candidates(self._relaxed.z)):
            if count < _ALWAYS_TRIED or self.best is None:
                self._try(values)

    def try_windows(self) -> None:
        """Try the values that the linear model gives, a few steps at a time."""
        entries = self._integers.entries
        with self._leaving_time_to_try():
            z = self._updated_linear_model().solve_by_windows(entries)
        if z is not None:
            self._try(np.rint(z[entries]))

    def improve(self, gap: float, *, sums_only: bool) -> bool:
        """One round of outer approximation. False if another would be in vain."""
        whole = np.empty(0, dtype=np.int64) if sums_only else self._integers.entries
        with self._leaving_time_to_try() as watch:
            proposal = self._updated_linear_model().solve(whole, self.whole_sums, _LINEAR_SHARE * gap)
        is_worth_more = proposal is not None and self._take_up(proposal, gap, sums_only=sums_only)
        if self.gap > gap:
            watch.check()
        return is_worth_more

    def _leaving_time_to_try(self) -> AbstractContextManager[Watch]:
        """A context for the linear model, whose proposal is of use only once the program has been solved with it."""
        seconds = max(_RESERVE * self._resolve_seconds, _LEAST_RESERVE_S)
        return leaving_time(seconds, _MOST_RESERVED, has_answer=self.best is not None)

    def _take_up(self, proposal: "Proposal", gap: float, *, sums_only: bool) -> bool:
        """Try the linear model's point, and note its bound. False if neither brings anything new."""
        z, bound, is_best = proposal
        best_before = self.best
        is_new = self._try(self._integers.candidates(z)[0] if sums_only else np.rint(z[self._integers.entries]))
        is_better = self.best is not best_before
        if not self._program.is_convex:
            return is_better
        raised = bound > self.bound + _LEAST_PROGRESS * gap * abs(self.bound)
        self.bound = max(self.bound, bound)
        self._points.append(z)
        # Where the search has run out of nodes, it is not for want of tangents that the gap stays open.
        return (is_new or raised) if is_best else is_better

    def _updated_linear_model(self) -> "OuterApproximation":
        """The linear model, with tangents at all points so far."""
        from ppdispatch.solve.linear.outer import OuterApproximation  # HiGHS takes a while to import

        if self._linear_model is None:
            self._linear_model = OuterApproximation(self._program, self._relaxed)
        while self._points:
            self._linear_model.add_tangents(self._points.pop())
        return self._linear_model

    def _try(self, values: Floats) -> bool:
        """Solve with the integers at these values. False if that has been done before."""
        bounds = self._integers.fixed(values)
        key = (bounds.upper + 0.0).tobytes()  # the sum turns -0.0 into 0.0
        if key in self._tried:
            return False
        self._tried.add(key)
        started = time.time()
        found = self._resolve(bounds)
        self._resolve_seconds = time.time() - started
        if found.solved:
            self._points.append(found.z)
            if self.best is None or found.objective < self.best.objective:
                self.best = found
        return True
