"""The search for a program's whole-numbered choices: round the relaxation, then improve by outer approximation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import Cases, Program
from ppdispatch.solve.ipopt import Solution

GAP = 1e-6  # at which the search stops
ROUNDING_LOSS = 2e-3  # where nothing can be proven, a rounding is accepted if it costs no more than this share
_SMALL = 500  # free variables of a non-convex program whose linear model is quick to search
_MOST_ROUNDS = 10  # of outer approximation
_MOST_LOCAL_ROUNDS = 4  # where it bounds nothing

Resolve = Callable[[Cases], Solution]  # solves the program with the choices fixed


def left_open(program: Program) -> Cases:
    """The bounds of the relaxation, on the entries that fixed choices set."""
    return Cases.side_by_side([choices.open() for choices in program.choices])


def is_decided(program: Program, z: Floats) -> Bools:
    """For each row of `z`: whether whole-numbered choices give that point at the same cost."""
    decided = np.ones(len(z), dtype=bool)
    for choices in program.choices:
        decided &= choices.is_decided(z)
    return decided


def roundings(program: Program, z: Floats) -> list[Cases]:
    """Choices near a relaxed solution, the likeliest first."""
    offered = [choices.roundings(z) for choices in program.choices]
    ways = range(max(map(len, offered)))
    return [_fixed(program, [own[min(way, len(own) - 1)] for own in offered]) for way in ways]


def decide(program: Program, relaxed: Solution, resolve: Resolve, gap: float, *, convex: bool) -> Solution | None:
    """The best solution found with whole-numbered choices, and its gap; None if none was found.

    Unless the program is `convex`, its linear model stands for it near the relaxed optimum alone. That may propose
    choices, but it bounds nothing.
    """
    if is_decided(program, relaxed.z[None])[0]:
        return relaxed
    search = _Search(program, relaxed, resolve, convex)
    search.try_roundings()
    if convex:
        rounds = _MOST_ROUNDS
    elif program.free.sum() <= _SMALL:
        rounds = _MOST_LOCAL_ROUNDS
    else:
        rounds, gap = 1, max(gap, ROUNDING_LOSS)
    # The relaxation errs most in the number of turns, and that alone is quick to search.
    if search.whole_sums and search.gap > gap:
        search.improve(gap, sums_only=True)
    for _ in range(rounds):
        if search.gap <= gap or not search.improve(gap, sums_only=False):
            break
    return None if search.best is None else replace(search.best, gap=search.gap)


class _Search:
    """The best solution so far, and a lower bound on the best there is."""

    def __init__(self, program: Program, relaxed: Solution, resolve: Resolve, convex: bool) -> None:
        self._program = program
        self._relaxed = relaxed
        self._resolve = resolve
        self._convex = convex
        self._tried: set[bytes] = set()
        self._points: list[Floats] = []  # at which the linear model is yet to get tangents
        self._linear_model: Any = None
        self.whole_sums: list[Ints] = [own for choices in program.choices for own in choices.whole_sums(relaxed.z)]
        self.best: Solution | None = None
        self.bound = relaxed.objective

    @property
    def gap(self) -> float:
        if self.best is None:
            return np.inf
        return max(self.best.objective - self.bound, 0.0) / max(abs(self.best.objective), 1.0)

    def try_roundings(self) -> None:
        """The two likeliest, and the others only until one has a solution."""
        for count, choices in enumerate(roundings(self._program, self._relaxed.z)):
            if count < 2 or self.best is None:
                self._try(choices)

    def improve(self, gap: float, *, sums_only: bool) -> bool:
        """One round of outer approximation. False if another would be in vain."""
        from ppdispatch.solve.integer import OuterApproximation  # HiGHS takes a while to import

        program = self._program
        if self._linear_model is None:
            self._linear_model = OuterApproximation(program, self._relaxed.z)
        while self._points:
            self._linear_model.add_tangents(self._points.pop())
        integers = np.concatenate([choices.integers for choices in program.choices])
        proposal = self._linear_model.solve(integers[:0] if sums_only else integers, self.whole_sums, gap / 2)
        if proposal is None:
            return False
        z, bound = proposal
        best_before = self.best
        if sums_only:
            is_new = self._try(roundings(program, z)[0])
        else:
            is_new = self._try(_fixed(program, [np.rint(z[choices.integers]) for choices in program.choices]))
        if not self._convex:
            return self.best is not best_before
        raised = bound > self.bound + gap * abs(self.bound) / 10
        self.bound = max(self.bound, bound)
        self._points.append(z)
        return is_new or raised

    def _try(self, choices: Cases) -> bool:
        """Solve with these choices. False if that has been done before."""
        if choices.upper.tobytes() in self._tried:
            return False
        self._tried.add(choices.upper.tobytes())
        found = self._resolve(choices)
        if found.solved:
            self._points.append(found.z)
            if self.best is None or found.objective < self.best.objective:
                self.best = found
        return True


def _fixed(program: Program, values: list[Floats]) -> Cases:
    return Cases.side_by_side([choices.fixed(own) for choices, own in zip(program.choices, values, strict=True)])
