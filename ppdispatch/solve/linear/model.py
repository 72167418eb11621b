"""A program as a sparse matrix: exactly if it is linear, and otherwise by tangents."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import Program, States
from ppdispatch.solve.derivatives import Piece, evaluate, in_small_pieces
from ppdispatch.solve.watch import current


@dataclass(frozen=True)
class LinearModel:
    """Minimise row 0 of `constant + matrix @ x`, with x and the other rows within their bounds.

    The first columns are a program's free entries, and the first rows are its rows. The variables of `states` are
    given as columns.
    """

    matrix: sp.csr_matrix
    constant: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    is_lazy: Bools  # by row
    states: tuple[States, ...]

    @staticmethod
    def of(program: Program, matrix: sp.csr_matrix, constant: Floats) -> "LinearModel":
        """With the program's bounds. Further columns of the matrix have none."""
        unbounded = np.full(matrix.shape[1] - program.free.sum(), np.inf)
        is_lazy = np.zeros(len(constant), dtype=bool)
        for rows in program.lazy_rows:
            is_lazy[rows] = True
        column = np.cumsum(program.free) - 1
        return LinearModel(
            matrix=matrix,
            constant=constant,
            lower=np.append(program.lower[program.free], -unbounded),
            upper=np.append(program.upper[program.free], unbounded),
            row_lower=program.row_lower,
            row_upper=program.row_upper,
            is_lazy=is_lazy,
            states=tuple(States(column[states.variables], states.rows) for states in program.states),
        )

    def part(self, rows: Ints, columns: Ints) -> "LinearModel":
        """Some rows and columns, both in ascending order. It keeps the states of the points that it has whole."""
        states = []
        for variables, own_rows in self.states:
            is_whole = _is_among(variables[:, 0], columns)
            is_whole[is_whole] = _is_among(own_rows[is_whole], rows).all(axis=1)
            if is_whole.any():
                places = np.searchsorted(columns, variables[is_whole]), np.searchsorted(rows, own_rows[is_whole])
                states.append(States(*places))
        return LinearModel(
            matrix=self.matrix[rows][:, columns],
            constant=self.constant[rows],
            lower=self.lower[columns],
            upper=self.upper[columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            is_lazy=self.is_lazy[rows],
            states=tuple(states),
        )

    def with_rows(self, matrix: sp.csr_matrix, lower: Floats, upper: Floats) -> "LinearModel":
        """The same with more rows."""
        return LinearModel(
            matrix=sp.vstack([self.matrix, matrix], format="csr"),
            constant=np.append(self.constant, np.zeros(len(lower))),
            lower=self.lower,
            upper=self.upper,
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
            is_lazy=np.append(self.is_lazy, np.zeros(len(lower), dtype=bool)),
            states=self.states,
        )


def _is_among(items: Ints, ascending: Ints) -> Bools:
    return np.asarray(np.append(ascending, -1)[np.searchsorted(ascending, items)] == items)


def greatest_in_rows(matrix: sp.csr_matrix, by_column: Ints) -> Ints:
    """For each row, the greatest of these numbers among the columns in which it has entries; -1 if it has none."""
    greatest = np.full(matrix.shape[0], -1)
    has_entries = np.diff(matrix.indptr) > 0
    if has_entries.any():
        of_entry = by_column.astype(np.int32)[matrix.indices]
        greatest[has_entries] = np.maximum.reduceat(of_entry, matrix.indptr[:-1][has_entries])
    return greatest


class Entries(NamedTuple):
    """Entries of a sparse matrix, in arrays of one shape. Those in column -1 are left out."""

    values: Floats
    rows: Ints
    columns: Ints


def matrix_of(entries: Iterable[Entries], shape: tuple[int, int]) -> sp.csr_matrix:
    """Entries in one place add up."""
    values, rows, columns = (np.concatenate(arrays) for arrays in zip(*map(_nonzeros, entries), strict=True))
    return sp.csr_matrix((values, (rows, columns)), shape=shape)


def _nonzeros(entries: Entries) -> tuple[Floats, np.ndarray, np.ndarray]:
    kept = (entries.columns >= 0) & (entries.values != 0)
    return entries.values[kept], entries.rows[kept].astype(np.int32), entries.columns[kept].astype(np.int32)


def tangent(piece: Piece, elements: Ints | slice, z: Floats) -> tuple[Floats, Floats]:
    """Of some elements' tangents at `z`: each output's value where the free variables are zero, and the slopes."""
    of_output, by_input = piece.traced.jacobian_at
    inputs = z[piece.term.inputs[:, elements]]
    offset = evaluate(piece.traced.value, inputs)
    slope = np.where(piece.jacobian_column[:, elements] >= 0, evaluate(piece.traced.jacobian, inputs), 0.0)
    with np.errstate(invalid="ignore"):  # outside a formula's domain
        for output, by, of_entry in zip(of_output, by_input, slope, strict=True):
            offset[output] -= of_entry * inputs[by]
    return offset, slope


def exact_model(program: Program) -> LinearModel:
    """That of a program which `is_linear`."""
    origin = np.where(program.free, 0.0, program.lower)
    constant = np.zeros(len(program.row_lower))

    def entries() -> Iterator[Entries]:
        for piece in in_small_pieces(program):
            current().check()
            offset, slope = tangent(piece, slice(None), origin)
            np.add.at(constant, piece.term.rows.ravel(), offset.ravel())
            yield Entries(slope, piece.jacobian_row, piece.jacobian_column)

    return LinearModel.of(program, matrix_of(entries(), (len(constant), int(program.free.sum()))), constant)
