"""Whole-numbered variables in a convex program, by outer approximation on HiGHS.

HiGHS takes no curved cost beside integers. So each convex term is bounded from below by tangents, which makes the
mixed-integer optimum a lower bound, and each solution of the true program adds tangents where it lies.
"""

from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.derivatives import Piece, differentiate
from ppdispatch.solve.ipopt import ONE_AT_A_TIME

# A limit on nodes and not on time, so that a run repeats exactly. Its own heuristics cost more than they find.
_OPTIONS: dict[str, Any] = {"output_flag": False, "mip_max_nodes": 1000, "mip_allow_restart": False}
_OPTIONS |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")}
_AROUND = (-0.1, 0.1)  # further tangents at first, at this distance from the relaxed optimum


class OuterApproximation:
    def __init__(self, program: Program, z: Floats) -> None:
        """`z` is the optimum with the integers relaxed."""
        self._program, self._free = program, np.flatnonzero(program.free)
        self._curved: list[tuple[Piece, Ints, Ints]] = []  # with its curved elements, and the variables above them
        self._cuts: list[tuple[sp.csr_matrix, Floats]] = []
        self._size = len(self._free)
        entries, self._constant = [], np.zeros(len(program.row_lower))
        with ONE_AT_A_TIME:
            for piece in differentiate(program):
                curved = self._is_convex(piece, z)
                rows, at = piece.term.rows, np.flatnonzero(~curved)
                offset, slope = self._tangent(piece, at, z)
                np.add.at(self._constant, rows[:, at], offset)
                entries.append((slope, piece.jacobian_row[:, at], piece.jacobian_column[:, at]))
                if curved.any():
                    bounding = self._size + np.arange(curved.sum())
                    self._curved.append((piece, np.flatnonzero(curved), bounding))
                    entries.append((np.ones(len(bounding)), rows[0, curved], bounding))
                    self._size += len(bounding)
        self._rows = self._matrix(entries, len(self._constant))
        for shift in (0.0, *_AROUND):
            self.add_tangents(z + shift * program.free)

    def add_tangents(self, z: Floats) -> None:
        for piece, at, bounding in self._curved:
            with ONE_AT_A_TIME:
                offset, slope = self._tangent(piece, at, z)
            rows = np.arange(len(at))
            entries = [
                (-slope, np.broadcast_to(rows, slope.shape), piece.jacobian_column[:, at]),
                (np.ones(len(at)), rows, bounding),
            ]
            self._cuts.append((self._matrix(entries, len(at)), offset[0]))

    def solve(self, integers: Ints, sums: list[Ints], gap: float) -> tuple[Floats, float] | None:
        """A point at which these entries and sums of entries are whole, and a lower bound on the objective."""
        program, extra = self._program, np.full(self._size - len(self._free), np.inf)
        matrix = sp.vstack([self._rows[1:], *(cut for cut, _ in self._cuts)], format="csr")
        least = np.concatenate([(program.row_lower - self._constant)[1:], *(offset for _, offset in self._cuts)])
        most = np.append(
            (program.row_upper - self._constant)[1:], np.full(len(least) - len(self._constant) + 1, np.inf)
        )
        highs, whole = highspy.Highs(), np.flatnonzero(np.isin(self._free, integers))
        for option, value in (_OPTIONS | {"mip_rel_gap": gap}).items():
            highs.setOptionValue(option, value)
        highs.addVars(
            self._size, np.append(program.lower[self._free], -extra), np.append(program.upper[self._free], extra)
        )
        highs.changeColsCost(self._size, np.arange(self._size), self._rows[[OBJECTIVE]].toarray()[0])
        highs.changeObjectiveOffset(self._constant[OBJECTIVE])
        highs.changeColsIntegrality(
            len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        )
        highs.addRows(len(least), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        for count, entries in enumerate(sums, self._size):
            columns = np.append(np.flatnonzero(np.isin(self._free, entries)), count)
            highs.addVar(0, len(entries))
            highs.changeColIntegrality(count, highspy.HighsVarType.kInteger)
            highs.addRow(0, 0, len(columns), columns, np.append(np.ones(len(columns) - 1), -1))
        highs.run()
        if not highs.getSolution().value_valid:
            return None
        z = program.lower.copy()
        z[self._free] = highs.getSolution().col_value[: len(self._free)]
        return z, highs.getInfo().mip_dual_bound

    def _is_convex(self, piece: Piece, z: Floats) -> np.ndarray:
        """Which elements are curved upward, in a row that is no equation. The others are taken as straight."""
        term, traced, program = piece.term, piece.traced, self._program
        if len(term.rows) > 1 or not piece.hessian_row.size:
            return np.zeros(term.rows.shape[1], dtype=bool)
        second = traced.hessian(z[term.inputs], np.ones(term.rows.shape)).full()
        on_diagonal = (piece.hessian_row >= 0) & (piece.hessian_row == piece.hessian_column)
        return ((second * on_diagonal).sum(axis=0) > 0) & (program.row_lower != program.row_upper)[term.rows[0]]

    def _tangent(self, piece: Piece, at: Ints, z: Floats) -> tuple[Floats, Floats]:
        """Each output's value where the free variables are zero, and the Jacobian's entries."""
        inputs, (output, by) = z[piece.term.inputs[:, at]], piece.traced.jacobian_at
        if not len(at):
            return np.empty((len(piece.term.rows), 0)), np.empty((len(output), 0))
        offset = piece.traced.value(inputs).full()
        slope = piece.traced.jacobian(inputs).full().reshape(len(output), len(at)) * (piece.jacobian_column[:, at] >= 0)
        np.subtract.at(offset, output, slope * inputs[by])
        return offset, slope

    def _matrix(self, entries: list[tuple], height: int) -> sp.csr_matrix:
        values, rows, columns = (np.concatenate([np.ravel(entry[k]) for entry in entries]) for k in range(3))
        kept = (columns >= 0) & (values != 0)
        return sp.csr_matrix((values[kept], (rows[kept], columns[kept])), shape=(height, self._size))
