"""Scenarios through the batch solver, a chunk at a time, into a probabilistic result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.readout import Readout
from ppdispatch.grid.system import System
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Cases
from ppdispatch.results.base import Stack
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.solve.ipopt import Solution
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.solving import GAP, Discrete, decide, undecided


class Model(Discrete, Protocol):
    def points(self, z: Floats, multipliers: Floats) -> Points: ...


M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Outcome:
    """`values` has rows for the solved cases alone: their points, or just the arrays that are kept."""

    values: Any
    solved: Bools
    by_ipopt: Bools

    @staticmethod
    def join(parts: "list[Outcome]") -> "Outcome":
        values = [part.values for part in parts]
        joined = (
            Points.stack(values)
            if isinstance(values[0], Points)
            else {key: np.concatenate([v[key] for v in values]) for key in values[0]}
        )
        return Outcome(
            joined, *(np.concatenate([getattr(part, name) for part in parts]) for name in ("solved", "by_ipopt"))
        )

    def total(self, key: Key) -> Floats:
        return self.values.totals[key] if isinstance(self.values, Points) else self.values[key]


class Batch(Generic[M]):
    """A model with its solver: all that a worker needs. `corners` says that the cost has some: lost load, bids."""

    def __init__(
        self, model: M, base: Cases, *, corners: bool, keep: list[Key] | None = None, gap: float = GAP
    ) -> None:
        from ppdispatch.solve.batch.solver import FAR, NEAR, BatchSolver  # numba takes a while to import

        self.model, self._keep, self._gap, self._open = model, keep, gap, undecided(model)
        self.solver = BatchSolver(model.program, base | self._open, FAR if corners else NEAR)

    def solutions(self, cases: Cases, *, fall_back: bool = True) -> Any:
        """Without `fall_back`, a case that the kernel does not settle by itself counts as unsolved."""
        found, model = self.solver.solve(cases | self._open, fall_back=fall_back), self.model
        settled = np.all([batteries.is_decided(found.z) for batteries in model.batteries], axis=0)
        for k in np.flatnonzero(found.solved & ~settled).tolist():
            best = self._decided(cases[k : k + 1], found[k]) if fall_back else None
            found.solved[k] = best is not None
            if best is not None:
                found.z[k], found.multipliers[k], found.gap[k] = best.z, best.multipliers, best.gap
        return found

    def _decided(self, case: Cases, relaxed: Solution) -> Solution | None:
        """Most choices that the kernel cannot solve are poor ones, so Ipopt comes in only if no other is left."""
        program = self.model.program.case(case, 0)

        def search(fall_back: bool) -> Solution | None:
            def resolve(choices: Cases) -> Solution:
                return self.solver.solve(case | choices, fall_back=fall_back)[0]

            return decide(self.model, program, relaxed, resolve, self._gap)

        return search(False) or search(True)

    def solve(self, cases: Cases, *, fall_back: bool = True) -> Outcome:
        found = self.solutions(cases, fall_back=fall_back)
        points = self.model.points(found.z[found.solved], found.multipliers[found.solved])
        if self._keep is None:
            return Outcome(points, found.solved, found.by_ipopt)
        readout = Readout(self.model.system, points)
        return Outcome({key: readout[key] for key in self._keep}, found.solved, found.by_ipopt)

    def chunks(self, count: int, rows: int, workers: Workers) -> Iterator[slice]:
        """The rows of each task, for `count` cases of `rows` rows."""
        size = min(self.solver.chunk, max(8, -(-count // workers.count)))
        return (slice(first * rows, min(first + size, count) * rows) for first in range(0, count, size))

    def run(
        self, cases: Callable[..., Cases], tasks: Iterable[tuple[Any, ...]], workers: Workers, bar: Any
    ) -> list[Outcome]:
        """Solve `cases(*task)` for each task."""
        parts = []
        for part in workers.map(_work, ((self, cases, *task) for task in tasks)):
            parts.append(part)
            bar.update(len(part.solved))
        return parts


def known_cases(model: Opf, inputs: Inputs, tap: Floats) -> Cases:
    """Scenarios that are each solved as if it were known."""
    return model.cases(inputs.conditions(), tap)


def _work(batch: Batch, cases: Callable[..., Cases], *arguments: Any) -> Outcome:
    return batch.solve(cases(*arguments))


def probabilistic_result(
    system: System,
    outcome: Outcome,
    weights: pd.Series,
    replicate: Ints,
    times: pd.Index | None = None,
    kind: Any = ProbabilisticResult,
    **settings: Any,
) -> Any:
    """`weights` has a label for each case. With `times`, each case has a row for each of them."""
    kept = weights[outcome.solved]
    rows = kept.index if times is None else pd.MultiIndex.from_product([kept.index, times], names=["scenario", "time"])
    stack = Stack.of(system, outcome.values, rows, **settings, solved_by_ipopt=int(outcome.by_ipopt.sum()))
    total = kept.groupby(level=1).transform("sum") if isinstance(kept.index, pd.MultiIndex) else kept.sum() or 1.0
    failed = weights[~outcome.solved].rename("probability").to_frame()
    return kind(stack, kept / total, replicate[outcome.solved], failed)
