"""The same DC dispatch for PyPSA, for nets whose sources all have linear or quadratic costs."""

from typing import Any

from common import pp  # isort: skip

import numpy as np
import pandas as pd
import pypsa
from pandapower.converter.pypower import to_ppc

_NO_RATING = 1e5  # MW


def to_pypsa(net: pp.pandapowerNet, load: pd.DataFrame, hours: float = 1.0) -> Any:
    """`load` has each load's power by step."""
    network = pypsa.Network()
    bus_name = pd.Series(np.arange(len(net.bus)).astype(str), net.bus.index)
    network.set_snapshots(load.index)
    network.snapshot_weightings.loc[:, :] = hours
    network.add("Bus", bus_name.to_numpy())
    if len(net.bus) > 1:
        _add_grid(network, net)
    names = [f"load {k}" for k in net.load.index]
    network.add("Load", names, bus=bus_name[net.load.bus].to_numpy(), p_set=load.set_axis(names, axis=1))
    for et, costs in net.poly_cost.groupby("et"):
        _add_generators(network, net[et], costs.set_index("element"), bus_name, hours, et)
    for k, unit in net.storage.iterrows():
        energy = unit.max_e_mwh * unit.soc_percent / 100
        network.add(
            "StorageUnit",
            f"battery {k}",
            bus=bus_name[unit.bus],
            p_nom=unit.max_p_mw,
            max_hours=unit.max_e_mwh / unit.max_p_mw,
            efficiency_store=unit.charge_efficiency,
            efficiency_dispatch=unit.discharge_efficiency,
            state_of_charge_initial=energy,
        )
        network.storage_units_t.state_of_charge_set.loc[load.index[-1], f"battery {k}"] = energy
    return network


def _add_grid(network: Any, net: pp.pandapowerNet) -> None:
    """Branches and shunts, from pandapower's own conversion. A branch that shifts the phase is a transformer."""
    ppc = to_ppc(net, init="flat", mode="pf")
    branch = ppc["branch"].real
    names = np.array([f"branch {k}" for k in range(len(branch))])
    from_bus, to_bus = branch[:, :2].astype(int).astype(str).T
    reactance = branch[:, 3] * branch[:, 8] / ppc["baseMVA"]  # on 1 MVA
    shift = branch[:, 9]
    rating = _ratings(net)
    at = shift == 0
    network.add("Line", names[at], bus0=from_bus[at], bus1=to_bus[at], x=reactance[at], s_nom=rating[at])
    at = shift != 0
    on_rating = (reactance * rating)[at]
    network.add(
        "Transformer",
        names[at],
        bus0=from_bus[at],
        bus1=to_bus[at],
        x=on_rating,
        s_nom=rating[at],
        phase_shift=shift[at],
    )
    conductance = ppc["bus"][:, 4].real
    buses = np.flatnonzero(conductance)
    network.add("Load", [f"shunt {k}" for k in buses], bus=buses.astype(str), p_set=conductance[buses])


def _add_generators(
    network: Any, units: pd.DataFrame, costs: pd.DataFrame, bus_name: pd.Series, hours: float, et: str
) -> None:
    units = units[units.max_p_mw > 0]
    costs = costs.loc[units.index]
    network.add(
        "Generator",
        [f"{et} {k}" for k in units.index],
        bus=bus_name[units.bus].to_numpy(),
        p_nom=units.max_p_mw.to_numpy(),
        p_min_pu=(units.min_p_mw / units.max_p_mw).to_numpy(),
        marginal_cost=costs.cp1_eur_per_mw.to_numpy(),
        marginal_cost_quadratic=costs.cp2_eur_per_mw2.to_numpy(),
        ramp_limit_up=(units.ramp_up_mw_per_h * hours / units.max_p_mw).to_numpy(),
        ramp_limit_down=(units.ramp_down_mw_per_h * hours / units.max_p_mw).to_numpy(),
    )


def _ratings(net: pp.pandapowerNet) -> np.ndarray:
    """In MW, in the order of pandapower's branches: lines, transformers, impedances."""
    line_mva = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
    limits = [
        rated * table.get("max_loading_percent", np.nan) / 100
        for table, rated in ((net.line, line_mva), (net.trafo, net.trafo.sn_mva), (net.impedance, net.impedance.sn_mva))
    ]
    return np.nan_to_num(np.concatenate(limits).astype(float), nan=_NO_RATING)
