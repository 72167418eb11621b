"""Solved points as the columns of pandapower's result tables, for many points at once."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ppdispatch import equations as eq
from ppdispatch.arrays import Complexes, Floats, Ints
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.units import KINDS

Lazy = dict[str, Callable[[], Floats]]

# Each side of a branch element: its name, and the end and the winding that it is.
_SIDES = {
    "line": (("from", 0, 0), ("to", 1, 0)),
    "impedance": (("from", 0, 0), ("to", 1, 0)),
    "trafo": (("hv", 0, 0), ("lv", 1, 0)),
    "trafo3w": (("hv", 0, 0), ("mv", 1, 1), ("lv", 1, 2)),
}


def pick(values: np.ndarray, at: Ints, dead: float = np.nan) -> np.ndarray:
    """The columns `at`, with `dead` in place of those at `DEAD`."""
    return np.hstack([values, np.full((len(values), 1), dead)])[:, at]


class Columns:
    """`table(et)[column]()` is an array of (points, elements). Nothing is computed before it is asked for."""

    def __init__(self, system: System, points: Points) -> None:
        self.system, self.points, self.catalogue = system, points, system.catalogue
        self._ac = system.grid == "ac"

    def table(self, et: str) -> Lazy:
        if et in _SIDES:
            columns = self._branch(et)
        elif et in ("bus", "dcline", "switch"):
            columns = getattr(self, f"_{et}")()
        else:
            columns = self._unit(et) if et in KINDS or et == "shunt" else {}
        missing = np.broadcast_to(np.nan, (len(self.points), len(self.catalogue.index[et])))
        names = self.catalogue.columns[et] + (["lam_p", "lam_q"] if et == "bus" else [])
        return {name: columns.get(name, missing.copy) for name in names}

    def by_element(self, kind: str, values: np.ndarray, absent: float = 0.0) -> np.ndarray:
        """Values by unit as values by row of the kind's table."""
        at = self.system.units.of(kind)
        spread = np.full((len(values), len(self.catalogue.index[KINDS[kind][0]])), absent, dtype=values.dtype)
        spread[:, self.system.units.row[at]] = values[:, at]
        return spread

    def unit_voltage(self, kind: str, values: Floats, absent: float = np.nan) -> Floats:
        return self.by_element(kind, pick(values, self.system.units.node), absent)

    @cached_property
    def limited_flow(self) -> Floats:
        """Each branch's loading in percent, as its limit counts it."""
        system = self.system
        if self._ac:
            ends = list(zip(self._end_voltage, self._currents, system.network.charging, strict=True))
            power, current = ([eq.limited_flow_squared(*end, by_power) for end in ends] for by_power in (True, False))
            flow = np.sqrt(np.where(system.limits_power, power, current))
        else:
            flow = np.abs(self._flow)
        return _percent(flow, system.rating[:, None]).max(axis=0)

    @cached_property
    def angle(self) -> Floats:
        f, t = self.system.network.ends
        return self.points.va[:, f] - self.points.va[:, t]

    @cached_property
    def flow(self) -> Floats:
        """The active power (2, points, branches) into each end."""
        return self._flow.real

    @cached_property
    def power(self) -> Complexes:
        """Each unit's power at its bus's voltage."""
        points, shares = self.points, self.system.voltage_dependence
        p, q = points.p, np.nan_to_num(points.q)
        if shares.any():
            vm = pick(points.vm, self.system.units.node, 1.0)
            p, q = p * eq.voltage_factor(vm, *shares[:2]), q * eq.voltage_factor(vm, *shares[2:])
        return np.where(self.system.cut_off, 0, p + 1j * q)

    @cached_property
    def _end_voltage(self) -> Floats:
        return np.array([self.points.vm[:, nodes] for nodes in self.system.network.ends])

    @cached_property
    def _currents(self) -> tuple[tuple[Floats, Floats], ...]:
        admittance, taps = self.system.network.ports.admittance[:, None], self.system.taps
        if len(taps):
            admittance = np.repeat(admittance, len(self.points), axis=1)
            admittance[:, :, taps.branch] = taps.at(self.points.tap)
        vf, vt = self._end_voltage
        return eq.end_currents(vf, vt, self.angle, eq.real_parts(admittance))

    @cached_property
    def _flow(self) -> Complexes:
        if self._ac:
            powers = (eq.end_power(v, current) for v, current in zip(self._end_voltage, self._currents, strict=True))
            return np.array([p + 1j * q for p, q in powers])
        ports = self.system.network.ports
        flow = eq.dc_flow(self.angle, ports.susceptance, ports.shift)
        return np.array([flow, -flow], dtype=complex)

    @cached_property
    def _current(self) -> Floats:
        """At each end, as MVA at 1 pu."""
        return np.abs(self._flow) / self._end_voltage

    def _pq(self, power: Callable[[], Complexes], side: str = "") -> Lazy:
        reactive = 1.0 if self._ac else np.nan
        return {f"p{side}_mw": lambda: power().real, f"q{side}_mvar": lambda: power().imag * reactive}

    def _voltage(self, nodes: Ints, side: str = "") -> Lazy:
        return {
            f"vm{side}_pu": lambda: pick(self.points.vm, nodes),
            f"va{side}_degree": lambda: np.rad2deg(pick(self.points.va, nodes)),
        }

    def _bus(self) -> Lazy:
        nodes, points = self.system.network.node_of_bus, self.points
        prices = {"lam_p": lambda: pick(points.price_p, nodes), "lam_q": lambda: pick(points.price_q, nodes)}
        return self._voltage(nodes) | self._pq(self._bus_power) | prices

    def _bus_power(self) -> Complexes:
        """What each bus takes. As in pandapower, DC lines count as branches."""
        units, catalogue = self.system.units, self.catalogue
        taken = -units.sign * self.power + self.points.by_unit.get("spilled_mw", 0.0)
        total = np.zeros((len(catalogue.bus_in_service), len(self.points)), dtype=complex)
        at = ~np.isin(units.kind, ("dcline", "dcline_to", "xward_source"))
        np.add.at(total, units.bus[at], taken.T[at])
        for et, buses in catalogue.bus.items():
            np.add.at(total, buses, self.passive_power(et).T)
        return np.where(catalogue.bus_in_service, total.T, complex(np.nan, np.nan))

    def passive_power(self, et: str) -> Complexes:
        """What the impedances of shunts, wards or xwards take."""
        network = self.system.network
        vm = pick(np.nan_to_num(self.points.vm, nan=1.0), network.node_of_bus[self.catalogue.bus[et]], 0.0)
        inner = np.nan_to_num(pick(self._flow[0], network.sets[et].branch[0], 0.0)) if et == "xward" else 0.0
        return vm**2 * self.catalogue.shunt[et] + inner

    def _unit(self, et: str) -> Lazy:
        network, points = self.system.network, self.points

        def power() -> Complexes:
            active = self.by_element(et, self.power) if et in KINDS else 0.0
            return np.asarray(active + (self.passive_power(et) if et in self.catalogue.shunt else 0.0))

        columns = self._pq(power)
        if et == "gen":
            columns["vm_pu"] = lambda: self.unit_voltage(et, points.vm, 0.0)
            columns["va_degree"] = lambda: np.rad2deg(self.unit_voltage(et, points.va, 0.0))
        elif et in self.catalogue.shunt and self._ac:
            columns["vm_pu"] = lambda: pick(points.vm, network.node_of_bus[self.catalogue.bus[et]], 0.0)
        return columns | (self._voltage(network.node_of_xward, "_internal") if et == "xward" else {})

    def _dcline(self) -> Lazy:
        def end(kind: str, side: str) -> Lazy:
            return self._pq(lambda: self.by_element(kind, self.power), f"_{side}") | {
                f"vm_{side}_pu": lambda: self.unit_voltage(kind, self.points.vm, 0.0),
                f"va_{side}_degree": lambda: np.rad2deg(self.unit_voltage(kind, self.points.va, 0.0)),
            }

        ends = end("dcline", "from") | end("dcline_to", "to")
        return ends | {"pl_mw": lambda: ends["p_from_mw"]() + ends["p_to_mw"]()}

    def _side(self, name: str, end: int, branch: Ints, nodes: Ints) -> Lazy:
        def current() -> Floats:
            kv = np.append(self.system.network.kv, np.nan)[nodes]
            return pick(self._current[end], branch, 0.0) / (np.sqrt(3) * kv)

        return self._voltage(nodes, f"_{name}") | {
            f"p_{name}_mw": lambda: pick(self._flow[end].real, branch, 0.0),
            f"q_{name}_mvar": lambda: pick(self._flow[end].imag, branch, 0.0),
            f"i_{name}_ka": current,
        }

    def _branch(self, et: str) -> Lazy:
        network, sides = self.system.network, _SIDES.get(et, _SIDES["line"])
        branches = network.sets[et]
        columns: dict[Any, Any] = {}
        for name, end, winding in sides:
            columns |= self._side(name, end, branches.branch[winding], branches.ends[end, winding])

        def each(pattern: str) -> Floats:
            return np.array([columns[pattern.format(name)]() for name, _, _ in sides])

        def loading() -> Floats:
            by_power = et in ("trafo", "trafo3w") and self.catalogue.trafo_loading == "power"
            flow, rating = (
                (np.abs(self._flow), network.rating_mva) if by_power else (self._current, network.rating_current)
            )
            percent = _percent(flow, np.where(np.isinf(rating) & (et == "line"), np.nan, rating)[:, None]).max(axis=0)
            return pick(percent, branches.branch, 0.0).max(axis=1) + 0 * each("i_{}_ka").sum(axis=0)

        return (
            columns
            | self._voltage(branches.ends[1, 0], "_internal")
            | {
                "pl_mw": lambda: each("p_{}_mw").sum(axis=0),
                "ql_mvar": lambda: each("q_{}_mvar").sum(axis=0),
                "i_ka": lambda: each("i_{}_ka").max(axis=0),
                "loading_percent": loading,
            }
        )

    def _switch(self) -> Lazy:
        switch, sets = self.catalogue.switch, self.system.network.sets

        def own(name: str) -> Floats:
            """Only a switch with an impedance has a flow of its own."""
            values = np.full((len(self.points), len(switch["et"])), np.nan)
            if "switch" in sets:
                values[:, sets["switch"].rows] = self._branch("switch")[name]()
            return values

        def current() -> Floats:
            values = own("i_ka")
            at_trafo = switch["et"] == "t"
            for at, et, name in (
                (switch["et"] == "l", "line", "i_ka"),
                (at_trafo & switch["at_hv"], "trafo", "i_hv_ka"),
                (at_trafo & ~switch["at_hv"], "trafo", "i_lv_ka"),
            ):
                if at.any():
                    values[:, at] = self._branch(et)[name]()[:, switch[et][at]]
            return np.where(switch["closed"], values, 0.0)

        flows: Lazy = {name: partial(own, name) for name in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")}
        return flows | {"i_ka": current, "loading_percent": lambda: _percent(current(), switch["in_ka"])}


def _percent(value: Floats, of: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * value / of
