"""Many cases of one program: the warm kernel first, then the kernel with more care, then Ipopt."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba.core import event

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import Cases, Program
from ppdispatch.solve.batch import newton
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.newton import Queue, Tuning
from ppdispatch.solve.ipopt import ONE_AT_A_TIME, Ipopt, Solution

# Each attempt: the barrier parameter of its start, and how boldly it steps.
_ATTEMPTS = (
    (1e-5, Tuning(most_steps=30, least_centring=0.0, damping=1e-8, barrier=0.0)),
    (1e-2, Tuning(most_steps=80, least_centring=0.15, damping=1e-6, barrier=0.0)),
)


@dataclass(frozen=True)
class Solutions:
    """A row for each case."""

    z: Floats
    multipliers: Floats
    solved: Bools
    by_ipopt: Bools  # the kernel gave up on these
    steps: Ints


class BatchSolver:
    """A case's solution depends on that case and the base alone, never on the others or on their order."""

    def __init__(self, program: Program, base: Cases) -> None:
        """`base` is one case, typical of those to come."""
        self._program = program.case(base, 0)
        self._ipopt: list[Ipopt] = []
        self._base = self._solver(0).solve(self._program)
        if not self._base.solved:  # its multipliers mean nothing
            self._base = replace(self._base, multipliers=0 * self._base.multipliers, bound_multipliers=0 * self._base.z)
        with ONE_AT_A_TIME:
            self._layout = Layout(self._program, base.index, self._base.z)
        with event.install_listener("numba:compile", _Notice()):
            self._starts = [self._centre(base, barrier, self._base) for barrier, _ in _ATTEMPTS]
        self.chunk = int(np.clip(2e6 // len(program.lower) // 8 * 8, 8, 1024))  # cases worth one task

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ipopt": []}

    def solve(self, cases: Cases, *, fall_back: bool = True) -> Solutions:
        layout, count = self._layout, len(cases)
        data, iterates = layout.data(cases), np.empty((count, len(layout.iterate_place)))
        solved, steps = np.zeros(count, dtype=bool), np.zeros(count, dtype=np.int64)
        possible = (cases.lower <= cases.upper).all(axis=1)
        for start, (_, tuning) in zip(self._starts, _ATTEMPTS, strict=True):
            if (waiting := np.flatnonzero(~solved & possible)).size:
                queue = self._run(data[waiting], start, tuning)
                iterates[waiting], solved[waiting] = queue.iterates, queue.solved
                steps[waiting] += queue.steps
        iterates[~solved] = 0.0
        z = np.tile(self._program.lower, (count, 1))
        z[:, layout.free] = np.clip(iterates[:, : layout.size], *self._common_bounds(cases.index))
        z[:, cases.index] = np.clip(z[:, cases.index], cases.lower, cases.upper)
        multipliers, by_ipopt = layout.multipliers(iterates), ~solved & possible & fall_back
        for case in np.flatnonzero(by_ipopt):
            solution = self._carefully(self._program.case(cases, case))
            z[case], multipliers[case], solved[case] = solution.z, solution.multipliers, solution.solved
        return Solutions(z, multipliers, solved, by_ipopt, steps)

    def _common_bounds(self, varying: Ints) -> tuple[Floats, Floats]:
        """The free variables' bounds that are the same in all cases."""
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        lower[varying], upper[varying] = -np.inf, np.inf
        return lower[self._layout.free], upper[self._layout.free]

    def _run(self, data: Floats, start: Floats, tuning: Tuning) -> Queue:
        layout, count = self._layout, len(data)
        iterates = np.tile(start, (count, 1))
        queue = Queue(data, layout.data_place, iterates, layout.iterate_place, np.zeros(count, bool), np.zeros(count, np.int64))
        newton.run(layout.structure, layout.tapes, layout.pattern, layout.work(), tuning, queue)
        return queue

    def _centre(self, base: Cases, barrier: float, at: Solution) -> Floats:
        """The base case's point on the central path. From there a limit can as easily begin to bind as cease to."""
        rough = self._layout.iterate(at.z, at.rows, at.multipliers, at.bound_multipliers, barrier)
        queue = self._run(self._layout.data(base), rough, Tuning(40, 0.1, 1e-8, barrier))
        return queue.iterates[0] if queue.solved[0] else rough

    def _solver(self, which: int) -> Ipopt:
        with ONE_AT_A_TIME:
            while len(self._ipopt) <= which:
                self._ipopt.append(Ipopt(self._program, **({"mu_strategy": "adaptive"} if self._ipopt else {})))
            return self._ipopt[which]

    def _carefully(self, program: Program) -> Solution:
        solution = self._solver(0).solve(program)
        return solution if solution.solved else self._solver(1).solve(program, self._base)


class _Notice(event.Listener):
    """Says why the first run after installing takes longer."""

    said = False

    def on_start(self, _: Any) -> None:
        if not _Notice.said and sys.stderr.isatty():
            print("Compiling the batch solver for this processor (once after installing) ...", file=sys.stderr)
        _Notice.said = True

    def on_end(self, _: Any) -> None:
        pass
