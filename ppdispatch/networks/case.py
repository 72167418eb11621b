"""A case in MATPOWER's columns, as a pandapower net."""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.schema import FIRST_FORMAT

_PQ, _REFERENCE, _ISOLATED = 1, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_UNRATED_MVA = 1e4  # pandapower needs a rating; a branch that has none gets no max_loading_percent


@dataclass(frozen=True)
class Case:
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
        rows = pd.Index(self.bus[:, 0]).get_indexer(numbers)
        if (rows < 0).any():
            raise InputError(f"mpc.{table} names bus {listing(numbers[rows < 0].astype(int))}, which mpc.bus lacks.")
        return rows

    def named(self, table: str, otherwise: list[str]) -> np.ndarray:
        given = self.names.get(table, [])
        return np.array(given if len(given) == len(otherwise) else otherwise, dtype=object)


def build_net(case: Case, name: str) -> pandapowerNet:
    net = pp.create_empty_network(name=name, sn_mva=case.base_mva)
    net["flow_limit"], net["ppdispatch_format"] = "mva", FIRST_FORMAT
    _add_buses(net, case)
    _add_branches(net, case)
    owners = _add_generators(net, case)
    _add_costs(net, case.gencost, "gencost", owners)
    _add_costs(net, case.dclinecost, "dclinecost", _add_dclines(net, case))
    return net


def _add_buses(net: pandapowerNet, case: Case) -> None:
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
    if (at := (p != 0) | (q != 0)).any():
        pp.create_loads(net, index[at], p[at], q[at], in_service=kind[at] != _ISOLATED)
    if (at := (g != 0) | (b != 0)).any():
        pp.create_shunts(net, index[at], -b[at], g[at], vn_kv=net.bus.vn_kv.to_numpy()[at])


def _closed(case: Case) -> Bools:
    ends = [case.rows_of(case.branch[:, end], "branch") for end in (0, 1)]
    return (case.branch[:, 10] > 0) & (case.bus[ends, 1] != _ISOLATED).all(axis=0)


def _add_branches(net: pandapowerNet, case: Case) -> None:
    branch = np.hstack([case.branch, np.zeros((len(case.branch), 2))])
    _, _, r, x, b, rate, _, _, ratio, shift, _, least, greatest = branch.T[:13]
    closed, ends = _closed(case), branch[:, :2].T.astype(np.int64)
    kv = net.bus.vn_kv.loc[ends.ravel()].to_numpy().reshape(2, -1)
    names = case.named("branch", [f"{f}-{t}" for f, t in ends.T])
    rated = (rate > 0) & np.isfinite(rate)
    rating, percent = np.where(rated, rate, _UNRATED_MVA), np.where(rated, 100.0, np.nan)
    unlimited = (least == 0) & (greatest == 0)
    angles = np.where(unlimited | (np.abs([least, greatest]) >= 360), np.nan, [least, greatest])

    at = (ratio == 0) & (shift == 0) & (kv[0] == kv[1])
    if at.any():
        ohm = kv[0, at] ** 2 / case.base_mva
        nanofarad = b[at] / ohm / (2e-9 * np.pi * net.f_hz)
        ka = rating[at] / (np.sqrt(3) * kv[0, at])
        pp.create_lines_from_parameters(
            net, *ends[:, at], 1.0, r[at] * ohm, x[at] * ohm, nanofarad, ka, name=names[at], in_service=closed[at]
        )
        net.line["max_loading_percent"] = percent[at]
        net.line["min_angle_degree"], net.line["max_angle_degree"] = angles[:, at]

    at = ~at
    if not at.any():
        return
    # MATPOWER's tap is at the from-bus. Where that is the low side, all is seen from the other end.
    low, ratio = (kv[0] < kv[1])[at], np.where(ratio == 0, 1.0, ratio)[at]
    hv_bus, lv_bus = np.where(low, ends[::-1, at], ends[:, at])
    to_percent = 100 * rating[at] / case.base_mva
    pp.create_transformers_from_parameters(
        net,
        hv_bus,
        lv_bus,
        sn_mva=rating[at],
        vn_hv_kv=kv[:, at].max(axis=0),
        vn_lv_kv=kv[:, at].min(axis=0),
        vkr_percent=r[at] * to_percent,
        vk_percent=np.copysign(np.hypot(r, x), x)[at] * to_percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(low, -1, 1) * shift[at],
        tap_side=np.where(low, "lv", "hv").tolist(),
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_pos=np.sign(ratio - 1),
        tap_step_percent=100 * np.abs(ratio - 1),
        name=names[at],
        in_service=closed[at],
    )
    net.trafo["max_loading_percent"] = percent[at]
    net.trafo["min_angle_degree"], net.trafo["max_angle_degree"] = np.where(low, -angles[::-1, at], angles[:, at])
    # pandapower's transformers have no charging, so shunts stand in for it.
    charging = np.array([1 / ratio**2, np.ones(len(ratio))]) * b[at] * case.base_mva / 2
    if (charged := b[at] != 0).any():
        net.trafo["charging_hv_mvar"], net.trafo["charging_lv_mvar"] = np.where(low, charging[::-1], charging)
        for buses, mvar, base_kv in zip(ends[:, at], charging, kv[:, at], strict=True):
            labels = [f"charging of {name}" for name in names[at][charged]]
            pp.create_shunts(
                net, buses[charged], -mvar[charged], vn_kv=base_kv[charged], name=labels, in_service=closed[at][charged]
            )


def _slacks(case: Case, rows: Ints, running: Bools) -> Bools:
    """One generator in each island: the first at a reference bus or, failing that, the largest."""
    graph = nx.Graph(case.branch[_closed(case), :2].tolist())
    graph.add_nodes_from(case.bus[:, 0])
    slack = np.zeros(len(rows), dtype=bool)
    for island in nx.connected_components(graph):
        here = np.flatnonzero(np.isin(case.gen[:, 0], list(island)) & running)
        at_reference = here[case.bus[rows[here], 1] == _REFERENCE]
        if len(at_reference):
            slack[at_reference[np.unique(rows[at_reference], return_index=True)[1]]] = True
        elif len(here):
            slack[here[case.gen[here, 8].argmax()]] = True
    return slack


def _add_generators(net: pandapowerNet, case: Case) -> list[tuple[str, int]]:
    """Add the generators, and return the table and index of each."""
    _, p, q, q_max, q_min, vm, _, status, p_max, p_min = case.gen.T[:10]
    rows, bus = case.rows_of(case.gen[:, 0], "gen"), case.gen[:, 0].astype(np.int64)
    running = (status > 0) & (case.bus[rows, 1] != _ISOLATED)
    if (curved := running & case.gen[:, 10:12].any(axis=1) & case.gen[:, 12:16].any(axis=1)).any():
        raise InputError(
            f"row {listing(np.flatnonzero(curved) + 1)} of mpc.gen has a PQ capability curve, which is not modelled."
        )
    if (loads := running & (p_min < 0) & (p_max == 0) & ((q_min == 0) != (q_max == 0))).any():
        warn(
            f"row {listing(np.flatnonzero(loads) + 1)} of mpc.gen is a dispatchable load; its power factor is not held."
        )
    slack = _slacks(case, rows, running)
    kinds = np.where(slack, "ext_grid", np.where(case.bus[rows, 1] == _PQ, "sgen", "gen"))
    last = dict(zip(bus[running], vm[running], strict=True))  # at one bus, the last generator's voltage holds
    vm = np.array([last.get(at, own) for at, own in zip(bus, vm, strict=True)])
    names = case.named("gen", [f"generator {k + 1} at bus {at}" for k, at in enumerate(bus)])
    limits = {"min_p_mw": p_min, "max_p_mw": p_max, "min_q_mvar": q_min, "max_q_mvar": q_max}
    limits = {column: np.where(np.isinf(values), np.nan, values) for column, values in limits.items()}
    for k in np.flatnonzero(slack):
        pp.create_ext_grid(net, bus[k], vm[k], case.bus[rows[k], 8], names[k], controllable=True)
    if (at := kinds == "gen").any():
        pp.create_gens(net, bus[at], p[at], vm[at], name=names[at], in_service=running[at], controllable=True)
    if (at := kinds == "sgen").any():
        pp.create_sgens(net, bus[at], p[at], q[at], name=names[at], in_service=running[at], controllable=True)
    index = np.zeros(len(bus), dtype=np.int64)
    for et in set(kinds):
        index[kinds == et] = net[et].index
        for column, values in limits.items():
            net[et][column] = values[kinds == et]
    return list(zip(kinds.tolist(), index.tolist(), strict=True))


def _add_dclines(net: pandapowerNet, case: Case) -> list[tuple[str, int]]:
    held = {
        bus: vm for et in ("gen", "ext_grid") for bus, vm in net[et].loc[net[et].in_service, ["bus", "vm_pu"]].values
    }
    for row in case.dcline:
        f, t, status, p, _, _, _, vf, vt, p_min, p_max, qf_min, qf_max, qt_min, qt_max, loss_mw, loss = row[:17]
        case.rows_of(row[:2], "dcline")
        limits = {
            "min_q_from_mvar": qf_min,
            "max_q_from_mvar": qf_max,
            "min_q_to_mvar": qt_min,
            "max_q_to_mvar": qt_max,
        }
        limits = {
            name: value if np.isfinite(value) else np.nan
            for name, value in (limits | {"min_p_mw": p_min, "max_p_mw": p_max}).items()
        }
        pp.create_dcline(
            net,
            int(f),
            int(t),
            p,
            100 * loss,
            loss_mw,
            held.setdefault(f, vf),
            held.setdefault(t, vt),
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
    polynomial = np.zeros((2, 3, len(owners)))
    for k, row in enumerate(table):
        reactive, unit = divmod(k, len(owners))
        size = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
        values = row[4 : 4 + size]
        if row[0] not in (_PIECEWISE, _POLYNOMIAL) or len(values) < size:
            raise InputError(f"row {k + 1} of mpc.{name} is no cost curve of model 1 or 2 with {row[3]:g} terms.")
        if row[0] == _POLYNOMIAL:
            if values[:-3].any():
                raise InputError(
                    f"row {k + 1} of mpc.{name} is a polynomial above the second degree, which is not modelled."
                )
            polynomial[reactive, : min(size, 3), unit] = values[::-1][:3]
            continue
        x, y = values[::2], values[1::2]
        if len(x) < 2 or (np.diff(x) <= 0).any():
            raise InputError(f"row {k + 1} of mpc.{name} needs two or more points of rising power.")
        slope = np.diff(y) / np.diff(x)
        segments = np.column_stack([x[:-1], x[1:], slope]).tolist()
        pp.create_pwl_cost(net, owners[unit][1], owners[unit][0], segments, power_type="pq"[reactive], check=False)
        polynomial[reactive, 0, unit] = y[0] - slope[0] * x[0]  # pandapower's first segment passes through zero
    kinds, elements = (np.array(values) for values in zip(*owners, strict=True))
    if (at := polynomial.any(axis=(0, 1)) | (table[: len(owners), 0] == _POLYNOMIAL)).any():
        (p0, p1, p2), (q0, q1, q2) = polynomial[:, :, at]
        pp.create_poly_costs(net, elements[at], kinds[at].tolist(), p1, p0, q1, q0, p2, q2, check=False)
