"""What results need of a net, copied so that they outlive later changes to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Complexes, Floats, Ints, Labels
from ppdispatch.grid.conversion import Conversion, result_columns
from ppdispatch.grid.table import Tables


@dataclass(frozen=True)
class Catalogue:
    """Dicts are by table."""

    index: dict[str, Ints]
    names: dict[str, Labels]
    columns: dict[str, list[str]]  # of pandapower's result tables
    bus_in_service: Bools
    bus: dict[str, Ints]  # the row in net.bus of each shunt, ward and xward
    shunt: dict[str, Complexes]  # what each of them takes at 1 pu, in MVA
    tap_pos: dict[str, Floats]
    switch: dict[str, np.ndarray]  # by column
    trafo_loading: str
    line_r_ohm_per_km: Floats | None  # at their temperatures, if those count
    slack_gens: Ints  # their indices


def read_catalogue(tables: Tables, conversion: Conversion, options: dict[str, Any], named: dict[str, Any]) -> Catalogue:
    """`named` are further tables that results have, with the names of their elements."""
    columns = {et: names for et, names in result_columns(tables.net).items() if len(tables.net[et])}
    is_warm = options["consider_line_temperature"] and "line" in columns
    if is_warm:
        columns["line"].append("r_ohm_per_km")
    bus = tables["bus"]
    shunt: dict[str, Complexes] = {et: _shunt_power(tables, et) for et in ("shunt", "ward", "xward") if et in columns}
    return Catalogue(
        index={et: tables[et].index.copy() for et in columns} | named,
        names={et: tables[et].words("name") for et in columns} | named,
        columns=columns,
        bus_in_service=bus.in_service.copy(),
        bus={et: tables[et].positions("bus", bus) for et in shunt},
        shunt=shunt,
        tap_pos={et: tables[et].numbers("tap_pos", np.nan) for et in ("trafo", "trafo3w") if et in columns},
        switch=_switches(tables),
        trafo_loading=options["trafo_loading"],
        line_r_ohm_per_km=conversion.line_r_ohm_per_km() if is_warm else None,
        slack_gens=tables["gen"].index[tables["gen"].flags("slack")],
    )


def _switches(tables: Tables) -> dict[str, np.ndarray]:
    """Each switch's kind, state and rating, the row of its line or transformer, and whether it is on the hv side."""
    switch = tables["switch"]
    if not len(switch):
        return {}
    kind = switch.words("et")
    trafo = switch.positions("element", tables["trafo"], kind == "t")
    return {
        "et": kind,
        "closed": switch.flags("closed").copy(),
        "in_ka": switch.numbers("in_ka", np.nan),
        "line": switch.positions("element", tables["line"], kind == "l"),
        "trafo": trafo,
        "at_hv": np.append(tables["trafo"].numbers("hv_bus"), -1)[trafo] == switch.numbers("bus"),
    }


def _shunt_power(tables: Tables, et: str) -> Complexes:
    """What each shunt, or the impedance of each ward, takes at 1 pu of its bus's voltage."""
    table = tables[et]
    if et != "shunt":
        return np.where(table.in_service, table.numbers("pz_mw") + 1j * table.numbers("qz_mvar"), 0)
    power = (table.numbers("p_mw") + 1j * table.numbers("q_mvar")) * table.numbers("step")
    for row in np.flatnonzero(table.flags("step_dependency_table") & table.in_service):
        steps = tables.net["shunt_characteristic_table"]
        shunt = table.frame.iloc[row]
        step = steps[(steps.id_characteristic == shunt.id_characteristic_table) & (steps.step == shunt.step)]
        power[row] = step.p_mw.sum() + 1j * step.q_mvar.sum()
    bus_kv = tables["bus"].numbers("vn_kv")[table.positions("bus", tables["bus"])]
    ratio = np.nan_to_num(bus_kv / table.numbers("vn_kv", np.nan), nan=1.0)
    return np.where(table.in_service, power * ratio**2, 0)
