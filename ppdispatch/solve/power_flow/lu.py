"""Sparse LU in 2×2 blocks, of a matrix whose pattern is symmetric, with one pivot order for all cases.

A block joins a node's P and Q with another's angle and voltage. A node's own block is far from singular whatever the
ratio of R to X, so no pivots need be searched.

`lower` is stored as `ldl.py` stores a matrix. `upper` has the block (j, i) where `lower` has the block (i, j).
"""

from ppdispatch.arrays import Floats
from ppdispatch.solve.batch.lanes import Lanes, add_to, load, store, subroutine
from ppdispatch.solve.batch.ldl import BLOCK, Pattern, load_block, store_block

Block = tuple[Lanes, Lanes, Lanes, Lanes]


@subroutine
def factorise(pattern: Pattern, lower: Floats, upper: Floats) -> None:
    """Replace A by L, U and the inverse of D, where A = L D U. For each column j, and its rows i >= k:

    D[j] = A[j, j]
    U[j, k] = D[j]⁻¹ A[j, k]
    A[i, k] -= A[i, j] U[j, k]
    A[k, i] -= A[k, j] U[j, i]

    The blocks A[i, j] stay as they are, and stand for L D.
    """
    starts, _, updates = pattern
    size = len(starts) - 1
    update = 0
    for j in range(size):
        inverse = _inverse(load_block(lower, BLOCK * j))
        _store(lower, BLOCK * j, inverse)
        column_start = BLOCK * (size + starts[j])
        column_end = BLOCK * (size + starts[j + 1])
        for kj in range(column_start, column_end, BLOCK):
            _store(upper, kj, _product(inverse, load_block(upper, kj)))
        for kj in range(column_start, column_end, BLOCK):
            a_kj = load_block(lower, kj)
            u_jk = load_block(upper, kj)
            _subtract_product(lower, updates[update], a_kj, u_jk)
            update += 1
            for ij in range(kj + BLOCK, column_end, BLOCK):
                ik = updates[update]
                update += 1
                _subtract_product(lower, ik, load_block(lower, ij), u_jk)
                _subtract_product(upper, ik, a_kj, load_block(upper, ij))


@subroutine
def substitute(pattern: Pattern, lower: Floats, upper: Floats, x: Floats) -> None:
    """Solve A x = b with a factorised matrix. `x` holds b at first."""
    starts, rows, _ = pattern
    size = len(starts) - 1

    # Forward: x[j] = D[j]⁻¹ x[j], and x[i] -= A[i, j] x[j]
    for j in range(size):
        xj0, xj1 = _times(load_block(lower, BLOCK * j), load(x, 2 * j), load(x, 2 * j + 1))
        store(x, 2 * j, xj0)
        store(x, 2 * j + 1, xj1)
        for k in range(starts[j], starts[j + 1]):
            first, second = _times(load_block(lower, BLOCK * (size + k)), xj0, xj1)
            add_to(x, 2 * rows[k], -first)
            add_to(x, 2 * rows[k] + 1, -second)

    # Backward: x[j] -= sum of U[j, i] x[i]
    for j in range(size - 1, -1, -1):
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            first, second = _times(load_block(upper, BLOCK * (size + k)), load(x, 2 * i), load(x, 2 * i + 1))
            add_to(x, 2 * j, -first)
            add_to(x, 2 * j + 1, -second)


@subroutine
def _inverse(a: Block) -> Block:
    scale = 1.0 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@subroutine
def _times(a: Block, x0: Lanes, x1: Lanes) -> tuple[Lanes, Lanes]:
    return a[0] * x0 + a[1] * x1, a[2] * x0 + a[3] * x1


@subroutine
def _product(a: Block, b: Block) -> Block:
    c00, c10 = _times(a, b[0], b[2])
    c01, c11 = _times(a, b[1], b[3])
    return c00, c01, c10, c11


@subroutine
def _store(matrix: Floats, at: int, a: Block) -> None:
    store_block(matrix, at, a[0], a[1], a[2], a[3])


@subroutine
def _subtract_product(matrix: Floats, at: int, a: Block, b: Block) -> None:
    c00, c01, c10, c11 = _product(a, b)
    m00, m01, m10, m11 = load_block(matrix, at)
    store_block(matrix, at, m00 - c00, m01 - c01, m10 - c10, m11 - c11)
