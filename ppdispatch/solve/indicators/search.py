"""The optimum of a program with indicators, or the reason why it has none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.errors import SolverError
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.diagnosis import NoSolution, solve_or_diagnose
from ppdispatch.solve.indicators.branching import Branching
from ppdispatch.solve.indicators.repair import model_with_losses, relaxation_of, search_with_repairs
from ppdispatch.solve.indicators.settling import Settling
from ppdispatch.solve.relaxation import NOTHING, Elastic, elastic, softly_elastic

# A least relaxation, and the best among ties, need no proof.
_DIAGNOSIS_GAP = 1e-3
_NODES_WITHOUT_PROOF = 200


def solve_with_indicators(program: Program, gap: float, *, strictly: bool = False) -> Solution:
    """The best solution found with all integers whole. Raises `NoSolution` or `SolverError`."""
    settling = Settling(program, gap, strictly=strictly)
    found = _search(program, gap, settling, None)
    if found is not None:
        return found
    for relaxed in _relaxations(program):
        of_relaxed = Settling(relaxed.program, _DIAGNOSIS_GAP, strictly=False)
        least = _search(relaxed.program, _DIAGNOSIS_GAP, of_relaxed, _NODES_WITHOUT_PROOF)
        if least is None:
            continue
        z = least.z[: len(program.lower)]
        if least.z[relaxed.slacks].max(initial=0) > NOTHING:
            raise NoSolution(z)
        if (found := settling.solve(z)) is not None:
            return _with_gap_to_relaxation(program, found)
    raise SolverError("No solver found which units to run, nor limits whose relaxation would help.")


def _relaxations(program: Program) -> Iterator[Elastic]:
    """The soft rows alone come first. Else, a little of a hard limit may buy a whole indicator, and be blamed."""
    soft = softly_elastic(program)
    if len(soft.slacks):
        yield soft
    for setpoints in (False, True):
        yield elastic(program, setpoints=setpoints)


def _search(program: Program, gap: float, settling: Settling, most_nodes: int | None) -> Solution | None:
    """By the linear model where that bounds the program, and else from the program's own relaxation."""
    if program.is_empty():
        return None
    start = _whole_start(program)
    if program.is_convex:
        branching = Branching(program, None, gap, settling.solve, most_nodes)
        found = branching.run(start)
        if found is not None or branching.is_infeasible:
            return found
    relaxed = _relaxed(program)
    if relaxed is None:
        return None
    if program.is_convex and (found := Branching(program, relaxed.z, gap, settling.solve, most_nodes).run(start)):
        return found
    return search_with_repairs(program, relaxed, gap, settling, start)


def _relaxed(program: Program) -> Solution | None:
    relaxation = relaxation_of(program)
    try:
        return None if relaxation is None else solve_or_diagnose(relaxation)
    except NoSolution:
        return None


def _whole_start(program: Program) -> Floats | None:
    """The program's start, if that says which indicators are on."""
    values = program.start[program.indicators.entries]
    return program.start.copy() if (values == np.rint(values)).all() else None


def _with_gap_to_relaxation(program: Program, found: Solution) -> Solution:
    relaxed = _relaxed(program)
    return replace(found, gap=np.inf if relaxed is None else found.gap_to(relaxed.objective))


def break_ties(program: Program, first: Solution, gap: float, *, strictly: bool) -> Solution:
    """The stage of a second goal, given the optimum of the `first`. Its program weighs the first heavily.

    No gap could be closed on such an objective. So other indicators are sought with the first goal as a bound instead,
    and the stage's own program says whether they are better.
    """
    tied = program.goals.with_first_as_bound(program, first.z)
    near = tied.within_bounds(np.append(first.z, tied.lower[len(first.z) :]))
    model = tied if program.is_convex else model_with_losses(tied, near)
    proposed = Branching(model, near, gap, None, _NODES_WITHOUT_PROOF).run(near)

    entries = program.indicators.entries
    points = [first.z]
    if proposed is not None and (np.rint(proposed.z[entries]) != first.z[entries]).any():
        points.append(proposed.z[: len(first.z)])
    settling = Settling(program, gap, strictly=strictly)
    solved = [found for found in map(settling.solve, points) if found is not None]
    return min(solved, key=lambda found: found.objective, default=replace(first, solved=False))
