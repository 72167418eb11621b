"""Scenarios through the batch solver, a chunk at a time, into a probabilistic result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats
from ppdispatch.grid.conditions import Conditions, Inputs
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.readout import Readout
from ppdispatch.grid.system import System
from ppdispatch.model.program import Cases, Program
from ppdispatch.results.base import Stack
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.solve.workers import Workers
from ppdispatch.uncertainty.scenarios import Scenarios, origin


class Model(Protocol):
    system: System
    program: Program

    def points(self, z: Floats, multipliers: Floats) -> Points: ...


@dataclass(frozen=True)
class Outcome:
    """`values` has rows for the solved scenarios alone: their points, or just the arrays that are kept."""

    values: Points | dict[Key, Floats]
    solved: Bools
    by_ipopt: Bools

    @staticmethod
    def join(parts: "list[Outcome]") -> "Outcome":
        values: list[Any] = [part.values for part in parts]
        joined = Points.stack(values) if isinstance(values[0], Points) else {key: np.concatenate([v[key] for v in values]) for key in values[0]}
        return Outcome(joined, *(np.concatenate([getattr(part, name) for part in parts]) for name in ("solved", "by_ipopt")))

    def total(self, key: Key) -> Floats:
        return self.values.totals[key] if isinstance(self.values, Points) else self.values[key]


@dataclass
class Batch:
    """A model with its solver: all that a worker needs."""

    model: Model
    base: Cases
    keep: list[Key] | None = None
    corners: bool = False  # whether the cost has some: lost load, spill, bids
    solver: Any = field(init=False)

    def __post_init__(self) -> None:
        from ppdispatch.solve.batch.solver import FAR, NEAR, BatchSolver  # numba takes a while to import

        self.solver = BatchSolver(self.model.program, self.base, FAR if self.corners else NEAR)

    def solve(self, cases: Cases, fall_back: bool = True) -> Outcome:
        found = self.solver.solve(cases, fall_back=fall_back)
        points = self.model.points(found.z[found.solved], found.multipliers[found.solved])
        if self.keep is None:
            return Outcome(points, found.solved, found.by_ipopt)
        readout = Readout(self.model.system, points)
        return Outcome({key: readout[key] for key in self.keep}, found.solved, found.by_ipopt)

    def chunks(self, count: int, workers: Workers) -> Iterator[slice]:
        size = min(self.solver.chunk, max(8, -(-count // workers.count)))
        return (slice(first, min(first + size, count)) for first in range(0, count, size))

    def scenarios(self, inputs: Inputs, steps: int, cases: Callable[[Conditions], Cases], workers: Workers, bar: Any = None) -> list[Outcome]:
        """Solve the inputs, of which `steps` rows make a scenario."""
        chunks = self.chunks(len(inputs) // steps, workers)
        tasks = ((self, cases, inputs.take(slice(chunk.start * steps, chunk.stop * steps))) for chunk in chunks)
        parts = []
        for part in workers.map(_task, tasks):
            parts.append(part)
            if bar is not None:
                bar.update(len(part.solved))
        return parts


def _task(batch: Batch, cases: Callable[[Conditions], Cases], inputs: Inputs) -> Outcome:
    return batch.solve(cases(inputs.conditions()))


def probabilistic_result(system: System, outcome: Outcome, scenarios: Scenarios, times: pd.Index | None = None, **settings: Any) -> ProbabilisticResult:
    (method, replicate), solved = origin(scenarios), outcome.solved
    weights = scenarios.weights[solved]
    rows = weights.index if times is None else pd.MultiIndex.from_product([weights.index, times])
    stack = Stack.of(system, outcome.values, rows, method=method, **settings, solved_by_ipopt=int(outcome.by_ipopt.sum()))
    failed = scenarios.weights[~solved].rename("probability").to_frame()
    return ProbabilisticResult(stack, weights / (weights.sum() or 1.0), replicate[solved], failed)
