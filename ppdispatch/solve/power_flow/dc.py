"""The DC power flow, with one factorisation for all cases in which the same nodes hold their angles."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.equations import dc_flow
from ppdispatch.solve.power_flow.cases import Branches, FlowCases, Shares, put_cases, some_cases


class DcFlow:
    """B @ va + taken = p + what the shares feed in, at each node

    `taken` is what shunts and phase shifts take at equal angles. A share's reference is either its own node, or the
    only one of its island. `susceptance` and `shift` are by branch, and `shunt` and `island` by node.
    """

    def __init__(
        self, ends: Ints, susceptance: Floats, shift: Floats, shunt: Floats, island: Ints, shares: Shares
    ) -> None:
        self._branches = (ends, susceptance, shift)
        self._shunt = shunt
        self._susceptance, taken = nodal_equations(ends, susceptance, shift, shunt)
        self._taken = taken[:, None]
        self._shares = shares
        self._references, self._reference_of_share = np.unique(shares.reference, return_inverse=True)
        self._in_island_of_share = sp.csr_matrix(island[shares.node, None] == island, dtype=float)

    def solve(self, cases: FlowCases) -> None:
        """Write the angles, and what the shares feed in."""
        if not cases.in_service.size:
            self._solve_intact(cases)
        elif not self._solve_side_by_side(cases):
            for chosen in np.arange(len(cases.converged))[:, None]:
                alone = some_cases(cases, chosen)
                self._solve_side_by_side(alone)
                put_cases(cases, chosen, alone)

    def _solve_side_by_side(self, cases: FlowCases) -> bool:
        """Cases with branches out, as one network that has a copy for each. False if that has no solution.

        A node that holds its angle has its slack as the unknown instead.
        """
        size, count = cases.p.shape
        first = size * np.arange(count)
        ends, susceptance, shift = self._branches
        branch, case = np.nonzero(cases.in_service)
        matrix, taken = nodal_equations(
            ends[:, branch] + first[case], susceptance[branch], shift[branch], np.tile(self._shunt, count)
        )
        node, reference = (nodes[:, None] + first for nodes in self._shares)
        fed_by_slacks = sp.csr_matrix((cases.weight.ravel(), (node.ravel(), reference.ravel())), shape=matrix.shape)
        fed_by_slacks += sp.diags(cases.is_dark.T.ravel().astype(float))
        is_held = cases.holds_angle.T.ravel()
        held = np.where(is_held, cases.va.T.ravel(), 0.0)
        cases.converged[:] = False
        try:
            factors = splu((matrix @ sp.diags(1.0 - is_held) - fed_by_slacks).tocsc())
        except RuntimeError:
            return False
        unknown = factors.solve(cases.p.T.ravel() - taken - matrix @ held)
        cases.va[:] = np.where(is_held, held, unknown).reshape(count, size).T
        cases.shared_p[:] = cases.weight * unknown[reference]
        cases.converged[:] = np.isfinite(cases.va).all(axis=0)
        return True

    def _solve_intact(self, cases: FlowCases) -> None:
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


def nodal_equations(ends: Ints, susceptance: Floats, shift: Floats, shunt: Floats) -> tuple[sp.csr_matrix, Floats]:
    """B, and `taken`."""
    size = len(shunt)
    branches = Branches(ends, np.outer([1, -1, -1, 1], susceptance))
    rows, columns = branches.places
    matrix = sp.csr_matrix((branches.two_ports.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
    into_from_end = dc_flow(0.0, susceptance, shift)
    return matrix, shunt + np.bincount(ends[0], into_from_end, size) - np.bincount(ends[1], into_from_end, size)


def _sums(group: Ints, count: int) -> sp.csr_matrix:
    """The matrix that adds rows up by their groups."""
    return sp.csr_matrix((np.ones(len(group)), (group, np.arange(len(group)))), shape=(count, len(group)))
