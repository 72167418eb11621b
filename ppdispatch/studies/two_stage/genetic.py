"""The two-stage schedule by a genetic algorithm, with a real-time OPF for each candidate and scenario."""

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.components.market import Market
from ppdispatch.components.objectives import OBJECTIVES
from ppdispatch.errors import SolverError, warn
from ppdispatch.grid.settings import OBJECTIVE_KEYS
from ppdispatch.grid.system import POWERS
from ppdispatch.model.goals import BLENDED, RELIEF, SECOND
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Key, Points
from ppdispatch.problems.risk import Risk
from ppdispatch.search.genetic import Generation, evolve
from ppdispatch.solve.watch import OutOfTime, current, overtime
from ppdispatch.studies.two_stage.encoding import Encoding, FitnessEvaluation
from ppdispatch.studies.two_stage.study import TwoStageStudy
from ppdispatch.uncertainty.statistics import risk_adjusted

_NEW_STARTS_EVERY = 4  # generations; real-time OPFs start from those of the best member
_LEAST_CAP = 1e-9  # stands for a cap of zero, of which no share can be taken


def genetic(study: TwoStageStudy, risk: Risk, population: int, generations: int) -> tuple[Points, pd.DataFrame]:
    """The best schedule that the search finds, and its history."""
    fitness = Fitness(study, risk)
    encoding = fitness.evaluation.encoding
    found = _generations(study, fitness, population, generations) if len(encoding.genes.start) else []
    rows = [(generation.evaluations, generation.best_fitness, generation.mean_fitness) for generation in found]
    history = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="generation"), ["evaluations", "best", "mean"])
    if not found:  # no payment hangs on the schedule
        return study.conventional, history
    if np.isnan(found[-1].mean_fitness):
        raise SolverError(
            "The GA found no schedule that meets every scenario and cap. search='direct' finds one, "
            "or names the limits in the way."
        )
    return verified_schedule(encoding, found[-1].best, "The GA"), history


def verified_schedule(encoding: Encoding, genes: Floats, search: str) -> Points:
    """That of a search's best candidate."""
    with overtime():
        best = encoding.schedules(genes[None], verify=True)
    if not best.solved.all():
        raise SolverError(f"{search} found no schedule that passed verification: {'; '.join(best.rejected)}.")
    return best.values


def _generations(study: TwoStageStudy, fitness: "Fitness", population: int, count: int) -> list[Generation]:
    """All that are asked for, or those that the time allows if the last has a feasible member."""
    found = []
    try:
        with study.workers.bar(count, "Genetic search", "generations", delay=0) as bar:
            for generation in evolve(fitness, fitness.evaluation.encoding.genes, population, count, study.seed):
                found.append(generation)
                if len(found) % _NEW_STARTS_EVERY == 1:
                    fitness.evaluation.start_near(generation.best)
                bar.set_postfix_str(f"best {generation.best_fitness:,.2f}", refresh=False)
                bar.update()
    except OutOfTime:
        if not found or np.isnan(found[-1].mean_fitness):
            raise
        warn(f"The time limit ({current().limit_in_words}) ended the GA after {len(found)} of {count} generations.")
    return found


class Fitness:
    """Of candidates: what is minimised, and by how much they miss scenarios and caps."""

    def __init__(self, study: TwoStageStudy, risk: Risk) -> None:
        system = study.system
        firm = np.isfinite(system.rated) | study.used.inputs.changed(*POWERS) | ~system[Market].adjustable
        self.evaluation = FitnessEvaluation(study, firm)
        self._study = study
        self._risk = risk
        self._scale = Scale.of(system, study.forecast)
        self._hours = system.hours if study.times is not None else np.ones(1)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        system = self._study.system
        objective = system.settings.objective
        wanted: list[Key] = ["cost", OBJECTIVE_KEYS[objective], "unserved_mw", "spilled_mw"]
        totals = self.evaluation.run(x, wanted + [("emission", name) for name in system.settings.capped], verify=False)
        violation = self.evaluation.unmet(totals) + self._above_caps(totals)
        cost = self._measure(totals["cost"])
        if objective == "cost":
            return cost, violation
        # A search has one fitness, so its goals are blended: relief far before the objective, and cost far after.
        per_mwh = OBJECTIVES[objective].size(system, self._scale) / self._scale.mva
        relief = self.evaluation.expected(totals["unserved_mw"] + totals["spilled_mw"]) @ self._hours
        others = BLENDED[RELIEF] * relief + BLENDED[SECOND] * cost / self._scale.price
        return self._measure(totals[OBJECTIVE_KEYS[objective]]) + per_mwh * others, violation

    def _measure(self, totals: Floats) -> Floats:
        """The mean over the scenarios, blended with their CVaR."""
        used = self._study.used
        if not self._risk.weight:
            return self.evaluation.expected(totals) @ self._hours
        by_scenario = np.nan_to_num(totals).reshape(len(totals), len(used), -1) @ self._hours
        return risk_adjusted(by_scenario.T, used.weights.to_numpy(), self._risk.weight, self._risk.level)

    def _above_caps(self, totals: dict[Key, Floats]) -> Floats | float:
        """The sum of the shares by which the expected emissions exceed their caps."""
        system = self._study.system
        excess: Floats | float = 0.0
        for name in system.settings.capped:
            emitted = self.evaluation.expected(totals["emission", name])
            in_each_step = max(system.settings.emission_cap.get(name, np.inf), _LEAST_CAP)
            in_all = max(system.settings.total_emission_cap.get(name, np.inf), _LEAST_CAP)
            excess += np.maximum(emitted / in_each_step - 1, 0).sum(axis=1)
            excess += np.maximum(emitted @ system.hours / in_all - 1, 0)
        return excess
