"""The units in which solvers see a system, and the power that stands in for no limit."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.grid.conditions import Conditions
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
        mva = _typical_power(system, conditions)
        return Scale(mva, _typical_price(system, conditions, mva))


def _typical_power(system: System, conditions: Conditions) -> float:
    """A power of ten near the mean of the given powers or, without any, of the units' limits."""
    given = np.abs(conditions.p_max[:, ~conditions.movable])
    limits = np.abs(np.append(conditions.p_max[:, conditions.movable], conditions.p_min[:, conditions.movable]))
    sizes = given[given > 0] if given.any() else limits[(limits > 0) & np.isfinite(limits)]
    usual = sizes.mean() if len(sizes) else 1.0
    # Where one load stands for a whole system, a unit that is on, or its pieces, must outweigh a solver's tolerance.
    of_chosen = np.abs(conditions.available[:, system.units.committable | system.units.has_pieces])
    if of_chosen.any():
        usual = min(usual, of_chosen.mean())
    # A large battery beside a small load trades far more than the load. Both must stay within a solver's reach.
    traded = _greatest_trade(system, conditions)
    typical = max(usual, min(traded / _WIDEST, np.sqrt(usual * traded)))
    return float(10 ** np.ceil(np.log10(typical) - 0.3))


def _typical_price(system: System, conditions: Conditions, mva: float) -> float:
    """The median of the marginal costs of the units that are decisions."""
    curves = system.costs.p
    output = np.clip(np.nan_to_num(conditions.p_max[0], posinf=mva), -10 * mva, 10 * mva)
    marginal = np.abs(conditions.price).mean(axis=0) + np.abs(curves.polynomial[2] * output)
    prices = np.abs(np.append(marginal[conditions.movable], curves.line_slope))
    return float(np.median(prices[prices > 0])) if prices.any() else 1.0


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
    reach += sum(component.greatest_power(system) for component in system.active)
    # A unit without limits stops where its marginal cost meets the others', which may be a corner of its cost.
    curves = system.costs.p
    unlimited = (np.isinf(conditions.p_min) | np.isinf(conditions.p_max)).any(axis=0)
    square = curves.polynomial[2, unlimited]
    widest_margin = 2 * np.abs(conditions.price).max() + np.abs(curves.line_slope).max(initial=0)
    reach += (widest_margin / (2 * square[square > 0])).sum()
    for unit in np.intersect1d(np.flatnonzero(unlimited), curves.line_unit):
        reach += np.abs(curves.corners(unit)[0]).max(initial=0)
    return 10 * float(reach) or 1.0
