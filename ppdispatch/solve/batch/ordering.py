"""The symbolic half of the factorisation in `ldl.py`: the order of the 2×2 blocks, and the nonzero blocks of L."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Ints
from ppdispatch.solve.batch.lanes import kernel
from ppdispatch.solve.batch.ldl import BLOCK, Pattern

# A block with more neighbours than this, such as a schedule that thousands of scenarios share, goes last in any case.
# It is left out of the search for an order, which it would make quadratic.
_MOST_NEIGHBOURS = 2000


class Ordering(NamedTuple):
    """A fill-reducing order of the blocks, and where each entry of the matrix is stored.

    A *slot* is a row of the reordered matrix, and so the place of an unknown in a right-hand side.
    """

    rank: Ints  # by block: its place in the order
    pattern: Pattern
    keys: Ints  # by block below the diagonal: column * number of columns + row, which ascends

    @property
    def slot_count(self) -> int:
        return 2 * len(self.rank)

    @property
    def entry_count(self) -> int:
        return BLOCK * (len(self.rank) + len(self.keys))

    def slot(self, block: Ints, half: int) -> Ints:
        """The slot of each block's first (0) or second (1) unknown."""
        return 2 * self.rank[block] + half

    def entry(self, one: Ints, other: Ints) -> Ints:
        """Where the entry between two slots is stored."""
        size = len(self.rank)
        block_row, row_within = np.divmod(np.maximum(one, other), 2)
        block_column, column_within = np.divmod(np.minimum(one, other), 2)
        below_diagonal = size + np.searchsorted(self.keys, block_column * size + block_row)
        block = np.where(block_row == block_column, block_row, below_diagonal)
        return BLOCK * block + 2 * row_within + column_within


def order_blocks(size: int, one: Ints, other: Ints) -> Ordering:
    """Order `size` blocks, of which `one[k]` and `other[k]` are joined by an entry of the matrix."""
    rank = _minimum_degree_rank(size, one, other)
    pattern = _pattern_of_factor(size, rank[one], rank[other])
    columns = np.repeat(np.arange(size), np.diff(pattern.starts))
    return Ordering(rank, pattern, keys=columns * size + pattern.rows)


def _minimum_degree_rank(size: int, one: Ints, other: Ints) -> Ints:
    """Each block's place in a minimum-degree order.

    SciPy offers that order only as part of an LU factorisation. So it gets a matrix of the same pattern that is
    diagonally dominant, and needs no pivoting.
    """
    graph = sp.csc_matrix((np.ones(len(one)), (one, other)), shape=(size, size))
    graph = graph + graph.T
    is_dense = np.diff(graph.indptr) > _MOST_NEIGHBOURS
    if is_dense.any():
        keep_sparse = sp.diags(np.where(is_dense, 0.0, 1.0))
        graph = keep_sparse @ graph @ keep_sparse
    column_sums = np.asarray(graph.sum(axis=0)).ravel()
    dominant = (graph + sp.diags(column_sums + 1)).tocsc()
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    order = np.lexsort((factors.perm_c, is_dense))  # the dense blocks last
    return np.argsort(order)


def _pattern_of_factor(size: int, one: Ints, other: Ints) -> Pattern:
    """The pattern of L, with its fill-in, for a matrix with blocks at (`one`, `other`) that is already in order."""
    lower = sp.csr_matrix((np.ones(len(one)), (np.maximum(one, other), np.minimum(one, other))), shape=(size, size))
    row_starts = lower.indptr.astype(np.int64)
    columns = lower.indices.astype(np.int64)
    counts, parent, last_row = np.empty((3, size), np.int64)

    # The first pass counts each column's blocks, so that the second has room to list them.
    starts = np.zeros(size + 1, np.uint32)
    _find_blocks(row_starts, columns, starts, np.empty(0, np.uint32), counts, parent, last_row)
    starts[1:] = np.cumsum(counts)
    rows = np.empty(counts.sum(), np.uint32)
    _find_blocks(row_starts, columns, starts, rows, counts, parent, last_row)

    pair_counts = counts * (counts + 1) // 2
    pattern = Pattern(starts, rows, updates=np.empty(pair_counts.sum(), np.uint32))
    _place_updates(pattern)
    return pattern


@kernel
def _find_blocks(
    row_starts: Ints, columns: Ints, starts: np.ndarray, rows: np.ndarray, counts: Ints, parent: Ints, last_row: Ints
) -> None:
    """Count each column's blocks of L into `counts` and, unless `rows` is empty, list them there.

    Row i of L holds the blocks on the elimination tree's paths from the matrix's own blocks in that row up to i.
    A column's `parent` in that tree is the row of its first block, and `last_row` is that of its latest.
    """
    for i in range(len(counts)):
        counts[i] = 0
        parent[i] = i
        last_row[i] = i
        for k in range(row_starts[i], row_starts[i + 1]):
            j = columns[k]
            while last_row[j] != i:
                if len(rows) > 0:
                    rows[starts[j] + counts[j]] = i
                if counts[j] == 0:
                    parent[j] = i
                counts[j] += 1
                last_row[j] = i
                j = parent[j]


@kernel
def _place_updates(pattern: Pattern) -> None:
    """Fill in `pattern.updates`: for each pair of rows i >= k of each column, where the block (i, k) is stored."""
    starts, rows, updates = pattern
    size = len(starts) - 1
    update = 0
    for j in range(size):
        column_end = np.int64(starts[j + 1])
        for kj in range(np.int64(starts[j]), column_end):
            k = rows[kj]
            updates[update] = BLOCK * k  # i = k, on the diagonal
            update += 1
            ik = np.int64(starts[k])
            for ij in range(kj + 1, column_end):
                while rows[ik] != rows[ij]:  # column k has all of column j's later rows, in the same order
                    ik += 1
                updates[update] = BLOCK * (size + ik)
                update += 1
