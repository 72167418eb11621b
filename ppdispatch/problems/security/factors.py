"""Line outage distribution factors: on DC, the share of a lost branch's flow that each other branch takes over."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.security.security import Security
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.system import System
from ppdispatch.model.network.starts import branch_incidence

_NO_OTHER_WAY = 1e-9  # the share of a transfer between a branch's ends that goes round it
_OUTAGES_AT_ONCE = 64


class OutageFactors:
    """flow after = flow + factor * the flow of the branch that is lost

    They serve for the `outages` of one branch each, in a grid that stays as it is and has one slack bus in each island.
    `lost` is their branch, and `factor` is by (those outages, branches).
    """

    def __init__(self, system: System) -> None:
        security = system[Security]
        branches = security.outages.branches
        is_single = (branches[:, 0] != DEAD) & (branches[:, 1:] == DEAD).all(axis=1) & ~security.outages.splits
        applies = system.grid == "dc" and BRANCH_IN_SERVICE not in system.varied
        candidates = np.flatnonzero(is_single & applies & ~security.response.has_company.any())
        factor, has_other_way = _factors(system.network, branches[candidates, 0])
        self.outages = candidates[has_other_way]
        self.lost: Ints = branches[self.outages, 0]
        self.factor = factor if has_other_way.all() else factor[has_other_way]

    def places(self, outages: Ints) -> Ints:
        """Of some of its outages, among them all."""
        return np.searchsorted(self.outages, outages)


def _factors(network: Network, lost: Ints) -> tuple[Floats, Bools]:
    """With H[k, l] the flow in branch l for one MW that is sent between the ends of k:

    factor[k, l] = H[k, l] / (1 - H[k, k]),    and factor[k, k] = -1
    """
    factor = np.empty((len(lost), network.ends.shape[1]))
    if not len(lost):
        return factor, np.empty(0, dtype=bool)
    free = np.setdiff1d(np.arange(network.size), network.reference)
    incidence = branch_incidence(network)[:, free]
    flow_by_angle = (sp.diags(network.ports.susceptance) @ incidence).tocsr()
    factors = splu((incidence.T @ flow_by_angle).tocsc(), "MMD_AT_PLUS_A")
    for first in range(0, len(lost), _OUTAGES_AT_ONCE):
        some = slice(first, first + _OUTAGES_AT_ONCE)
        factor[some] = (flow_by_angle @ factors.solve(incidence[lost[some]].toarray().T)).T
    own = (np.arange(len(lost)), lost)
    round_about = 1 - factor[own]
    has_other_way = np.abs(round_about) > _NO_OTHER_WAY
    factor /= np.where(has_other_way, round_about, 1.0)[:, None]
    factor[own] = -1.0
    return factor, has_other_way
