"""All that can be asked of solved points, by key.

"cost"                       a number for each point
(et, column)                 pandapower's result columns, and a few of ours
("setpoint", et, column)     what `apply` writes; NaN leaves a cell as it is
("binds", et, column)        1 where that limit binds, NaN where the element has none
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.columns import Columns, pick
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import binds
from ppdispatch.results.tables.setpoints import ext_grid_angles, gen_slacks
from ppdispatch.results.tables.tracing import emission_readers
from ppdispatch.schema import UNIT_TABLES

SETPOINT = "setpoint"
BINDS = "binds"
BINDS_BY_NAME = "binds_by_name"

_BLOCK = 500_000  # points times nodes that are worked on at once
_UNIT_COLUMNS = {
    "available_mw": ("gen", "sgen"),
    "unserved_mw": ("load",),
    "spilled_mw": ("ext_grid", "gen", "sgen", "storage"),
    "reserve_mw": ("gen", "sgen"),
}


class Readout(Mapping[Key, Floats]):
    """Computes each array when it is asked for, so that a result holds little more than voltages and powers."""

    def __init__(self, system: System, points: Points) -> None:
        self.system, self.points = system, points
        self._block = max(1, _BLOCK // system.network.size)
        self._whole = _readers(system, points[: self._block])

    def __iter__(self) -> Iterator[Key]:
        return iter(self._whole)

    def __len__(self) -> int:
        return len(self._whole)

    def __contains__(self, key: object) -> bool:
        return key in self._whole

    def __getitem__(self, key: Key) -> Floats:
        later = range(self._block, len(self.points), self._block)
        parts = [_readers(self.system, self.points[first : first + self._block])[key]() for first in later]
        return np.concatenate([self._whole[key](), *parts])

    def __reduce__(self) -> tuple[type, tuple[System, Points]]:
        return Readout, (self.system, self.points)


def _readers(system: System, points: Points) -> dict[Key, Callable[[], Floats]]:
    columns, tables = Columns(system, points), system.catalogue.index
    readers: dict[Key, Callable[[], Floats]] = {key: values.copy for key, values in points.totals.items()}
    for et in system.catalogue.columns:
        readers |= {(et, name): reader for name, reader in columns.table(et).items()}
    for name, kinds in _UNIT_COLUMNS.items():
        values = points.by_unit.get(name, np.broadcast_to(0.0, points.p.shape))
        readers |= {(et, name): partial(columns.by_element, et, values) for et in kinds if et in tables}
    if "sgen" in tables:
        readers["sgen", "curtailed_mw"] = lambda: columns.by_element(
            "sgen", np.maximum(points.by_unit["available_mw"] - points.p, 0)
        )
    if "storage" in tables:
        readers["storage", "soc_percent"] = partial(_state_of_charge, columns)
        for name in ("yielded_mw", "missed_end_mwh") if "yielded_mw" in points.by_unit else ():  # of a rolling dispatch
            readers["storage", name] = partial(columns.by_element, "storage", points.by_unit[name])
    if "vpp" in tables:
        readers["vpp", "p_mw"] = lambda: (points.p * system.units.sign) @ system.vpps.membership
        readers["vpp", "reserve_mw"] = lambda: points.by_unit.get("reserve_mw", 0 * points.p) @ system.vpps.membership
    readers |= emission_readers(columns)
    if "marginal_co2_t_per_mwh" in points.by_node:
        readers["bus", "marginal_co2_t_per_mwh"] = partial(
            pick, points.by_node["marginal_co2_t_per_mwh"], system.network.node_of_bus
        )
    for et in system.catalogue.tap_pos:
        readers[et, "tap_pos"] = partial(_tap_positions, system, points, et, system.catalogue.tap_pos[et])
        readers["setpoint", et, "tap_pos"] = partial(_tap_positions, system, points, et, np.nan)
    readers |= {("setpoint", *key): reader for key, reader in _setpoints(columns).items() if key[0] in tables}
    return readers | {
        ("binds", limit.et, limit.column): partial(binds, columns, limit.et, limit.column) for limit in system.limits
    }


def _state_of_charge(columns: Columns) -> Floats:
    storage, soc = columns.system.storage, np.full(columns.points.p.shape, np.nan)
    if len(storage.unit):
        soc[:, storage.unit] = (
            100
            * columns.points.by_unit["energy"][:, storage.unit]
            / np.where(storage.capacity, storage.capacity, np.nan)
        )
    return columns.by_element("storage", soc, np.nan)


def _tap_positions(system: System, points: Points, et: str, others: Floats | float) -> Floats:
    positions = np.zeros((len(points), len(system.catalogue.index[et]))) + others
    mine = system.taps.et == et
    positions[:, system.taps.row[mine]] = points.tap[:, mine]
    return positions


def _setpoints(columns: Columns) -> dict[tuple[str, str], Callable[[], Floats]]:
    points, links = columns.points, columns.system.links

    def power(et: str) -> Floats:
        return columns.by_element(
            et, points.p - columns.system.units.sign * points.by_unit.get("spilled_mw", 0.0), np.nan
        )

    def transfer() -> Floats:
        sent = np.zeros_like(points.p)
        # `pp.runpp` reads zero as backward, and would put the line's constant loss at the wrong end.
        taken = points.p[:, links.sender]
        sent[:, columns.system.units.of("dcline")] = np.where(links.backward, -taken, np.where(taken, taken, 1e-12))
        return columns.by_element("dcline", sent, np.nan)

    readers: dict[tuple[str, str], Callable[[], Floats]] = {("dcline", "p_mw"): transfer}
    readers |= {(et, "p_mw"): partial(power, et) for et in UNIT_TABLES if et != "ext_grid"}
    readers |= {(et, "q_mvar"): partial(columns.by_element, et, points.q, np.nan) for et in ("sgen", "load", "storage")}
    if "running" in points.by_unit:
        # A unit that is out stays in service as a dump load if the spill at its bus is booked on it.
        in_service = np.maximum(points.by_unit["running"], points.by_unit.get("spilled_mw", 0.0) > 0)
        readers |= {(et, "in_service"): partial(columns.by_element, et, in_service, np.nan) for et in ("gen", "sgen")}
    if columns.system.grid != "copperplate":
        readers["ext_grid", "va_degree"] = lambda: columns.by_element(
            "ext_grid", ext_grid_angles(columns.system, points), np.nan
        )
        readers["gen", "slack"] = lambda: columns.by_element("gen", gen_slacks(columns.system, points), np.nan)
    if columns.system.grid == "ac":
        readers |= {(et, "vm_pu"): partial(columns.unit_voltage, et, points.vm) for et in ("ext_grid", "gen")}
        for kind, side in (("dcline", "from"), ("dcline_to", "to")):
            readers["dcline", f"vm_{side}_pu"] = partial(columns.unit_voltage, kind, points.vm)
    return readers
