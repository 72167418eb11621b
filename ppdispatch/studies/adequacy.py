"""Generation adequacy."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.elements.columns import check_net
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.grid.points import Key
from ppdispatch.results.base import Stack
from ppdispatch.results.dispatch import AdequacyResult
from ppdispatch.studies.market import read_forecast
from ppdispatch.studies.schedule import Profiles
from ppdispatch.uncertainty.capacity import outage_table, shortfall
from ppdispatch.uncertainty.drawing import Randomness
from ppdispatch.uncertainty.states import input_states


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
    uncertain = read_inputs(net, system, scenarios.values, len(scenarios), "states")
    stores, failing = units.controls_p & (units.kind == "storage"), system.outage_rate > 0
    if stores.any():
        warn(f"{units.names(stores)}: left out, since a capacity table cannot hold stored energy.")
    usual = _power(inputs, forecast=True)[0]
    if (unsure := failing & (inputs.varying | uncertain.varying | np.isinf(usual))).any():
        raise InputError(
            f"{units.names(unsure)} has an outage rate but no fixed max_p_mw. "
            "run_probabilistic_opf(outages=True) takes that case."
        )

    if (boundless := np.isinf(usual) & (units.sign > 0) & ~stores & ~system.cut_off).any():
        warn(f"{units.names(boundless)} has no max_p_mw, so it can serve any load.")

    out, probability, spacing = outage_table(usual[failing], system.outage_rate[failing])
    if spacing:
        warn(f"The capacities make too many different sums, so the table is on a grid of {spacing:.3g} MW.")
    power, sign = np.where(stores, 0.0, _power(inputs)), np.where(system.cut_off, 0.0, units.sign)
    at = np.flatnonzero(uncertain.varying)
    # An uncertain unit that has a profile follows it, scaled as the net's own power would be.
    scaled = inputs.varying[at]
    if (usual[at][scaled] == 0).any():
        raise InputError(
            f"{units.names(at[scaled])} has a profile and an uncertainty, which needs a power above zero on the net."
        )
    shape = np.where(scaled, power[:, at] / np.where(scaled, usual[at], 1.0), 1.0)
    certain = np.delete(power, at, axis=1) @ np.delete(sign, at) - system.network.shunt.real.sum()
    most, (lolp, unserved) = np.nan_to_num(system.rated[at], nan=np.inf), np.zeros((2, len(power)))
    drawn = _power(uncertain)[:, at]
    weights = scenarios.weights.to_numpy()
    size = max(1, 2_000_000 // (shape.size or len(power)))
    for first in range(0, len(weights), size):
        margin = certain + np.minimum(drawn[first : first + size, None] * shape, most) @ sign[at]
        chance, amount = shortfall(out, probability, margin)
        lolp, unserved = (
            lolp + weights[first : first + size] @ chance,
            unserved + weights[first : first + size] @ amount,
        )
    stranded = np.maximum(power[:, system.cut_off], 0).sum(axis=1)

    values: dict[Key, np.ndarray] = {"lolp": np.where(stranded > 0, 1.0, lolp), "unserved_mw": unserved + stranded}
    values |= {"load_mw": power[:, units.sign < 0].sum(axis=1), "duration_h": system.hours}
    capacity = usual[(units.sign > 0) & ~inputs.varying & ~uncertain.varying].sum()
    columns = {
        "available_mw": capacity - out,
        "probability": probability,
        "cumulative_probability": np.cumsum(probability[::-1])[::-1],
    }
    return AdequacyResult(
        Stack.of(system, values, pd.RangeIndex(1) if times is None else times),
        pd.DataFrame(columns, pd.Index(out, name="outage_mw")),
    )


def _power(inputs: Inputs, forecast: bool = False) -> np.ndarray:
    """What each source can give at most, and what each consumer must take at least."""
    conditions = inputs.forecast() if forecast else inputs.conditions()
    return np.where(
        inputs.system.units.sign > 0,
        conditions.available,
        np.where(conditions.movable, np.maximum(conditions.p_min, 0), conditions.p_max),
    )
