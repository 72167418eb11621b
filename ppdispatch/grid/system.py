"""A net as checked arrays: all that the model and the results know of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arguments import choice
from ppdispatch.arrays import Bools, Complexes, Floats, Ints, Labels
from ppdispatch.errors import warn
from ppdispatch.grid import devices, limits
from ppdispatch.grid.checks import check_network
from ppdispatch.grid.conversion import Conversion, result_columns
from ppdispatch.grid.costs import Costs, read_costs
from ppdispatch.grid.emissions import Emissions, read_emissions
from ppdispatch.grid.network import DEAD, Network, read_network
from ppdispatch.grid.options import read_options
from ppdispatch.grid.settings import Settings
from ppdispatch.grid.storage import Storage, read_storage
from ppdispatch.grid.table import Tables
from ppdispatch.grid.taps import Taps, read_taps
from ppdispatch.grid.units import Units, read_units
from ppdispatch.grid.vpp import Vpps, read_vpps
from ppdispatch.schema import UNIT_TABLES, check_net


@dataclass(frozen=True)
class Catalogue:
    """What results need of the net, copied so that they outlive later changes to it."""

    index: dict[str, Ints]
    names: dict[str, Labels]
    columns: dict[str, list[str]]  # of pandapower's result tables
    bus_in_service: Bools
    bus: dict[str, Ints]  # the row in net.bus of each shunt, ward and xward
    shunt: dict[str, Complexes]  # what each of them takes at 1 pu, in MVA
    tap_pos: dict[str, Floats]
    switch: dict[str, np.ndarray]
    trafo_loading: str
    slack_gens: Ints  # their indices


@dataclass(frozen=True)
class System:
    settings: Settings
    flow_limit: str
    network: Network
    taps: Taps
    units: Units
    costs: Costs
    limits: list[limits.Limit]
    vm_setpoint: Floats
    storage: Storage
    connections: devices.Connections
    links: devices.Links
    voltage_dependence: Floats
    emissions: dict[str, Emissions]  # by pollutant
    vpps: Vpps
    previous: Floats  # by unit: the power in the step before
    outage_rate: Floats
    rated: Floats  # by unit; NaN for all but wind and PV plants
    adjustable: Bools
    bid: Floats  # (2, units): on the deviation and on its square; NaN where there is none
    catalogue: Catalogue

    @property
    def grid(self) -> str:
        return self.settings.grid

    @property
    def limits_power(self) -> Bools:
        """By branch: whether its limit is on apparent power, and not on current."""
        by_power = np.full(self.network.ends.shape[1], self.flow_limit == "mva")
        for et in ("trafo", "trafo3w"):
            if et in self.network.sets and self.catalogue.trafo_loading == "power":
                branches = self.network.sets[et].branch
                by_power[branches[branches != DEAD]] = True
        return by_power

    @property
    def rating(self) -> Floats:
        return np.where(self.limits_power, self.network.rating_mva, self.network.rating_current)

    @cached_property
    def cut_off(self) -> Bools:
        return self.units.node == DEAD

    @cached_property
    def hours(self) -> Floats:
        """The length of each step."""
        return np.array(self.settings.hours or [self.settings.duration_h], dtype=float)

    def bounds(self, quantity: str) -> tuple[Floats, Floats]:
        """By unit: the tightest lower and upper limits on one of its quantities, such as "ramp" or "energy"."""
        if quantity not in self._bounds:
            self._bounds[quantity] = limits.tightest(self.limits, quantity, len(self.units))
        return self._bounds[quantity]

    @cached_property
    def _bounds(self) -> dict[str, tuple[Floats, Floats]]:
        return {}

    def having(self, **settings: Any) -> "System":
        """This system with other prices, caps, objective or steps."""
        return replace(self, settings=replace(self.settings, **settings))


def read_system(net: pandapowerNet, settings: Settings) -> System:
    """Check a net and read it. The net is not changed."""
    check_net(net)
    options = read_options(net, settings.options, tuple(vars(settings)))
    flow_limit = net.get("flow_limit", "current") if settings.flow_limit is None else settings.flow_limit
    choice("flow_limit", flow_limit, ("current", "mva"))
    tables, ac = Tables(net), settings.grid == "ac"
    check_network(tables)
    conversion = Conversion(tables, options)
    network = read_network(tables, conversion, settings.grid, options)
    units = read_units(tables, network)
    if (cut_off := (units.node == DEAD) & (units.p > 0)).any():
        warn(f"{units.names(cut_off)}: cut off from every source, so {units.p[cut_off].sum():g} MW is unserved.")
    storage, links = read_storage(tables, units), devices.read_links(tables, units)
    connections = devices.read_connections(tables, units)
    voltage_limits, vm_setpoint = limits.voltage_limits(tables, network, units) if ac else ([], np.empty(0))
    stated = [
        *voltage_limits,
        *limits.unit_limits(tables, units, links, connections),
        *(
            limits.step_limits(tables, units, storage, settings.duration_h)
            if settings.hours is None
            else limits.horizon_limits(tables, units, storage)
        ),
        *(limits.branch_limits(tables, network) if settings.grid != "copperplate" else ()),
    ]
    vpps = read_vpps(tables, units)
    adjustable = np.ones(len(units), dtype=bool)
    for et in UNIT_TABLES:
        adjustable[units.of(et)] = tables[et].flags("adjustable", et != "storage")[units.row[units.of(et)]]
    return System(
        settings=settings,
        flow_limit=flow_limit,
        network=network,
        taps=read_taps(tables, conversion, network, settings.optimize_taps if ac else False),
        units=units,
        costs=read_costs(tables, units),
        limits=[limit for limit in stated if len(limit.at) and (ac or limit.quantity != "q")],
        vm_setpoint=vm_setpoint,
        storage=storage,
        connections=connections,
        links=links,
        voltage_dependence=devices.read_voltage_dependence(tables, units, ac and options["voltage_depend_loads"]),
        emissions=read_emissions(tables, units, settings),
        vpps=vpps,
        previous=units.column(tables, "previous_p_mw"),
        outage_rate=np.nan_to_num(units.column(tables, "forced_outage_rate")),
        rated=units.column(tables, "rated_mw"),
        adjustable=adjustable,
        bid=np.array([units.column(tables, f"adjustment_per_{unit}") for unit in ("mwh", "mw2h")]),
        catalogue=_catalogue(tables, options, vpps),
    )


def _catalogue(tables: Tables, options: dict[str, Any], vpps: Vpps) -> Catalogue:
    columns = {et: names for et, names in result_columns(tables.net).items() if len(tables.net[et])}
    bus, switch = tables["bus"], tables["switch"]
    shunt: dict[str, Complexes] = {et: _shunt_power(tables, et) for et in ("shunt", "ward", "xward") if et in columns}
    plants: dict[str, Any] = {"vpp": vpps.names} if len(vpps.names) else {}
    switches: dict[str, np.ndarray] = {}
    if len(switch):
        switches = {"et": switch.words("et"), "closed": switch.flags("closed", True).copy()}
        switches["in_ka"] = switch.numbers("in_ka", np.nan)
        for kind, et in (("l", "line"), ("t", "trafo")):
            switches[et] = switch.positions("element", tables[et], switches["et"] == kind)
        switches["at_hv"] = np.append(tables["trafo"].numbers("hv_bus"), -1)[switches["trafo"]] == switch.numbers("bus")
    return Catalogue(
        index={et: tables[et].index.copy() for et in columns} | plants,
        names={et: tables[et].words("name") for et in columns} | plants,
        columns=columns,
        bus_in_service=bus.in_service.copy(),
        bus={et: tables[et].positions("bus", bus) for et in shunt},
        shunt=shunt,
        tap_pos={et: tables[et].numbers("tap_pos", np.nan) for et in ("trafo", "trafo3w") if et in columns},
        switch=switches,
        trafo_loading=options["trafo_loading"],
        slack_gens=tables["gen"].index[tables["gen"].flags("slack", False)],
    )


def _shunt_power(tables: Tables, et: str) -> Complexes:
    table = tables[et]
    if et != "shunt":
        return np.where(table.in_service, table.numbers("pz_mw") + 1j * table.numbers("qz_mvar"), 0)
    power = (table.numbers("p_mw") + 1j * table.numbers("q_mvar")) * table.numbers("step")
    for row in np.flatnonzero(table.flags("step_dependency_table", False) & table.in_service):
        steps, shunt = tables.net["shunt_characteristic_table"], table.frame.iloc[row]
        step = steps[(steps.id_characteristic == shunt.id_characteristic_table) & (steps.step == shunt.step)]
        power[row] = step.p_mw.sum() + 1j * step.q_mvar.sum()
    bus_kv = tables["bus"].numbers("vn_kv")[table.positions("bus", tables["bus"])]
    ratio = np.nan_to_num(bus_kv / table.numbers("vn_kv", np.nan), nan=1.0)
    return np.where(table.in_service, power * ratio**2, 0)
