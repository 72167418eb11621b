"""Each scenario of a two-stage study, solved as if it were known a day ahead."""

import numpy as np
import pandas as pd

from ppdispatch.components.storage import Storage
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import TAP_POS
from ppdispatch.grid.system import POWERS
from ppdispatch.problems.opf import Opf
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.weighting import weighting_of
from ppdispatch.studies.ahead import DecidedAhead, as_if_known
from ppdispatch.studies.batch import Outcome
from ppdispatch.studies.security.batch import batch_of
from ppdispatch.studies.two_stage.study import TwoStageStudy


def check_for_perfect_information(study: TwoStageStudy) -> None:
    """Refuse what no single scenario can decide."""
    system = study.system
    storage = system[Storage]
    carried = storage.unit[np.isfinite(storage.energy) & study.forecast.movable[storage.unit]]
    if study.used.by_step and len(carried):
        raise InputError(f"perfect_information needs whole days to carry the charge of {system.units.names(carried)}.")
    if study.used.by_step and system.units.committable.any():
        raise InputError(
            f"perfect_information needs whole days to commit {system.units.names(system.units.committable)}."
        )
    if system.settings.capped:
        raise InputError(
            "perfect_information cannot share a cap on expected emissions among scenarios. "
            "Use its shadow price as emission_price."
        )


def with_perfect_information(study: TwoStageStudy) -> tuple[ProbabilisticResult, pd.Series]:
    """Each scenario by itself, and the imbalance that the mean of those dispatches would leave in each."""
    used = study.used
    system = study.system
    tap = study.conventional.tap[0]
    problem = Opf(system, study.forecast[: used.rows_per_case].having(TAP_POS, tap), alone=used.by_step)
    problem.block.start_at(study.conventional)
    batch = batch_of(problem, corners=True)
    chunks = batch.chunks(len(used), used.rows_per_case, study.workers)
    tasks = ((used.inputs.take(rows), DecidedAhead(tap)) for rows in chunks)
    with study.workers.bar(len(used), "Perfect information", "scenarios") as bar:
        outcome = Outcome.join(batch.run(as_if_known, tasks, study.workers, bar))
    known = study.result_of(used, outcome)

    is_uncertain_plant = np.isfinite(system.rated) & used.inputs.changed(*POWERS)
    decided = study.forecast.movable & ~is_uncertain_plant
    planned = outcome.values.p[:, decided] @ system.units.sign[decided]
    needed = planned + outcome.total("unserved_mw") - outcome.total("spilled_mw")
    imbalance = np.zeros(len(planned))
    for step in weighting_of(known).by_step():
        imbalance[step.rows] = step.weights @ planned[step.rows] - needed[step.rows]
    return known, pd.Series(imbalance, known.index, name="averaged_imbalance_mw")
