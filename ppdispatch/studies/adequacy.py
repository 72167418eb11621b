"""Generation adequacy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.conditions import UNLIMITED, Conditions, Inputs, scaled
from ppdispatch.grid.inputs import check_factors, read_changes, warn_of_clipping
from ppdispatch.grid.points import Key
from ppdispatch.grid.system import System
from ppdispatch.results.adequacy import AdequacyResult
from ppdispatch.results.data import ResultData
from ppdispatch.schema import check_net
from ppdispatch.studies.futures import scaled_by
from ppdispatch.studies.market import read_forecast
from ppdispatch.studies.schedule import Profiles
from ppdispatch.uncertainty.capacity import outage_table, shortfall
from ppdispatch.uncertainty.drawing import Randomness
from ppdispatch.uncertainty.states import input_states

_MOST_CELLS = 2_000_000  # states times steps times units that are worked on at once


def run_adequacy(
    net: pandapowerNet, profiles: Profiles | None = None, *, states: int | None = None, duration_h: float | None = None
) -> AdequacyResult:
    """The loss-of-load expectation and the expected unserved energy, from each unit's `forced_outage_rate`.

    Load is lost where the capacity in service is strictly below it. The grid, ramps and storage play no part.

    Args:
        profiles: of loads and plants. The default is the hourly factors in `net.load_profile`, or else one step.
        states: of each of the net's uncertain inputs, which are drawn anew in each step. The default is 501.
    """
    check_net(net)
    if profiles is None and "load_profile" in net:
        factors = np.outer(net["load_profile"].factor, np.ones(len(net.load)))
        profiles = {("load", "factor"): pd.DataFrame(factors, net["load_profile"].index, net.load.index)}
    inputs, times = read_forecast(
        net, {"profiles": profiles, "scenarios": None, "duration_h": duration_h, "grid": "copperplate"}
    )
    system, units = inputs.system, inputs.system.units
    if system.network.island.any():
        raise InputError(
            "The net has several islands, which cannot share their capacity; study each with select_subnet."
        )
    scenarios = input_states(Randomness(net), states, usual=501)
    drawn = read_changes(net, system, scenarios.values, len(scenarios), "states")
    both = scaled_by(inputs.take([0]), drawn.take([0]), "states")
    check_factors(both, "states")
    conditions = inputs.conditions()
    power = _power(system, conditions, conditions.available)
    _remark_on_what_is_left_out(system, power)

    failing = system.outage_rate > 0
    if (unsure := failing & (both.varying | np.isinf(power[0]) | (power != power[0]).any(axis=0))).any():
        raise InputError(
            f"{units.names(unsure)} has an outage rate but no fixed max_p_mw. "
            "run_probabilistic_opf(outages=True) takes that case."
        )
    out, probability, spacing = outage_table(power[0, failing], system.outage_rate[failing])
    if spacing:
        warn(f"The capacities make too many different sums, so the table is on a grid of {spacing:.3g} MW.")

    certain = ~drawn.varying & ~system.cut_off
    margin = (
        power[:, certain] @ units.sign[certain] - system.network.shunt.real.sum() - _link_losses(system, conditions)
    )
    lolp, unserved = np.zeros((2, len(power)))
    at, weights = np.flatnonzero(drawn.varying), scenarios.weights.to_numpy()
    for chosen, available in _available_by_state(inputs, drawn, both):
        uncertain = _power(system, conditions, available, at)
        is_cut_off = system.cut_off[at]
        chance, amount = shortfall(out, probability, margin + uncertain[..., ~is_cut_off] @ units.sign[at[~is_cut_off]])
        stranded = np.maximum(power[:, system.cut_off & ~drawn.varying], 0).sum(axis=1)
        stranded = stranded + np.maximum(uncertain[..., is_cut_off], 0).sum(axis=-1)
        lolp += weights[chosen] @ np.where(stranded > 0, 1.0, chance)
        unserved += weights[chosen] @ (amount + stranded)

    values: dict[Key, np.ndarray] = {"lolp": lolp, "unserved_mw": unserved}
    values |= {"load_mw": power[:, units.sign < 0].sum(axis=1), "duration_h": system.hours}
    columns = {
        "available_mw": power[0, (units.sign > 0) & ~both.varying].sum() - out,
        "probability": probability,
        "cumulative_probability": np.cumsum(probability[::-1])[::-1],
    }
    return AdequacyResult(
        ResultData.of(system, values, pd.RangeIndex(1) if times is None else times),
        pd.DataFrame(columns, pd.Index(out, name="outage_mw")),
    )


def _available_by_state(profiles: Inputs, drawn: Inputs, both: Inputs) -> Iterator[tuple[slice, Floats]]:
    """Some states at a time, with the uncertain units' available power (states, steps, units).

    A draw scales a unit's profile, and only the product is held to the plant's rating.
    """
    at = np.flatnonzero(drawn.varying)
    has_profile = profiles.changed("p")[at]
    by_step = np.where(has_profile, profiles.stated("p")[:, at], profiles.factors()[:, at])
    by_state = np.where(has_profile, drawn.factors()[:, at], drawn.stated("p")[:, at])
    as_share = at[has_profile & drawn.changed("p")[at]]
    by_state[:, np.isin(at, as_share)] = np.maximum(drawn.stated("p")[:, as_share] / drawn.own("p")[as_share], 0)

    clipped = np.zeros(len(drawn.varying), dtype=np.int64)
    for change in drawn.changes:
        clipped[change.units] += (change.values < 0).sum(axis=0) * (change.what == "factor") * len(by_step)
    count = max(1, _MOST_CELLS // (by_step.size or len(by_step)))
    for first in range(0, len(by_state), count):
        chosen = slice(first, first + count)
        of_state = by_state[chosen, None]
        asked = scaled(np.where(has_profile, by_step, of_state), np.where(has_profile, of_state, by_step))
        available = both.physical(asked, at)
        clipped[at] += (~np.isclose(available, asked, rtol=1e-12, atol=1e-9)).sum(axis=(0, 1))
        yield chosen, available
    warn_of_clipping(drawn.system, clipped, len(by_state) * len(by_step), "states")


def _power(system: System, conditions: Conditions, available: Floats, at: Ints | slice = slice(None)) -> Floats:
    """What each source can give at most, and each consumer must take at least. `available` is (..., steps, `at`)."""
    units, connections = system.units, system.connections
    takes_no_part = units.controls_p & np.isin(units.kind, ("storage", "dcline", "dcline_to"))
    most = np.where(units.controls_p & (units.sign < 0), conditions.minimum, np.inf)
    most[most <= -UNLIMITED] = 0.0  # a controllable load without a minimum can be switched off
    most[:, connections.plant] = connections.limit
    for group, member in zip(connections.group, connections.member, strict=True):
        if units.kind[member] == "storage" and not units.controls_p[member]:
            most[:, connections.plant[group]] += conditions.available[:, member]
    return np.where(takes_no_part[at], 0.0, np.minimum(available, most[:, at]))


def _link_losses(system: System, conditions: Conditions) -> Floats:
    """What the DC lines lose at their least flows."""
    links = system.links
    return np.maximum(conditions.minimum[:, links.sender], 0) @ (1 - links.efficiency) + links.loss_mw.sum()


def _remark_on_what_is_left_out(system: System, power: Floats) -> None:
    units = system.units
    if (stores := units.controls_p & (units.kind == "storage")).any():
        warn(f"{units.names(stores)}: left out, since a capacity table cannot hold stored energy.")
    ramped = [unit for limit in system.limits if limit.column.startswith("ramp") for unit in limit.at]
    if ramped:
        warn(f"{units.names(np.unique(ramped))}: its ramp limits are left out, since a capacity table has no time.")
    if (boundless := (power >= UNLIMITED).any(axis=0) & (units.sign > 0)).any():
        warn(f"{units.names(boundless)} has no max_p_mw, so it can serve any load.")
