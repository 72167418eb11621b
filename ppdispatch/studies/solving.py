"""What every study does with a single problem: solve it and verify the answer, or say why there is none."""

from collections.abc import Callable

import pandas as pd

from ppdispatch.components.security.security import Security
from ppdispatch.errors import warn
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.program import Program
from ppdispatch.problems.problem import Problem
from ppdispatch.solve.diagnosis import NoSolution
from ppdispatch.solve.pieces.ranges import without_ripples
from ppdispatch.solve.single import attempt
from ppdispatch.solve.watch import showing_objective_in
from ppdispatch.studies.infeasibility import infeasible
from ppdispatch.studies.remarks import remark_on_time_limit
from ppdispatch.studies.security.rounds import secure_optimum
from ppdispatch.studies.verified import Solved, Violated, verified_optimum

Labeller = Callable[[pd.DataFrame], pd.DataFrame]  # puts the user's labels in place of a diagnosis's column `row`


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
        return optimum_or_violations(problem, conditions, more)
    except Violated as verdict:
        raise infeasible(problem.system, label(verdict.violations), verdict.remark) from None


def optimum_or_violations(
    problem: Problem, conditions: Conditions | None, more: Cases = NO_OVERRIDES, *, remarks_on_time: bool = True
) -> Solved:
    """The verified optimum, which survives the system's contingencies. Else it raises `Violated`."""
    system = problem.system
    try:
        solved = (secure_optimum if system[Security].is_active(system) else verified_optimum)(problem, conditions, more)
    except NoSolution as verdict:
        raise Violated(problem.violations(verdict.z, conditions), verdict.remark) from None
    if solved.rejected:
        warn(f"A first answer failed verification ({solved.rejected[0]}), so a stricter solver gave this one.")
    if solved.solution.is_cut_short and remarks_on_time:
        remark_on_time_limit(solved.solution.gap)
    if solved.ties_remain:
        warn(ties_unbroken(system))
    return solved


def ties_unbroken(system: System, where: str = "") -> str:
    """The warning that a second goal could not be minimised."""
    first, second = (name.replace("losses", "loss").replace("_", " ") for name in system.settings.goals)
    best = {"cost": "cheapest", "emission": "cleanest"}.get(second, f"least {second}")
    return f"The {first} is the least{where}, but the search for the {best} of the points that tie failed."


def _relaxation(program: Program) -> Program:
    program = without_ripples(program)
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
