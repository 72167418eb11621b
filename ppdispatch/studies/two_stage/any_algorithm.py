"""The two-stage schedule by a pymoo algorithm, on the genes and the fitness of our own GA."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import SolverError
from ppdispatch.points.points import Points
from ppdispatch.problems.risk import Risk
from ppdispatch.studies.bench.algorithms import name_of
from ppdispatch.studies.bench.candidates import NO_OBJECTIVE
from ppdispatch.studies.bench.running import Task, run_algorithm
from ppdispatch.studies.two_stage.genetic import Fitness, verified_schedule
from ppdispatch.studies.two_stage.study import TwoStageStudy


def by_algorithm(
    study: TwoStageStudy, risk: Risk, algorithm: Any, evaluations: int
) -> tuple[Points, pd.DataFrame | None]:
    """The best schedule that it has evaluated, and its history."""
    fitness = Fitness(study, risk)
    encoding = fitness.evaluation.encoding
    genes = encoding.genes
    if not len(genes.start):  # no payment hangs on the schedule
        return study.conventional, None

    def evaluate(x: Floats) -> tuple[Floats, Floats]:
        value, violation = fitness(genes.repaired(x))
        return np.where(violation > 0, NO_OBJECTIVE, value)[:, None], violation[:, None]

    task = Task(evaluate, genes.lower, genes.upper, objectives=1, constraints=1)
    best, _, history = run_algorithm(task, algorithm, evaluations, study.seed, study.workers)
    if not len(best):
        raise SolverError(
            f"{name_of(algorithm)} found no schedule that meets every scenario and cap. search='direct' finds one, "
            "or names the limits in the way."
        )
    return verified_schedule(encoding, genes.repaired(best)[0], name_of(algorithm)), history
