"""Profiles and scenario values, checked against a system and turned into arrays by unit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.conditions import UNLIMITED, Change, Inputs
from ppdispatch.grid.limits import LOWER, UPPER, Limit
from ppdispatch.grid.system import System
from ppdispatch.profiles.frames import Frames
from ppdispatch.profiles.power_curves import WEATHER, plant_curve
from ppdispatch.schema import UNIT_TABLES

# What each column changes.
_CHANGES = {
    "p_mw": "p",
    "q_mvar": "q",
    "min_p_mw": "min_p",
    "max_p_mw": "p",
    "price_per_mwh": "price",
    "factor": "factor",
}
_CHANGES |= dict.fromkeys(WEATHER, "p") | {
    "sell_price_per_mwh": "sell",
    "in_service": "running",
    "air_temperature_c": "",
}


def read_inputs(net: pandapowerNet, system: System, frames: Frames, rows: int, name: str) -> Inputs:
    """The frames as checked inputs to the system."""
    inputs = read_changes(net, system, frames, rows, name)
    check_inputs(inputs, name)
    return inputs


def own_inputs(system: System) -> Inputs:
    """The net's own values as checked inputs."""
    inputs = Inputs(system)
    check_prices(inputs)
    return inputs


def read_changes(net: pandapowerNet, system: System, frames: Frames, rows: int, name: str) -> Inputs:
    """The frames as inputs that are yet to be combined with others, and then checked.

    Their system is the given one, with the prices and limits that only the frames give it.
    """
    units, changes, costs = system.units, [], system.costs
    for (et, column), frame in frames.items():
        where = f"{name}[{(et, column)!r}]"
        if et not in UNIT_TABLES or column not in _CHANGES:
            raise InputError(
                f"{where} cannot vary: the table must be one of {listing(UNIT_TABLES)}, and the column one of "
                f"{listing(_CHANGES, 20)}.{suggestion(column, _CHANGES) if column not in _CHANGES else ''}"
            )
        if len(unknown := frame.columns[~frame.columns.isin(net[et].index)]):
            raise InputError(f"{where} has a column for {et} {listing(map(repr, unknown))}, which is not in the net.")
        found = pd.Index(units.element[units.of(et)]).get_indexer(frame.columns)
        at, values = units.of(et)[found[found >= 0]], frame.to_numpy()
        if (idle := ~_has_effect(system, et, column, at)).any():
            mend = "its power is given" if column.startswith(("min", "max")) else "the dispatch decides that"
            warn(f"{where} is ignored for {units.names(at[idle])}: {mend}.")
        used = np.flatnonzero(found >= 0)[~idle]
        at, values = at[~idle], values if len(used) == values.shape[1] else values[:, used]
        if column in WEATHER:
            curves = (plant_curve(net, et, element, column) for element in units.element[at])
            air = frames.get((et, "air_temperature_c"), pd.DataFrame())
            powers = (
                rated * (curve.at(air[element].to_numpy()) if element in air else curve)(series)
                for (curve, rated), element, series in zip(curves, units.element[at], values.T, strict=True)
            )
            values = np.array(list(powers)).T
        elif column == "air_temperature_c":
            sunlit = frames.get((et, "irradiance_w_m2"), pd.DataFrame()).columns
            if idle_air := [e for e in frame.columns if e not in sunlit or pd.isna(net[et].loc[e].get("pv_module"))]:
                warn(
                    f"{where} is ignored for {et} {listing(idle_air)}: it needs a PV module, "
                    "and irradiance_w_m2 beside it."
                )
            continue
        elif column == "in_service":
            system = _failing(system, where, et, at, values)
        elif column == "sell_price_per_mwh":
            costs = replace(costs, two_priced=costs.two_priced | np.isin(np.arange(len(units)), at))
        elif column in ("p_mw", "q_mvar") and (units.scaling[at] != 1).any():
            values = values * np.where(units.controls_p[at] & (column == "p_mw"), 1.0, units.scaling[at])
        if column == "price_per_mwh":
            if np.isin(at, costs.p.line_unit).any():
                raise InputError(
                    f"{where}: {units.names(np.intersect1d(at, costs.p.line_unit))} has a pwl_cost, "
                    "so no one price to replace."
                )
            polynomial = costs.p.polynomial * costs.stated
            costs = replace(
                costs,
                stated=True,
                p=replace(costs.p, polynomial=polynomial, priced=costs.p.priced | np.isin(np.arange(len(units)), at)),
            )
        if len(at):
            changes.append(Change(_CHANGES[column], at, values, f"{et}.{'p_mw' if column in WEATHER else column}"))
    inputs = Inputs(replace(system, costs=costs, limits=_with_varied_limits(system, changes)), changes, rows)
    setters = sum((np.bincount(c.units, minlength=len(units)) for c in changes if c.what == "p"), np.zeros(len(units)))
    if (setters > 1).any():
        raise InputError(
            f"{name} give the power of {units.names(setters > 1)} twice; keep one of p_mw, max_p_mw and the weather."
        )
    return inputs


def _with_varied_limits(system: System, changes: list[Change]) -> list[Limit]:
    """A limit that only the changes give must have a name too, for a diagnosis and for `.binding()`."""
    units, limits = system.units, list(system.limits)
    for change in changes:
        if change.what not in ("p", "min_p"):
            continue
        column, side = ("max_p_mw", UPPER) if change.what == "p" else ("min_p_mw", LOWER)
        named = [unit for limit in limits if limit.column == column for unit in limit.at]
        at = np.setdiff1d(change.units[units.controls_p[change.units]], named)
        if len(at):
            none = np.full(len(at), side * np.inf)
            limits.append(Limit(units.kind[at[0]], units.element[at], column, "p", side, at, none, np.ones(len(at))))
    return limits


def _failing(system: System, where: str, et: str, at: Ints, values: Floats) -> System:
    """The system with these units among those that may be out."""
    units, failing = system.units, np.isin(np.arange(len(system.units)), at)
    if et not in ("gen", "sgen") or not np.isin(values, (0, 1)).all() or system.settings.hours is not None:
        raise InputError(f"{where}: outages are modelled for a gen or sgen, as 0 or 1, in a single step.")
    if system.grid == "ac" and (holding := failing & (units.kind == "gen") & ~units.controls_p).any():
        raise InputError(
            f"{where}: {units.names(holding)} holds its bus's voltage, which it cannot when it is out. "
            "Set controllable to True."
        )
    return replace(system, outage_rate=np.where(failing & (system.outage_rate == 0), np.nan, system.outage_rate))


def _has_effect(system: System, et: str, column: str, at: Ints) -> Bools:
    units = system.units
    if column == "q_mvar":
        return ~units.controls_q[at]
    if column in ("min_p_mw", "max_p_mw"):
        return units.controls_p[at]
    if column in ("p_mw", "factor") and et in ("ext_grid", "storage"):
        return ~units.controls_p[at]
    return np.ones(len(at), dtype=bool)


def check_prices(inputs: Inputs) -> None:
    """A selling price must leave the cost convex."""
    costs, units = inputs.system.costs, inputs.system.units
    if not costs.two_priced.any():
        return
    for unit in np.flatnonzero(costs.two_priced).tolist():
        if (costs.p.corners(unit)[0] <= 0).any():
            raise InputError(
                f"{units.names(np.array([unit]))}: its pwl_cost has a segment for exports, and sell_price_per_mwh "
                "prices them too; drop one of the two."
            )
    if (dearer := (inputs.conditions().spread < 0).any(axis=0)).any():
        raise InputError(
            f"{units.names(dearer)}: sell_price_per_mwh is above the price of imports, "
            "at least at times, so it would pay to buy and sell at once. Lower it to that price there."
        )


def check_inputs(inputs: Inputs, name: str) -> None:
    """Refuse what cannot be, and warn of what is clipped, in the inputs as they will be solved."""
    check_factors(inputs, name)
    check_prices(inputs)
    warn_of_clipping(inputs.system, inputs.clipped(), len(inputs), name)


def check_factors(inputs: Inputs, name: str) -> None:
    unlimited = (inputs.own("p") >= UNLIMITED) & ~inputs.changed("p")
    if (scaled := unlimited & inputs.changed("factor")).any():
        raise InputError(
            f"{name} scale the max_p_mw of {inputs.system.units.names(scaled)}, which has none; give it one."
        )


def warn_of_clipping(system: System, clipped: Ints, rows: int, name: str) -> None:
    """`clipped` is each unit's number of rows that ask for what cannot be."""
    if clipped.any():
        warn(
            f"{system.units.names(clipped > 0)}: in up to {clipped.max()} of {rows} rows of the {name}, "
            "the power would be below zero or above the plant's rating, and is clipped to that range."
        )
