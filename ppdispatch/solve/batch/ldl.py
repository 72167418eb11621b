"""Sparse LDLᵀ of a symmetric indefinite matrix in 2×2 blocks, with one pivot order for all scenarios.

A KKT matrix has zeros on its diagonal, so a fixed order of 1×1 pivots needs a regularisation that drowns the flat
directions of a real-time problem. With each equation in one block with a variable on which it depends strongly (an
angle with its P balance, a voltage with its Q balance), a fixed order is as stable as it is in a power flow.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Floats, Ints
from ppdispatch.solve.batch.lanes import add_to, below, kernel, like, load, store

_DENSE = 2000  # neighbours


class Pattern(NamedTuple):
    """Block j's diagonal is stored at 4j, and the blocks below the diagonal follow, column by column."""

    starts: np.ndarray  # of each column's blocks
    rows: np.ndarray
    updates: np.ndarray  # where each product of two blocks of a column goes


class Ordering:
    """A fill-reducing order of the blocks, and where each entry of the matrix is stored."""

    def __init__(self, size: int, one: Ints, other: Ints) -> None:
        """`one` and `other` are the blocks that each entry joins."""
        self.size = size
        graph = sp.csc_matrix((np.ones(len(one)), (one, other)), shape=(size, size))
        graph = graph + graph.T
        # A schedule that thousands of scenarios share goes last in any case, and would make the search quadratic.
        dense = np.diff(graph.indptr) > _DENSE
        if dense.any():
            graph = sp.diags(1.0 * ~dense) @ graph @ sp.diags(1.0 * ~dense)
        dominant = (graph + sp.diags(np.asarray(graph.sum(axis=0)).ravel() + 1)).tocsc()
        rank = splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c + size * dense
        self.rank: Ints = np.argsort(np.argsort(rank))
        later, earlier = np.maximum(self.rank[one], self.rank[other]), np.minimum(self.rank[one], self.rank[other])
        lower = sp.csr_matrix((np.ones(len(later)), (later, earlier)), shape=(size, size))
        entries, starts = (lower.indptr.astype(np.int64), lower.indices.astype(np.int64)), np.zeros(size + 1, np.uint32)
        rows, scratch = np.empty(0, np.uint32), np.empty((3, size), np.int64)
        _fill(*entries, starts, rows, scratch)
        counts = scratch[0].copy()
        starts[1:], rows = np.cumsum(counts), np.empty(counts.sum(), np.uint32)
        _fill(*entries, starts, rows, scratch)
        self._keys = np.repeat(np.arange(size), counts) * size + rows
        self.pattern = Pattern(starts, rows, np.empty((counts * (counts + 1) // 2).sum(), np.uint32))
        _place_updates(self.pattern)
        self.stored = 4 * (size + len(rows))

    def slot(self, block: Ints, half: int) -> Ints:
        """The place of an unknown in a right-hand side."""
        return 2 * self.rank[block] + half

    def entry(self, one: Ints, other: Ints) -> Ints:
        """Where the entry between two slots is stored."""
        row, column = np.maximum(one, other), np.minimum(one, other)
        return 4 * self._block(row // 2, column // 2) + 2 * (row % 2) + column % 2

    def _block(self, row: Ints, column: Ints) -> Ints:
        return np.where(row == column, row, self.size + np.searchsorted(self._keys, column * self.size + row))


@kernel
def _fill(row_starts: Ints, columns: Ints, starts: np.ndarray, rows: np.ndarray, scratch: Ints) -> None:
    """Count each column's blocks of L into `scratch[0]` and, if `rows` has room, list them.

    Row i of L holds the blocks on the elimination tree's paths from its own entries up to i.
    """
    for i in range(len(starts) - 1):
        scratch[0, i], scratch[1, i], scratch[2, i] = 0, i, i  # count, parent, last row seen
        for k in range(row_starts[i], row_starts[i + 1]):
            j = columns[k]
            while scratch[2, j] != i:
                if len(rows):
                    rows[starts[j] + scratch[0, j]] = i
                if scratch[0, j] == 0:
                    scratch[1, j] = i
                scratch[0, j] += 1
                scratch[2, j], j = i, scratch[1, j]


@kernel
def _place_updates(pattern: Pattern) -> None:
    starts, rows, updates = pattern
    size, update = len(starts) - 1, 0
    for j in range(size):
        for k in range(np.int64(starts[j]), np.int64(starts[j + 1])):
            updates[update], at = 4 * rows[k], np.int64(starts[rows[k]])
            for i in range(k + 1, np.int64(starts[j + 1])):
                while rows[at] != rows[i]:
                    at += 1
                updates[update + i - k] = 4 * (size + at)
            update += np.int64(starts[j + 1]) - k  # type: ignore[assignment]


@kernel
def factorise(pattern: Pattern, matrix: Floats) -> Any:
    """Replace the matrix by L and the inverse of D, and return its number of negative eigenvalues."""
    starts, rows, updates = pattern
    size, update, negative = len(starts) - 1, 0, like(matrix, 0.0)
    for j in range(size):
        a, b, c = load(matrix, 4 * j), load(matrix, 4 * j + 2), load(matrix, 4 * j + 3)
        determinant = a * c - b * b
        negative += below(determinant, 0.0) + 2.0 * below(0.0, determinant) * below(a, 0.0)
        inverse = 1.0 / determinant
        d00, d10, d11 = c * inverse, 0.0 - b * inverse, a * inverse
        store(matrix, 4 * j, d00)
        store(matrix, 4 * j + 2, d10)
        store(matrix, 4 * j + 3, d11)
        last = 4 * (size + starts[j + 1])
        for k in range(4 * (size + starts[j]), last, 4):
            a00, a01, a10, a11 = load(matrix, k), load(matrix, k + 1), load(matrix, k + 2), load(matrix, k + 3)
            l00 = a00 * d00 + a01 * d10
            l01 = a00 * d10 + a01 * d11
            l10 = a10 * d00 + a11 * d10
            l11 = a10 * d10 + a11 * d11
            for i in range(k, last, 4):
                b00, b01, b10, b11 = load(matrix, i), load(matrix, i + 1), load(matrix, i + 2), load(matrix, i + 3)
                to = updates[update]
                update += 1
                store(matrix, to, load(matrix, to) - b00 * l00 - b01 * l01)
                store(matrix, to + 1, load(matrix, to + 1) - b00 * l10 - b01 * l11)
                store(matrix, to + 2, load(matrix, to + 2) - b10 * l00 - b11 * l01)
                store(matrix, to + 3, load(matrix, to + 3) - b10 * l10 - b11 * l11)
            store(matrix, k, l00)
            store(matrix, k + 1, l01)
            store(matrix, k + 2, l10)
            store(matrix, k + 3, l11)
    return negative


@kernel
def substitute(pattern: Pattern, matrix: Floats, x: Floats) -> None:
    """Solve in place with a factorised matrix."""
    starts, rows, _ = pattern
    size = len(starts) - 1
    for j in range(size):
        x0, x1 = load(x, 2 * j), load(x, 2 * j + 1)
        for k in range(starts[j], starts[j + 1]):
            at, i = 4 * (size + k), 2 * rows[k]
            add_to(x, i, 0.0 - load(matrix, at) * x0 - load(matrix, at + 1) * x1)
            add_to(x, i + 1, 0.0 - load(matrix, at + 2) * x0 - load(matrix, at + 3) * x1)
    for j in range(size - 1, -1, -1):
        y0, y1, d10 = load(x, 2 * j), load(x, 2 * j + 1), load(matrix, 4 * j + 2)
        x0, x1 = load(matrix, 4 * j) * y0 + d10 * y1, d10 * y0 + load(matrix, 4 * j + 3) * y1
        for k in range(starts[j], starts[j + 1]):
            at, y0, y1 = 4 * (size + k), load(x, 2 * rows[k]), load(x, 2 * rows[k] + 1)
            x0 = x0 - load(matrix, at) * y0 - load(matrix, at + 2) * y1
            x1 = x1 - load(matrix, at + 1) * y0 - load(matrix, at + 3) * y1
        store(x, 2 * j, x0)
        store(x, 2 * j + 1, x1)
