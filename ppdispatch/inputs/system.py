"""A net, checked and read."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats
from ppdispatch.components.component import Source
from ppdispatch.components.listing import COMPONENTS
from ppdispatch.components.security.security import Security
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.grid.catalogue import read_catalogue
from ppdispatch.grid.checks import check_network
from ppdispatch.grid.conditions import PREVIOUS_P
from ppdispatch.grid.conversion import Conversion
from ppdispatch.grid.costs import read_costs, read_costs_if_any
from ppdispatch.grid.incidence import Incidence
from ppdispatch.grid.limits import read_branch_limits, read_voltage_limits
from ppdispatch.grid.network import read_network
from ppdispatch.grid.options import IGNORE_ANGLE_LIMITS, read_flow_limit, read_options
from ppdispatch.grid.settings import Settings
from ppdispatch.grid.system import System
from ppdispatch.grid.table import Tables
from ppdispatch.grid.taps import read_taps
from ppdispatch.grid.units import PREVIOUS_P_MW, Units, read_units
from ppdispatch.grid.voltage_dependence import read_voltage_dependence
from ppdispatch.inputs.stray_columns import warn_of_stray_columns
from ppdispatch.profiles.power_curves import EXCEEDS_RATING, RATED_MW
from ppdispatch.schema import check_net
from ppdispatch.uncertainty.definitions import FORCED_OUTAGE_RATE


def read_system(net: pandapowerNet, settings: Settings, extra: Any = None, times: pd.Index | None = None) -> System:
    """Check a net and read it, with the user's `extra` constraints and costs. The net is not changed."""
    check_net(net)
    own_keywords = (*(item.name for item in fields(settings) if item.name != "options"), "extra")
    options = read_options(net, settings.options, own_keywords, is_power_flow=settings.is_power_flow)
    flow_limit = read_flow_limit(net, settings.flow_limit, settings.options)
    is_ac = settings.grid == "ac"
    tables = Tables(net)
    check_network(tables)
    warn_of_stray_columns(net)
    conversion = Conversion(tables, options)
    network = read_network(tables, conversion, settings.grid, options)
    units = read_units(tables, network)
    rated = units.column(tables, RATED_MW)

    source = Source(tables, network, units, settings, units.column(tables, PREVIOUS_P_MW), times, extra)
    components = tuple(kind.read(source) for kind in COMPONENTS)
    state = {PREVIOUS_P: source.previous_p}
    named_tables = {}
    for component in components:
        units = component.limit_units(units)
        state |= component.initial_state(source)
        named_tables.update(component.tables())

    is_plant = np.isfinite(rated)
    depends_on_voltage = is_ac and options["voltage_depend_loads"]
    system = System(
        settings=settings,
        flow_limit=flow_limit,
        network=network,
        branch_limits=read_branch_limits(tables, network, settings.grid, not settings.options.get(IGNORE_ANGLE_LIMITS)),
        voltage_limits=read_voltage_limits(tables, network, units, settings),
        taps=read_taps(tables, conversion, network, settings.optimize_taps if is_ac else False),
        units=units,
        incidence=Incidence(network, units),
        costs=read_costs_if_any(tables, units) if settings.is_power_flow else read_costs(tables, units, is_plant),
        voltage_dependence=read_voltage_dependence(
            tables, units, depends_on_voltage, by_node=settings.dependence_by_node
        ),
        outage_rate=np.nan_to_num(units.column(tables, FORCED_OUTAGE_RATE)),
        rated=rated,
        most_available=_most_available(tables, units, rated),
        components=components,
        state=state,
        catalogue=read_catalogue(tables, conversion, options, named_tables),
    )
    if system[UserTerms].is_active(system):
        system[UserTerms].check_quantities(system)
    if system[Security].is_active(system):
        system[Security].check_response(system)
    return system


def _most_available(tables: Tables, units: Units, rated: Floats) -> Floats:
    most = np.fmin(rated, np.inf)
    sgens = units.of("sgen")
    most[sgens[tables["sgen"].flags(EXCEEDS_RATING.name)[units.row[sgens]]]] = np.inf
    return most


def with_state(system: System, **items: Any) -> System:
    """The system with other items of its state before the first step."""
    return replace(system, state=system.state | items)
