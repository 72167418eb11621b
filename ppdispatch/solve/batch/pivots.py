"""Pairs each equation with a variable on which it depends strongly, for the 2×2 pivots."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from ppdispatch.arrays import Floats, Ints

_MANY = 2000  # the best matching takes quadratic time, so beyond this many equations the clear pairs are taken first
_NONE = -1


def partners(equations: int, variables: int, row: Ints, column: Ints, values: Floats) -> Ints:
    """Each equation's block: that of its variable or, if none is left for it, a new one."""
    size = np.clip(np.nan_to_num(np.abs(values)), 1e-12, 1e12)
    block = np.full(equations, _NONE)
    if equations > _MANY:
        block = _best(_clear_pairs(equations, variables, row, column, size), variables, row, column, size)
    graph = sp.csr_matrix((size, (row, column)), shape=(equations, variables))
    if (block == _NONE).any() and (block != _NONE).sum() < (maximum_bipartite_matching(graph) >= 0).sum():
        block = _best(np.full(equations, _NONE), variables, row, column, size)
    alone = block == _NONE
    block[alone] = variables + np.arange(alone.sum())
    return block


def _clear_pairs(equations: int, variables: int, row: Ints, column: Ints, size: Floats) -> Ints:
    """Round by round, the entries that are the greatest left in both their row and their column."""
    greatest, block, taken = np.zeros(equations), np.full(equations, _NONE), np.zeros(variables, dtype=bool)
    np.maximum.at(greatest, row, size)
    # Among equals, a variable that few equations could use goes first; chance parts the rest, so chains clear fast.
    order = np.lexsort((np.random.default_rng(0).random(len(row)), np.bincount(column)[column], -size))
    order = order[size[order] >= 0.1 * greatest[row[order]]]
    while len(order):
        firsts = [order[np.unique(index[order], return_index=True)[1]] for index in (row, column)]
        chosen = np.intersect1d(firsts[0], firsts[1])
        block[row[chosen]], taken[column[chosen]] = column[chosen], True
        order = order[(block[row[order]] == _NONE) & ~taken[column[order]]]
    return block


def _best(block: Ints, variables: int, row: Ints, column: Ints, size: Floats) -> Ints:
    """The pairs so far, and for the other equations those whose product is greatest."""
    waiting = np.flatnonzero(block == _NONE)
    if not len(waiting):
        return block
    usable, own = (block[row] == _NONE) & ~np.isin(column, block), np.arange(len(waiting))
    # Whole numbers: with weights that differ by a rounding error, SciPy's matching can take very long.
    weight = np.rint(100 * np.append(100 - np.log(size[usable]), np.full(len(own), 1e3)))
    places = np.append(np.searchsorted(waiting, row[usable]), own), np.append(column[usable], variables + own)
    found = min_weight_full_bipartite_matching(sp.csr_matrix((weight, places), (len(own), variables + len(own))))[1]
    block[waiting] = np.where(found < variables, found, _NONE)
    return block
