"""Scenarios through the batch solver, a chunk at a time, into a probabilistic result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import warn
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.system import System
from ppdispatch.model.goals import FIRST
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Cases, Program
from ppdispatch.results.data import ResultData
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.tables.readout import Readout
from ppdispatch.solve.choices import GAP, decide, is_decided, left_open
from ppdispatch.solve.ipopt import Solution
from ppdispatch.solve.ranking import Ranking
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.remarks import remark_on_gap
from ppdispatch.studies.solving import ties_unbroken


class Model(Protocol):
    system: System
    program: Program

    def points(self, z: Floats, multipliers: Floats) -> Points: ...


M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Outcome:
    """`values` has rows for the solved cases alone: their points, or just the arrays that are kept."""

    values: Any
    solved: Bools
    by_ipopt: Bools
    gap: float = 0.0  # the widest that a search for whole-numbered choices left
    tied: int = 0  # the number of cases in which a second goal could not be minimised

    @staticmethod
    def join(parts: "list[Outcome]") -> "Outcome":
        values = [part.values for part in parts]
        joined = (
            Points.stack(values)
            if isinstance(values[0], Points)
            else {key: np.concatenate([v[key] for v in values]) for key in values[0]}
        )
        return Outcome(
            joined,
            np.concatenate([part.solved for part in parts]),
            np.concatenate([part.by_ipopt for part in parts]),
            max(part.gap for part in parts),
            sum(part.tied for part in parts),
        )

    def total(self, key: Key) -> Floats:
        return self.values.totals[key] if isinstance(self.values, Points) else self.values[key]


class Batch(Generic[M]):
    """A model with its solver: all that a worker needs. `corners` says that the cost has some: lost load, bids."""

    def __init__(
        self, model: M, base: Cases, *, corners: bool, keep: list[Key] | None = None, gap: float = GAP
    ) -> None:
        from ppdispatch.solve.batch.solver import FAR, NEAR, BatchSolver  # numba takes a while to import

        self.model = model
        self._keep = keep
        self._gap = gap
        program = model.program
        self._open = left_open(program)
        self._blended = Cases.side_by_side([] if program.goals is None else [program.goals.blended(program)])
        switched = np.append(self._open.index, self._blended.index)
        self.solver = BatchSolver(program, self._blended | base | self._open, FAR if corners else NEAR, switched)

    def solutions(self, cases: Cases, *, fall_back: bool = True, careful: bool = True) -> Any:
        """Without `fall_back`, a case that the kernel does not settle by itself counts as unsolved.

        Without `careful`, so does one whose relaxation it does not settle.
        """
        if self.model.program.goals is None:
            return self._whole(cases, fall_back, careful)
        ranking = Ranking(self.model.program.goals, self._blended | cases)
        best = None
        for stage in ranking.stages():
            found = self._whole(stage.cases, fall_back, careful)
            best = best or found  # the first stage has all cases
            kept = ranking.accept(stage, found.z, found.solved, found.gap)
            rows = stage.rows[kept]
            best.z[rows] = found.z[kept]
            best.multipliers[rows] = found.multipliers[kept] / stage.emphasis
            best.gap[rows] = np.maximum(best.gap[rows], found.gap[kept])
            best.by_ipopt[stage.rows] |= found.by_ipopt
            if stage.rank == FIRST:
                best.objective[rows] = found.objective[kept]
        assert best is not None
        best.solved[:] = ranking.reached >= FIRST
        best.tied[:] = ranking.reached == FIRST
        return best

    def _whole(self, cases: Cases, fall_back: bool, careful: bool) -> Any:
        """Solutions whose choices are whole."""
        found = self.solver.solve(cases | self._open, fall_back=fall_back and careful)
        for k in np.flatnonzero(found.solved & ~is_decided(self.model.program, found.z)).tolist():
            best = self._decided(cases[k : k + 1], found[k]) if fall_back else None
            if best is None:
                found.solved[k] = False
            else:
                found.put(k, best)
        return found

    def _decided(self, case: Cases, relaxed: Solution) -> Solution | None:
        """Most choices that the kernel cannot solve are poor ones, so Ipopt comes in only if the gap stays wide."""
        program, convex = self.model.program.case(case, 0), self.model.system.grid != "ac"

        def search(fall_back: bool) -> Solution | None:
            def resolve(choices: Cases) -> Solution:
                return self.solver.solve(case | choices, fall_back=fall_back)[0]

            return decide(program, relaxed, resolve, self._gap, convex=convex)

        quick = search(False)
        if quick is not None and (quick.gap <= 2 * self._gap or not convex):
            return quick
        return search(True) or quick

    def solve(self, cases: Cases, *, fall_back: bool = True) -> Outcome:
        found = self.solutions(cases, fall_back=fall_back)
        values: Any = self.model.points(found.z[found.solved], found.multipliers[found.solved])
        if self._keep is not None:
            readout = Readout(self.model.system, values)
            values = {key: readout[key] for key in self._keep}
        gap = float(found.gap[found.solved].max(initial=0))
        return Outcome(values, found.solved, found.by_ipopt, gap, int(found.tied.sum()))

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
    remark_on_gap(system, outcome.gap, GAP)
    if outcome.tied:
        warn(ties_unbroken(system, f" in {outcome.tied} scenarios"))
    kept = weights[outcome.solved]
    rows = kept.index if times is None else pd.MultiIndex.from_product([kept.index, times], names=["scenario", "time"])
    stack = ResultData.of(system, outcome.values, rows, **settings, solved_by_ipopt=int(outcome.by_ipopt.sum()))
    total = kept.groupby(level=1).transform("sum") if isinstance(kept.index, pd.MultiIndex) else kept.sum() or 1.0
    failed = weights[~outcome.solved].rename("probability").to_frame()
    return kind(stack, kept / total, replicate[outcome.solved], failed)
