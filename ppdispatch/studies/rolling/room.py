"""How much the other units leave the batteries to take and to give, were each island a copper plate."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.emissions import Emissions
from ppdispatch.components.storage import Storage
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.scale import farthest_power


def battery_room(system: System, conditions: Conditions) -> tuple[Floats, Floats]:
    """(rows, storage units): the least and the most power with which nothing is spilled and no load is shed.

    The batteries of an island share its room equally. Each stays within its own limits.
    """
    units = system.units
    storage = system[Storage]
    network = system.network
    lower = conditions.p_min[:, storage.unit]
    upper = conditions.p_max[:, storage.unit]
    least = lower.copy()
    most = upper.copy()
    is_battery = conditions.movable & (units.kind == "storage")
    island = np.where(system.cut_off, -1, network.island[units.node])
    gives_least = np.where(units.sign > 0, conditions.p_min, -conditions.p_max)
    gives_most = np.where(units.sign > 0, conditions.p_max, -conditions.p_min)
    for with_batteries in np.unique(island[is_battery]):
        others = (island == with_batteries) & ~is_battery
        sharing = ((island == with_batteries) & is_battery)[storage.unit]
        shunts = network.shunt.real[network.island == with_batteries].sum()
        for room, given in ((least, gives_least), (most, gives_most)):
            room[:, sharing] = (given[:, others].sum(axis=1, keepdims=True) - shunts) / sharing.sum()
    return np.clip(least, lower, upper), np.clip(most, lower, upper)


def leeway(system: System, scenarios: Conditions, steps: int) -> Floats:
    """(2, scenarios but the first, batteries): where a set-point would yield, toward less and toward more.

    That is where a scenario's first step leaves less room than the likeliest one's. To plan for shed load there would
    keep a battery from ever charging on a sun that may fail.
    """
    least, most = battery_room(system, scenarios[::steps])
    is_battery = scenarios.movable[system[Storage].unit]
    return np.array([most[1:] < most[0], least[1:] > least[0]], dtype=float)[..., is_battery]


def dearest_price(system: System, conditions: Conditions) -> Floats:
    """By row: the highest marginal cost of any unit's power, priced emissions included."""
    units = system.units
    curves = system.costs.p
    far = farthest_power(system, conditions)
    ends = [np.clip(bound, -far, far) for bound in (conditions.p_min, conditions.p_max)]
    dearest = np.full(len(conditions), np.abs(curves.line_slope).max(initial=0))
    for power in ends:
        marginal = conditions.price + 2 * curves.polynomial[2] * power
        for name, price in system.settings.emission_price.items():
            with np.errstate(over="ignore", invalid="ignore"):
                marginal = marginal + price * np.nan_to_num(
                    system[Emissions].pollutants[name].slopes(power), nan=np.inf
                )
        others = conditions.movable & (units.kind != "storage")
        dearest = np.maximum(dearest, np.abs(marginal[:, others]).max(axis=1, initial=0))
    return dearest
