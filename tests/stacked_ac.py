"""An independent AC OPF with N-1 security, written from docs/security.md: one program that stacks every outage.

It takes small nets of buses, lines, transformers, shunts, fixed loads, one ext_grid and controllable gens, all in
service and with `poly_cost`. The admittances are pandapower's own. It does not import ppdispatch.
"""

import copy
from dataclasses import dataclass
from math import inf, sqrt

import casadi as ca
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pandapower.pypower.makeYbus import makeYbus

IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 300}


class Infeasible(Exception):
    pass


@dataclass
class State:
    """An operating point, before or after an outage. Powers are in per unit, by (et, index)."""

    vm: object
    va: object
    p: dict
    q: dict


@dataclass
class Optimum:
    cost: float
    p_mw: dict  # by (et, index)
    vm_pu: dict  # at each unit's bus


def first_given(row, *columns, default):
    values = [row[column] for column in columns if column in row and pd.notna(row[column])]
    return values[0] if values else default


class Program:
    def __init__(self):
        self.variables, self.starts, self.rows, self.lower, self.upper = [], [], [], [], []

    def variable(self, start=0.0):
        self.variables.append(ca.SX.sym("x"))
        self.starts.append(start)
        return self.variables[-1]

    def require(self, lower, expression, upper):
        self.rows.append(expression)
        self.lower.append(lower)
        self.upper.append(upper)

    def minimise(self, objective):
        """Returns a function that gives an expression's value at the optimum."""
        variables = ca.vertcat(*self.variables)
        problem = {"x": variables, "f": objective, "g": ca.vertcat(*self.rows)}
        solver = ca.nlpsol("stacked", "ipopt", problem, {"print_time": False, "ipopt": IPOPT})
        found = solver(x0=self.starts, lbg=self.lower, ubg=self.upper)
        status = solver.stats()["return_status"]
        if status == "Infeasible_Problem_Detected":
            raise Infeasible
        if not solver.stats()["success"]:
            raise RuntimeError(f"The stacked program ended with {status}.")
        return lambda expression: float(ca.Function("value", [variables], [expression])(found["x"]))


class Grid:
    """pandapower's own conversion of the net."""

    def __init__(self, net):
        self.net = copy.deepcopy(net)
        pp.runpp(self.net, calculate_voltage_angles=True, numba=False)
        self.internal = self.net._ppc["internal"]
        self.base_mva = self.internal["baseMVA"]
        self.node = self.net._pd2ppc_lookups["bus"]
        self.units = {(et, index): row for et in ("ext_grid", "gen") for index, row in net[et].iterrows()}
        self.branches = {(et, index): row for et in ("line", "trafo") for index, row in net[et].iterrows()}

    def admittances(self, failed):
        """Of the nodes, and of the branches' two ends. pandapower lists lines first, and then transformers."""
        branch = self.internal["branch"].copy()
        branch[:, BR_STATUS] = [key != failed for key in self.branches]
        return [matrix.toarray() for matrix in makeYbus(self.base_mva, self.internal["bus"], branch)]

    def rated_currents(self, place, et, row):
        """In per unit, at the two ends."""
        ends = self.internal["branch"][place, [F_BUS, T_BUS]].real.astype(int)
        bus_kv = self.net.bus.vn_kv.to_numpy()[ends]
        if et == "line":
            rated_ka = np.full(2, row.max_i_ka)
        else:
            rated_ka = row.sn_mva / sqrt(3) / np.array([row.vn_hv_kv, row.vn_lv_kv])
        return rated_ka * row.df * row.parallel * sqrt(3) * bus_kv / self.base_mva


def times_voltage(matrix, state):
    """The real and the imaginary part of Y * V."""
    real, imaginary = state.vm * ca.cos(state.va), state.vm * ca.sin(state.va)
    conductance, susceptance = ca.sparsify(ca.DM(matrix.real)), ca.sparsify(ca.DM(matrix.imag))
    return conductance @ real - susceptance @ imaginary, conductance @ imaginary + susceptance @ real


def add_state(program, grid, failed=None):
    """A power flow within all limits. After an outage, those are the emergency ones."""
    nodes = range(len(grid.net.bus))
    units = [key for key in grid.units if key != failed]
    state = State(
        vm=ca.vertcat(*(program.variable(1.0) for _ in nodes)),
        va=ca.vertcat(*(program.variable() for _ in nodes)),
        p={key: program.variable() for key in units},
        q={key: program.variable() for key in units},
    )
    program.require(0, state.va[int(grid.node[grid.net.ext_grid.bus.iloc[0]])], 0)
    of_nodes, *of_ends = grid.admittances(failed)
    suffix = "_nminus1" if failed else ""
    add_balances(program, grid, state, of_nodes)
    add_unit_limits(program, grid, state)
    add_voltage_limits(program, grid, state, suffix)
    add_loading_limits(program, grid, state, of_ends, suffix)
    return state


def add_balances(program, grid, state, admittance):
    """What the units feed in, less the load, is V * conj(Y * V)."""
    current_real, current_imaginary = times_voltage(admittance, state)
    real, imaginary = state.vm * ca.cos(state.va), state.vm * ca.sin(state.va)
    leaving_p = real * current_real + imaginary * current_imaginary
    leaving_q = imaginary * current_real - real * current_imaginary
    for bus in grid.net.bus.index:
        loads = grid.net.load[grid.net.load.bus == bus]
        units = [key for key in state.p if grid.units[key].bus == bus]
        for given, leaving, column in ((state.p, leaving_p, "p_mw"), (state.q, leaving_q, "q_mvar")):
            load = (loads[column] * loads.scaling).sum() / grid.base_mva
            program.require(load, sum(given[key] for key in units) - leaving[int(grid.node[bus])], load)


def add_unit_limits(program, grid, state):
    for key in state.p:
        for power, column in ((state.p[key], "p_mw"), (state.q[key], "q_mvar")):
            lower = first_given(grid.units[key], f"min_{column}", default=-inf)
            upper = first_given(grid.units[key], f"max_{column}", default=inf)
            program.require(lower / grid.base_mva, power, upper / grid.base_mva)


def add_voltage_limits(program, grid, state, suffix):
    for bus, row in grid.net.bus.iterrows():
        lower = first_given(row, f"min_vm_pu{suffix}", "min_vm_pu", default=0.0)
        upper = first_given(row, f"max_vm_pu{suffix}", "max_vm_pu", default=2.0)
        program.require(lower, state.vm[int(grid.node[bus])], upper)


def add_loading_limits(program, grid, state, of_ends, suffix):
    """On the current at both ends."""
    currents = [times_voltage(matrix, state) for matrix in of_ends]
    for place, ((et, _), row) in enumerate(grid.branches.items()):
        percent = first_given(row, f"max_loading_percent{suffix}", "max_loading_percent", default=0.0)
        for rated, (real, imaginary) in zip(grid.rated_currents(place, et, row), currents, strict=True):
            if percent:
                program.require(-inf, (real[place] ** 2 + imaginary[place] ** 2) / (rated * percent / 100) ** 2, 1)


def add_set_points(program, grid, before, after, response_min, participation):
    """The voltages at the units stay, and P_after = P + alpha * Delta + move. Without a response time, none moves."""
    for bus in {grid.units[key].bus for key in after.p}:
        node = int(grid.node[bus])
        program.require(0, after.vm[node] - before.vm[node], 0)

    delta = program.variable()
    for key in after.p:
        row = grid.units[key]
        share = first_given(row, "participation", default=0.0) if participation == "given" else key[0] == "ext_grid"
        down, up = 0.0, 0.0
        if response_min and first_given(row, "adjustable", default=True):
            down = first_given(row, "ramp_down_mw_per_h", default=inf) * response_min / 60 / grid.base_mva
            up = first_given(row, "ramp_up_mw_per_h", default=inf) * response_min / 60 / grid.base_mva
        program.require(-down, after.p[key] - before.p[key] - float(share) * delta, up)


def cost_of(grid, state):
    cost = 0
    for row in grid.net.poly_cost.itertuples():
        p_mw = state.p[row.et, row.element] * grid.base_mva
        cost += row.cp0_eur + row.cp1_eur_per_mw * p_mw + row.cp2_eur_per_mw2 * p_mw**2
    return cost


def solve(net, contingencies, security="preventive", response_min=15.0, participation="slack"):
    """A local optimum, for the arguments of `run_opf`. Raises `Infeasible`."""
    grid, program = Grid(net), Program()
    before = add_state(program, grid)
    ext_grid = net.ext_grid.iloc[0]
    if not first_given(ext_grid, "controllable", default=False):
        program.require(ext_grid.vm_pu, before.vm[int(grid.node[ext_grid.bus])], ext_grid.vm_pu)
    for et, cases in contingencies.items():
        for index in cases["index"]:
            after = add_state(program, grid, failed=(et, index))
            add_set_points(program, grid, before, after, response_min if security == "corrective" else 0, participation)

    cost = cost_of(grid, before)
    value = program.minimise(cost)
    p_mw = {key: value(power) * grid.base_mva for key, power in before.p.items()}
    vm_pu = {key: value(before.vm[int(grid.node[row.bus])]) for key, row in grid.units.items()}
    return Optimum(value(cost), p_mw, vm_pu)
