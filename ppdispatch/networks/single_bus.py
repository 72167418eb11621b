"""Systems that their sources give without a grid. Each is one bus, and its first unit is the slack."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from scipy import stats

from ppdispatch.arguments import flag
from ppdispatch.elements.emission import set_emission
from ppdispatch.elements.plants import create_battery, create_pv, create_wind
from ppdispatch.elements.uncertainty import create_uncertainty
from ppdispatch.networks.tables import table
from ppdispatch.profiles.power_curves import PvModule


def island_5_unit() -> pandapowerNet:
    """An island's five diesel units and its wind farm (Osório et al. 2015). The fifth unit's cost is concave."""
    return _with_wind(
        _build("island_5_unit", table("island_5_unit", "units"), 0.892, 0.4), stats.beta(1.4, 3.1, 0, 0.6)
    )


def thermal_10_unit() -> pandapowerNet:
    """The ten units of Kazarlis et al. (1996), with the outage rates, load and wind of Osório et al. (2015)."""
    return _with_wind(
        _build("thermal_10_unit", table("thermal_10_unit", "units"), 1600.0, 220.0), stats.beta(1.6, 6.3, 150, 350)
    )


def rts79() -> pandapowerNet:
    """The 32 units of the IEEE Reliability Test System of 1979, with its 8,736 hours of load in `net.load_profile`."""
    sizes = table("rts79", "units")
    units = sizes.loc[sizes.index.repeat(sizes["count"])].reset_index(drop=True)
    net = _build("rts79", units.assign(min_p_mw=0.0, max_p_mw=units.size_mw, name=units.fuel), 2850.0, 230.0)
    weeks, days, hours = (table("rts79", f"load_{period}") for period in ("weekly", "daily", "hourly"))
    percent = [
        week.pct_of_annual_peak
        * day.pct_of_weekly_peak
        * hours[f"{week.season}_{'weekend' if day.day in ('Sat', 'Sun') else 'weekday'}"]
        for week in weeks.itertuples()
        for day in days.itertuples()
    ]
    net["load_profile"] = pd.DataFrame({"factor": np.concatenate(percent) / 1e6})
    return net


def storage_7_unit() -> pandapowerNet:
    """Seven thermal units, wind, PV and two batteries (Rahmani-andebili and Venayagamoorthy).

    The emission curves are the paper's, read in t/h. No real plant emits that much.
    """
    net = _build("storage_7_unit", table("storage_7_unit", "units"), 450.0, 400.0)
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = 50.0 * 60
    create_wind(net, 0, 40.0, p_mw=20.0, name="wind")
    create_pv(net, 0, 20.0, p_mw=0.0, name="PV")
    wear: dict[str, Any] = {
        "wear_cost_per_mwh": 2.5,
        "wear_weights": {50: 1.3, 100: 0.55},
        "switching_cost": 10.0,
        "min_running_mw": 5.0,
    }
    for name in ("battery 1", "battery 2"):
        create_battery(net, 0, 40.0, 200.0, min_soc_percent=30.0, name=name, **wear)
    return net


def microgrid(*, recharging: bool = False) -> pandapowerNet:
    """The grid-connected microgrid of Masoudi and Abdi (2020), with the 66 kW and the price of their first case.

    Its units are fixed a day ahead, and the grid takes the rest. Wind and PV have a forecast of zero until profiles
    give them weather. As in the paper, the battery is a unit whose bid covers its charging; with `recharging` it is
    a storage unit that keeps an energy balance.
    """
    units = table("microgrid", "units")
    net = _build("microgrid", units.iloc[: 2 if flag("recharging", recharging) else 3], 0.066, 0.4)
    net.gen["slack"], net.gen["adjustable"] = False, False
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, 0, min_p_mw=-0.03, max_p_mw=0.03, name="upstream"), "ext_grid", 450.0
    )
    create_wind(net, 0, 0.02, p_mw=0.0, cut_in_m_s=3.5, rated_m_s=11.5, cut_out_m_s=25.0, name="wind")
    create_pv(net, 0, 0.01, p_mw=0.0, module=PvModule(), name="PV")
    if recharging:
        create_battery(net, 0, 0.03, 0.12, charge_efficiency=0.95, discharge_efficiency=0.95, name="battery")
    return net


def _build(name: str, units: pd.DataFrame, load_mw: float, kv: float) -> pandapowerNet:
    net = pp.create_empty_network(name=name)
    pp.create_load(net, pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.05), load_mw)
    names = units.get("name", pd.Series([f"unit {k + 1}" for k in units.index])).tolist()
    limits = {column: units[column].to_numpy(float) for column in ("min_p_mw", "max_p_mw")}
    pp.create_gens(
        net, [0] * len(units), limits["min_p_mw"], name=names, slack=units.index == 0, controllable=True, **limits
    )
    if "cost_per_mwh" in units:
        constant, square = (np.broadcast_to(units.get(f"cost_per_{unit}", 0.0), len(units)) for unit in ("h", "mw2h"))
        pp.create_poly_costs(
            net, net.gen.index, "gen", units.cost_per_mwh.to_numpy(float), constant, cp2_eur_per_mw2=square
        )
    if "forced_outage_rate" in units:
        net.gen["forced_outage_rate"] = units.forced_outage_rate
    for gen, curve in units.filter(regex="^t_per_").dropna(axis=1).iterrows() if "t_per_mwh" in units else ():
        set_emission(net, gen, "gen", **curve)
    return net


def _with_wind(net: pandapowerNet, power: stats.rv_continuous) -> pandapowerNet:
    wind = create_wind(net, 0, power.support()[1], p_mw=power.mean(), name="wind")
    create_uncertainty(net, wind, "sgen", power, variable="p_mw", name="wind")
    return net
