"""Whole values for integers in which a program is curved: by rounding, or else by diving."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.single import attempt
from ppdispatch.solve.watch import OutOfTime

ROUNDING_LOSS = 2e-3  # where nothing can be proven, a rounding is accepted if it costs no more than this share
_MANY = 8  # with more integers than this, a dive fails often enough to be worth the kernel's set-up


def round_or_dive(program: Program, integers: Integers, relaxed: Solution, *, strictly: bool) -> Solution | None:
    """The best solution found with these integers fixed; None if there was none.

    It tries the nearest rounding, a dive, and the rules' last resorts, until one loses little against `relaxed`.
    """
    found: list[Solution] = []

    def is_near_enough() -> bool:
        return any(_loses_little(solution, relaxed) for solution in found)

    nearest, *last_resorts = integers.candidates(relaxed.z)
    found.append(attempt(program.case(integers.fixed(nearest)), relaxed, briefly=True, strictly=strictly))
    try:
        if not is_near_enough():
            found.append(_dive(program, integers, relaxed, strictly=strictly))
        for values in last_resorts:
            if not is_near_enough():
                found.append(attempt(program.case(integers.fixed(values)), strictly=strictly))
    except OutOfTime:
        best = _best(found)
        if best is None:
            raise
        return replace(best, gap=best.gap_to(relaxed.objective), is_cut_short=True)
    return _best(found)


def _loses_little(solution: Solution, before: Solution) -> bool:
    return solution.solved and solution.objective - before.objective <= ROUNDING_LOSS * abs(before.objective)


def _best(found: list[Solution]) -> Solution | None:
    solved = [solution for solution in found if solution.solved]
    return min(solved, key=lambda solution: solution.objective, default=None)


def _dive(program: Program, integers: Integers, solution: Solution, *, strictly: bool) -> Solution:
    """Fix the integers that are nearest to whole, let the others make up for it, and go on.

    After a failure, fix fewer at a time. A single one is also rounded the other way if it fails or loses much, as it
    does where a penalty stands in for a limit. If both ways fail, the dive ends.
    """
    total = len(integers.entries)

    def solve_with(values: Floats, near: Solution) -> Solution:
        fixed = program.case(integers.fixed(values))
        return attempt(fixed, near, briefly=True, kernel=total > _MANY, strictly=strictly)

    values = np.full(total, np.nan)
    count = total
    while np.isnan(values).any():
        waiting = np.flatnonzero(np.isnan(values))
        count = min(count, (len(waiting) + 1) // 2)
        nearest = np.rint(solution.z[integers.entries])
        fraction = solution.z[integers.entries] - nearest
        chosen = waiting[np.argsort(np.abs(fraction[waiting]), kind="stable")[:count]]
        trial = values.copy()
        trial[chosen] = nearest[chosen]
        found = solve_with(trial, solution)
        if count == 1 and not _loses_little(found, solution):
            other_way = trial.copy()
            other_way[chosen] += np.sign(fraction[chosen])
            other = solve_with(other_way, solution)
            if _best([found, other]) is not found:
                trial, found = other_way, other
        if found.solved:
            values = trial
            solution = found
            count *= 2
        elif count == 1:
            return found
        else:
            count //= 2
    return solution
