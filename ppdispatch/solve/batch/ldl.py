"""Sparse LDLᵀ of a symmetric indefinite matrix in 2×2 blocks, with one pivot order for all scenarios.

A KKT matrix has zeros on its diagonal, so a fixed order of 1×1 pivots needs a regularisation that drowns the flat
directions of a nearly linear problem. With each equation in one block with a variable on which it depends strongly,
a fixed order is as stable as it is in Newton's method on those equations alone.

`pivots.py` makes the pairs and `ordering.py` orders them. This file does the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.solve.batch.lanes import Lanes, add_to, below, inlined, like, load, store, subroutine, where

BLOCK = 4  # entries of a block, which is stored row by row: 00, 01, 10, 11


class Pattern(NamedTuple):
    """The nonzero blocks of L.

    A matrix is stored as its diagonal blocks, and then those below the diagonal, column by column. A diagonal block is
    symmetric, so `factorise` does not read its entry 01.
    """

    starts: np.ndarray  # by column, and one more: its first block below the diagonal
    rows: np.ndarray  # by block below the diagonal
    updates: np.ndarray  # where each product of two blocks of a column goes, in the order in which they are needed


@subroutine
def factorise(pattern: Pattern, matrix: Floats) -> Lanes:
    """Replace the matrix A by L and the inverse of D, and return its number of negative eigenvalues.

    For each column j, and each pair of rows i >= k in which it has a block:

        D[j] = A[j, j]
        L[k, j] = A[k, j] D[j]⁻¹
        A[i, k] -= A[i, j] L[k, j]ᵀ
    """
    update = 0
    negative = like(matrix, 0.0)  # A has as many negative eigenvalues as D (Sylvester's law of inertia)
    for j in range(len(pattern.starts) - 1):
        negative += invert_pivot(matrix, j)
        update = eliminate(pattern, matrix, j, update)
    return negative


@inlined
def invert_pivot(matrix: Floats, j: int) -> Lanes:
    """Replace D[j] by its inverse, and return its number of negative eigenvalues."""
    d00, _d01, d10, d11 = load_block(matrix, BLOCK * j)
    determinant = d00 * d11 - d10 * d10
    scale = 1.0 / determinant
    store_block(matrix, BLOCK * j, d11 * scale, -d10 * scale, -d10 * scale, d00 * scale)
    return _negative_eigenvalues(d00, determinant)


@inlined
def eliminate(pattern: Pattern, matrix: Floats, j: int, update: int) -> int:
    """Turn column j, whose pivot is inverted, into L's. Its updates start at `update`; returns where they end."""
    starts, _, updates = pattern
    size = len(starts) - 1
    inverse00, _inverse01, inverse10, inverse11 = load_block(matrix, BLOCK * j)
    column_start = BLOCK * (size + starts[j])
    column_end = BLOCK * (size + starts[j + 1])
    for kj in range(column_start, column_end, BLOCK):
        a00, a01, a10, a11 = load_block(matrix, kj)
        l00 = a00 * inverse00 + a01 * inverse10
        l01 = a00 * inverse10 + a01 * inverse11
        l10 = a10 * inverse00 + a11 * inverse10
        l11 = a10 * inverse10 + a11 * inverse11
        for ij in range(kj, column_end, BLOCK):
            b00, b01, b10, b11 = load_block(matrix, ij)
            ik = updates[update]
            update += 1
            store(matrix, ik, load(matrix, ik) - b00 * l00 - b01 * l01)
            store(matrix, ik + 1, load(matrix, ik + 1) - b00 * l10 - b01 * l11)
            store(matrix, ik + 2, load(matrix, ik + 2) - b10 * l00 - b11 * l01)
            store(matrix, ik + 3, load(matrix, ik + 3) - b10 * l10 - b11 * l11)
        store_block(matrix, kj, l00, l01, l10, l11)
    return update


@subroutine
def substitute(pattern: Pattern, matrix: Floats, x: Floats) -> None:
    """Solve L D Lᵀ x = b with a factorised matrix. `x` holds b at first."""
    starts, rows, _ = pattern
    size = len(starts) - 1

    # Forward: x[i] -= L[i, j] x[j]
    for j in range(size):
        xj0 = load(x, 2 * j)
        xj1 = load(x, 2 * j + 1)
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            l00, l01, l10, l11 = load_block(matrix, BLOCK * (size + k))
            add_to(x, 2 * i, -l00 * xj0 - l01 * xj1)
            add_to(x, 2 * i + 1, -l10 * xj0 - l11 * xj1)

    # Backward: x[j] = D[j]⁻¹ x[j] - sum of L[i, j]ᵀ x[i]
    for j in range(size - 1, -1, -1):
        inverse00, inverse01, inverse10, inverse11 = load_block(matrix, BLOCK * j)
        xj0 = inverse00 * load(x, 2 * j) + inverse01 * load(x, 2 * j + 1)
        xj1 = inverse10 * load(x, 2 * j) + inverse11 * load(x, 2 * j + 1)
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            l00, l01, l10, l11 = load_block(matrix, BLOCK * (size + k))
            xi0 = load(x, 2 * i)
            xi1 = load(x, 2 * i + 1)
            xj0 = xj0 - l00 * xi0 - l10 * xi1
            xj1 = xj1 - l01 * xi0 - l11 * xi1
        store(x, 2 * j, xj0)
        store(x, 2 * j + 1, xj1)


@subroutine
def _negative_eigenvalues(d00: Lanes, determinant: Lanes) -> Lanes:
    """Of a symmetric 2×2 block, whose determinant is the product of its two eigenvalues."""
    signs_differ = below(determinant, 0.0)
    signs_agree = below(0.0, determinant)
    if_they_agree = where(below(d00, 0.0), 2.0, 0.0)
    return where(signs_differ, 1.0, where(signs_agree, if_they_agree, 0.0))


@subroutine
def load_block(matrix: Floats, at: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return load(matrix, at), load(matrix, at + 1), load(matrix, at + 2), load(matrix, at + 3)


@subroutine
def store_block(matrix: Floats, at: int, a00: Lanes, a01: Lanes, a10: Lanes, a11: Lanes) -> None:
    store(matrix, at, a00)
    store(matrix, at + 1, a01)
    store(matrix, at + 2, a10)
    store(matrix, at + 3, a11)
