"""The columns that ppdispatch adds to pandapower's tables. This table feeds the checks and the manual."""

import math
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import number
from ppdispatch.schema import FIRST_FORMAT, UNIT_TABLES, Column

_BRANCHES = ("line", "trafo", "impedance")
_SGEN, _STORAGE = ("sgen",), ("storage",)


COLUMNS = {
    "rated_mw": Column("rated_mw", _SGEN, "A wind or PV plant's rating", low=0, above=True),
    "cut_in_m_s": Column("cut_in_m_s", _SGEN, "Wind speed at which the plant starts", low=0),
    "rated_m_s": Column("rated_m_s", _SGEN, "Wind speed at which it reaches its rating", low=0),
    "cut_out_m_s": Column("cut_out_m_s", _SGEN, "Wind speed above which it stops", low=0),
    "standard_w_m2": Column(
        "standard_w_m2", _SGEN, "Irradiance at which a PV plant gives its rating", low=0, above=True
    ),
    "knee_w_m2": Column("knee_w_m2", _SGEN, "Irradiance below which its power falls quadratically", low=0),
    "hub_speed_factor": Column(
        "hub_speed_factor", _SGEN, "Wind speed at the hub over that where it is measured", 1, 0, above=True
    ),
    "pv_module": Column("pv_module", _SGEN, "Data of its PV module, as JSON, in place of the two columns above"),
    "air_temperature_c": Column(
        "air_temperature_c", _SGEN, "Air temperature for that module, unless a profile gives it", 20
    ),
    "connection": Column(
        "connection", _SGEN + _STORAGE, "Name of the connection that a plant and its batteries share at a bus"
    ),
    "max_connection_mw": Column("max_connection_mw", _SGEN, "Limit on their joint power, either way", low=0),
    "charge_efficiency": Column(
        "charge_efficiency", _STORAGE, "Share of the charging power that is stored", 1, 0, 1, True
    ),
    "discharge_efficiency": Column(
        "discharge_efficiency", _STORAGE, "Share of the energy drawn that is given", 1, 0, 1, True
    ),
    "inverter_efficiency": Column("inverter_efficiency", _STORAGE, "Multiplies both efficiencies", 1, 0, 1, True),
    "max_soc_percent": Column(
        "max_soc_percent", _STORAGE, "Highest state of charge (the lowest is `min_e_mwh`)", 100, 0, 100
    ),
    "end_soc_percent": Column(
        "end_soc_percent", _STORAGE, "Least charge at a horizon's end (empty: that at its start)", low=0, high=100
    ),
    "wear_cost_per_mwh": Column("wear_cost_per_mwh", _STORAGE, "Cost of each MWh that it takes or gives", 0, 0),
    "wear_weights": Column(
        "wear_weights", _STORAGE, "Factors on that cost by state of charge, as JSON `[[percent, factor], ...]`"
    ),
    "switching_cost": Column("switching_cost", _STORAGE, "Cost of each change between charging and discharging", 0, 0),
    "min_running_mw": Column("min_running_mw", _STORAGE, "Least power, either way, unless it is idle", 0, 0),
    "sell_price_per_mwh": Column(
        "sell_price_per_mwh", ("ext_grid",), "What exports earn (empty: the price of imports)"
    ),
    "forced_outage_rate": Column(
        "forced_outage_rate", ("ext_grid", "gen", "sgen"), "Probability that it is out", 0, 0, 1
    ),
    "vpp": Column("vpp", ("gen", "sgen", "storage"), "Name of its row in `net.vpp`"),
    **{
        f"{variable}_{part}": Column(
            f"{variable}_{part}", tables, f"{meaning} of an interval on {what}", low=low, high=high
        )
        for variable, tables, what in (
            ("factor", ("load",), "a factor on P and Q"),
            ("min_p_mw", ("gen", "sgen"), "`min_p_mw`"),
            ("max_p_mw", ("gen", "sgen"), "`max_p_mw`"),
        )
        for part, meaning, low, high in (
            ("lower", "Lower end", -math.inf, math.inf),
            ("upper", "Upper end", -math.inf, math.inf),
            ("degree", "Probability degree", 0, 1),
        )
    },
    "ramp_up_mw_per_h": Column("ramp_up_mw_per_h", UNIT_TABLES, "Fastest rise of `p_mw`", low=0),
    "ramp_down_mw_per_h": Column("ramp_down_mw_per_h", UNIT_TABLES, "Fastest fall of `p_mw`", low=0),
    "previous_p_mw": Column("previous_p_mw", UNIT_TABLES, "Power in the step before, from which ramps start"),
    "adjustable": Column(
        "adjustable", UNIT_TABLES, "Whether it may leave its schedule in real time (empty: all but storage)"
    ),
    "adjustment_per_mwh": Column(
        "adjustment_per_mwh", UNIT_TABLES, "Bid on the deviation from the schedule, either way", low=0
    ),
    "adjustment_per_mw2h": Column("adjustment_per_mw2h", UNIT_TABLES, "Bid on the deviation's square", low=0),
    "uncertainty": Column("uncertainty", UNIT_TABLES, "Names of its rows in `net.uncertainty`, joined by `;`"),
    "tap_controllable": Column("tap_controllable", ("trafo", "trafo3w"), "Whether the tap position is a decision"),
    "min_angle_degree": Column(
        "min_angle_degree", _BRANCHES, "Least angle of the from (hv) bus less that of the to (lv) bus"
    ),
    "max_angle_degree": Column("max_angle_degree", _BRANCHES, "Greatest such difference"),
    "charging_hv_mvar": Column(
        "charging_hv_mvar", ("trafo",), "Charging at 1 pu of a shunt that counts toward the hv side's flow limit", 0
    ),
    "charging_lv_mvar": Column("charging_lv_mvar", ("trafo",), "The same on the lv side", 0),
}


def checked(**values: float | None) -> dict[str, Any]:
    """Arguments named as our columns, each checked against its column's range. None is left out."""
    return {
        name: number(name, value, COLUMNS[name].low, COLUMNS[name].high, above=COLUMNS[name].above)
        for name, value in values.items()
        if value is not None
    }


def write(net: pandapowerNet, et: str, elements: list[int], values: dict[str, Any]) -> None:
    """Set columns of some elements, leaving the others' cells empty."""
    table = net[et]
    for name, value in values.items():
        plain = isinstance(value, str | bool)
        if name not in table:
            table[name] = pd.Series([None] * len(table), table.index, object) if plain else np.nan
        elif table[name].dtype.kind != "O" and table[name].dtype.kind != np.asarray(value).dtype.kind:
            table[name] = table[name].astype(object if plain else float)
        table.loc[elements, name] = value
    _mark_format(net, max((COLUMNS[name].format for name in values if name in COLUMNS), default=FIRST_FORMAT))


def append(net: pandapowerNet, name: str, row: dict[str, Any]) -> None:
    """Add a row to one of our tables of shared definitions."""
    new = pd.DataFrame([row])
    net[name] = pd.concat([net[name], new], ignore_index=True) if len(net.get(name, ())) else new
    _mark_format(net, FIRST_FORMAT)


def _mark_format(net: pandapowerNet, needed: int) -> None:
    net["ppdispatch_format"] = max(net.get("ppdispatch_format", needed), needed)
