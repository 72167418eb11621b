"""Integer variables in a convex program, by outer approximation on HiGHS.

HiGHS takes no curved cost beside integers. So each convex term is bounded from below by tangents, which makes the
mixed-integer optimum a lower bound, and each solution of the true program adds tangents where it lies.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.derivatives import Piece, differentiate, evaluate
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.linear.lazy import LazyHighs
from ppdispatch.solve.linear.model import Entries, LinearModel, matrix_of, tangent
from ppdispatch.solve.linear.relax_and_fix import relax_and_fix

# A limit on nodes and not on time, so that a run repeats exactly. Its own heuristics cost more than they find.
_OPTIONS: dict[str, Any] = {"mip_max_nodes": 1000, "mip_allow_restart": False}
_OPTIONS |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")}
_BINDS = 1e-6  # a multiplier above this is not just an interior point's trace
_AROUND = (-0.1, 0.1)  # further tangents at first, at this distance from the relaxed optimum


class _Curved(NamedTuple):
    """The convex elements of a term, and the columns of the variables that stand in for them."""

    piece: Piece
    elements: Ints
    epigraph: Ints


class Proposal(NamedTuple):
    """A point with whole values, and a lower bound on the objective."""

    z: Floats
    bound: float
    is_best: bool  # of the linear model; otherwise the search ran out of nodes or time


class OuterApproximation:
    """A mixed-integer linear model of a program. Its columns are the free entries, then the epigraph variables."""

    def __init__(self, program: Program, relaxed: Solution) -> None:
        """`relaxed` is the optimum with the integers relaxed."""
        z = relaxed.z
        self._needed_rows = np.flatnonzero(np.abs(relaxed.multipliers) > _BINDS)
        self._program = program
        self._free = np.flatnonzero(program.free)
        self._size = len(self._free)
        self._curved: list[_Curved] = []
        self._cuts: list[tuple[list[Entries], Floats]] = []  # entries @ x >= offset
        self._constant = np.zeros(len(program.row_lower))
        self._has_tangent = np.ones(len(program.row_lower), dtype=bool)  # a row that has none is left out
        with ONE_AT_A_TIME:
            self._entries = [part for piece in differentiate(program) for part in self._linearise(piece, z)]
        for shift in (0.0, *_AROUND):
            self.add_tangents(z + shift * program.free)

    def add_tangents(self, z: Floats) -> None:
        """Bound each convex element from below by its tangent at `z`, if that is finite.

        epigraph - slope @ x >= offset
        """
        for piece, elements, epigraph in self._curved:
            with ONE_AT_A_TIME:
                offset, slope = tangent(piece, elements, z)
            finite = _is_finite(offset, slope)
            rows = np.arange(finite.sum())
            columns = piece.jacobian_column[:, elements[finite]]
            entries = [
                Entries(-slope[:, finite], np.broadcast_to(rows, columns.shape), columns),
                Entries(np.ones(len(rows)), rows, epigraph[finite]),
            ]
            self._cuts.append((entries, offset[0, finite]))

    def solve(self, integers: Ints, sums: list[Ints], gap: float) -> Proposal | None:
        """A point at which these entries and sums of entries are whole."""
        if not self._has_tangent[OBJECTIVE]:
            return None
        model = self._model(sums)
        highs = LazyHighs(model, _OPTIONS | {"mip_rel_gap": gap}, self._needed_rows)
        highs.make_whole(np.append(self._columns(integers), self._size + np.arange(len(sums))))
        status, x, bound = highs.solve()
        self._needed_rows = highs.taken[highs.taken < len(self._constant)]
        return None if x is None else Proposal(self._entries_at(x), bound, status == Status.kOptimal)

    def solve_by_windows(self, integers: Ints) -> Floats | None:
        """A good point at which these entries are whole, for a long horizon. It comes with no bound."""
        if not self._has_tangent[OBJECTIVE]:
            return None
        model = self._model([])
        step_of_row = np.full(len(model.constant), -1)
        step_of_row[: len(self._constant)] = self._program.step_of_rows()
        x = relax_and_fix(model, self._columns(integers), step_of_row, _OPTIONS)
        return None if x is None else self._entries_at(x)

    def _columns(self, entries: Ints) -> Ints:
        """Those of the free ones among these entries."""
        return np.flatnonzero(np.isin(self._free, entries))

    def _entries_at(self, x: Floats) -> Floats:
        z = self._program.lower.copy()
        z[self._free] = x[: len(self._free)]
        return z

    def _linearise(self, piece: Piece, z: Floats) -> list[Entries]:
        """A term's part of the rows: an epigraph variable for each convex element, and the tangent of each other."""
        rows = piece.term.rows
        is_convex = self._is_convex(piece, z)
        straight = np.flatnonzero(~is_convex)
        offset, slope = tangent(piece, straight, z)
        finite = _is_finite(offset, slope)
        self._has_tangent[rows[:, straight[~finite]]] = False
        kept = straight[finite]
        np.add.at(self._constant, rows[:, kept], offset[:, finite])
        entries = [Entries(slope[:, finite], piece.jacobian_row[:, kept], piece.jacobian_column[:, kept])]
        if is_convex.any():
            epigraph = self._size + np.arange(is_convex.sum())
            self._size += len(epigraph)
            self._curved.append(_Curved(piece, np.flatnonzero(is_convex), epigraph))
            entries.append(Entries(np.ones(len(epigraph)), rows[0, is_convex], epigraph))
        return entries

    def _model(self, sums: list[Ints]) -> LinearModel:
        """The program's rows and the cuts. Each of the sums gets a last column, and a row by which that equals it."""
        width = self._size + len(sums)
        model = LinearModel.of(self._program, matrix_of(self._entries, (len(self._constant), width)), self._constant)
        model = replace(
            model,
            row_lower=np.where(self._has_tangent, model.row_lower, -np.inf),
            row_upper=np.where(self._has_tangent, model.row_upper, np.inf),
            states=tuple(states for states in model.states if self._has_tangent[states.rows].all()),
        )
        if self._cuts:
            cuts = sp.vstack([matrix_of(entries, (len(offset), width)) for entries, offset in self._cuts])
            offsets = np.concatenate([offset for _, offset in self._cuts])
            model = model.with_rows(cuts, offsets, np.full(len(offsets), np.inf))
        if sums:
            totals = sp.lil_matrix((len(sums), width))
            for k, entries in enumerate(sums):
                totals[k, self._columns(entries)] = 1.0
                totals[k, self._size + k] = -1.0
            model = model.with_rows(totals, np.zeros(len(sums)), np.zeros(len(sums)))
            model.lower[self._size :] = 0.0
            model.upper[self._size :] = [len(entries) for entries in sums]
        return model

    def _is_convex(self, piece: Piece, z: Floats) -> Bools:
        """Which elements are curved upward, in a row that is no equation. The others are taken as straight."""
        term = piece.term
        if len(term.rows) > 1 or not piece.hessian_row.size:
            return np.zeros(term.rows.shape[1], dtype=bool)
        second = evaluate(piece.traced.hessian, z[term.inputs], np.ones(term.rows.shape))
        on_diagonal = (piece.hessian_row >= 0) & (piece.hessian_row == piece.hessian_column)
        is_inequality = (self._program.row_lower != self._program.row_upper)[term.rows[0]]
        return (np.where(on_diagonal, second, 0.0).sum(axis=0) > 0) & is_inequality


def _is_finite(offset: Floats, slope: Floats) -> Bools:
    """For each element: whether its tangent is."""
    return np.asarray(np.isfinite(offset).all(axis=0) & np.isfinite(slope).all(axis=0))
