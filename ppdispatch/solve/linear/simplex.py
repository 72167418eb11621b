"""A linear program, by HiGHS's dual simplex method."""

from typing import Any

import numpy as np
from highspy import HighsModelStatus as Status

from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import DIVERGED, INFEASIBLE, SUCCEEDED, Solution
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.linear.lazy import LazyHighs
from ppdispatch.solve.linear.model import LinearModel, exact_model
from ppdispatch.solve.linear.windows import basis_from_windows

# Each round goes on from a basis. Devex's weights (1) are quick to set up for that, and perturbed costs slow to undo.
_OPTIONS: dict[str, Any] = {
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,  # programs come scaled
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_VERDICTS = {
    Status.kOptimal: SUCCEEDED,
    Status.kInfeasible: INFEASIBLE,
    Status.kUnbounded: DIVERGED,
    Status.kUnboundedOrInfeasible: DIVERGED,  # a point within reach has been found by then
}


def solve_linear(program: Program, near: Solution | None) -> Solution:
    """Its integers are relaxed. The rows that bind in a solution `near` by are taken in at once."""
    with ONE_AT_A_TIME:
        model = exact_model(program)
    highs = _started(program, model, near)
    status, x, _ = highs.solve()
    z = program.within_bounds(program.start)
    multipliers = np.zeros(len(program.row_lower))
    bound_multipliers = np.zeros(len(z))
    if x is not None:
        z[program.free] = np.clip(x, model.lower, model.upper)
        multipliers = highs.multipliers()
        bound_multipliers[program.free] = -model.matrix[[OBJECTIVE]].toarray()[0] - multipliers @ model.matrix
    rows = model.constant + model.matrix @ z[program.free]
    verdict = _VERDICTS.get(status, status.name)
    return Solution(z, multipliers, bound_multipliers, rows, float(rows[OBJECTIVE]), x is not None, verdict)


def _started(program: Program, model: LinearModel, near: Solution | None) -> LazyHighs:
    """The model on HiGHS, with what is known of its solution."""
    start = basis_from_windows(model, program.step_of_rows(), _OPTIONS)
    if start is None:
        return LazyHighs(model, _OPTIONS, np.flatnonzero([] if near is None else near.multipliers))
    highs = LazyHighs(model, _OPTIONS, start.rows)
    highs.start_from(start)
    return highs
