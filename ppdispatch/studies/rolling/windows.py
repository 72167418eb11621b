"""Solves windows. Each shape's program is built once, and then solved warm."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.model.program import Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.state import State
from ppdispatch.model.taps import TapVariables
from ppdispatch.model.window import Mode, Task, TerminalValue, Window
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.solving import solve

_KEPT_PROGRAMS = 8
_MARGIN = 1e-7  # on relief that a later solve must keep to, in the solver's units


@dataclass(frozen=True)
class Solved:
    """The likeliest scenario's points, and what the search for the batteries' choices left open."""

    points: Points
    gap: float
    mode: Mode
    most_relief: Floats  # bounds under which the first step sheds and spills no more than here


class Windows:
    def __init__(self, system: System, usual: Conditions, start: Points, weights: Floats, gap: float) -> None:
        """`usual` is one row of typical conditions, and `start` its operating point."""
        self._system = system
        self._usual = usual
        self._start = start
        self._weights = weights
        self._gap = gap
        self.scale = Scale.of(system, usual)
        self._batch = lru_cache(_KEPT_PROGRAMS)(self._build)

    def batch(self, step: int, steps: int, task: Task, mode: Mode) -> Batch[Window]:
        hours = tuple(self._system.hours[step : step + steps])
        return self._batch(hours, tuple(np.isfinite(task.state.p)), len(task.conditions), mode)

    def solve(self, step: int, steps: int, task: Task, mode: Mode, *, quickly: bool = False) -> Solved | None:
        """None if there is no solution or, `quickly`, if the relaxation takes a careful solver to find one."""
        batch = self.batch(step, steps, task, mode)
        found = batch.solutions(batch.model.cases(task), careful=not quickly)
        if not found.solved[0]:
            return None
        return _solved(batch.model, found.z[0], found.multipliers[0], float(found.gap[0]))

    def solve_or_explain(self, step: int, label: object, task: Task, mode: Mode) -> Solved:
        """One step by every means; failing those, the error that names the limits in the way."""
        window = self.batch(step, 1, task, mode).model
        model = _Diagnosed(
            window, task.conditions, window.system, window.program.case(window.cases(task), 0), window.taps
        )

        def labelled(found: pd.DataFrame) -> pd.DataFrame:
            return found.assign(row=pd.Index([label] * len(found))).rename(columns={"row": "step"})

        solution = solve(model, label=labelled, gap=self._gap)
        return _solved(window, solution.z, solution.multipliers, solution.gap)

    def _build(self, hours: tuple[float, ...], has_previous: tuple[bool, ...], rows: int, mode: Mode) -> Batch[Window]:
        # The base case is the same whenever it is built, so that a run that was resumed repeats one that was not.
        state = replace(State.of(self._system), p=np.where(has_previous, self._start.p[0], np.nan))
        limits = [limit for limit in self._system.limits if limit.quantity != "end_energy"]
        system = replace(self._system.having(hours=hours), previous=state.p, limits=limits)
        conditions = self._usual[np.zeros(rows, dtype=np.int64)]
        window = Window(system, conditions, self._weights if rows > len(hours) else np.ones(1), self.scale, mode)
        window.operation.start_at(self._start)
        if mode is Mode.HELD:
            conditions = conditions.holding(window.units, 0.0)
        terminal = TerminalValue.none(np.zeros(len(state.energy)))
        base = Task(conditions, state, terminal, self._start.tap[0], insistence=1.0)
        return Batch(window, window.cases(base), corners=True, gap=self._gap)


@dataclass
class _Diagnosed:
    """A window with the data of one task, as `solve` takes a model."""

    window: Window
    conditions: Conditions
    system: System
    program: Program
    taps: TapVariables

    def violations(self, z: Floats) -> pd.DataFrame:
        return self.window.violations(z, self.conditions)


def _solved(window: Window, z: Floats, multipliers: Floats, gap: float) -> Solved:
    relief = z[window.first_relief]
    most_relief = np.where(relief > _MARGIN, relief + _MARGIN, 0.0)
    points = window.points(z, multipliers)
    return Solved(points if len(points) == window.steps else points[: window.steps], gap, window.mode, most_relief)
