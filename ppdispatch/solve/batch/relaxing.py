"""The least relaxation of many cases of one program."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.cases import Cases
from ppdispatch.model.program import Program
from ppdispatch.solve.batch.solver import FAR, BatchSolver
from ppdispatch.solve.relaxation import Elastic, elastic


class CaseRelaxer:
    """It relaxes the limits alone and, where that is not enough, the set-points too."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._solvers: dict[bool, tuple[Elastic, BatchSolver]] = {}

    def solve(self, cases: Cases) -> tuple[Floats, Floats]:
        """For each case: the point that breaks its limits least, and its largest slack. NaN where none was found."""
        z = np.full((len(cases), len(self._program.lower)), np.nan)
        largest = np.full(len(cases), np.nan)
        waiting = np.flatnonzero(~cases.is_empty)
        for setpoints in (False, True):
            if not len(waiting):
                break
            relaxed, solver = self._solver(cases[waiting[:1]], setpoints=setpoints)
            found = solver.solve(relaxed.cases(cases[waiting]))
            points = found.z[found.solved]
            z[waiting[found.solved]] = points[:, : z.shape[1]]
            largest[waiting[found.solved]] = points[:, relaxed.slacks].max(axis=1, initial=0)
            waiting = waiting[~found.solved]
        return z, largest

    def _solver(self, base: Cases, *, setpoints: bool) -> tuple[Elastic, BatchSolver]:
        """Set up on the first case that needs it."""
        if setpoints not in self._solvers:
            relaxed = elastic(self._program.case(base), setpoints=setpoints, varying=base.index)
            self._solvers[setpoints] = relaxed, BatchSolver(relaxed.program, relaxed.cases(base), FAR, from_afar=True)
        return self._solvers[setpoints]
