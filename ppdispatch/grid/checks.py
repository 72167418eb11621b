"""What must hold of a net before pandapower converts it."""

import numpy as np
import pandas as pd

from ppdispatch.arguments import number
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.table import Tables
from ppdispatch.grid.tap_tables import check_tables

_NOT_MODELLED = (
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("bus_dc", "line_dc", "load_dc", "source_dc"),
)
_WINDINGS = ("hv", "mv", "lv")
# By table: the columns that name buses, those that must be above zero, and those that must be numbers.
_REQUIRED = {
    "bus": ((), ("vn_kv",), ()),
    "line": (
        ("from_bus", "to_bus"),
        ("length_km", "parallel", "df"),
        ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    ),
    "trafo": (
        ("hv_bus", "lv_bus"),
        ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
        ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    ),
    "trafo3w": (
        tuple(f"{side}_bus" for side in _WINDINGS),
        tuple(name for side in _WINDINGS for name in (f"sn_{side}_mva", f"vn_{side}_kv")),
        tuple(name for side in _WINDINGS for name in (f"vk_{side}_percent", f"vkr_{side}_percent")),
    ),
    "impedance": (("from_bus", "to_bus"), ("sn_mva",), ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu")),
    "shunt": (("bus",), (), ("p_mw", "q_mvar", "step")),
    "ward": (("bus",), (), ("pz_mw", "qz_mvar")),
    "xward": (("bus",), ("vm_pu",), ("pz_mw", "qz_mvar", "r_ohm", "x_ohm")),
}


def check_network(tables: Tables) -> None:
    """Refuse elements that are not modelled, lost buses, and data that no power flow can use."""
    net = tables.net
    number("net.sn_mva", net.sn_mva, 0, above=True)
    number("net.f_hz", net.f_hz, 0, above=True)
    if not len(net.bus):
        raise InputError("The net has no bus; create one.")
    for et in _NOT_MODELLED:
        if isinstance(net.get(et), pd.DataFrame) and len(net[et]):
            tables[et].refuse(tables[et].in_service, "this element is not modelled; take it out of service")
    for et, (buses, positive, finite) in _REQUIRED.items():
        table = tables[et]
        if not len(table):
            continue
        for column in buses:
            table.positions(column, tables["bus"])
        for column in positive:
            table.numbers(column, low=0, above=True)
        for column in finite:
            table.numbers(column)
    check_tables(tables)
    _check_short_circuit_voltages(tables)
    _check_switches(tables)


def _check_short_circuit_voltages(tables: Tables) -> None:
    """A transformer's impedance is not zero, and is no smaller than its resistance."""
    trafo = tables["trafo"]
    if not len(trafo):
        return
    resistance = np.abs(trafo.numbers("vkr_percent"))
    impedance = np.abs(trafo.numbers("vk_percent"))
    trafo.refuse((resistance > impedance) | (impedance == 0), "vk_percent must be above 0 and vkr_percent")


def _check_switches(tables: Tables) -> None:
    """Each switch joins a bus and an element that both exist."""
    switch = tables["switch"]
    if not len(switch):
        return
    switch.positions("bus", tables["bus"])
    kinds = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
    switch.refuse(~np.isin(switch.words("et"), list(kinds)), f"et must be one of {listing(kinds)}")
    for kind, et in kinds.items():
        switch.positions("element", tables[et], switch.words("et") == kind)
