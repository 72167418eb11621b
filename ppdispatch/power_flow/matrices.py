"""A network as the matrices that the solvers of power flows take."""

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Floats
from ppdispatch.equations import dc_flow
from ppdispatch.grid.network import Network
from ppdispatch.grid.system import System
from ppdispatch.solve.power_flow.cases import Shares
from ppdispatch.solve.power_flow.dc import DcFlow


def admittance_matrix(system: System, tap: Floats) -> sp.csr_matrix:
    """In MVA at 1 pu, with the taps that are decisions at these positions."""
    admittance = system.network.ports.admittance.copy()
    if len(system.taps):
        admittance[:, system.taps.branch] = system.taps.at(tap)
    return _by_node(system.network, admittance) + sp.diags(system.network.shunt)


def dc_solver(network: Network, shares: Shares) -> DcFlow:
    """A branch without reactance, which only an AC grid may have, counts with its conductance."""
    ports = network.ports
    susceptance = np.where(np.isfinite(ports.susceptance), ports.susceptance, np.abs(ports.admittance[1]))
    into_from_end = dc_flow(0.0, susceptance, ports.shift)
    from_node, to_node = network.ends
    taken = np.bincount(from_node, into_from_end, network.size) - np.bincount(to_node, into_from_end, network.size)
    matrix = _by_node(network, np.outer([1, -1, -1, 1], susceptance))
    return DcFlow(matrix, taken + network.shunt.real, network.island, shares)


def _by_node(network: Network, two_ports: np.ndarray) -> sp.csr_matrix:
    """The sum of (4, branches): from-from, from-to, to-from and to-to."""
    rows = network.ends[[0, 0, 1, 1]].ravel()
    columns = network.ends[[0, 1, 0, 1]].ravel()
    return sp.csr_matrix((two_ports.ravel(), (rows, columns)), shape=(network.size, network.size))
