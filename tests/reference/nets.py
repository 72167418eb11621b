"""The pandapower net, the profiles, the scenarios and the arguments of a case."""

import copy
from dataclasses import asdict
from itertools import accumulate
from math import inf, nan, sqrt

import pandapower as pp
import pandas as pd

import ppdispatch as ppd

from .case import Piecewise, element_of

EMPTY_NET = pp.create_empty_network()
MIN_VM_PU = 0.9
MAX_VM_PU = 1.1
LOADING_PERCENT = 80.0  # of a line that has a limit
GAP = 1e-6  # with commitment, whose default gap would hide small errors


def build_net(case):
    net = copy.deepcopy(EMPTY_NET)
    vn_kv = 0.4 if case.largest_mw < 0.5 else 20.0 if case.largest_mw < 50 else 380.0
    pp.create_buses(net, case.buses, vn_kv, min_vm_pu=MIN_VM_PU, max_vm_pu=MAX_VM_PU)
    for line in case.lines:
        create_line(net, case, line, vn_kv)
    for line in case.dc_lines:
        create_dc_line(net, line)
    for unit in case.units:
        create_unit(net, unit)
        create_cost(net, unit)
    for unit in case.units:
        set_columns(net, unit)
        set_commitment(net, unit)
    for reserve in case.reserves:
        create_reserve(net, case, reserve)
    for number, connection in enumerate(case.connections):
        for unit in map(case.unit, connection.members):
            net[unit.et].loc[unit.index, "connection"] = f"connection {number}"
            net[unit.et].loc[unit.index, "max_connection_mw"] = connection.max_connection_mw
    for recorded in case.recorded:
        unit = case.unit(recorded.unit)
        distribution = ppd.Recorded(recorded.values, recorded.weights)
        ppd.create_uncertainty(net, unit.index, unit.et, distribution, variable=recorded.variable)
    return net


def rating_of(case, line):
    """In MVA, at a loading of 100 %."""
    return line.limit_mw * 100 / LOADING_PERCENT if line.limit_mw < inf else case.smallest_mw


def create_line(net, case, line, vn_kv):
    base_ohm = vn_kv**2 / case.largest_mw
    has_limit = line.limit_mw < inf
    rating_mva = rating_of(case, line)
    index = pp.create_line_from_parameters(
        net,
        line.from_bus,
        line.to_bus,
        length_km=1.0,
        r_ohm_per_km=line.r_pu * base_ohm,
        x_ohm_per_km=line.x_pu * base_ohm,
        c_nf_per_km=0.0,
        max_i_ka=rating_mva / (sqrt(3) * vn_kv),
        max_loading_percent=LOADING_PERCENT if has_limit else nan,
    )
    if line.emergency_mw is not None:
        net.line.loc[index, line.emergency_column] = 100 * line.emergency_mw / rating_mva


def create_dc_line(net, line):
    most_mvar = line.max_p_mw / 2
    pp.create_dcline(
        net,
        **asdict(line),
        p_mw=line.max_p_mw / 2,
        vm_from_pu=1.0,
        vm_to_pu=1.0,
        min_q_from_mvar=-most_mvar,
        min_q_to_mvar=-most_mvar,
        max_q_from_mvar=most_mvar,
        max_q_to_mvar=most_mvar,
    )


def cell(value):
    return nan if value is None else value


def create_unit(net, unit):
    reactive = {"min_q_mvar": -cell(unit.max_q_mvar), "max_q_mvar": cell(unit.max_q_mvar)}
    limits = {"min_p_mw": cell(unit.min_p_mw), "max_p_mw": cell(unit.max_p_mw), **reactive}
    shared = {"p_mw": unit.p_mw, "scaling": unit.scaling, "controllable": unit.controllable, **limits}
    if unit.is_plant:
        most_mvar = unit.max_q_mvar or 0.0
        ppd.create_wind(net, unit.bus, unit.rated_mw, p_mw=unit.max_p_mw, min_q_mvar=-most_mvar, max_q_mvar=most_mvar)
    elif unit.et == "ext_grid":
        pp.create_ext_grid(net, unit.bus, **limits)
    elif unit.et == "gen":
        pp.create_gen(net, unit.bus, slack=unit.slack, **shared)
    elif unit.et == "sgen":
        pp.create_sgen(net, unit.bus, q_mvar=unit.q_mvar, **shared)
    elif unit.et == "load":
        pp.create_load(net, unit.bus, q_mvar=unit.q_mvar, **shared)
    else:
        pp.create_storage(net, unit.bus, max_e_mwh=nan, q_mvar=unit.q_mvar, **shared)


def create_cost(net, unit):
    cost = unit.cost
    if cost is None:
        return
    has_row = (net.poly_cost.et == unit.et) & (net.poly_cost.element == unit.index)
    net.poly_cost = net.poly_cost[~has_row]  # create_wind may have made one
    if isinstance(cost, Piecewise):
        pp.create_pwl_cost(net, unit.index, unit.et, cost.segments)
    else:
        pp.create_poly_cost(net, unit.index, unit.et, cost.linear, cp0_eur=cost.constant, cp2_eur_per_mw2=cost.square)


def set_columns(net, unit):
    """The columns of docs/columns.md. A cell that has its default is left empty."""
    columns = {
        "sell_price_per_mwh": unit.sell_price_per_mwh,
        "ramp_up_mw_per_h": unit.ramp_up_mw_per_h,
        "ramp_down_mw_per_h": unit.ramp_down_mw_per_h,
        "previous_p_mw": unit.previous_p_mw,
        "forced_outage_rate": unit.forced_outage_rate or None,
        "participation": unit.participation or None,
    }
    if unit.adjustable == (unit.et == "storage"):
        columns["adjustable"] = unit.adjustable
    if unit.battery:
        columns |= asdict(unit.battery)
    for column, value in columns.items():
        if value not in (None, inf):
            net[unit.et].loc[unit.index, column] = value

    if unit.emission:
        curve = unit.emission
        ppd.set_emission(
            net, unit.index, unit.et, t_per_h=curve.constant, t_per_mwh=curve.linear, t_per_mw2h=curve.square
        )
    if unit.bid:
        ppd.set_adjustment_cost(net, unit.index, unit.et, per_mwh=unit.bid.linear, per_mw2h=unit.bid.square)


def set_commitment(net, unit):
    if not unit.commitment:
        return
    rules = {name: value for name, value in asdict(unit.commitment).items() if value not in (None, inf)}
    costs = rules.pop("start_costs")
    ppd.set_commitment(net, unit.index, unit.et, start_cost=costs[0] if list(costs) == [0] else costs, **rules)


def create_reserve(net, case, reserve):
    ppd.create_reserve(net, **asdict(reserve))
    for unit in case.units:
        if offer := unit.offers.get(reserve.name):
            most = offer.max_mw if offer.max_mw < inf else None
            ppd.set_reserve_offer(
                net, unit.index, unit.et, reserve.name, cost_per_mw_h=offer.cost_per_mw_h, max_mw=most
            )


def times(case):
    """A stamp starts its step."""
    starts = list(accumulate(case.hours[:-1], initial=0.0))
    return pd.Timestamp("2024-06-01") + pd.to_timedelta(starts, unit="h")


def frames(case, values, index):
    """{(et, column): DataFrame}, from lists by (unit's, line's or reserve's name, column)."""
    tables = {}
    for (name, column), rows in values.items():
        et, element = ("reserve", name) if column == "mw" else element_of(name)
        tables.setdefault((et, column), {})[element] = rows
    return {key: pd.DataFrame(columns, index, dtype=float) for key, columns in tables.items()}


def build_profiles(case):
    return frames(case, case.profiles, times(case)) or None


def build_scenarios(case):
    if case.scenario_kind == "by step":
        return {time: set_without_time(case, found) for time, found in zip(times(case), case.scenarios, strict=True)}
    if case.scenario_kind == "without time":
        return set_without_time(case, case.scenarios)
    days = case.scenarios
    rows = pd.MultiIndex.from_product([range(len(days)), times(case)], names=["scenario", "time"])
    values = {key: [value for day in days for value in day.values[key]] for key in days[0].values}
    return ppd.Scenarios(frames(case, values, rows), [day.weight for day in days])


def set_without_time(case, scenarios):
    values = {key: [scenario.values[key] for scenario in scenarios] for key in scenarios[0].values}
    return ppd.Scenarios(frames(case, values, range(len(scenarios))), [scenario.weight for scenario in scenarios])


def build_extra(case):
    def of(formula):
        units = {name: case.unit(name) for name in formula.coefficients}
        return lambda x: formula.value({name: x[unit.et, formula.column, unit.index] for name, unit in units.items()})

    return [
        ppd.Cost(f"formula {number}", of(formula))
        if formula.is_cost
        else ppd.Constraint(
            f"formula {number}", of(formula), lower=formula.lower, upper=formula.upper, over=formula.over
        )
        for number, formula in enumerate(case.formulas)
    ]


def arguments(case):
    """The keywords that the studies share, where the case sets them."""
    found = {
        "grid": case.grid,
        "objective": None if case.objective == "cost" else case.objective,
        "emission_price": case.emission_price or None,
        "emission_cap": case.emission_cap,
        "total_emission_cap": case.total_emission_cap,
        "lost_load_cost_per_mwh": case.lost_load_cost_per_mwh,
        "spill_cost_per_mwh": case.spill_cost_per_mwh,
        "gap": GAP if case.committable_units() else None,
        "extra": build_extra(case) or None,
        "duration_h": case.hours[0] if len(case.hours) == 1 else None,
    }
    return {name: value for name, value in found.items() if value is not None} | security_arguments(case.security)


def security_arguments(security):
    if not security:
        return {}
    named = {}
    for et, index in map(element_of, security.contingencies):
        named.setdefault(et, {"index": []})["index"].append(index)
    found = {"contingencies": "all" if security.is_all else named, "participation": security.participation}
    if security.mode == "corrective":
        found |= {"security": security.mode, "response_min": security.response_min}
    return found


def two_stage_arguments(case):
    found = arguments(case)
    found |= {"profiles": build_profiles(case), "scenarios": build_scenarios(case), "settlement": case.settlement}
    if case.risk_weight:
        found |= {"risk_weight": case.risk_weight, "cvar_level": case.cvar_level}
    return found
