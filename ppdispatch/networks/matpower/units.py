"""A case's generators and DC lines, and the slack of each island."""

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.networks.matpower.case import BUS_I, BUS_TYPE, F_BUS, ISOLATED, PQ, REFERENCE, T_BUS, Case, place

_VA = place("bus", "VA")
_GEN_BUS = place("gen", "GEN_BUS")
_PMAX = place("gen", "PMAX")
_CURVE = slice(place("gen", "PC1"), place("gen", "QC2MAX") + 1)
_SAME_MVAR = 1e-9


def add_generators(net: pandapowerNet, case: Case) -> list[tuple[str, int]]:
    """Add the generators, and return the table and index of each."""
    _, p, q, _, _, vm, _, status, p_max, p_min = case.gen.T[:10]
    rows = case.rows_of(case.gen[:, _GEN_BUS], "gen")
    bus = case.gen[:, _GEN_BUS].astype(np.int64)
    bus_type = case.bus[rows, BUS_TYPE]
    in_service = (status > 0) & (bus_type != ISOLATED)
    q_min, q_max = _reactive_limits(case, in_service)
    _warn_of_dispatchable_loads(case, in_service)
    slack = _slacks(case, rows, in_service)
    kinds = np.select([slack, bus_type == PQ], ["ext_grid", "sgen"], "gen")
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


def _islands(case: Case, tables: tuple[str, ...] = ("branch",)) -> Ints:
    """By row of the bus table: a number for the group of buses that these tables' lines join it to."""
    graph = nx.Graph()
    graph.add_nodes_from(case.bus[:, BUS_I])
    for table in tables:
        graph.add_edges_from(getattr(case, table)[case.in_service(table)][:, [F_BUS, T_BUS]].tolist())
    island = {bus: number for number, buses in enumerate(nx.connected_components(graph)) for bus in buses}
    return np.array([island[bus] for bus in case.bus[:, BUS_I]])


def _slacks(case: Case, rows: Ints, in_service: Bools) -> Bools:
    """The slack generators of each island: the first at each reference bus or, failing that, the largest."""
    island = _islands(case)[rows]
    slack = np.zeros(len(rows), dtype=bool)
    for number in np.unique(island[in_service]):
        here = np.flatnonzero((island == number) & in_service)
        at_reference = here[case.bus[rows[here], BUS_TYPE] == REFERENCE]
        if len(at_reference):
            _, first_at_bus = np.unique(rows[at_reference], return_index=True)
            slack[at_reference[first_at_bus]] = True
            if len(first_at_bus) > 1:
                buses = listing(f"{bus:.0f}" for bus in case.gen[at_reference[first_at_bus], _GEN_BUS])
                warn(
                    f"The reference buses {buses} are in one island. An OPF holds only the first one's angle, "
                    "where MATPOWER's holds all."
                )
        else:
            slack[here[case.gen[here, _PMAX].argmax()]] = True
    return slack


def _reactive_limits(case: Case, in_service: Bools) -> tuple[Floats, Floats]:
    """The least and greatest Q. A capability curve is two straight lines, and is refused only if one cuts a corner.

    A level line is a plain limit, and one that stays outside QMIN and QMAX from PMIN to PMAX is none.
    """
    _, _, _, q_max, q_min, _, _, _, p_max, p_min = case.gen.T[:10]
    curve = case.gen[:, _CURVE]
    p1, p2, q1_min, q1_max, q2_min, q2_max = np.pad(curve, [(0, 0), (0, 6 - curve.shape[1])]).T
    has_curve = in_service & (p1 != p2) & curve[:, 2:].any(axis=1)
    q_min = np.where(has_curve & (q1_min == q2_min), np.maximum(q_min, q1_min), q_min)
    q_max = np.where(has_curve & (q1_max == q2_max), np.minimum(q_max, q1_max), q_max)
    with np.errstate(all="ignore"):  # of the rows with no curve, and of infinite limits
        along = (np.array([p_min, p_max]) - p1) / (p2 - p1)
        cuts_below = (q1_min + along * (q2_min - q1_min) > q_min + _SAME_MVAR).any(axis=0)
        cuts_above = (q1_max + along * (q2_max - q1_max) < q_max - _SAME_MVAR).any(axis=0)
    cuts = has_curve & (cuts_below | cuts_above)
    if cuts.any():
        raise InputError(
            f"row {listing(np.flatnonzero(cuts) + 1)} of mpc.gen has a PQ capability curve, which is not modelled. "
            "To leave it out, set PC1 and PC2 (columns 11 and 12) to 0."
        )
    return q_min, q_max


def _warn_of_dispatchable_loads(case: Case, in_service: Bools) -> None:
    """MATPOWER would hold them at a power factor."""
    _, _, _, q_max, q_min, _, _, _, p_max, p_min = case.gen.T[:10]
    has_power_factor = (q_min == 0) != (q_max == 0)
    loads = in_service & (p_min < 0) & (p_max == 0) & has_power_factor
    if loads.any():
        warn(
            f"row {listing(np.flatnonzero(loads) + 1)} of mpc.gen is a dispatchable load; its power factor is not held."
        )


def add_dclines(net: pandapowerNet, case: Case) -> list[tuple[str, int]]:
    """Add the DC lines, and return the table and index of each. A bus keeps the voltage set-point that it has."""
    vm_at_bus: dict[float, float] = {}
    for et in ("gen", "ext_grid"):
        for bus, vm in net[et].loc[net[et].in_service, ["bus", "vm_pu"]].values:
            vm_at_bus[bus] = vm
    for row, in_service in zip(case.dcline, case.in_service("dcline"), strict=True):
        from_bus, to_bus, _, p, _, _, _, vm_from, vm_to = row[:9]
        p_min, p_max, qf_min, qf_max, qt_min, qt_max, loss_mw, loss_share = row[9:17]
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
            p_mw=p - loss_mw if p < 0 else p,  # backward, pandapower counts what the to-bus sends
            loss_percent=100 * loss_share,
            loss_mw=loss_mw,
            vm_from_pu=vm_at_bus.setdefault(from_bus, vm_from),
            vm_to_pu=vm_at_bus.setdefault(to_bus, vm_to),
            in_service=in_service,
            **limits,
        )
    if len(case.dcline):
        _add_references(net, case, vm_at_bus)
    return [("dcline", int(index)) for index in net.dcline.index]


def _add_references(net: pandapowerNet, case: Case, vm_at_bus: dict[float, float]) -> None:
    """An island that only DC lines feed needs a slack in pandapower. It gets one that can give no power."""
    island = _islands(case)
    with_dclines = _islands(case, ("branch", "dcline"))
    slack_rows = case.rows_of(net.ext_grid.bus.to_numpy(dtype=float), "gen")
    has_slack = set(island[slack_rows])
    terminals = case.dcline[case.in_service("dcline")][:, [F_BUS, T_BUS]].ravel()
    for bus, row in zip(terminals, case.rows_of(terminals, "dcline"), strict=True):
        if island[row] in has_slack or with_dclines[row] not in with_dclines[slack_rows]:
            continue
        has_slack.add(island[row])
        no_power = dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), 0.0)
        name = f"reference of the island at bus {bus:.0f}"
        pp.create_ext_grid(net, int(bus), vm_at_bus[bus], case.bus[row, _VA], name, controllable=True, **no_power)
