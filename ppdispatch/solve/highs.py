"""Integer variables in a convex program, by outer approximation on HiGHS.

HiGHS takes no curved cost beside integers. So each convex term is bounded from below by tangents, which makes the
mixed-integer optimum a lower bound, and each solution of the true program adds tangents where it lies.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.derivatives import Piece, differentiate
from ppdispatch.solve.ipopt import ONE_AT_A_TIME

# A limit on nodes and not on time, so that a run repeats exactly. Its own heuristics cost more than they find.
_OPTIONS: dict[str, Any] = {"output_flag": False, "mip_max_nodes": 1000, "mip_allow_restart": False}
_OPTIONS |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")}
_AROUND = (-0.1, 0.1)  # further tangents at first, at this distance from the relaxed optimum


class _Entries(NamedTuple):
    """Entries of a sparse matrix, in arrays of one shape. Those in column -1 are left out."""

    values: Floats
    rows: Ints
    columns: Ints


class _Curved(NamedTuple):
    """The convex elements of a term, and the columns of the variables that stand in for them."""

    piece: Piece
    elements: Ints
    epigraph: Ints


class OuterApproximation:
    """A mixed-integer linear model of a program. Its columns are the free entries, then the epigraph variables."""

    def __init__(self, program: Program, z: Floats) -> None:
        """`z` is the optimum with the integers relaxed."""
        self._program = program
        self._free = np.flatnonzero(program.free)
        self._size = len(self._free)
        self._curved: list[_Curved] = []
        self._cuts: list[tuple[sp.csr_matrix, Floats]] = []  # matrix @ x >= offset
        self._constant = np.zeros(len(program.row_lower))
        self._has_tangent = np.ones(len(program.row_lower), dtype=bool)  # a row that has none is left out
        with ONE_AT_A_TIME:
            entries = [part for piece in differentiate(program) for part in self._linearise(piece, z)]
        self._rows = self._matrix(entries, len(self._constant))
        for shift in (0.0, *_AROUND):
            self.add_tangents(z + shift * program.free)

    def add_tangents(self, z: Floats) -> None:
        """Bound each convex element from below by its tangent at `z`, if that is finite.

        epigraph - slope @ x >= offset
        """
        for piece, elements, epigraph in self._curved:
            with ONE_AT_A_TIME:
                offset, slope = _tangent(piece, elements, z)
            finite = _is_finite(offset, slope)
            rows = np.arange(finite.sum())
            columns = piece.jacobian_column[:, elements[finite]]
            entries = [
                _Entries(-slope[:, finite], np.broadcast_to(rows, columns.shape), columns),
                _Entries(np.ones(len(rows)), rows, epigraph[finite]),
            ]
            self._cuts.append((self._matrix(entries, len(rows)), offset[0, finite]))

    def solve(self, integers: Ints, sums: list[Ints], gap: float) -> tuple[Floats, float] | None:
        """A point at which these entries and sums of entries are whole, and a lower bound on the objective."""
        if not self._has_tangent[OBJECTIVE]:
            return None
        highs = highspy.Highs()
        for option, value in (_OPTIONS | {"mip_rel_gap": gap}).items():
            highs.setOptionValue(option, value)
        self._add_columns(highs, integers)
        self._add_rows(highs)
        for entries in sums:
            self._add_whole_sum(highs, entries)
        highs.run()
        if not highs.getSolution().value_valid:
            return None
        z = self._program.lower.copy()
        z[self._free] = highs.getSolution().col_value[: len(self._free)]
        return z, highs.getInfo().mip_dual_bound

    def _linearise(self, piece: Piece, z: Floats) -> list[_Entries]:
        """A term's part of the rows: an epigraph variable for each convex element, and the tangent of each other."""
        rows = piece.term.rows
        is_convex = self._is_convex(piece, z)
        straight = np.flatnonzero(~is_convex)
        offset, slope = _tangent(piece, straight, z)
        finite = _is_finite(offset, slope)
        self._has_tangent[rows[:, straight[~finite]]] = False
        kept = straight[finite]
        np.add.at(self._constant, rows[:, kept], offset[:, finite])
        entries = [_Entries(slope[:, finite], piece.jacobian_row[:, kept], piece.jacobian_column[:, kept])]
        if is_convex.any():
            epigraph = self._size + np.arange(is_convex.sum())
            self._size += len(epigraph)
            self._curved.append(_Curved(piece, np.flatnonzero(is_convex), epigraph))
            entries.append(_Entries(np.ones(len(epigraph)), rows[0, is_convex], epigraph))
        return entries

    def _add_columns(self, highs: highspy.Highs, integers: Ints) -> None:
        """The variables, with their bounds and costs."""
        unbounded = np.full(self._size - len(self._free), np.inf)
        lower = np.append(self._program.lower[self._free], -unbounded)
        upper = np.append(self._program.upper[self._free], unbounded)
        highs.addVars(self._size, lower, upper)
        highs.changeColsCost(self._size, np.arange(self._size), self._rows[[OBJECTIVE]].toarray()[0])
        highs.changeObjectiveOffset(self._constant[OBJECTIVE])
        whole = np.flatnonzero(np.isin(self._free, integers))
        kinds = np.full(len(whole), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        highs.changeColsIntegrality(len(whole), whole, kinds)

    def _add_rows(self, highs: highspy.Highs) -> None:
        """The program's constraints, and then the cuts."""
        rows = np.setdiff1d(np.flatnonzero(self._has_tangent), [OBJECTIVE])
        matrix = sp.vstack([self._rows[rows], *(cut for cut, _ in self._cuts)], format="csr")
        offsets = [offset for _, offset in self._cuts]
        lower = np.concatenate([(self._program.row_lower - self._constant)[rows], *offsets])
        upper = np.append((self._program.row_upper - self._constant)[rows], np.full(len(lower) - len(rows), np.inf))
        highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _add_whole_sum(self, highs: highspy.Highs, entries: Ints) -> None:
        """A new integer variable that equals the sum of these entries, each of which is from 0 to 1."""
        total = highs.getNumCol()
        highs.addVar(0, len(entries))
        highs.changeColIntegrality(total, highspy.HighsVarType.kInteger)
        columns = np.flatnonzero(np.isin(self._free, entries))
        highs.addRow(0, 0, len(columns) + 1, np.append(columns, total), np.append(np.ones(len(columns)), -1))

    def _is_convex(self, piece: Piece, z: Floats) -> Bools:
        """Which elements are curved upward, in a row that is no equation. The others are taken as straight."""
        term = piece.term
        if len(term.rows) > 1 or not piece.hessian_row.size:
            return np.zeros(term.rows.shape[1], dtype=bool)
        second = piece.traced.hessian(z[term.inputs], np.ones(term.rows.shape)).full()
        on_diagonal = (piece.hessian_row >= 0) & (piece.hessian_row == piece.hessian_column)
        is_inequality = (self._program.row_lower != self._program.row_upper)[term.rows[0]]
        return (np.where(on_diagonal, second, 0.0).sum(axis=0) > 0) & is_inequality

    def _matrix(self, entries: list[_Entries], height: int) -> sp.csr_matrix:
        values = np.concatenate([part.values.ravel() for part in entries])
        rows = np.concatenate([part.rows.ravel() for part in entries])
        columns = np.concatenate([part.columns.ravel() for part in entries])
        kept = (columns >= 0) & (values != 0)
        return sp.csr_matrix((values[kept], (rows[kept], columns[kept])), shape=(height, self._size))


def _tangent(piece: Piece, elements: Ints, z: Floats) -> tuple[Floats, Floats]:
    """Of some elements' tangents at `z`: each output's value where the free variables are zero, and the slopes."""
    of_output, by_input = piece.traced.jacobian_at
    if not len(elements):
        return np.empty((len(piece.term.rows), 0)), np.empty((len(of_output), 0))
    inputs = z[piece.term.inputs[:, elements]]
    offset = piece.traced.value(inputs).full()
    jacobian = piece.traced.jacobian(inputs).full().reshape(len(of_output), len(elements))
    slope = np.where(piece.jacobian_column[:, elements] >= 0, jacobian, 0.0)
    with np.errstate(invalid="ignore"):  # outside a formula's domain
        np.subtract.at(offset, of_output, slope * inputs[by_input])
    return offset, slope


def _is_finite(offset: Floats, slope: Floats) -> Bools:
    """For each element: whether its tangent is."""
    return np.asarray(np.isfinite(offset).all(axis=0) & np.isfinite(slope).all(axis=0))
