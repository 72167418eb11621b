"""The factorisation of `ldl.py` for one large matrix, with its long columns in dense panels.

Where many steps are linked to each other, the last columns of L have hundreds of blocks, in much the same rows. Taken
one by one, each would update all pairs of those rows through an index. A *panel* (a relaxed supernode) is a set of
such columns. It is copied into a dense array, where SIMD instructions run along its columns, and it updates the rest
of the matrix once. The factors end where `ldl.factorise` would put them.

A panel's *front* is its own columns, and then the rows of its last column, among which are those of all the others.
"""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.solve.batch.lanes import (
    WIDTH,
    add_to,
    in_all_lanes,
    kernel,
    load,
    load_run,
    store,
    store_run,
    subroutine,
)
from ppdispatch.solve.batch.ldl import BLOCK, Pattern, eliminate, invert_pivot, load_block, store_block

_WIDEST = 32  # columns of a panel, which then stays in the processor's cache
_SHORTEST = 8  # blocks of a column that may join a panel
_RUN = 2 * WIDTH  # numbers of a dense column that are worked on at once
# Times, relative to that of one indexed update of a block.
_DENSE_UPDATE = 0.08
_COPY = 1.5  # of a block, into the dense array and back


class Panels(NamedTuple):
    """All columns, in panels. Most are alone in theirs. `Pattern.updates` holds only those of each last column."""

    starts: Ints  # by panel, and one more: its first place in `columns`
    columns: Ints


class Dense(NamedTuple):
    """Room for one panel. A column of blocks is two columns of numbers, each as long as the front, and a margin."""

    unscaled: Floats  # A's columns, as the columns before them have left them
    factor: Floats  # L's columns
    update: Floats  # for one column of blocks
    place: Ints  # by block row of the matrix: where its two numbers start in a dense column


def find_panels(starts: np.ndarray, rows: np.ndarray) -> Panels:
    """The panels of a factor with this pattern, in the order of their last columns."""
    size = len(starts) - 1
    last_column = np.arange(size)
    _join_columns(starts, rows, last_column, np.ones(size, dtype=np.int64))
    widths = np.bincount(last_column)
    return Panels(np.append(0, np.cumsum(widths[widths > 0])), np.argsort(last_column, kind="stable"))


def allocate_dense(pattern: Pattern) -> Dense:
    """Room for the largest of the panels."""
    length = 2 * (int(np.diff(pattern.starts).max(initial=0)) + _WIDEST) + 2 * _RUN
    unscaled, factor = np.zeros((2, 2 * _WIDEST * length))
    return Dense(unscaled, factor, np.zeros(2 * length), np.zeros(len(pattern.starts), dtype=np.int64))


@kernel
def _join_columns(starts: np.ndarray, rows: np.ndarray, last_column: Ints, width: Ints) -> None:
    """Join each column's panel to that of its parent, the row of its first block, where that saves time."""
    for j in range(len(width)):
        height = np.int64(starts[j + 1]) - np.int64(starts[j])
        if height < _SHORTEST:
            continue
        parent = rows[starts[j]]
        parent_height = np.int64(starts[parent + 1]) - np.int64(starts[parent])
        joint_width = width[j] + width[parent]
        apart = _time_of_panel(width[j], height) + _time_of_panel(width[parent], parent_height)
        if joint_width <= _WIDEST and _time_of_panel(joint_width, parent_height) < apart:
            width[parent] = joint_width
            last_column[j] = parent
    for j in range(len(width) - 1, -1, -1):
        last_column[j] = last_column[last_column[j]]


@subroutine
def _time_of_panel(width: int, height: int) -> float:
    """An estimate, for `width` columns of which the last has `height` blocks."""
    indexed = height * (height + 1) / 2
    if width == 1:
        return indexed
    mean_height = height + width / 2
    return indexed + width * mean_height * (_COPY + _DENSE_UPDATE * (mean_height + WIDTH) / 2)


@kernel
def factorise(pattern: Pattern, panels: Panels, matrix: Floats, dense: Dense) -> float:
    """As `ldl.factorise`, for a matrix of plain numbers."""
    update = 0
    negative = 0.0
    for panel in range(len(panels.starts) - 1):
        first = panels.starts[panel]
        end = panels.starts[panel + 1]
        last = panels.columns[end - 1]
        if end - first == 1:
            negative += invert_pivot(matrix, last)
            update = eliminate(pattern, matrix, last, update)
            continue
        columns = panels.columns[first:end]
        length = _place_front(pattern, columns, dense.place)
        for k in range(len(columns)):
            negative += _factorise_column(pattern, matrix, dense, columns[k], 2 * k, length)
        update = _update_rest(pattern.updates, matrix, dense, 2 * len(columns), length, update)
    return negative


@subroutine
def _place_front(pattern: Pattern, columns: Ints, place: Ints) -> int:
    """Give each row of a panel's front its place, and return the length of a dense column."""
    length = 0
    for j in columns:
        place[j] = length
        length += 2
    last = columns[-1]
    for k in range(pattern.starts[last], pattern.starts[last + 1]):
        place[pattern.rows[k]] = length
        length += 2
    return length


@subroutine
def _stride(length: int) -> int:
    """From one dense column to the next. The margin lets a run go past a column's end."""
    return (length // WIDTH + 1) * WIDTH + _RUN


@subroutine
def _factorise_column(pattern: Pattern, matrix: Floats, dense: Dense, j: int, at: int, length: int) -> float:
    """Turn column j, which stands `at` a place of the front, into L's. Returns its pivot's negative eigenvalues."""
    stride = _stride(length)
    _sum_updates(dense, at, at, length)
    _subtract_update(matrix, BLOCK * j, dense.update, at, stride)
    negative = invert_pivot(matrix, j)
    inverse00, _inverse01, inverse10, inverse11 = load_block(matrix, BLOCK * j)

    left = at * stride
    right = left + stride
    for i in range(left, right + stride):
        store(dense.unscaled, i, 0.0)
        store(dense.factor, i, 0.0)
    size = len(pattern.starts) - 1
    for k in range(pattern.starts[j], pattern.starts[j + 1]):
        i = dense.place[pattern.rows[k]]
        ij = BLOCK * (size + k)
        _subtract_update(matrix, ij, dense.update, i, stride)
        a00, a01, a10, a11 = load_block(matrix, ij)
        l00 = a00 * inverse00 + a01 * inverse10
        l01 = a00 * inverse10 + a01 * inverse11
        l10 = a10 * inverse00 + a11 * inverse10
        l11 = a10 * inverse10 + a11 * inverse11
        store_block(matrix, ij, l00, l01, l10, l11)
        _store_dense(dense.unscaled, left + i, stride, a00, a01, a10, a11)
        _store_dense(dense.factor, left + i, stride, l00, l01, l10, l11)
    return negative


@subroutine
def _update_rest(updates: np.ndarray, matrix: Floats, dense: Dense, width: int, length: int, update: int) -> int:
    """Subtract what a panel of this `width` gives each pair of its rows. Returns where its `updates` end."""
    stride = _stride(length)
    for k in range(width, length, 2):
        _sum_updates(dense, width, k, length)
        for i in range(k, length, 2):
            _subtract_update(matrix, updates[update], dense.update, i, stride)
            update += 1
    return update


@subroutine
def _sum_updates(dense: Dense, width: int, k: int, length: int) -> None:
    """update[i] = sum of A[i, j] L[k, j]ᵀ over the panel's first `width` dense columns j, for the rows i >= k"""
    stride = _stride(length)
    zero = in_all_lanes(0.0)
    for i in range(k, length, _RUN):
        upper_left = lower_left = upper_right = lower_right = zero
        for j in range(0, width * stride, stride):
            upper = load_run(dense.unscaled, j + i)
            lower = load_run(dense.unscaled, j + i + WIDTH)
            left = load(dense.factor, j + k)
            right = load(dense.factor, j + k + 1)
            upper_left += upper * left
            lower_left += lower * left
            upper_right += upper * right
            lower_right += lower * right
        store_run(dense.update, i, upper_left)
        store_run(dense.update, i + WIDTH, lower_left)
        store_run(dense.update, stride + i, upper_right)
        store_run(dense.update, stride + i + WIDTH, lower_right)


@subroutine
def _subtract_update(matrix: Floats, at: int, update: Floats, i: int, stride: int) -> None:
    add_to(matrix, at, -load(update, i))
    add_to(matrix, at + 1, -load(update, stride + i))
    add_to(matrix, at + 2, -load(update, i + 1))
    add_to(matrix, at + 3, -load(update, stride + i + 1))


@subroutine
def _store_dense(columns: Floats, at: int, stride: int, a00: float, a01: float, a10: float, a11: float) -> None:
    store(columns, at, a00)
    store(columns, at + stride, a01)
    store(columns, at + 1, a10)
    store(columns, at + stride + 1, a11)
