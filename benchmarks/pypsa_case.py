"""The same DC dispatch for PyPSA, for nets whose units are all gens with linear and quadratic costs."""

from typing import Any

from common import pp  # isort: skip

import numpy as np
import pandas as pd
import pypsa
from pandapower.converter.pypower import to_ppc


def to_pypsa(net: pp.pandapowerNet, load: pd.DataFrame, hours: float = 1.0) -> Any:
    """`load` has each load's power by step. Branches come from pandapower's own conversion, and have no limits."""
    n, position = pypsa.Network(), pd.Series(np.arange(len(net.bus)).astype(str), net.bus.index)
    n.set_snapshots(load.index)
    n.snapshot_weightings.loc[:, :] = hours
    n.add("Bus", position.to_numpy())
    if len(net.bus) > 1:
        ppc = to_ppc(net, init="flat", mode="pf")
        branch = ppc["branch"].real
        ends = branch[:, :2].astype(int).astype(str).T
        reactance = branch[:, 3] * branch[:, 8] / ppc["baseMVA"]
        n.add(
            "Line", [f"b{k}" for k in range(len(branch))], bus0=ends[0], bus1=ends[1], x=reactance, s_nom=_ratings(net)
        )
        n.add("Load", "shunt" + position.to_numpy(), bus=position.to_numpy(), p_set=ppc["bus"][:, 4].real)
    names = [f"load {k}" for k in net.load.index]
    n.add("Load", names, bus=position[net.load.bus].to_numpy(), p_set=load.set_axis(names, axis=1))
    gen, cost = net.gen, net.poly_cost.set_index("element").loc[net.gen.index]
    n.add(
        "Generator",
        [f"gen {k}" for k in gen.index],
        bus=position[gen.bus].to_numpy(),
        p_nom=gen.max_p_mw.to_numpy(),
        p_min_pu=(gen.min_p_mw / gen.max_p_mw).to_numpy(),
        marginal_cost=cost.cp1_eur_per_mw.to_numpy(),
        marginal_cost_quadratic=cost.cp2_eur_per_mw2.to_numpy(),
        ramp_limit_up=(gen.ramp_up_mw_per_h * hours / gen.max_p_mw).to_numpy(),
        ramp_limit_down=(gen.ramp_down_mw_per_h * hours / gen.max_p_mw).to_numpy(),
    )
    for k, unit in net.storage.iterrows():
        n.add(
            "StorageUnit",
            f"battery {k}",
            bus=position[unit.bus],
            p_nom=unit.max_p_mw,
            max_hours=unit.max_e_mwh / unit.max_p_mw,
            efficiency_store=unit.charge_efficiency,
            efficiency_dispatch=unit.discharge_efficiency,
            state_of_charge_initial=unit.max_e_mwh * unit.soc_percent / 100,
        )
        n.storage_units_t.state_of_charge_set.loc[load.index[-1], f"battery {k}"] = (
            unit.max_e_mwh * unit.soc_percent / 100
        )
    return n


def _ratings(net: pp.pandapowerNet) -> np.ndarray:
    """Lines at their limit in MW, if they have one; transformers and impedances without any."""
    rated = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
    limits = (rated * net.line.max_loading_percent / 100).fillna(1e5)
    return np.append(limits, np.full(len(net.trafo) + len(net.impedance), 1e5))
