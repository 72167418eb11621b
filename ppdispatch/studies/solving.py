"""What every study does with its model: solve it, settle the taps on real positions, or say why it has no solution."""

from typing import Protocol

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError
from ppdispatch.grid.system import System
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Program
from ppdispatch.model.taps import TapVariables
from ppdispatch.solve.attempt import attempt
from ppdispatch.solve.ipopt import Ipopt, Solution
from ppdispatch.solve.relax import Infeasible, solve_or_relax

_ROUNDING_LOSS = 2e-3  # rounding all taps at once is accepted if it costs no more than this share
_SHOWN = 8


class Model(Protocol):
    system: System
    program: Program
    taps: TapVariables

    def violations(self, z: Floats) -> pd.DataFrame: ...


def solve(model: Model, program: Program | None = None) -> Solution:
    """The model's optimum, with taps on real positions. `program` is the model's own with other bounds."""
    program = program or model.program
    relaxed = optimum(model, program)
    if not (program.free & (program.lower < program.upper))[model.taps.offset].any():
        return relaxed
    taps = model.taps
    nearest = taps.fixed(program, np.rint(taps.positions(relaxed.z)))
    found = [attempt(nearest, relaxed)]
    if not found[0].solved or found[0].objective - relaxed.objective > _ROUNDING_LOSS * abs(relaxed.objective):
        found += [_dive(taps, program, relaxed), attempt(taps.fixed(program, taps.taps.present))]
    solved = [solution for solution in found if solution.solved]
    if solved:
        return min(solved, key=lambda solution: solution.objective)
    return optimum(model, nearest, "Taps between their positions would do, but no real positions were found. ")


def optimum(model: Model, program: Program, remark: str = "") -> Solution:
    outcome = solve_or_relax(program, attempt(program))
    if isinstance(outcome, Infeasible):
        raise infeasible(model.system, model.violations(outcome.z), remark)
    return outcome


def start_without_relief(model: Opf, program: Program) -> None:
    """Start from the optimum that sheds and spills nothing, if there is one.

    With shedding allowed, an AC problem gains local optima that shed load for no need, and a flat start can end in one.
    """
    if model.system.grid == "ac" and len(model.relief):
        strict = program.copy()
        strict.upper[model.relief] = 0.0
        if (solution := Ipopt(strict, max_iter=80).solve(strict)).solved:
            model.program.start = solution.z


def _dive(taps: TapVariables, program: Program, solution: Solution) -> Solution:
    """Fix the half of the taps nearest to a position, let the others make up for it, and go on."""
    fixed = np.full(len(taps.taps), np.nan)
    while solution.solved and (waiting := np.flatnonzero(np.isnan(fixed))).size:
        positions = taps.positions(solution.z)
        distance = np.abs(positions - np.rint(positions))[waiting]
        chosen = waiting[np.argsort(distance, kind="stable")[: (len(waiting) + 1) // 2]]
        fixed[chosen] = np.rint(positions[chosen])
        before, solution = solution, attempt(taps.fixed(program, fixed), solution)
        if not solution.solved:
            doubtful = chosen[-1]
            fixed[doubtful] += np.sign(positions[doubtful] - fixed[doubtful])
            solution = attempt(taps.fixed(program, fixed), before)
    return solution


def infeasible(system: System, violations: pd.DataFrame, remark: str = "") -> InfeasibleError:
    """The error that names the limits in the way. Columns before `et` say in which scenario or step."""
    lines = []
    for item in violations.head(_SHOWN).to_dict("records"):
        where = "".join(f"{name} {item[name]}, " for name in violations.columns[: violations.columns.get_loc("et")])
        name = f" ({item['name']})" if item["name"] != "" else ""
        lines.append(f"  {where}{item['et']} {item['element']}{name}: {item['limit']} by {item['excess']:.4g}")
    if len(violations) > _SHOWN:
        lines.append(f"  and {len(violations) - _SHOWN} more, in .violations")
    notes = []
    if violations.limit.isin(["p_mw", "q_mvar"]).any():
        notes.append("Relaxing limits alone does not help: that much must be taken off each p_mw and q_mvar named.")
    if system.grid == "ac":
        notes.append("On AC this verdict is a local one: no start that was tried led to a solution.")
    if system.settings.lost_load_cost_per_mwh is None:
        notes.append("With lost_load_cost_per_mwh, load is shed at that price where that helps.")
    head = f"{remark}No operating point keeps all limits. The least relaxation that gives one:"
    return InfeasibleError("\n".join([head, *lines, " ".join(notes)]).strip(), violations)
