"""Wind plants, PV plants and batteries: pandapower's own elements, with a few more columns."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pandapower import pandapowerNet

from ppdispatch.arguments import flag, number, ordered
from ppdispatch.components.imbalance import plants as imbalance
from ppdispatch.elements.columns import as_they_would_be, checked, create, free_index, write
from ppdispatch.errors import InputError
from ppdispatch.grid.table import Tables
from ppdispatch.profiles.power_curves import EXCEEDS_RATING, Curve, PvModule
from ppdispatch.schema import check_elements


def create_wind(
    net: pandapowerNet,
    bus: int,
    rated_mw: float,
    *,
    wind_speed_m_s: float | None = None,
    p_mw: float | None = None,
    cost_per_mwh: float = 0.0,
    cut_in_m_s: float = 3.0,
    rated_m_s: float = 12.0,
    cut_out_m_s: float = 25.0,
    hub_height_m: float | None = None,
    measurement_height_m: float = 10.0,
    shear_exponent: float = 1 / 7,
    min_q_mvar: float = 0.0,
    max_q_mvar: float = 0.0,
    max_connection_mw: float | None = None,
    adjustable: bool = True,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Add a curtailable wind plant, and return its index in `net.sgen`.

    The forecast is `wind_speed_m_s`, through the power curve, or `p_mw`; without either it is the rating. It is
    kept as the sgen's `max_p_mw`. `max_connection_mw` limits the plant together with the batteries behind it.
    With `hub_height_m`, all its wind speeds are taken as measured at `measurement_height_m`, and scaled by a power law.
    """
    curve = checked(rated_mw=rated_mw, cut_in_m_s=cut_in_m_s, rated_m_s=rated_m_s, cut_out_m_s=cut_out_m_s)
    number("rated_m_s", rated_m_s, cut_in_m_s, above=True)
    ordered("rated_m_s", rated_m_s, "cut_out_m_s", cut_out_m_s)
    if hub_height_m is not None:
        hub_m = number("hub_height_m", hub_height_m, 0, above=True)
        measured_m = number("measurement_height_m", measurement_height_m, 0, above=True)
        curve["hub_speed_factor"] = (hub_m / measured_m) ** number("shear_exponent", shear_exponent, 0, 1)
    forecast = _forecast(rated_mw, p_mw, "wind_speed_m_s", wind_speed_m_s, curve)
    columns = curve | checked(max_connection_mw=max_connection_mw) | {"adjustable": flag("adjustable", adjustable)}
    native = _native(min_q_mvar, max_q_mvar, name, index, in_service) | {"type": "WP"}
    return _create_plant(net, bus, forecast, cost_per_mwh, native, columns)


def create_pv(
    net: pandapowerNet,
    bus: int,
    rated_mw: float,
    *,
    irradiance_w_m2: float | None = None,
    p_mw: float | None = None,
    cost_per_mwh: float = 0.0,
    standard_w_m2: float = 1000.0,
    knee_w_m2: float = 150.0,
    module: PvModule | None = None,
    air_temperature_c: float = 20.0,
    exceeds_rating: bool = False,
    min_q_mvar: float = 0.0,
    max_q_mvar: float = 0.0,
    max_connection_mw: float | None = None,
    adjustable: bool = True,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Add a curtailable PV plant, and return its index in `net.sgen`.

    The forecast is `irradiance_w_m2`, through the power curve, or `p_mw`; without either it is the rating. It is
    kept as the sgen's `max_p_mw`. `max_connection_mw` limits the plant together with the batteries behind it.
    With `module`, the curve is that module's greatest power at `air_temperature_c`, scaled to the rating.
    With `exceeds_rating`, the plain curve goes on rising beyond `standard_w_m2`.
    """
    curve = checked(rated_mw=rated_mw, standard_w_m2=standard_w_m2, knee_w_m2=knee_w_m2)
    ordered("knee_w_m2", knee_w_m2, "standard_w_m2", standard_w_m2)
    if module is not None:
        if not isinstance(module, PvModule):
            raise InputError(f"module is a {type(module).__name__}; it must be a PvModule.")
        curve |= checked(air_temperature_c=air_temperature_c) | {"pv_module": json.dumps(asdict(module))}
    if flag("exceeds_rating", exceeds_rating):
        curve[EXCEEDS_RATING.name] = True
        Curve.of("irradiance_w_m2", curve)
    forecast = _forecast(rated_mw, p_mw, "irradiance_w_m2", irradiance_w_m2, curve)
    columns = curve | checked(max_connection_mw=max_connection_mw) | {"adjustable": flag("adjustable", adjustable)}
    native = _native(min_q_mvar, max_q_mvar, name, index, in_service) | {"type": "PV"}
    return _create_plant(net, bus, forecast, cost_per_mwh, native, columns)


def create_battery(
    net: pandapowerNet,
    bus: int,
    max_p_mw: float,
    max_e_mwh: float,
    *,
    soc_percent: float = 50.0,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    inverter_efficiency: float = 1.0,
    min_soc_percent: float = 0.0,
    max_soc_percent: float = 100.0,
    cost_per_mwh: float = 0.0,
    end_soc_percent: float | None = None,
    self_discharge_percent_per_day: float | None = None,
    wear_cost_per_mwh: float | None = None,
    wear_weights: Mapping[float, float] | None = None,
    switching_cost: float | None = None,
    min_running_mw: float | None = None,
    behind: int | None = None,
    min_q_mvar: float = 0.0,
    max_q_mvar: float = 0.0,
    adjustable: bool = False,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Add a battery, and return its index in `net.storage`. As in pandapower, positive power charges it.

    `max_p_mw` holds both ways, at the grid. `cost_per_mwh` is paid for what it gives, and earned for what it takes.
    `self_discharge_percent_per_day` is the share of its charge that it loses in 24 idle hours, from 0 to below 100.
    `wear_cost_per_mwh` is paid on what it gives and takes, times `wear_weights`, a dict from state of charge in
    percent to a factor.
    `switching_cost` is paid for each change of direction. Unless it is idle, it runs at `min_running_mw` or more.
    `behind` is the sgen index of a plant at the same bus whose connection it shares: their joint power keeps within
    the plant's `max_connection_mw`, or else its rating.
    """
    number("max_p_mw", max_p_mw, 0, above=True)
    number("max_e_mwh", max_e_mwh, 0, above=True)
    columns = checked(
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        inverter_efficiency=inverter_efficiency,
        max_soc_percent=max_soc_percent,
        end_soc_percent=end_soc_percent,
        self_discharge_percent_per_day=self_discharge_percent_per_day,
        wear_cost_per_mwh=wear_cost_per_mwh,
        switching_cost=switching_cost,
        min_running_mw=min_running_mw,
    )
    ordered("min_running_mw", min_running_mw or 0.0, "max_p_mw", max_p_mw)
    ordered("end_soc_percent", end_soc_percent or 0.0, "max_soc_percent", max_soc_percent)
    if wear_weights is not None:
        columns["wear_weights"] = _wear_weights_text(wear_weights)
    lowest_soc = number("min_soc_percent", min_soc_percent, 0, 100)
    ordered("min_soc_percent", lowest_soc, "max_soc_percent", max_soc_percent)
    number("soc_percent", soc_percent, min_soc_percent, max_soc_percent)
    columns["adjustable"] = flag("adjustable", adjustable)
    native = _native(min_q_mvar, max_q_mvar, name, index, in_service)
    native |= {"p_mw": 0.0, "min_p_mw": -max_p_mw, "max_p_mw": max_p_mw, "soc_percent": soc_percent}
    native |= {"min_e_mwh": max_e_mwh * min_soc_percent / 100, "max_e_mwh": max_e_mwh}
    price = -number("cost_per_mwh", cost_per_mwh)
    check_elements(net, [bus], "bus", ("bus",))
    connection = {} if behind is None else _connection(net, behind, bus)
    if connection:
        columns["connection"] = connection["connection"]
    battery = _create(net, "storage", bus, price, native, columns)
    if behind is not None:
        write(net, "sgen", [behind], connection)
    return battery


def set_adjustment_cost(
    net: pandapowerNet, element: Any, et: str, *, per_mwh: float = 0.0, per_mw2h: float = 0.0
) -> None:
    """Set the real-time bid of one element or several: `per_mwh * |d| + per_mw2h * d**2` for a deviation of d MW."""
    elements = check_elements(net, element, et)
    write(net, et, elements, checked(adjustment_per_mwh=per_mwh, adjustment_per_mw2h=per_mw2h))


def set_imbalance_cost(
    net: pandapowerNet, element: Any, et: str, *, shortfall_per_mwh: float = 0.0, surplus_per_mwh: float = 0.0
) -> None:
    """Let one plant, or several, be scheduled at any power s up to its rating, and pay for missing that:

        shortfall_per_mwh * E[(s - W)+] + surplus_per_mwh * E[(W - s)+]

    W is its available power by its own uncertainty, which it must have already. A unit without `rated_mw` has
    `max_p_mw` as its rating. Studies that draw W themselves refuse this cost.
    """
    elements = check_elements(net, element, et, imbalance.TABLES)
    prices = {"shortfall_per_mwh": shortfall_per_mwh, "surplus_per_mwh": surplus_per_mwh}
    prices = {name: number(name, price, 0) for name, price in prices.items()}
    table = as_they_would_be(net, et, elements, prices)
    for row in range(len(table)):
        imbalance.available_power(Tables(net), table, row)
    write(net, et, elements, prices)


def _wear_weights_text(wear_weights: Mapping[float, float]) -> str:
    """The checked weights as JSON: pairs of state of charge in percent and factor, in rising order."""
    if not isinstance(wear_weights, Mapping) or not wear_weights:
        raise InputError("wear_weights must be a dict such as {30: 1.5, 100: 0.6}.")
    pairs = [
        [number("wear_weights", soc, 0, 100), number("wear_weights", factor, 0)] for soc, factor in wear_weights.items()
    ]
    return json.dumps(sorted(pairs))


def _forecast(rated_mw: float, p_mw: float | None, name: str, weather: float | None, columns: dict[str, Any]) -> float:
    """The forecast in MW: from the weather through the power curve, or `p_mw`, or else the rating."""
    if weather is None:
        return number(
            "p_mw", rated_mw if p_mw is None else p_mw, 0, math.inf if EXCEEDS_RATING.name in columns else rated_mw
        )
    if p_mw is not None:
        raise InputError(f"Both {name} and p_mw give the forecast; leave one out.")
    curve = Curve.of(name, columns)
    return rated_mw * float(curve(number(name, weather, 0)))


def _native(
    min_q_mvar: float, max_q_mvar: float, name: str | None, index: int | None, in_service: bool
) -> dict[str, Any]:
    """The arguments that pandapower's `create_sgen` and `create_storage` share."""
    ordered("min_q_mvar", number("min_q_mvar", min_q_mvar), "max_q_mvar", number("max_q_mvar", max_q_mvar))
    limits = {"min_q_mvar": min_q_mvar, "max_q_mvar": max_q_mvar, "controllable": True}
    return limits | {"name": name, "index": index, "in_service": flag("in_service", in_service)}


def _create_plant(
    net: pandapowerNet, bus: int, forecast: float, cost_per_mwh: float, native: dict[str, Any], columns: dict[str, Any]
) -> int:
    power = {"p_mw": forecast, "min_p_mw": 0.0, "max_p_mw": forecast}
    return _create(net, "sgen", bus, number("cost_per_mwh", cost_per_mwh), native | power, columns)


def _create(
    net: pandapowerNet, et: str, bus: int, price: float, native: dict[str, Any], columns: dict[str, Any]
) -> int:
    """Add an element with its columns and price, and return its index. All is checked before the net changes."""
    check_elements(net, [bus], "bus", ("bus",))
    index = create(net, et, bus, **(native | {"index": free_index(net, et, native["index"])}))
    write(net, et, [index], columns)
    if price:
        create(net, "poly_cost", index, et, price)
    return index


def _connection(net: pandapowerNet, plant: int, bus: int) -> dict[str, Any]:
    """The plant's columns that describe its connection."""
    check_elements(net, [plant], "sgen")
    row = net.sgen.loc[plant].dropna()
    if row.bus != bus:
        raise InputError(f"behind: sgen {plant} is at bus {row.bus}, not at bus {bus}; put the battery there.")
    limit = row.get("max_connection_mw", row.get("rated_mw"))
    if limit is None:
        raise InputError(f"behind: sgen {plant} has no connection limit; set its max_connection_mw.")
    taken = set(net.sgen.get("connection", ())) | set(net.storage.get("connection", ()))
    candidates = (f"connection {n}" for n in range(len(taken) + 1))
    fresh = next(name for name in candidates if name not in taken)
    return {"connection": row.get("connection") or fresh, "max_connection_mw": float(limit)}
