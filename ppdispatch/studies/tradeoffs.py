"""Cost against emission in each kind of study: the best point under a cap, and the points of genes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.system import System
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Cases
from ppdispatch.model.two_stage import Risk
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.direct import direct
from ppdispatch.studies.market import Study
from ppdispatch.studies.schedule import optimum, over_time


class Certain:
    """One step, or a horizon, without uncertainty. Caps and totals are per hour, on average over the steps."""

    quick = False  # whether many points cost little more than one

    def __init__(self, system: System, forecast: Conditions, times: pd.Index | None) -> None:
        self.system, self.forecast, self.times = system, forecast, times

    def best(self, **settings: Any) -> Points:
        return optimum(self.system.having(**settings), self.forecast, self.times)

    def at_caps(self, caps: Floats) -> list[Points]:
        return [self.best(total_emission_cap=cap * self.system.hours.sum()) for cap in caps]

    @cached_property
    def ends(self) -> list[Points]:
        return [self.best(cleanest_of_equals=True), self.best(objective="emission")]

    def totals(self, points: Points) -> Floats:
        """Cost and emission (solutions, 2)."""
        hours = self.system.hours / self.system.hours.sum()
        return np.column_stack([points.totals[key].reshape(-1, len(hours)) @ hours for key in ("cost", "emission")])

    @cached_property
    def genome(self) -> Any:
        from ppdispatch.studies.genome import Genome

        movable = self.forecast.movable
        return Genome(self.system, self.forecast, self.best(), movable, movable, [])

    def candidates(self, x: Floats) -> tuple[Points, np.ndarray]:
        """The points of the genes that have any, and which those are."""
        outcome = self.genome.schedules(x)
        return over_time(self.system, outcome.values), outcome.solved


class Snapshot(Certain):
    """One step: the caps are cases of the batch solver, with the taps of either end."""

    quick = True

    @cached_property
    def _batch(self) -> Batch:
        middle = float(np.mean([end.totals["emission"] for end in self.ends]))
        self._model = model = Opf(
            self.system.having(emission_cap=self.system.settings.emission_cap | {"co2": middle}),
            self.forecast,
            free_taps=False,
        )
        model.operation.start_at(self.ends[0])
        return Batch(model, self._cases(np.array([middle]), self.ends[0].tap), corners=True)

    def at_caps(self, caps: Floats) -> list[Points]:
        batch = self._batch
        found: dict[Any, Any] = {}
        taps = (
            np.unique(np.vstack([end.tap for end in self.ends]), axis=0) if len(self.system.taps) else self.ends[0].tap
        )
        for tap, fall_back in [*((tap, False) for tap in taps), (self.ends[1].tap[0], True)]:
            waiting = np.array([k for k in range(len(caps)) if not fall_back or k not in found], dtype=np.int64)
            if len(waiting):
                outcome = batch.solve(self._cases(caps[waiting], tap[None]), fall_back=fall_back)
                for row, k in enumerate(waiting[outcome.solved]):
                    if k not in found or outcome.total("cost")[row] < found[k].totals["cost"][0]:
                        found[k] = outcome.values[[row]]
        return [
            found[k] if k in found else self.best(total_emission_cap=cap * self.system.hours.sum())
            for k, cap in enumerate(caps)
        ]

    def _cases(self, caps: Floats, tap: Floats) -> Cases:
        model = self._model
        return Cases.holding(
            model.caps.entries["emission_cap", "co2"], caps / model.caps.tonnes["co2"]
        ) | model.taps.cases(tap)


class Uncertain(Certain):
    """A two-stage schedule, with its expected totals in place of those at the forecast."""

    def __init__(self, study: Study) -> None:
        super().__init__(study.system, study.forecast, study.times)
        self.study = study

    def best(self, **settings: Any) -> Points:
        schedule, later = direct(self.study.having(**settings), Risk(), self.study.conventional)
        used = self.study.used
        expected: dict[Any, Any] = {
            key: np.bincount(used.step, used.row_weights * values) for key, values in later.totals.items()
        }
        return over_time(self.system, replace(schedule, totals=schedule.totals | expected))

    @cached_property
    def _trial(self) -> Any:
        from ppdispatch.studies.genome import Trial

        # The cap is never met; it gives real time a price on emission, which is then a gene.
        study = self.study.having(total_emission_cap=1e12)
        vars(study)["conventional"] = self.study.conventional
        return Trial(study, study.market.coupled, study.market.movable)

    @cached_property
    def genome(self) -> Any:
        return self._trial.genome

    def candidates(self, x: Floats) -> tuple[Points, np.ndarray]:
        keys: list[Key] = list(self.study.conventional.totals.keys() - {"gap", "duration_h"})
        totals = self._trial.run(x, keys)
        solved = self._trial.unmet(totals) == 0
        schedules = self.genome.schedules(x[solved] if solved.any() else x[:1]).values
        expected = {
            key: values.ravel() for key, values in zip(keys, self._trial.expected(totals[:, solved]), strict=True)
        }
        return over_time(self.system, replace(schedules[: len(expected["cost"])], totals=expected)), solved
