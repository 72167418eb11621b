"""What every study does with its model: solve it, settle the taps on real positions, or say why it has no solution."""

from typing import Protocol

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError
from ppdispatch.grid.system import System
from ppdispatch.model.program import Program
from ppdispatch.model.taps import TapVariables
from ppdispatch.solve.ipopt import WARM, Ipopt, Solution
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
    taps, solver = model.taps, Ipopt(program, max_iter=150, **WARM)
    nearest = taps.fixed(program, np.rint(taps.positions(relaxed.z)))
    found = [solver.solve(nearest, relaxed)]
    if not found[0].solved or found[0].objective - relaxed.objective > _ROUNDING_LOSS * abs(relaxed.objective):
        found += [_dive(taps, program, solver, relaxed), Ipopt(program).solve(taps.fixed(program, taps.taps.present))]
    solved = [solution for solution in found if solution.solved]
    if solved:
        return min(solved, key=lambda solution: solution.objective)
    return optimum(model, nearest, "Taps between their positions would do, but no real positions were found. ")


def optimum(model: Model, program: Program, remark: str = "") -> Solution:
    outcome = solve_or_relax(program)
    if isinstance(outcome, Infeasible):
        raise infeasible(model.system, model.violations(outcome.z), remark)
    return outcome


def _dive(taps: TapVariables, program: Program, solver: Ipopt, solution: Solution) -> Solution:
    """Fix the half of the taps nearest to a position, let the others make up for it, and go on."""
    fixed = np.full(len(taps.taps), np.nan)
    while solution.solved and (waiting := np.flatnonzero(np.isnan(fixed))).size:
        positions = taps.positions(solution.z)
        distance = np.abs(positions - np.rint(positions))[waiting]
        chosen = waiting[np.argsort(distance, kind="stable")[: (len(waiting) + 1) // 2]]
        fixed[chosen] = np.rint(positions[chosen])
        before, solution = solution, solver.solve(taps.fixed(program, fixed), solution)
        if not solution.solved:
            doubtful = chosen[-1]
            fixed[doubtful] += np.sign(positions[doubtful] - fixed[doubtful])
            solution = solver.solve(taps.fixed(program, fixed), before)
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
