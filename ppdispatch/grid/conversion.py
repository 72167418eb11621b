"""Branch physics from pandapower's own conversion. This is the only module that uses its private names."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import _add_ppc_options
from pandapower.build_branch import _branches_with_oos_buses, _build_branch_ppc, _switch_branches
from pandapower.build_bus import _build_bus_ppc, _calc_shunts_and_add_on_ppc
from pandapower.pd2ppc import _init_ppc
from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, NONE
from pandapower.pypower.makeYbus import branch_vectors

from ppdispatch.arrays import Bools, Complexes, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.table import Tables
from ppdispatch.grid.tap_tables import with_own_tables
from ppdispatch.schema import FLAGS

_IN_NEWER_RELEASES = dict.fromkeys({"enforce_p_lims"} & set(inspect.signature(_add_ppc_options).parameters), False)
_LOADING_ONLY = ("trafo_loading",)
_AT_BUSES: tuple[str, ...] = ("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "xward")
_AT_BUSES += ("asymmetric_load", "asymmetric_sgen", "svc", "ssc", "vsc")


@dataclass(frozen=True)
class TwoPorts:
    """Branches as two-ports. Admittances are in MVA at 1 pu, so they do not depend on the net's `sn_mva`."""

    admittance: Complexes  # (4, branches): from-from, from-to, to-from, to-to
    ratio: Floats
    shift: Floats  # rad
    susceptance: Floats  # MW per rad, in the DC approximation


class Conversion:
    """pandapower's nodes (buses joined by closed switches, and inner ones) and branches, made on a copy of the net."""

    def __init__(self, tables: Tables, options: dict[str, Any]) -> None:
        """Convert the net with these physics options. A node's shunt is in MVA at 1 pu, and impedances are in pu."""
        net = _working_copy(tables, options)
        ppc = _build_ppc(net)
        self._net = net
        self._ppc = ppc
        lookups = net["_pd2ppc_lookups"]
        self.node_of_bus: Ints = lookups["bus"][tables["bus"].index]
        self.node_of_xward: Ints = lookups["bus"][lookups["aux"].get("xward", np.empty(0, np.int64))]
        self.node_in_service: Bools = ppc["bus"][:, BUS_TYPE] != NONE
        self.node_kv: Floats = ppc["bus"][:, BASE_KV]
        self.node_shunt: Complexes = ppc["bus"][:, GS] + 1j * ppc["bus"][:, BS]
        self.ends: Ints = ppc["branch"][:, [F_BUS, T_BUS]].T.astype(np.int64)
        self.closed: Bools = (ppc["branch"][:, BR_STATUS] > 0) & self.node_in_service[self.ends].all(axis=0)
        self.impedance: Complexes = ppc["branch"][:, BR_R] + 1j * ppc["branch"][:, BR_X]
        self.branches = {et: np.arange(first, int(last)) for et, (first, last) in lookups["branch"].items()}
        self.switch_is_branch: Bools = np.asarray(net["_impedance_bb_switches"], dtype=bool)

    def line_r_ohm_per_km(self) -> Floats:
        """The resistance with which each line is modelled."""
        line = self._net.line
        base_ohm = self._net.bus.vn_kv.loc[line.from_bus].to_numpy(dtype=float) ** 2 / self._net.sn_mva
        ohm = self.impedance[self.branches["line"]].real * base_ohm
        return ohm * (line.parallel / line.length_km).to_numpy(dtype=float)

    def two_ports(self, branches: Ints) -> TwoPorts:
        """The given branches, with the net's own tap positions."""
        return self._two_ports(self._ppc["branch"][branches])

    def two_ports_at(self, branches: Ints, tap_pos: dict[str, Floats]) -> TwoPorts:
        """The same once for each set of other positions. Those are given by table, as (sets, its rows)."""
        trafo = self._net.trafo
        is_tabulated = "tap_dependency_table" in trafo and trafo.tap_dependency_table.any()
        if list(tap_pos) == ["trafo"] and not is_tabulated:
            # A conversion takes as long for many transformers as for few, so one has a copy of them for each set.
            sets = len(tap_pos["trafo"])
            copies = trafo.iloc[np.tile(np.arange(len(trafo)), sets)].reset_index(drop=True)
            rows = self._branch_rows(trafo=copies.assign(tap_pos=tap_pos["trafo"].ravel()))
            return self._two_ports(rows[(len(trafo) * np.arange(sets)[:, None] + branches).ravel()])
        by_set = [self._ppc["branch"][:0]]
        for positions in zip(*tap_pos.values(), strict=True):
            tables = {et: self._net[et].assign(tap_pos=each) for et, each in zip(tap_pos, positions, strict=True)}
            by_set.append(self._branch_rows(**tables)[branches])
        return self._two_ports(np.vstack(by_set))

    def _branch_rows(self, **tables: pd.DataFrame) -> Floats:
        """The branch matrix of the net with these tables in place of its own."""
        net = copy.copy(self._net)
        ppc = dict(self._ppc)
        net["_pd2ppc_lookups"] = dict(net["_pd2ppc_lookups"])
        net.update(tables)
        _build_branches(net, ppc)
        return np.asarray(ppc["branch"])

    def _two_ports(self, rows: Floats) -> TwoPorts:
        base = self._net.sn_mva
        tt, ff, ft, tf = branch_vectors(rows, len(rows))
        with np.errstate(divide="ignore"):
            susceptance = base / (rows[:, BR_X] * rows[:, TAP])
        return TwoPorts(base * np.array([ff, ft, tf, tt]), rows[:, TAP], np.deg2rad(rows[:, SHIFT]), susceptance)


def _working_copy(tables: Tables, options: dict[str, Any]) -> pandapowerNet:
    """A copy of the net, with the options and the marks of what is in service that pandapower's conversion reads."""
    # A shallow copy: pandapower writes its working data on the net, and fills gaps in the shunt table.
    net = copy.copy(tables.net)
    net["shunt"] = net.shunt.copy() if len(net.shunt) else net.shunt
    net.update(with_own_tables(tables))
    _fill_empty_flags(net, tables)
    net["_options"] = {"numba": False}
    net["_pd2ppc_lookups"] = {}
    physics = {name: value for name, value in options.items() if name not in _LOADING_ONLY}
    fixed = {"check_connectivity": False, "enforce_q_lims": False, "recycle": None} | _IN_NEWER_RELEASES
    _add_ppc_options(net, mode="pf", init_vm_pu="flat", init_va_degree="flat", **fixed, **physics)
    bus = tables["bus"]
    line = tables["line"]
    net["_is_elements"] = {
        "bus_is_idx": bus.index[bus.in_service],
        "line_is_idx": line.frame.index[line.in_service],
    }
    for et in _AT_BUSES:
        net["_is_elements"][et] = tables[et].in_service & bus.in_service[tables[et].positions("bus", bus)]
    return net


def _fill_empty_flags(net: pandapowerNet, tables: Tables) -> None:
    """pandapower takes an empty flag for True, or fails on it. The copy gets new tables, with the defaults."""
    for et in ("bus", "line", "trafo", "trafo3w", "impedance", "switch", *_AT_BUSES):
        if len(net[et]):
            odd = [name for name, dtype in net[et].dtypes.items() if name in FLAGS and dtype.name != "bool"]
            net[et] = net[et].assign(**{name: tables[et].flags(name) for name in odd}) if odd else net[et]


def _build_ppc(net: pandapowerNet) -> dict[str, Any]:
    """The bus and branch matrices, in PYPOWER's columns."""
    ppc = _init_ppc(net)
    try:
        _build_bus_ppc(net, ppc)
        _build_branches(net, ppc)
        _calc_shunts_and_add_on_ppc(net, ppc)
        _switch_branches(net, ppc)
        _branches_with_oos_buses(net, ppc)
    except (UserWarning, ValueError, KeyError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot convert this net: {error}") from error
    return ppc


def _build_branches(net: pandapowerNet, ppc: dict[str, Any]) -> None:
    with np.errstate(invalid="ignore"):  # of a tap's step, which a tap table leaves empty; impedances are checked later
        _build_branch_ppc(net, ppc)


def result_columns(net: pandapowerNet) -> dict[str, list[str]]:
    """The columns of each of pandapower's balanced result tables, by element table."""
    prefix = "_empty_res_"
    tables = [key.removeprefix(prefix) for key in net if key.startswith(prefix)]
    return {et: list(net[prefix + et].columns) for et in tables if et in net}
