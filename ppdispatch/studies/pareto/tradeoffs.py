"""The objectives of a front in each kind of study: the best point under a cap, and the points of genes."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats
from ppdispatch.components.emission_caps import cap_parameter
from ppdispatch.components.security.security import SECURITY_COST
from ppdispatch.grid.conditions import TAP_POS, Conditions
from ppdispatch.grid.settings import OBJECTIVE_KEYS
from ppdispatch.grid.system import System
from ppdispatch.points.points import Key, Points
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.problem import over_time
from ppdispatch.problems.risk import NEUTRAL
from ppdispatch.solve.watch import searching_for
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.horizon import best_dispatch
from ppdispatch.studies.remarks import remark_on_rejections
from ppdispatch.studies.security.batch import batch_of
from ppdispatch.studies.two_stage.direct import direct
from ppdispatch.studies.two_stage.study import TwoStageStudy

FRONT_CAP = "total_emission_cap"  # the kind by which a front is traced; a user's own is an `emission_cap`
SHARE_OF_ENDS = 0.25  # of a time limit, for the whole-numbered choices of all ends
_NEVER_MET = 1e12  # tonnes


class Deterministic:
    """One step, or a horizon, without uncertainty. Caps and totals are per hour, on average over the steps.

    The `objectives` are in their usual order, so the cost, if it is one, is that which is minimised under caps.
    """

    is_quick = False  # whether many points cost little more than one

    def __init__(self, system: System, forecast: Conditions, times: pd.Index | None) -> None:
        self.system = system
        self.forecast = forecast
        self.times = times
        self.objectives = tuple(name for name in OBJECTIVE_KEYS if name in system.settings.objectives)

    def best(self, **settings: Any) -> Points:
        """The optimum under other settings."""
        return best_dispatch(self.system.having(**settings), self.forecast, self.times)

    def at_caps(self, caps: Floats) -> Iterable[Points]:
        """The best point by the first objective, under each cap on the second."""
        first, second = self.objectives
        for done, cap in enumerate(caps):
            with searching_for(1 / (len(caps) - done + 1)):
                if second == "emission":  # real time follows the price of such a cap
                    point = self.best(total_emission_cap=cap * self.system.hours.sum())
                else:
                    point = self.best(objective=first, objective_caps={second: cap})
            yield point

    @cached_property
    def ends(self) -> list[Points]:
        """The best point by each objective. Among equals, the first of the others decides."""
        first, second = self.objectives[:2]
        return [self.best(objective=name, tie_break=second if name == first else first) for name in self.objectives]

    def totals(self, points: Points) -> Floats:
        """By (solutions, objectives)."""
        hours = self.system.hours / self.system.hours.sum()
        by_row = [points.totals[OBJECTIVE_KEYS[name]] for name in self.objectives]
        return np.column_stack([amounts.reshape(-1, len(hours)) @ hours for amounts in by_row])

    @cached_property
    def encoding(self) -> Any:
        from ppdispatch.studies.two_stage.encoding import Encoding  # pymoo takes a while to import

        movable = self.forecast.movable
        return Encoding(self.system, self.forecast, self.best(), movable, movable, [])

    def candidates(self, x: Floats, *, verify: bool) -> tuple[Points, Bools]:
        """The points of the genes that have any, and which those are."""
        outcome = self.encoding.schedules(x, verify=verify)
        return over_time(self.system, outcome.values), outcome.solved


class SinglePeriod(Deterministic):
    """Cost against emission in one step: the caps are cases of the batch solver, with the taps of either end."""

    is_quick = True

    @cached_property
    def _batch(self) -> Batch:
        middle = np.mean([end.totals["emission"] for end in self.ends], axis=0)
        system = self.system.having(total_emission_cap=float(middle[0] * self.system.hours.sum()))
        problem = Opf(system, self._under(middle, self.ends[0].tap[0]))
        problem.block.start_at(self.ends[0])
        return batch_of(problem, corners=True)

    def at_caps(self, caps: Floats) -> list[Points]:
        """The kernel tries each cap with the taps of both ends. Ipopt tries what is left, and then a whole solve."""
        found: dict[int, Points] = {}
        ends_taps = np.vstack([end.tap for end in self.ends])
        for tap in np.unique(ends_taps, axis=0) if len(self.system.taps) else ends_taps[:1]:
            self._try(caps, np.arange(len(caps)), tap, found, fall_back=False)
        waiting = np.setdiff1d(np.arange(len(caps)), list(found))
        if len(waiting):
            self._try(caps, waiting, ends_taps[1], found, fall_back=True)
        hours = self.system.hours.sum()
        return [found[k] if k in found else self.best(total_emission_cap=cap * hours) for k, cap in enumerate(caps)]

    def _try(self, caps: Floats, which: np.ndarray, tap: Floats, found: dict[int, Points], *, fall_back: bool) -> None:
        """Solve some of the caps, and keep each point that is cheaper than the one `found` before."""
        outcome = self._batch.solve(self._under(caps[which], tap), fall_back=fall_back)
        remark_on_rejections(outcome.rejected, 0, "points of the front")
        for row, k in enumerate(which[outcome.solved].tolist()):
            if k not in found or outcome.total("cost")[row] < found[k].totals["cost"][0]:
                found[k] = outcome.values[[row]]

    def _under(self, caps: Floats, tap: Floats) -> Conditions:
        tonnes = caps[:, None] * self.system.hours.sum()
        return self.forecast.repeated(len(caps)).having(cap_parameter(FRONT_CAP, "co2"), tonnes).having(TAP_POS, tap)


class Stochastic(Deterministic):
    """A two-stage schedule, with its expected totals in place of those at the forecast."""

    def __init__(self, study: TwoStageStudy) -> None:
        super().__init__(study.system, study.forecast, study.times)
        self.study = study

    def best(self, **settings: Any) -> Points:
        schedule, later, _ = direct(self.study.having(**settings), NEUTRAL)
        used = self.study.used
        expected: dict[Any, Any] = {
            key: np.bincount(used.step, used.row_weights * values) for key, values in later.totals.items()
        }
        return over_time(self.system, replace(schedule, totals=schedule.totals | expected))

    @cached_property
    def _evaluation(self) -> Any:
        from ppdispatch.studies.two_stage.encoding import FitnessEvaluation  # pymoo takes a while to import

        # The cap gives real time a price on emission, which is then a gene.
        return FitnessEvaluation(self.study.having(total_emission_cap=_NEVER_MET), self.forecast.movable)

    @cached_property
    def encoding(self) -> Any:
        return self._evaluation.encoding

    def candidates(self, x: Floats, *, verify: bool) -> tuple[Points, Bools]:
        of_its_solve = ("gap", "duration_h", SECURITY_COST)
        keys: list[Key] = [key for key in self.study.conventional.totals if key not in of_its_solve]
        totals = self._evaluation.run(x, keys, verify=verify)
        solved = self._evaluation.unmet(totals) == 0
        schedules = self.encoding.schedules(x[solved] if solved.any() else x[:1], verify=verify).values
        expected = {key: self._evaluation.expected(values[solved]).ravel() for key, values in totals.items()}
        return over_time(self.system, replace(schedules[: len(expected["cost"])], totals=expected)), solved
