"""The voltages from which solvers start."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ppdispatch.arrays import Floats
from ppdispatch.grid.network import Network


def no_load_angles(network: Network) -> Floats:
    """The angles that the phase shifts alone would give. From equal angles, no solver gets past a shift of 150°."""
    free = np.setdiff1d(np.arange(network.size), network.reference)
    angles = np.zeros(network.size)
    angles[network.reference] = network.reference_angle
    if len(free) and (network.ports.shift.any() or angles.any()):
        incidence = branch_incidence(network)
        weight = sp.diags(np.abs(network.ports.admittance[1]))
        across = network.ports.shift - incidence @ angles
        angles[free] = spsolve(
            (incidence.T @ weight @ incidence)[free][:, free].tocsc(), (incidence.T @ weight @ across)[free]
        )
    return angles


def usual_voltages(lower: Floats, upper: Floats) -> Floats:
    """The middle of each range, as far as that lies from 0.9 to 1.1 pu."""
    return (np.clip(0.9, lower, upper) + np.clip(1.1, lower, upper)) / 2


def no_load_voltages(network: Network, lower: Floats, upper: Floats) -> Floats:
    """Voltages near the middle of their ranges that drive little current through ratios and short lines."""
    middle = usual_voltages(lower, upper)
    weight = np.abs(network.ports.admittance[1])
    if not len(weight):
        return middle
    incidence = branch_incidence(network)
    anchor = np.median(weight) * np.where(lower == upper, 1e6, 0.1)
    system = incidence.T @ sp.diags(weight) @ incidence + sp.diags(anchor)
    return np.exp(
        spsolve(system.tocsc(), incidence.T @ (weight * np.log(network.ports.ratio)) + anchor * np.log(middle))
    )


def branch_incidence(network: Network) -> sp.csr_matrix:
    """(branches, nodes): 1 at the from end, and -1 at the to end."""
    count = network.ends.shape[1]
    entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), network.ends.ravel()))
    return sp.csr_matrix(entries, shape=(count, network.size))
