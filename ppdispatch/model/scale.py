"""The units in which solvers see a system, and the voltages from which they start."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.network import Network
from ppdispatch.grid.system import System

_WIDEST = 1e3  # the greatest power that units can trade, in the solver's units, where the loads leave a choice


@dataclass(frozen=True)
class Scale:
    """Chosen from the data, so that typical powers and prices are near one whatever the net's `sn_mva`."""

    mva: float
    price: float

    @property
    def cost(self) -> float:
        return self.mva * self.price

    @staticmethod
    def of(system: System, conditions: Conditions) -> "Scale":
        given, movable = np.abs(conditions.p_max[:, ~conditions.movable]), conditions.movable
        ranges = np.abs(np.append(conditions.p_max[:, movable], conditions.p_min[:, movable]))
        sizes = given[given > 0] if given.any() else ranges[(ranges > 0) & np.isfinite(ranges)]
        usual = sizes.mean() if len(sizes) else 1.0
        # A large battery beside a small load trades far more than the load. Both must stay within a solver's reach.
        traded = _greatest_trade(system, conditions)
        mva = 10 ** np.ceil(np.log10(max(usual, min(traded / _WIDEST, np.sqrt(usual * traded)))) - 0.3)
        curves = system.costs.p
        output = np.clip(np.nan_to_num(conditions.p_max[0], posinf=mva), -10 * mva, 10 * mva)
        marginal = np.abs(conditions.price).mean(axis=0) + np.abs(curves.polynomial[2] * output)
        prices = np.abs(np.append(marginal[movable], curves.line_slope))
        return Scale(float(mva), float(np.median(prices[prices > 0])) if prices.any() else 1.0)


def _greatest_trade(system: System, conditions: Conditions) -> float:
    """The most that one unit can give to all others together, as far as limits say."""
    ends = system.units.sign * np.array([conditions.p_min.min(axis=0), conditions.p_max.max(axis=0)])
    supply = np.maximum(ends.max(axis=0), 0)
    demand = np.maximum(-ends.min(axis=0), 0)
    unlimited = np.isinf(demand)
    limited = np.where(unlimited, 0.0, demand)
    others_take = np.where(unlimited.sum() > unlimited, np.inf, limited.sum() - limited)
    trades = np.minimum(supply, others_take)
    return float(trades[np.isfinite(trades)].max(initial=0))


def farthest_power(system: System, conditions: Conditions) -> float:
    """A power in MW that no unit comes near, unless the cost falls without end. It stands in for "no limit"."""
    limits = np.abs(np.nan_to_num([conditions.p_min, conditions.p_max], posinf=0, neginf=0))
    reach = limits.max(axis=(0, 1)).sum() + np.abs(system.network.shunt.real).sum()
    reach += np.nansum(system.storage.capacity / system.storage.charge_efficiency) / system.hours.min()
    # A unit without limits stops where its marginal cost meets the others', which may be a corner of its cost.
    curves = system.costs.p
    unlimited = (np.isinf(conditions.p_min) | np.isinf(conditions.p_max)).any(axis=0)
    square = curves.polynomial[2, unlimited]
    widest_margin = 2 * np.abs(conditions.price).max() + np.abs(curves.line_slope).max(initial=0)
    reach += (widest_margin / (2 * square[square > 0])).sum()
    for unit in np.intersect1d(np.flatnonzero(unlimited), curves.line_unit):
        reach += np.abs(curves.corners(unit)[0]).max(initial=0)
    return 10 * float(reach) or 1.0


def no_load_angles(network: Network) -> Floats:
    """The angles that the phase shifts alone would give. From equal angles, no solver gets past a shift of 150°."""
    free = np.setdiff1d(np.arange(network.size), network.reference)
    angles = np.zeros(network.size)
    angles[network.reference] = network.reference_angle
    if len(free) and (network.ports.shift.any() or angles.any()):
        incidence, weight = _incidence(network), sp.diags(np.abs(network.ports.admittance[1]))
        across = network.ports.shift - incidence @ angles
        angles[free] = spsolve(
            (incidence.T @ weight @ incidence)[free][:, free].tocsc(), (incidence.T @ weight @ across)[free]
        )
    return angles


def no_load_voltages(network: Network, lower: Floats, upper: Floats) -> Floats:
    """Voltages near the middle of their ranges that drive little current through ratios and short lines."""
    middle = (np.clip(0.9, lower, upper) + np.clip(1.1, lower, upper)) / 2
    weight = np.abs(network.ports.admittance[1])
    if not len(weight):
        return middle
    incidence, anchor = _incidence(network), np.median(weight) * np.where(lower == upper, 1e6, 0.1)
    system = incidence.T @ sp.diags(weight) @ incidence + sp.diags(anchor)
    return np.exp(
        spsolve(system.tocsc(), incidence.T @ (weight * np.log(network.ports.ratio)) + anchor * np.log(middle))
    )


def _incidence(network: Network) -> sp.csr_matrix:
    count = network.ends.shape[1]
    entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), network.ends.ravel()))
    return sp.csr_matrix(entries, shape=(count, network.size))
