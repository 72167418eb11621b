"""The DC power flow, with one factorisation for all cases in which the same nodes hold their angles."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.solve.power_flow.cases import FlowCases, Shares


class DcFlow:
    """susceptance @ va + taken = p + what the shares feed in, at each node

    `taken` is what shunts and phase shifts take at equal angles. A share's reference is either its own node, or the
    only one of its island.
    """

    def __init__(self, susceptance: sp.spmatrix, taken: Floats, island: Ints, shares: Shares) -> None:
        self._susceptance = sp.csr_matrix(susceptance)
        self._taken = taken[:, None]
        self._shares = shares
        self._references, self._reference_of_share = np.unique(shares.reference, return_inverse=True)
        self._in_island_of_share = sp.csr_matrix(island[shares.node, None] == island, dtype=float)

    def solve(self, cases: FlowCases) -> None:
        """Write the angles, and what the shares feed in."""
        shares = self._shares
        together = _sums(self._reference_of_share, len(self._references)) @ cases.weight
        with np.errstate(invalid="ignore"):
            part = np.where(cases.weight != 0, cases.weight / together[self._reference_of_share], 0.0)
        # Nothing is lost, so a share away from its reference knows its power beforehand.
        surplus = cases.p - self._taken
        is_away = (shares.node != shares.reference)[:, None]
        lacking_in_island = -(self._in_island_of_share @ surplus)
        fed = surplus + _sums(shares.node, len(surplus)) @ np.where(is_away, part * lacking_in_island, 0.0)

        patterns, pattern_of_case = np.unique(cases.holds_angle[self._references], axis=1, return_inverse=True)
        for k in range(patterns.shape[1]):
            chosen = np.flatnonzero(pattern_of_case.ravel() == k)
            cases.va[:, chosen] = self._angles(fed[:, chosen], cases.va[:, chosen], cases.holds_angle[:, chosen[0]])

        lacking_at_reference = (self._susceptance[self._references] @ cases.va) - surplus[self._references]
        is_distributed = _sums(self._reference_of_share, len(self._references)) @ is_away.astype(float) > 0
        of_share = self._reference_of_share
        cases.shared_p[:] = part * np.where(is_distributed[of_share], lacking_in_island, lacking_at_reference[of_share])
        cases.converged[:] = np.isfinite(cases.va).all(axis=0)

    def _angles(self, fed: Floats, va: Floats, is_held: Bools) -> Floats:
        """NaN where the reactances cancel, so that there is no solution."""
        free = np.flatnonzero(~is_held)
        if len(free):
            of_free = self._susceptance[free]
            try:
                va[free] = splu(of_free[:, free].tocsc()).solve(fed[free] - of_free[:, is_held] @ va[is_held])
            except RuntimeError:
                va[free] = np.nan
        return va


def _sums(group: Ints, count: int) -> sp.csr_matrix:
    """The matrix that adds rows up by their groups."""
    return sp.csr_matrix((np.ones(len(group)), (group, np.arange(len(group)))), shape=(count, len(group)))
