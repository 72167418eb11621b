"""A case in MATPOWER's columns, as a pandapower net."""

from dataclasses import asdict, dataclass, field

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.schema import FIRST_FORMAT

# MATPOWER's bus types.
_PQ = 1
_REFERENCE = 3
_ISOLATED = 4
# Its cost models.
_PIECEWISE = 1
_POLYNOMIAL = 2

_UNRATED_MVA = 1e4  # pandapower needs a rating; a branch that has none gets no max_loading_percent
# MATPOWER's columns, counted from 0, of mpc.bus:
_BUS_I = 0
_BUS_TYPE = 1
_VA = 8
# of mpc.gen:
_GEN_BUS = 0
_PMAX = 8
_CURVE_P = slice(10, 12)  # the PQ capability curve
_CURVE_Q = slice(12, 16)
# of mpc.branch:
_F_BUS = 0
_T_BUS = 1
_BR_STATUS = 10
# and of mpc.gencost:
_MODEL = 0
_NCOST = 3
_COST = 4


@dataclass(frozen=True)
class Case:
    """The matrices of a MATPOWER case, in its columns and units, and the names of their rows by table."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats = field(default_factory=lambda: np.empty((0, 17)))
    dclinecost: Floats = field(default_factory=lambda: np.empty((0, 5)))
    names: dict[str, list[str]] = field(default_factory=dict)

    def rows_of(self, numbers: Floats, table: str) -> Ints:
        """The rows of the bus table that have these numbers."""
        rows = pd.Index(self.bus[:, _BUS_I]).get_indexer(numbers)
        if (rows < 0).any():
            raise InputError(f"mpc.{table} names bus {listing(numbers[rows < 0].astype(int))}, which mpc.bus lacks.")
        return rows

    def named(self, table: str, otherwise: list[str]) -> np.ndarray:
        """The names of a table's rows: the case's if it has one for each, else `otherwise`."""
        given = self.names.get(table, [])
        return np.array(given if len(given) == len(otherwise) else otherwise, dtype=object)


def build_net(case: Case, name: str) -> pandapowerNet:
    """The net that has the case's power flow and OPF."""
    net = pp.create_empty_network(name=name, sn_mva=case.base_mva)
    net["flow_limit"] = "mva"
    net["ppdispatch_format"] = FIRST_FORMAT
    _add_buses(net, case)
    _add_branches(net, case)
    owners = _add_generators(net, case)
    _add_costs(net, case.gencost, "gencost", owners)
    dclines = _add_dclines(net, case)
    _add_costs(net, case.dclinecost, "dclinecost", dclines)
    return net


def _add_buses(net: pandapowerNet, case: Case) -> None:
    """Add the buses under the case's numbers, with their loads and shunts."""
    number, kind, p, q, g, b, _, _, _, kv, zone, highest, lowest = case.bus.T[:13]
    index = number.astype(np.int64)
    if not len(index) or len(set(index)) < len(index) or (index != number).any() or (index < 0).any():
        raise InputError("the numbers in the first column of mpc.bus must be whole, positive and distinct.")
    pp.create_buses(
        net,
        len(index),
        np.where(kv > 0, kv, 1.0),  # per-unit data does not depend on it
        index=index,
        name=case.named("bus", [str(n) for n in index]),
        zone=zone,
        in_service=kind != _ISOLATED,
        min_vm_pu=lowest,
        max_vm_pu=highest,
    )
    has_load = (p != 0) | (q != 0)
    if has_load.any():
        pp.create_loads(net, index[has_load], p[has_load], q[has_load], in_service=kind[has_load] != _ISOLATED)
    has_shunt = (g != 0) | (b != 0)
    if has_shunt.any():
        pp.create_shunts(net, index[has_shunt], -b[has_shunt], g[has_shunt], vn_kv=net.bus.vn_kv.to_numpy()[has_shunt])


def _closed(case: Case) -> Bools:
    """Whether each branch is in service, with neither end at an isolated bus."""
    ends = [case.rows_of(case.branch[:, end], "branch") for end in (_F_BUS, _T_BUS)]
    return (case.branch[:, _BR_STATUS] > 0) & (case.bus[ends, _BUS_TYPE] != _ISOLATED).all(axis=0)


@dataclass(frozen=True)
class _Branches:
    """Rows of the branch table, by meaning. The last axis of each array is the branch."""

    ends: Ints  # (2, branches): from-bus and to-bus
    kv: Floats  # (2, branches): their base voltages
    r: Floats  # pu
    x: Floats  # pu
    b: Floats  # pu, the charging of both ends together
    ratio: Floats  # 0 where there is no tap
    shift_degree: Floats
    rating_mva: Floats
    max_loading_percent: Floats  # NaN where there is no rating
    angle_limits: Floats  # (2, branches): least and greatest difference in degrees, NaN for no limit
    names: np.ndarray
    closed: Bools

    def take(self, chosen: Bools) -> "_Branches":
        return _Branches(**{name: values[..., chosen] for name, values in asdict(self).items()})


def _add_branches(net: pandapowerNet, case: Case) -> None:
    """A branch with no tap and no shift, within one voltage level, is a line. Any other is a transformer."""
    branches = _read_branches(net, case)
    is_line = (branches.ratio == 0) & (branches.shift_degree == 0) & (branches.kv[0] == branches.kv[1])
    if is_line.any():
        _add_lines(net, branches.take(is_line), case.base_mva)
    if not is_line.all():
        _add_transformers(net, branches.take(~is_line), case.base_mva)


def _read_branches(net: pandapowerNet, case: Case) -> _Branches:
    """The case's branches, with MATPOWER's ways to say "no limit" turned into NaN."""
    padded = np.hstack([case.branch, np.zeros((len(case.branch), 2))])  # the angle limits are optional
    _, _, r, x, b, rate, _, _, ratio, shift, _, least, greatest = padded.T[:13]
    closed = _closed(case)
    ends = padded[:, [_F_BUS, _T_BUS]].T.astype(np.int64)
    is_rated = (rate > 0) & np.isfinite(rate)
    both_zero = (least == 0) & (greatest == 0)
    no_angle_limit = both_zero | (np.abs([least, greatest]) >= 360)
    return _Branches(
        ends=ends,
        kv=net.bus.vn_kv.loc[ends.ravel()].to_numpy().reshape(2, -1),
        r=r,
        x=x,
        b=b,
        ratio=ratio,
        shift_degree=shift,
        rating_mva=np.where(is_rated, rate, _UNRATED_MVA),
        max_loading_percent=np.where(is_rated, 100.0, np.nan),
        angle_limits=np.where(no_angle_limit, np.nan, [least, greatest]),
        names=case.named("branch", [f"{from_bus}-{to_bus}" for from_bus, to_bus in ends.T]),
        closed=closed,
    )


def _add_lines(net: pandapowerNet, lines: _Branches, base_mva: float) -> None:
    """Add lines of 1 km. With Z = kV² / base_mva, R = r Z, X = x Z and C = b / (2 pi f Z)."""
    kv = lines.kv[0]
    base_ohm = kv**2 / base_mva
    from_bus, to_bus = lines.ends
    pp.create_lines_from_parameters(
        net,
        from_bus,
        to_bus,
        length_km=1.0,
        r_ohm_per_km=lines.r * base_ohm,
        x_ohm_per_km=lines.x * base_ohm,
        c_nf_per_km=lines.b / base_ohm / (2e-9 * np.pi * net.f_hz),
        max_i_ka=lines.rating_mva / (np.sqrt(3) * kv),
        name=lines.names,
        in_service=lines.closed,
    )
    net.line["max_loading_percent"] = lines.max_loading_percent
    net.line["min_angle_degree"] = lines.angle_limits[0]
    net.line["max_angle_degree"] = lines.angle_limits[1]


def _add_transformers(net: pandapowerNet, trafos: _Branches, base_mva: float) -> None:
    """Add transformers, with impedances in percent of their rating and the off-nominal ratio as one tap step."""
    # MATPOWER's tap is at the from-bus. Where that is the low side, all is seen from the other end.
    from_is_low = trafos.kv[0] < trafos.kv[1]
    ratio = np.where(trafos.ratio == 0, 1.0, trafos.ratio)
    hv_bus, lv_bus = np.where(from_is_low, trafos.ends[::-1], trafos.ends)
    to_percent = 100 * trafos.rating_mva / base_mva
    pp.create_transformers_from_parameters(
        net,
        hv_bus,
        lv_bus,
        sn_mva=trafos.rating_mva,
        vn_hv_kv=trafos.kv.max(axis=0),
        vn_lv_kv=trafos.kv.min(axis=0),
        vkr_percent=trafos.r * to_percent,
        vk_percent=np.copysign(np.hypot(trafos.r, trafos.x), trafos.x) * to_percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(from_is_low, -1, 1) * trafos.shift_degree,
        tap_side=np.where(from_is_low, "lv", "hv").tolist(),
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_pos=np.sign(ratio - 1),
        tap_step_percent=100 * np.abs(ratio - 1),
        name=trafos.names,
        in_service=trafos.closed,
    )
    net.trafo["max_loading_percent"] = trafos.max_loading_percent
    least, greatest = np.where(from_is_low, -trafos.angle_limits[::-1], trafos.angle_limits)
    net.trafo["min_angle_degree"] = least
    net.trafo["max_angle_degree"] = greatest
    if (trafos.b != 0).any():
        charging_mvar = np.array([1 / ratio**2, np.ones(len(ratio))]) * trafos.b * base_mva / 2
        hv_mvar, lv_mvar = np.where(from_is_low, charging_mvar[::-1], charging_mvar)
        net.trafo["charging_hv_mvar"] = hv_mvar
        net.trafo["charging_lv_mvar"] = lv_mvar
        _add_charging_shunts(net, trafos, charging_mvar)


def _add_charging_shunts(net: pandapowerNet, trafos: _Branches, charging_mvar: Floats) -> None:
    """pandapower's transformers have no charging, so a shunt at each end stands in for it."""
    charged = trafos.b != 0
    for buses, mvar, base_kv in zip(trafos.ends, charging_mvar, trafos.kv, strict=True):
        labels = [f"charging of {name}" for name in trafos.names[charged]]
        pp.create_shunts(
            net, buses[charged], -mvar[charged], vn_kv=base_kv[charged], name=labels, in_service=trafos.closed[charged]
        )


def _slacks(case: Case, rows: Ints, in_service: Bools) -> Bools:
    """The slack generators of each island: the first at each reference bus or, failing that, the largest."""
    graph = nx.Graph(case.branch[_closed(case)][:, [_F_BUS, _T_BUS]].tolist())
    graph.add_nodes_from(case.bus[:, _BUS_I])
    slack = np.zeros(len(rows), dtype=bool)
    for island in nx.connected_components(graph):
        here = np.flatnonzero(np.isin(case.gen[:, _GEN_BUS], list(island)) & in_service)
        at_reference = here[case.bus[rows[here], _BUS_TYPE] == _REFERENCE]
        if len(at_reference):
            _, first_at_bus = np.unique(rows[at_reference], return_index=True)
            slack[at_reference[first_at_bus]] = True
        elif len(here):
            slack[here[case.gen[here, _PMAX].argmax()]] = True
    return slack


def _check_generators(case: Case, in_service: Bools) -> None:
    """Refuse PQ capability curves, and warn of dispatchable loads that MATPOWER would hold at a power factor."""
    _, _, _, q_max, q_min, _, _, _, p_max, p_min = case.gen.T[:10]
    has_curve = in_service & case.gen[:, _CURVE_P].any(axis=1) & case.gen[:, _CURVE_Q].any(axis=1)
    if has_curve.any():
        raise InputError(
            f"row {listing(np.flatnonzero(has_curve) + 1)} of mpc.gen has a PQ capability curve, which is not modelled."
        )
    has_power_factor = (q_min == 0) != (q_max == 0)
    loads = in_service & (p_min < 0) & (p_max == 0) & has_power_factor
    if loads.any():
        warn(
            f"row {listing(np.flatnonzero(loads) + 1)} of mpc.gen is a dispatchable load; its power factor is not held."
        )


def _add_generators(net: pandapowerNet, case: Case) -> list[tuple[str, int]]:
    """Add the generators, and return the table and index of each."""
    _, p, q, q_max, q_min, vm, _, status, p_max, p_min = case.gen.T[:10]
    rows = case.rows_of(case.gen[:, _GEN_BUS], "gen")
    bus = case.gen[:, _GEN_BUS].astype(np.int64)
    bus_type = case.bus[rows, _BUS_TYPE]
    in_service = (status > 0) & (bus_type != _ISOLATED)
    _check_generators(case, in_service)
    slack = _slacks(case, rows, in_service)
    kinds = np.select([slack, bus_type == _PQ], ["ext_grid", "sgen"], "gen")
    last = dict(zip(bus[in_service], vm[in_service], strict=True))  # at one bus, the last generator's voltage holds
    vm = np.array([last.get(at, stated) for at, stated in zip(bus, vm, strict=True)])
    names = case.named("gen", [f"generator {k + 1} at bus {at}" for k, at in enumerate(bus)])
    limits = {"min_p_mw": p_min, "max_p_mw": p_max, "min_q_mvar": q_min, "max_q_mvar": q_max}
    limits = {column: np.where(np.isinf(values), np.nan, values) for column, values in limits.items()}
    for k in np.flatnonzero(slack):
        pp.create_ext_grid(net, bus[k], vm[k], case.bus[rows[k], _VA], names[k], controllable=True)
    at = kinds == "gen"
    if at.any():
        pp.create_gens(net, bus[at], p[at], vm[at], name=names[at], in_service=in_service[at], controllable=True)
    at = kinds == "sgen"
    if at.any():
        pp.create_sgens(net, bus[at], p[at], q[at], name=names[at], in_service=in_service[at], controllable=True)
    index = np.zeros(len(bus), dtype=np.int64)
    for et in set(kinds):
        index[kinds == et] = net[et].index
        for column, values in limits.items():
            net[et][column] = values[kinds == et]
    return list(zip(kinds.tolist(), index.tolist(), strict=True))


def _add_dclines(net: pandapowerNet, case: Case) -> list[tuple[str, int]]:
    """Add the DC lines, and return the table and index of each. A bus keeps the voltage set-point that it has."""
    vm_at_bus: dict[float, float] = {}
    for et in ("gen", "ext_grid"):
        for bus, vm in net[et].loc[net[et].in_service, ["bus", "vm_pu"]].values:
            vm_at_bus[bus] = vm
    for row in case.dcline:
        from_bus, to_bus, status, p, _, _, _, vm_from, vm_to = row[:9]
        p_min, p_max, qf_min, qf_max, qt_min, qt_max, loss_mw, loss_share = row[9:17]
        case.rows_of(row[:2], "dcline")  # refuses an unknown bus
        stated = {
            "min_q_from_mvar": qf_min,
            "max_q_from_mvar": qf_max,
            "min_q_to_mvar": qt_min,
            "max_q_to_mvar": qt_max,
            "min_p_mw": p_min,
            "max_p_mw": p_max,
        }
        limits = {name: value if np.isfinite(value) else np.nan for name, value in stated.items()}
        pp.create_dcline(
            net,
            int(from_bus),
            int(to_bus),
            p_mw=p,
            loss_percent=100 * loss_share,
            loss_mw=loss_mw,
            vm_from_pu=vm_at_bus.setdefault(from_bus, vm_from),
            vm_to_pu=vm_at_bus.setdefault(to_bus, vm_to),
            in_service=status > 0,
            **limits,
        )
    return [("dcline", int(index)) for index in net.dcline.index]


def _add_costs(net: pandapowerNet, table: Floats, name: str, owners: list[tuple[str, int]]) -> None:
    """The first rows price P and, if there are twice as many as units, the others Q."""
    if not len(table):
        return
    if len(table) not in (len(owners), 2 * len(owners)):
        raise InputError(f"mpc.{name} has {len(table)} rows for {len(owners)} units.")
    polynomial = np.zeros((2, 3, len(owners)))  # by P or Q, degree and unit
    for k, row in enumerate(table):
        p_or_q, unit = divmod(k, len(owners))
        where = f"row {k + 1} of mpc.{name}"
        values = _cost_values(row, where)
        if row[_MODEL] == _POLYNOMIAL:
            if values[:-3].any():
                raise InputError(f"{where} is a polynomial above the second degree, which is not modelled.")
            by_degree = values[::-1][:3]
            polynomial[p_or_q, : len(by_degree), unit] = by_degree
        else:
            segments, constant = _segments(values, where)
            et, element = owners[unit]
            pp.create_pwl_cost(net, element, et, segments, power_type="pq"[p_or_q], check=False)
            polynomial[p_or_q, 0, unit] = constant
    kinds = np.array([et for et, _ in owners])
    elements = np.array([element for _, element in owners])
    at = polynomial.any(axis=(0, 1)) | (table[: len(owners), _MODEL] == _POLYNOMIAL)
    if at.any():
        p0, p1, p2 = polynomial[0][:, at]
        q0, q1, q2 = polynomial[1][:, at]
        pp.create_poly_costs(net, elements[at], kinds[at].tolist(), p1, p0, q1, q0, p2, q2, check=False)


def _cost_values(row: Floats, where: str) -> Floats:
    """A cost row's coefficients, the highest degree first, or its points as power, cost, power, cost and so on."""
    size = int(row[_NCOST]) * (2 if row[_MODEL] == _PIECEWISE else 1)
    values = row[_COST : _COST + size]
    if row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL) or len(values) < size:
        raise InputError(f"{where} is no cost curve of model 1 or 2 with {row[_NCOST]:g} terms.")
    return values


def _segments(points: Floats, where: str) -> tuple[list[list[float]], float]:
    """A piecewise linear cost as rows of (from, to, slope), and the constant cost per hour that they leave out."""
    power = points[::2]
    cost = points[1::2]
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise InputError(f"{where} needs two or more points of rising power.")
    slope = np.diff(cost) / np.diff(power)
    constant = cost[0] - slope[0] * power[0]  # pandapower's first segment passes through zero
    return np.column_stack([power[:-1], power[1:], slope]).tolist(), constant
