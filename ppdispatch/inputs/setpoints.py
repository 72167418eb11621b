"""A net and its scenarios as a power flow takes them: every unit at its set-point, and no limit enforced."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arrays import Bools, Floats
from ppdispatch.components.dcline import DcLines
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.grid.controls import Controls, read_controls
from ppdispatch.grid.options import stated_option
from ppdispatch.grid.system import System
from ppdispatch.grid.table import Tables
from ppdispatch.inputs.reading import read_scenarios
from ppdispatch.inputs.values import Change, Inputs
from ppdispatch.uncertainty.scenarios import Scenarios, spans_time


def controls_of(net: pandapowerNet, system: System) -> Controls:
    """The net's own set-points."""
    with_angles = bool(stated_option(net, system.settings.options, "calculate_voltage_angles", True))
    controls = read_controls(Tables(net), system.units, is_ac=system.grid == "ac", with_angles=with_angles)
    from_end = system.units.of("dcline")
    to_end = system.units.of("dcline_to")
    p = controls.p.copy()
    p[from_end], p[to_end] = system[DcLines].taken_at(p[from_end])
    return replace(controls, p=p)


def for_power_flows(net: pandapowerNet, system: System, responding: Bools) -> System:
    """The system of a power flow. A gen that is `responding` has limits on its power, controllable or not."""
    units = system.units
    freed = np.flatnonzero(responding & ~units.controls_p & (units.kind == "gen"))
    controls_p = units.controls_p.copy()
    controls_p[freed] = True
    min_p = units.min_p.copy()
    max_p = units.max_p.copy()
    min_p[freed], max_p[freed] = Tables(net)["gen"].limits_of_rows("min_p_mw", "max_p_mw", units.row[freed])
    units = replace(units, controls_p=controls_p, min_p=min_p, max_p=max_p)
    return replace(system.having(is_power_flow=True), units=units)


def is_plant(system: System) -> Bools:
    """The units whose `max_p_mw` is a forecast of what is available, and not a rating."""
    units = system.units
    return units.controls_p & ((units.kind == "sgen") | np.isfinite(system.rated))


def is_uncertain(inputs: Inputs) -> Bools:
    """The units whose power the inputs set."""
    found = np.zeros(len(inputs.system.units), dtype=bool)
    for change in inputs.of_units:
        found[change.units] |= _sets_power(inputs.system, change)
    return found


def _sets_power(system: System, change: Change) -> Bools:
    """By unit of the change. `max_p_mw` is only a limit, but for a plant."""
    if change.key.endswith("max_p_mw"):
        return is_plant(system)[change.units]
    return np.full(len(change.units), change.what in ("p", "factor"))


def scales_its_setpoint(inputs: Inputs) -> Bools:
    """The uncertain units that give a multiple of their set-point, and not what is available."""
    has_power = np.zeros(len(inputs.system.units), dtype=bool)
    for change in inputs.of_units:
        has_power[change.units] |= _sets_power(inputs.system, change) & (change.what == "p")
    return is_uncertain(inputs) & ~has_power & ~is_plant(inputs.system)


def read_flow_inputs(net: pandapowerNet, system: System, scenarios: Scenarios, name: str) -> Inputs:
    """Scenarios as checked inputs to the system of a power flow."""
    if spans_time(scenarios):
        raise InputError(
            f"The {name} span time, and a power flow has one step. Give each step as a scenario of its own, "
            "as Scenarios(profiles) does."
        )
    inputs = read_scenarios(net, system, scenarios, name)
    _check_powers(inputs, name)
    return inputs


def _check_powers(inputs: Inputs, name: str) -> None:
    """Refuse a plant that would give an unlimited power."""
    for change in inputs.of_units:
        unlimited = _sets_power(inputs.system, change) & (change.values.max(axis=0, initial=0) >= UNLIMITED)
        if unlimited.any():
            raise InputError(
                f"{inputs.system.units.names(change.units[unlimited])} gives what is available, which the {name} "
                "leave unlimited; give it a number."
            )


def given_powers(inputs: Inputs, controls: Controls) -> tuple[Conditions, Floats, Floats]:
    """The rows' limits and prices, and each unit's P and Q as (rows, units).

    An uncertain plant gives its share of what is available. A power that is an input breaks no limit of its own.
    """
    system = inputs.system
    units = system.units
    uncertain = is_uncertain(inputs)
    p, q, most = _as_stated(inputs, controls, uncertain)
    has_no_limit = ~units.controls_p | (uncertain & is_plant(system))
    most[:, has_no_limit] = p[:, has_no_limit]
    at = np.flatnonzero(uncertain & units.controls_p)
    most[:, at] = np.maximum(most[:, at], p[:, at])
    curtailed = np.flatnonzero(uncertain & (controls.given_share < 1))
    p[:, curtailed] *= controls.given_share[curtailed]

    if all(change.what in ("p", "q", "factor") for change in inputs.changes):
        conditions = inputs.forecast().seen_as(len(inputs))  # much quicker, and those powers are not read from it
    else:
        conditions = inputs.conditions()
    least = inputs.stated("min_p") if system.varies("min_p").any() else _in_each_row(units.min_p, len(inputs))
    least[:, at] = np.minimum(least[:, at], p[:, at])
    if system.varies("in_service").any():
        p, q, least, most = (np.where(conditions.in_service, values, 0.0) for values in (p, q, least, most))
    return replace(conditions, minimum=least, available=most), p, q


def _as_stated(inputs: Inputs, controls: Controls, uncertain: Bools) -> tuple[Floats, Floats, Floats]:
    """Each unit's P before any curtailment, its Q, and its `max_p_mw`. A factor on a plant leaves its Q alone."""
    system = inputs.system
    units = system.units
    plants = is_plant(system)
    follows_forecast = plants & uncertain & (units.max_p < UNLIMITED)
    forecast = np.where(follows_forecast, np.minimum(units.max_p, UNLIMITED) * units.scaling, controls.p)
    p, q, limit = (_in_each_row(values, len(inputs)) for values in (forecast, controls.q, units.max_p))
    for change in inputs.of_units:
        at = change.units
        if change.what == "factor":
            factor = np.asfortranarray(np.maximum(change.values, 0))
            p[:, at] *= factor
            q[:, at[~plants[at]]] *= factor[:, ~plants[at]]
        elif change.what == "q":
            q[:, at] = change.values
        elif change.what == "p":
            is_power = _sets_power(system, change)
            p[:, at[is_power]] = change.values[:, is_power]
            limit[:, at[~is_power]] = change.values[:, ~is_power]
    sources = np.flatnonzero(uncertain & (units.sign > 0))
    p[:, sources] = inputs.physical(p[:, sources], sources)
    return p, q, limit


def _in_each_row(by_unit: Floats, rows: int) -> Floats:
    """With each unit's values side by side in memory, which makes it quick to pick units and to sum them by node."""
    return np.repeat(by_unit[:, None], rows, axis=1).T
