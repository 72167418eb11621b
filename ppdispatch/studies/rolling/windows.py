"""Solves windows. Each shape's program is built once, and then solved warm."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.components.storage import Storage
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.grid.conditions import PREVIOUS_P, TAP_POS, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.problems.window import Mode, Task, TerminalValue, Window
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.solving import by_step, solve

_KEPT_PROGRAMS = 8
_MARGIN = 1e-7  # on relief that a later solve must keep to, in the solver's units


@dataclass(frozen=True)
class SolvedWindow:
    """The likeliest scenario's points, and what the search for the batteries' modes left open."""

    points: Points
    gap: float
    mode: Mode
    most_relief: Floats  # bounds under which the first step sheds and spills no more than here


class Windows:
    """`rejected` has a reason for each first answer that failed verification."""

    def __init__(self, system: System, usual: Conditions, start: Points, weights: Floats) -> None:
        """`usual` is one row of typical conditions, and `start` its operating point."""
        self._system = system
        self._usual = usual
        self._start = start
        self._weights = weights
        self._batch = lru_cache(_KEPT_PROGRAMS)(self._build)
        self.scale = Scale.of(system, usual)
        self.batteries = system[Storage].unit[usual.movable[system[Storage].unit]]
        self.rejected: list[str] = []

    def batch(self, step: int, steps: int, task: Task, mode: Mode) -> Batch[Window]:
        """The program of this shape, with its solver."""
        hours = tuple(self._system.hours[step : step + steps])
        has_previous = np.isfinite(task.state[PREVIOUS_P]).tobytes()
        return self._batch(hours, has_previous, len(task.conditions), mode)

    def solve(self, step: int, steps: int, task: Task, mode: Mode, *, quickly: bool = False) -> SolvedWindow | None:
        """None if there is no solution or, `quickly`, if the relaxation takes a careful solver to find one."""
        batch = self.batch(step, steps, task, mode)
        window = batch.problem
        found, points, rejected, _ = batch.verified(
            window.conditions_of(task), window.task_data(task), careful=not quickly
        )
        self.rejected += rejected
        return _solved(window, found.z[0], points, float(found.gap[0])) if found.solved[0] else None

    def solve_or_explain(self, step: int, times: pd.Index, task: Task, mode: Mode) -> SolvedWindow:
        """One step by every means; failing those, the error that names the limits in the way."""
        window = self.batch(step, 1, task, mode).problem
        label = by_step(times[step : step + 1])
        conditions = window.conditions_of(task)
        solved = solve(window, label, conditions=conditions, more=window.task_data(task))
        return _solved(window, solved.solution.z, solved.points, solved.solution.gap)

    def _build(self, hours: tuple[float, ...], has_previous: bytes, rows: int, mode: Mode) -> Batch[Window]:
        """A window for steps of these lengths, with the units that ramp from a known power."""
        # The base case is the same whenever it is built, so that a run that was resumed repeats one that was not.
        previous = np.where(np.frombuffer(has_previous, dtype=bool), self._start.p[0], np.nan)
        state = self._system[UserTerms].for_window(
            self._system.state, sum(hours) / self._system.hours.sum(), loosely=False
        )
        conditions = replace(self._usual.repeated(rows), state=self._system.state | state | {PREVIOUS_P: previous})
        conditions = conditions.having(TAP_POS, self._start.tap[0])
        if mode is Mode.HELD:
            conditions = conditions.holding(self.batteries, 0.0)
        base = Task(conditions, TerminalValue.none(np.zeros(len(self._system[Storage].unit))), penalty=1.0)
        probability = self._weights if rows > len(hours) else np.ones(1)
        window = Window(self._system.having(hours=hours), self.scale, base, self.batteries, probability, mode)
        window.block.start_at(self._start)
        return Batch(window, corners=True, more=window.task_data(base))


def _solved(window: Window, z: Floats, points: Points, gap: float) -> SolvedWindow:
    relief = z[window.first_relief]
    most_relief = np.where(relief > _MARGIN, relief + _MARGIN, 0.0)
    likeliest = points if len(points) == window.steps else points[: window.steps]
    return SolvedWindow(likeliest, gap, window.mode, most_relief)
