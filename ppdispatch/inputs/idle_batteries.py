"""Batteries that a study over time cannot use, although their user most likely meant it to."""

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.components.storage import END_ENERGY, Storage
from ppdispatch.errors import warn
from ppdispatch.inputs.values import Inputs


def warn_of_idle_batteries(net: pandapowerNet, inputs: Inputs) -> None:
    """SimBench's come so: not controllable, empty, and with a `max_p_mw` of 0."""
    system = inputs.system
    units = system.units
    storage = system[Storage]
    at = storage.unit
    if not len(at):
        return
    is_decision = units.controls_p[at]
    has_profile = inputs.changed("p", "min_p", "factor")[at]
    can_charge = (units.max_p[at] > 0) | has_profile
    can_discharge = (units.min_p[at] < 0) | has_profile
    must_keep = np.fmax(storage.lowest, system.state[END_ENERGY])
    flag_is_empty = net.storage.reindex(columns=["controllable"])["controllable"].isna().to_numpy()[units.row[at]]
    reasons = {
        "it is not controllable, and has no profile": flag_is_empty & ~has_profile,
        "max_e_mwh leaves it no room for energy": is_decision & (storage.highest <= storage.lowest),
        "min_p_mw and max_p_mw allow no power": is_decision & ~can_charge & ~can_discharge,
        "its max_p_mw allows no charging, and it must keep what it holds (soc_percent, end_soc_percent)": (
            is_decision & ~can_charge & (storage.energy <= must_keep)
        ),
        "its min_p_mw allows no discharging, and it is full": (
            is_decision & ~can_discharge & (storage.energy >= storage.highest)
        ),
    }
    told = np.zeros(len(at), dtype=bool)
    for reason, holds in reasons.items():
        if (holds & ~told).any():
            warn(f"{units.names(at[holds & ~told])}: the dispatch can never move this battery, since {reason}.")
        told |= holds
