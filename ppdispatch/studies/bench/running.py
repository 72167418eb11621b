"""One run of a pymoo algorithm for a study: within its time, with its history, and with a penalty if it needs one."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize

from ppdispatch.arrays import Floats
from ppdispatch.errors import DispatchError, InputError, warn
from ppdispatch.solve.watch import OutOfTime, current
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.bench.algorithms import has_one_objective, name_of
from ppdispatch.studies.bench.candidates import NO_OBJECTIVE

_PENALTY = 10.0  # typical objectives, for a violation of one
_BEYOND_THE_WORST = 0.1  # of each objective's range on the last front: the reference point of the hypervolume
# What each member of a population keeps beside pymoo's own values.
_OBJECTIVES = "objectives_without_penalty"
_VIOLATION = "sum_of_violations"


class Task(NamedTuple):
    """`evaluate` gives the objectives and the violations (at most zero where kept), with a row for each candidate."""

    evaluate: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    objectives: int
    constraints: int


class Found(NamedTuple):
    """`x` has the best feasible candidate, or those of the front; or no row. `nearest` broke the limits least."""

    x: Floats
    nearest: Floats
    history: pd.DataFrame


def run_algorithm(task: Task, algorithm: Any, evaluations: int, seed: int, workers: Workers) -> Found:
    """The algorithm draws its own first population, and is not changed."""
    if task.objectives > 1 and has_one_objective(algorithm):
        raise InputError(
            f"search is pymoo's {name_of(algorithm)}, which has one objective. A front needs one such as NSGA2."
        )
    title = "Searching the front" if task.objectives > 1 else "Searching"
    with workers.bar(evaluations, title, "candidates") as bar, _unfit_refused(algorithm, task):
        record = _Record(task, bar.update)
        problem = _Problem(record, is_penalised=not _takes_constraints(algorithm, record, evaluations))

        def after_generation(running: Any) -> None:
            record.note_generation(running)
            if algorithm.callback is not None:
                algorithm.callback(running)

        try:
            minimize(problem, algorithm, ("n_eval", evaluations), seed=seed, callback=after_generation)
        except OutOfTime:
            if not len(record.best):
                raise
            limit = current().limit_in_words
            warn(f"The time limit ({limit}) ended the search after {record.count:,} of {evaluations:,} evaluations.")
    return Found(record.best, record.nearest, record.history())


class _Generation(NamedTuple):
    """The objectives are those of feasible candidates."""

    evaluations: int
    best: Floats  # so far, or on the algorithm's front
    population: Floats


class _Record:
    """Evaluates candidates, and keeps the best."""

    def __init__(self, task: Task, on_evaluations: Callable[[int], object]) -> None:
        self.task = task
        self._on_evaluations = on_evaluations
        self._generations: list[_Generation] = []
        self._best_values = np.empty((0, task.objectives))
        self._least_violation = np.inf
        self.count = 0
        self.best = np.empty((0, len(task.lower)))
        self.nearest = task.lower

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Record":
        """An algorithm that saves its history copies its problem in each generation."""
        return self

    def evaluate(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The objectives, the violations, and their sum."""
        current().check()
        values, violations = self.task.evaluate(x)
        violation = np.maximum(violations, 0).sum(axis=1)
        self.count += len(x)
        self._on_evaluations(len(x))
        first = np.lexsort((values[:, 0], violation))[0]
        if violation[first] < self._least_violation:
            self._least_violation = violation[first]
            self.nearest = x[first].copy()
        if self.task.objectives == 1 and not violation[first] and (values[first] < self._best_values).all():
            self.best = x[[first]]
            self._best_values = values[[first]]
        return values, violations, violation

    def note_generation(self, running: Any) -> None:
        if self.task.objectives > 1:
            self.best, self._best_values = self._feasible(running.opt)
        self._generations.append(_Generation(self.count, self._best_values, self._feasible(running.pop)[1]))

    def _feasible(self, population: Any) -> tuple[Floats, Floats]:
        """The variables and the objectives of its feasible members."""
        members = [each for each in (() if population is None else population) if each.get(_VIOLATION) == 0]
        x = np.reshape([each.X for each in members], (-1, len(self.task.lower)))
        return x, np.reshape([each.get(_OBJECTIVES) for each in members], (-1, self.task.objectives))

    def history(self) -> pd.DataFrame:
        """By generation. For one objective, the `best` so far and the population's `mean`; NaN while none is feasible.

        For several, the front's `points` and its `hypervolume`, where the last front reaches from 0 to 1 in each.
        """
        generations = self._generations
        columns: dict[str, list[Any]] = {"evaluations": [each.evaluations for each in generations]}
        if self.task.objectives == 1:
            columns["best"] = [_mean(each.best) for each in generations]
            columns["mean"] = [_mean(each.population) for each in generations]
        else:
            columns["points"] = [len(np.unique(each.best, axis=0)) for each in generations]
            columns["hypervolume"] = _hypervolumes([each.best for each in generations])
        return pd.DataFrame(columns, pd.RangeIndex(1, len(generations) + 1, name="generation"))


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan


def _hypervolumes(fronts: list[Floats]) -> list[float]:
    if not fronts or not len(fronts[-1]):
        return [0.0] * len(fronts)
    best = fronts[-1].min(axis=0)
    span = np.ptp(fronts[-1], axis=0)
    indicator = HV(ref_point=np.full(len(best), 1 + _BEYOND_THE_WORST))
    return [float(indicator((front - best) / np.where(span, span, 1.0))) if len(front) else 0.0 for front in fronts]


class _Problem(Problem):
    """If it `is_penalised`, it has no constraints: each objective rises by its typical size times the violations."""

    def __init__(self, record: _Record, *, is_penalised: bool) -> None:
        task = record.task
        constraints = 0 if is_penalised else task.constraints
        super().__init__(len(task.lower), task.objectives, constraints, xl=task.lower, xu=task.upper, vtype=float)
        self._record = record
        self._typical: Floats | None = None

    def _evaluate(self, x: Floats, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        values, violations, violation = self._record.evaluate(np.asarray(x, dtype=float))
        out[_OBJECTIVES] = values
        out[_VIOLATION] = violation
        if self.n_ieq_constr:
            out["F"] = values
            out["G"] = violations
            return
        has_values = (values < NO_OBJECTIVE).all(axis=1)
        if self._typical is None and has_values.any():
            self._typical = np.median(np.abs(values[has_values]), axis=0)
            self._typical[self._typical == 0] = 1.0
        out["F"] = values + _PENALTY * violation[:, None] * (1.0 if self._typical is None else self._typical)


def _takes_constraints(algorithm: Any, record: _Record, evaluations: int) -> bool:
    """One that does not, such as MOEA/D, says so when it is set up."""
    try:
        copy.deepcopy(algorithm).setup(
            _Problem(record, is_penalised=False), termination=("n_eval", evaluations), seed=0
        )
    except (AssertionError, ValueError) as error:
        return "constraint" not in str(error).lower()
    return True


@contextmanager
def _unfit_refused(algorithm: Any, task: Task) -> Iterator[None]:
    """pymoo's algorithms do not say which problems they take. One that does not fit fails somewhere within."""
    needs = "one objective, as DE does" if task.objectives == 1 else f"{task.objectives} objectives, as NSGA2 does"
    try:
        yield
    except (DispatchError, OutOfTime, Warning):
        raise
    except Exception as error:
        raise InputError(
            f"search is {name_of(algorithm)}, which failed on this problem ({error!r}). "
            f"It must take real variables and {needs}."
        ) from error
