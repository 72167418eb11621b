"""What every study does with its model: solve it, make its whole-numbered choices, or say why it has no solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError, SolverError, warn
from ppdispatch.grid.system import System
from ppdispatch.model.goals import FIRST, SECOND
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.taps import TapVariables
from ppdispatch.solve.attempt import attempt
from ppdispatch.solve.choices import GAP, ROUNDING_LOSS, decide, roundings
from ppdispatch.solve.ipopt import Solution
from ppdispatch.solve.ranking import Ranking
from ppdispatch.solve.relax import UNBOUNDED, Infeasible, ran_away, solve_or_relax

_SHOWN = 8

Labeller = Callable[[pd.DataFrame], pd.DataFrame]


class Model(Protocol):
    system: System
    program: Program
    taps: TapVariables

    def violations(self, z: Floats) -> pd.DataFrame: ...


def solve(model: Model, program: Program | None = None, *, label: Labeller | None = None, gap: float = GAP) -> Solution:
    """The model's optimum, with taps on real positions and all other choices whole.

    `program` is the model's own with other bounds. `label` puts the user's labels on the rows of a diagnosis.
    """
    program = program or model.program
    if program.goals is None:
        return _optimum(model, program, label, gap)

    ranking = Ranking(program.goals, program.goals.blended(program))
    solutions: list[Solution] = []
    for stage in ranking.stages():
        own = program.case(stage.cases, 0)
        if stage.rank < SECOND:
            found = _optimum(model, own, label, gap)
        else:
            found = _among_equals(model, own, solutions[-1], stage.emphasis, gap)
        if ranking.accept(stage, found.z[None], np.array([found.solved]), np.array([found.gap]))[0]:
            solutions.append(_times(found, program, 1 / stage.emphasis))
    if ranking.reached[0] == FIRST:
        warn(ties_unbroken(model.system))
    return replace(solutions[-1], gap=max(solution.gap for solution in solutions))


def ties_unbroken(system: System, where: str = "") -> str:
    first, second = ("emission", "cheapest") if system.settings.objective == "emission" else ("cost", "cleanest")
    return f"The {first} is the least{where}, but the search for the {second} of the points that tie failed."


def _among_equals(model: Model, program: Program, best: Solution, emphasis: float, gap: float) -> Solution:
    """The stage of a second goal, from the optimum of the first, and with its taps."""
    program = model.taps.fixed(program, np.rint(model.taps.positions(best.z)))
    found = attempt(program, _times(best, program, emphasis)) if model.system.grid == "ac" else attempt(program)
    if not found.solved:
        found = attempt(program, None if model.system.grid == "ac" else _times(best, program, emphasis))
    if not found.solved and ran_away(program, found):
        raise SolverError(UNBOUNDED)
    return (found.solved and whole(model.system, program, found, gap)) or replace(found, solved=False)


def _times(solution: Solution, program: Program, factor: float) -> Solution:
    """The same solution, of an objective that is `factor` times as great."""
    z = solution.z.copy()
    z[program.goals.weights] *= factor
    return replace(
        solution, z=z, multipliers=factor * solution.multipliers, bound_multipliers=factor * solution.bound_multipliers
    )


def whole(system: System, program: Program, relaxed: Solution, gap: float) -> Solution | None:
    """The best solution found with the program's choices whole."""

    def resolve(choices: Cases) -> Solution:
        fixed = program.case(choices, 0)
        warm = attempt(fixed, relaxed)
        return warm if warm.solved or warm.status == "Infeasible_Problem_Detected" else attempt(fixed)

    return decide(program, relaxed, resolve, gap, convex=system.grid != "ac")


def _optimum(model: Model, program: Program, label: Labeller | None, gap: float) -> Solution:
    def solved(program: Program, remark: str = "") -> Solution:
        outcome = solve_or_relax(program, attempt(program))
        if isinstance(outcome, Infeasible):
            found = model.violations(outcome.z)
            raise infeasible(model.system, label(found) if label else found, remark)
        return outcome

    taps, solution = model.taps, solved(program)
    if (program.free & (program.lower < program.upper))[taps.offset].any():
        nearest = taps.fixed(program, np.rint(taps.positions(solution.z)))
        solution = _round_taps(taps, program, nearest, solution) or solved(
            nearest, "Taps between their positions would do, but no real positions were found. "
        )
        program = taps.fixed(program, np.rint(taps.positions(solution.z)))
    return whole(model.system, program, solution, gap) or solved(
        program.case(roundings(program, solution.z)[0], 0),
        "Only a unit that gives and takes at once, runs below its least power or leaves its schedule would do. ",
    )


def _round_taps(taps: TapVariables, program: Program, nearest: Program, relaxed: Solution) -> Solution | None:
    def near_enough(solution: Solution) -> bool:
        return solution.solved and solution.objective - relaxed.objective <= ROUNDING_LOSS * abs(relaxed.objective)

    found = [attempt(nearest, relaxed, briefly=True)]
    if not near_enough(found[0]):
        found.append(_dive(taps, program, relaxed))
    if not any(near_enough(solution) for solution in found):
        found.append(attempt(taps.fixed(program, taps.taps.present)))
    return min(
        (solution for solution in found if solution.solved), key=lambda solution: solution.objective, default=None
    )


def _dive(taps: TapVariables, program: Program, solution: Solution) -> Solution:
    """Fix the taps nearest to a position, let the others make up for it, and go on. After a failure, fix fewer."""
    fixed, count = np.full(len(taps.taps), np.nan), len(taps.taps)
    while (waiting := np.flatnonzero(np.isnan(fixed))).size:
        positions, count = taps.positions(solution.z), min(count, (len(waiting) + 1) // 2)
        nearest = np.rint(positions)
        chosen = waiting[np.argsort(np.abs(positions - nearest)[waiting], kind="stable")[:count]]
        for places in (nearest, nearest + np.sign(positions - nearest))[: 2 if count == 1 else 1]:
            trial = fixed.copy()
            trial[chosen] = places[chosen]
            if (found := attempt(taps.fixed(program, trial), solution, briefly=True, kernel=len(fixed) > 8)).solved:
                break
        if not found.solved and count == 1:
            return found
        fixed, solution, count = (trial, found, 2 * count) if found.solved else (fixed, solution, count // 2)
    return solution


def start_without_relief(model: Opf, program: Program) -> None:
    """Start from the optimum that sheds and spills nothing, if there is one.

    With shedding allowed, an AC problem gains local optima that shed load for no need, and a flat start can end in one.
    """
    if model.system.grid == "ac" and len(model.operation.relief):
        strict = program.copy()
        strict.upper[model.operation.relief] = 0.0
        if (solution := attempt(strict, briefly=True)).solved:
            model.program.start = solution.z


def infeasible(system: System, violations: pd.DataFrame, remark: str = "") -> InfeasibleError:
    """The error that names the limits in the way. Columns before `et` say in which scenario or step."""
    lines, settings = [], system.settings
    for item in violations.head(_SHOWN).to_dict("records"):
        places = [] if item["limit"] == "total_emission_cap" else violations.columns[: violations.columns.get_loc("et")]
        where = "".join(f"{place} {item[place]}, " for place in places)
        name = f" ({item['name']})" if item["name"] != "" else ""
        lines.append(f"  {where}{item['et']} {item['element']}{name}: {item['limit']} by {item['excess']:.4g}")
        if item["et"] == "emission":
            lowest = getattr(settings, item["limit"])[item["element"]] + item["excess"]
            lines[-1] += (
                f"; the lowest that can be reached is {lowest:.6g} "
                f"{'t' if item['limit'].startswith('total') else 't/h'}"
            )
    if len(violations) > _SHOWN:
        lines.append(f"  and {len(violations) - _SHOWN} more, in .violations")
    notes = []
    if violations.limit.isin(["p_mw", "q_mvar"]).any():
        notes.append("Relaxing limits alone does not help: that much must be taken off each p_mw and q_mvar named.")
    if system.grid == "ac":
        notes.append("On AC this verdict is a local one: no start that was tried led to a solution.")
    if settings.lost_load_cost_per_mwh is None:
        notes.append("With lost_load_cost_per_mwh, load is shed at that price where that helps.")
    head = f"{remark}No operating point keeps all limits. The least relaxation that gives one:"
    return InfeasibleError("\n".join([head, *lines, " ".join(notes)]).strip(), violations)
