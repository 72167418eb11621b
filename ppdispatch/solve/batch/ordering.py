"""The symbolic half of the factorisation in `ldl.py`: the order of the 2×2 blocks, and the nonzero blocks of L."""

from typing import NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Ints
from ppdispatch.solve.batch.lanes import kernel
from ppdispatch.solve.batch.ldl import BLOCK, Pattern
from ppdispatch.solve.batch.panels import Panels, find_panels


class Ordering(NamedTuple):
    """A fill-reducing order of the blocks, and where each entry of the matrix is stored.

    A *slot* is a row of the reordered matrix, and so the place of an unknown in a right-hand side.
    """

    rank: Ints  # by block: its place in the order
    pattern: Pattern
    panels: Panels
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


def order_blocks(size: int, one: Ints, other: Ints, *, in_panels: bool = False, last: Ints | None = None) -> Ordering:
    """Order `size` blocks, of which `one[k]` and `other[k]` are joined by an entry of the matrix. Some go `last`."""
    rank = _minimum_degree_rank(size, one, other)
    if last is not None:
        rank[last] += size
        rank = np.argsort(np.argsort(rank))
    starts, rows = _pattern_of_factor(size, rank[one], rank[other])
    heights = np.diff(starts).astype(np.int64)
    panels = find_panels(starts, rows) if in_panels else Panels(np.arange(size + 1), np.arange(size))
    updating = panels.columns[panels.starts[1:] - 1]
    pair_counts = heights[updating] * (heights[updating] + 1) // 2
    pattern = Pattern(starts, rows, updates=np.empty(pair_counts.sum(), np.uint32))
    _place_updates(pattern, updating)
    return Ordering(rank, pattern, panels, keys=np.repeat(np.arange(size), heights) * size + rows)


def _minimum_degree_rank(size: int, one: Ints, other: Ints) -> Ints:
    """Each block's place in an approximate minimum-degree order.

    A block with very many neighbours, such as a schedule that thousands of scenarios share, goes last.
    """
    graph = sp.csc_matrix((np.ones(len(one)), (one, other)), shape=(size, size))
    graph = graph + graph.T + sp.identity(size, format="csc")
    graph.sort_indices()
    return np.argsort(ca.Sparsity(size, size, graph.indptr.tolist(), graph.indices.tolist()).amd())


def _pattern_of_factor(size: int, one: Ints, other: Ints) -> tuple[np.ndarray, np.ndarray]:
    """The `starts` and `rows` of L, with its fill-in, for a matrix with blocks at (`one`, `other`) that is in order."""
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
    return starts, rows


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
def _place_updates(pattern: Pattern, columns: Ints) -> None:
    """Fill in `pattern.updates`: for each pair of rows i >= k of these columns, where the block (i, k) is stored."""
    starts, rows, updates = pattern
    size = len(starts) - 1
    update = 0
    for j in columns:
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
