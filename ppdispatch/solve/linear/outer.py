"""Integer variables in a convex program, by outer approximation on HiGHS.

HiGHS takes no curved cost beside integers. So each convex term is bounded from below by tangents, which makes the
mixed-integer optimum a lower bound, and each solution of the true program adds tangents where it lies.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.linear.lazy import LazyHighs
from ppdispatch.solve.linear.model import LinearModel
from ppdispatch.solve.linear.relax_and_fix import relax_and_fix
from ppdispatch.solve.linear.tangents import TangentModel

# HiGHS's own heuristics and restarts cost more than they find.
_HEURISTICS = ("rins", "rens", "feasibility_jump", "root_reduced_cost")
WITHOUT_HEURISTICS = {"mip_allow_restart": False} | {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
_OPTIONS: dict[str, Any] = {"mip_max_nodes": 1000, **WITHOUT_HEURISTICS}  # nodes and not time, so that a run repeats
_BINDS = 1e-6  # a multiplier above this is not just an interior point's trace


class Proposal(NamedTuple):
    """A point with whole values, and a lower bound on the objective."""

    z: Floats
    bound: float
    is_best: bool  # of the linear model; otherwise the search ran out of nodes or time


class OuterApproximation:
    """A mixed-integer linear model of a program."""

    def __init__(self, program: Program, relaxed: Solution) -> None:
        """`relaxed` is the optimum with the integers relaxed."""
        self._needed_rows = np.flatnonzero(np.abs(relaxed.multipliers) > _BINDS)
        self._program = program
        self._tangents = TangentModel(program, relaxed.z)
        self._tangents.add_tangents_around(relaxed.z)

    def add_tangents(self, z: Floats) -> None:
        """Bound each convex term from below by its tangent at `z`."""
        self._tangents.add_tangents(z)

    def solve(self, integers: Ints, sums: list[Ints], gap: float) -> Proposal | None:
        """A point at which these entries and sums of entries are whole."""
        tangents = self._tangents
        if not tangents.has_objective:
            return None
        highs = LazyHighs(self._with_sums(sums), _OPTIONS | {"mip_rel_gap": gap}, self._needed_rows)
        highs.make_whole(np.append(tangents.columns(integers), tangents.width + np.arange(len(sums))))
        status, x, bound = highs.solve()
        self._needed_rows = highs.taken[highs.taken < len(self._program.row_lower)]
        return None if x is None else Proposal(tangents.entries_at(x), bound, status == Status.kOptimal)

    def solve_by_windows(self, integers: Ints) -> Floats | None:
        """A good point at which these entries are whole, for a long horizon. It comes with no bound."""
        tangents = self._tangents
        if not tangents.has_objective:
            return None
        model = tangents.model()
        step_of_row = np.full(len(model.constant), -1)
        step_of_row[: len(self._program.row_lower)] = self._program.step_of_rows()
        x = relax_and_fix(model, tangents.columns(integers), step_of_row, _OPTIONS)
        return None if x is None else tangents.entries_at(x)

    def _with_sums(self, sums: list[Ints]) -> LinearModel:
        """The model in which each of the sums has a last column, and a row by which that equals it."""
        model = self._tangents.model()
        if not sums:
            return model
        width = self._tangents.width
        model = replace(
            model,
            matrix=sp.hstack([model.matrix, sp.csr_matrix((len(model.constant), len(sums)))], format="csr"),
            lower=np.append(model.lower, np.zeros(len(sums))),
            upper=np.append(model.upper, [len(entries) for entries in sums]),
        )
        totals = sp.lil_matrix((len(sums), width + len(sums)))
        for k, entries in enumerate(sums):
            totals[k, self._tangents.columns(entries)] = 1.0
            totals[k, width + k] = -1.0
        return model.with_rows(totals, np.zeros(len(sums)), np.zeros(len(sums)))
