"""What every study does with a single problem: solve it and verify the answer, or say why there is none."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from ppdispatch.errors import SolverError, warn
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution, Solutions
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Problem
from ppdispatch.solve.diagnosis import NoSolution
from ppdispatch.solve.optimum import optimum
from ppdispatch.solve.single import attempt
from ppdispatch.solve.watch import showing_objective_in
from ppdispatch.studies.infeasibility import infeasible
from ppdispatch.studies.remarks import remark_on_time_limit

Labeller = Callable[[pd.DataFrame], pd.DataFrame]  # puts the user's labels in place of a diagnosis's column `row`


class Solved(NamedTuple):
    """A solution, and its verified points."""

    solution: Solution
    points: Points


def by_step(times: pd.Index | None) -> Labeller:
    """Labels the rows as these steps. A single step needs no label."""
    if times is None:
        return lambda found: found.drop(columns="row")
    return lambda found: found.assign(row=times[found.row.to_numpy(int)]).rename(columns={"row": "step"})


def solve(
    problem: Problem,
    label: Labeller,
    *,
    conditions: Conditions | None = None,
    more: Cases = NO_OVERRIDES,
) -> Solved:
    """The problem's optimum under its own conditions, or under others and with `more` of their data."""
    try:
        return verified_optimum(problem, conditions, more)
    except NoSolution as verdict:
        raise infeasible(problem.system, label(problem.violations(verdict.z, conditions)), verdict.remark) from None


def verified_optimum(problem: Problem, conditions: Conditions | None, more: Cases = NO_OVERRIDES) -> Solved:
    """An answer that fails verification goes to a stricter solver. If that one's fails too, there is none."""
    program = problem.program if conditions is None else problem.program.case(problem.cases(conditions) | more)
    rejected: list[str] = []
    for strictly in (False, True):
        with showing_objective_in(problem.objective_unit):
            solution, ties_remain = optimum(program, problem.system.gap, strictly=strictly)
        answer = problem.answer(Solutions.of(solution), conditions)
        if answer.faults:
            rejected += answer.faults.values()
            continue
        if rejected:
            warn(f"A first answer failed verification ({rejected[0]}), so a stricter solver gave this one.")
        if solution.is_cut_short:
            remark_on_time_limit(solution.gap)
        if ties_remain:
            warn(ties_unbroken(problem.system))
        return Solved(solution, answer.points)
    raise SolverError(f"No solver's answer passed verification: {rejected[-1]}.")


def ties_unbroken(system: System, where: str = "") -> str:
    """The warning that a second goal could not be minimised."""
    first, second = ("emission", "cheapest") if system.settings.objective == "emission" else ("cost", "cleanest")
    return f"The {first} is the least{where}, but the search for the {second} of the points that tie failed."


def _relaxation(program: Program) -> Program:
    if not program.has_indicators:
        return program
    from ppdispatch.solve.indicators.repair import relaxation_of  # HiGHS takes a while to import

    return relaxation_of(program) or program


def start_without_relief(problem: Problem) -> None:
    """Start from the optimum that sheds and spills nothing, if there is one.

    With shedding allowed, an AC problem gains local optima that shed load for no need, and a flat start can end in one.
    """
    if problem.system.grid != "ac" or not problem.block.relief:
        return
    without = _relaxation(problem.program).copy()
    for relief in problem.block.relief.values():
        without.upper[relief.variables] = 0.0
    with showing_objective_in(problem.objective_unit):
        solution = attempt(without, briefly=True)
    if solution.solved:
        problem.program.start = solution.z
        problem.program.has_good_start = True
