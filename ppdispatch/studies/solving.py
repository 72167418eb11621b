"""What every study does with a single problem: solve it and verify the answer, or say why there is none."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from ppdispatch.errors import InfeasibleError, SolverError, warn
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.solution import Solution, Solutions
from ppdispatch.points.points import Points
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.problem import Problem, over_time
from ppdispatch.solve.diagnosis import NoSolution
from ppdispatch.solve.mixed_integer import GAP
from ppdispatch.solve.optimum import optimum
from ppdispatch.solve.single import attempt

_VIOLATIONS_SHOWN = 8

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
    gap: float = GAP,
    conditions: Conditions | None = None,
    more: Cases = NO_OVERRIDES,
) -> Solved:
    """The problem's optimum under its own conditions, or under others and with `more` of their data.

    An answer that fails verification goes to a stricter solver. If that one's fails too, there is none.
    """
    program = problem.program if conditions is None else problem.program.case(problem.cases(conditions) | more)
    rejected: list[str] = []
    for strictly in (False, True):
        try:
            solution, ties_remain = optimum(program, gap, strictly=strictly)
        except NoSolution as verdict:
            raise infeasible(problem.system, label(problem.violations(verdict.z, conditions)), verdict.remark) from None
        answer = problem.answer(Solutions.of(solution), conditions)
        if answer.faults:
            rejected += answer.faults.values()
            continue
        if rejected:
            warn(f"A first answer failed verification ({rejected[0]}), so a stricter solver gave this one.")
        if ties_remain:
            warn(ties_unbroken(problem.system))
        return Solved(solution, answer.points)
    raise SolverError(f"No solver's answer passed verification: {rejected[-1]}.")


def best_dispatch(system: System, conditions: Conditions, times: pd.Index | None, gap: float = GAP) -> Points:
    """The best operating points, for one step or over time."""
    problem = Opf(system, conditions)
    start_without_relief(problem)
    solution, points = solve(problem, by_step(times), gap=gap)
    return over_time(system, points, solution.gap)


def ties_unbroken(system: System, where: str = "") -> str:
    """The warning that a second goal could not be minimised."""
    first, second = ("emission", "cheapest") if system.settings.objective == "emission" else ("cost", "cleanest")
    return f"The {first} is the least{where}, but the search for the {second} of the points that tie failed."


def start_without_relief(problem: Problem) -> None:
    """Start from the optimum that sheds and spills nothing, if there is one.

    With shedding allowed, an AC problem gains local optima that shed load for no need, and a flat start can end in one.
    """
    if problem.system.grid != "ac" or not problem.block.relief:
        return
    without = problem.program.copy()
    for relief in problem.block.relief.values():
        without.upper[relief.variables] = 0.0
    solution = attempt(without, briefly=True)
    if solution.solved:
        problem.program.start = solution.z
        problem.program.has_good_start = True


def infeasible(system: System, violations: pd.DataFrame, remark: str = "") -> InfeasibleError:
    """The error that names the limits in the way. Columns before `et` say in which scenario or step."""
    places = list(violations.columns[: violations.columns.get_loc("et")])
    lines = [_line(system, item, places) for item in violations.head(_VIOLATIONS_SHOWN).to_dict("records")]
    if len(violations) > _VIOLATIONS_SHOWN:
        lines.append(f"  and {len(violations) - _VIOLATIONS_SHOWN} more, in .violations")
    notes = []
    if violations.limit.isin(["p_mw", "q_mvar"]).any():
        notes.append("Relaxing limits alone does not help: that much must be taken off each p_mw and q_mvar named.")
    if system.grid == "ac":
        notes.append("On AC this verdict is a local one: no start that was tried led to a solution.")
    if system.settings.lost_load_cost_per_mwh is None:
        notes.append("With lost_load_cost_per_mwh, load is shed at that price where that helps.")
    head = f"{remark}No operating point keeps all limits. The least relaxation that gives one:"
    return InfeasibleError("\n".join([head, *lines, " ".join(notes)]).strip(), violations)


def _line(system: System, violation: dict, places: list[str]) -> str:
    """One violation in words."""
    limit = violation["limit"]
    is_total = limit == "total_emission_cap"
    where = "" if is_total else "".join(f"{place} {violation[place]}, " for place in places)
    name = "" if violation["name"] in ("", violation["element"]) else f" ({violation['name']})"
    line = f"  {where}{violation['et']} {violation['element']}{name}: {limit} by {violation['excess']:.4g}"
    if violation["et"] != "emission":
        return line
    lowest = getattr(system.settings, limit)[violation["element"]] + violation["excess"]
    return f"{line}; the lowest that can be reached is {lowest:.6g} {'t' if is_total else 't/h'}"
