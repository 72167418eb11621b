"""The optimal power flow by a pymoo algorithm."""

from typing import Any

import pandas as pd

from ppdispatch.errors import SolverError
from ppdispatch.points.points import Points
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.bench.algorithms import name_of
from ppdispatch.studies.bench.candidates import Candidates
from ppdispatch.studies.bench.running import Task, run_algorithm


def task_of(candidates: Candidates) -> Task:
    variables = candidates.variables.table
    counts = (len(candidates.system.settings.objectives), len(candidates.constraints))
    return Task(candidates.evaluate, variables.lower.to_numpy(), variables.upper.to_numpy(), *counts)


def searched(
    candidates: Candidates, algorithm: Any, evaluations: int, seed: int, workers: Workers
) -> tuple[Points, pd.DataFrame | None]:
    """The best feasible point that it has evaluated, verified, and its history. Without variables, there is none."""
    task = task_of(candidates)
    if len(task.lower):
        best, nearest, history = run_algorithm(task, algorithm, evaluations, seed, workers)
    else:
        best, nearest, history = task.lower[None], task.lower, None
    points, _, faults = candidates.verified(best if len(best) else nearest[None])
    if faults:
        raise SolverError(
            f"{name_of(algorithm)} found no feasible point in {evaluations:,} evaluations; at the nearest, "
            f"{faults[0]}. Allow more, or use search='direct', which finds one or names the limits in the way."
        )
    return points, history
