"""Pairs each equation with a variable on which it depends strongly, for the 2×2 pivots of `ldl.py`."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from ppdispatch.arrays import Floats, Ints

_UNPAIRED = -1
_MANY_EQUATIONS = 2000  # the best matching takes quadratic time, so beyond this many the clear pairs are taken first
_CLEAR_SHARE = 0.1  # an entry below this share of its row's greatest is too weak a pivot to take unchallenged

# A matching's costs are `_COST_OFFSET - log(magnitude)`, in steps of `1 / _COST_STEPS`.
_MAGNITUDE_RANGE = (1e-12, 1e12)  # keeps the logarithm within ±28
_COST_OFFSET = 100.0  # keeps each cost above zero, which in a sparse matrix would mean no entry
_COST_UNPAIRED = 1000.0  # far above that of any pair
_COST_STEPS = 100  # with costs that differ by a rounding error, SciPy's matching can take very long


class _Entries(NamedTuple):
    """The nonzeros of the equations' Jacobian."""

    equation_count: int
    variable_count: int
    equation: Ints
    variable: Ints
    magnitude: Floats


def equation_blocks(shape: tuple[int, int], equation: Ints, variable: Ints, values: Floats) -> Ints:
    """Each equation's block, given the nonzeros of a Jacobian of the shape (equations, variables).

    Block k is that of variable k. An equation for which no variable is left gets a new block after those.
    """
    magnitude = np.clip(np.nan_to_num(np.abs(values)), *_MAGNITUDE_RANGE)
    entries = _Entries(*shape, equation, variable, magnitude)
    block = _partners(entries)
    is_alone = block == _UNPAIRED
    block[is_alone] = entries.variable_count + np.arange(is_alone.sum())
    return block


def _partners(entries: _Entries) -> Ints:
    """Each equation's variable, or `_UNPAIRED`."""
    if entries.equation_count <= _MANY_EQUATIONS:
        return _complete(entries, np.full(entries.equation_count, _UNPAIRED))
    partner = _complete(entries, _clear_pairs(entries))
    # A clear pair may take another equation's only variable. So the pairs around that one are made anew.
    is_open = partner == _UNPAIRED
    while not _pairs_as_many_as_possible(entries, partner):
        in_the_way = np.isin(partner, entries.variable[is_open[entries.equation]])
        if not (in_the_way & ~is_open).any():
            break
        is_open |= in_the_way
        partner = _complete(entries, np.where(is_open, _UNPAIRED, partner))
    return partner


def _pairs_as_many_as_possible(entries: _Entries, partner: Ints) -> bool:
    is_paired = partner != _UNPAIRED
    if is_paired.all():
        return True
    shape = (entries.equation_count, entries.variable_count)
    graph = sp.csr_matrix((entries.magnitude, (entries.equation, entries.variable)), shape=shape)
    most_pairs = (maximum_bipartite_matching(graph) >= 0).sum()
    return bool(is_paired.sum() >= most_pairs)


def _clear_pairs(entries: _Entries) -> Ints:
    """Round by round, pair off the entries that are the greatest left in both their row and their column."""
    partner = np.full(entries.equation_count, _UNPAIRED)
    is_taken = np.zeros(entries.variable_count, dtype=bool)
    candidates = _strong_entries_in_order(entries)
    while len(candidates):
        _, first_of_equation = np.unique(entries.equation[candidates], return_index=True)
        _, first_of_variable = np.unique(entries.variable[candidates], return_index=True)
        chosen = candidates[np.intersect1d(first_of_equation, first_of_variable)]
        partner[entries.equation[chosen]] = entries.variable[chosen]
        is_taken[entries.variable[chosen]] = True
        is_open = (partner[entries.equation[candidates]] == _UNPAIRED) & ~is_taken[entries.variable[candidates]]
        candidates = candidates[is_open]
    return partner


def _strong_entries_in_order(entries: _Entries) -> Ints:
    """The entries that could make a clear pair, the greatest first.

    Among equals, a variable that few equations could use goes first. Chance parts the rest: in their own order, a chain
    of equal entries would yield only one pair a round.
    """
    rivals = np.bincount(entries.variable)[entries.variable]
    chance = np.random.default_rng(0).random(len(entries.equation))
    order = np.lexsort((chance, rivals, -entries.magnitude))
    greatest = np.zeros(entries.equation_count)
    np.maximum.at(greatest, entries.equation, entries.magnitude)
    is_strong = entries.magnitude >= _CLEAR_SHARE * greatest[entries.equation]
    return order[is_strong[order]]


def _complete(entries: _Entries, partner: Ints) -> Ints:
    """The pairs so far and, for the other equations, those with the greatest product of magnitudes."""
    waiting = np.flatnonzero(partner == _UNPAIRED)
    if not len(waiting):
        return partner
    is_open = (partner[entries.equation] == _UNPAIRED) & ~np.isin(entries.variable, partner)

    # Each waiting equation also gets a dummy variable, so that a full matching exists.
    dummies = np.arange(len(waiting))
    rows = np.append(np.searchsorted(waiting, entries.equation[is_open]), dummies)
    columns = np.append(entries.variable[is_open], entries.variable_count + dummies)
    costs = np.append(_COST_OFFSET - np.log(entries.magnitude[is_open]), np.full(len(dummies), _COST_UNPAIRED))
    shape = (len(waiting), entries.variable_count + len(dummies))
    graph = sp.csr_matrix((np.rint(_COST_STEPS * costs), (rows, columns)), shape=shape)
    _, matched = min_weight_full_bipartite_matching(graph)

    completed = partner.copy()
    completed[waiting] = np.where(matched < entries.variable_count, matched, _UNPAIRED)
    return completed
