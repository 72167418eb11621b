"""Newton's method for the AC power flow, on eight cases at once.

At each node i, with the phasors U and the admittance matrix Y:

    S[i] = U[i] conj(sum of Y[i, j] U[j]) = what is fed in

The unknowns are each node's angle and its voltage's relative change. All cases have the same Jacobian's pattern: where
a node holds its voltage, its row for Q says that the voltage stays, and where it holds its angle, its slack takes the
angle's column. So the symbolic factorisation is done once, whatever is out or at a limit. A branch that
is out is taken off Y in its case's lane, and a tap that is moved changes Y there.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Complexes, Floats, Ints
from ppdispatch.solve.batch.lanes import (
    WIDTH,
    Lanes,
    absolute,
    add_to,
    allocate,
    below,
    clear,
    compile_notice,
    kernel,
    larger,
    like,
    load,
    store,
    subroutine,
    where,
)
from ppdispatch.solve.batch.ldl import BLOCK, Pattern, store_block
from ppdispatch.solve.batch.machine_code import cosine, sine
from ppdispatch.solve.batch.ordering import Ordering, order_blocks
from ppdispatch.solve.power_flow.cases import Branches, FlowCases, Shares
from ppdispatch.solve.power_flow.lu import factorise, substitute

_MOST_STEPS = 15
_LAST_STEP = 1e-6  # in rad and pu; Newton's method then leaves an error of about its square
_RUNAWAY_STEP = 1e3

# The rows of `_Work.status`.
_RUNNING = 0
_CONVERGED = 1


class _Grid(NamedTuple):
    """Nodes are in the order of their elimination. An entry's `block` is its place in `_Work.jacobian`."""

    node: Ints  # the caller's number of each
    starts: Ints  # of each row of Y
    column: Ints  # by entry of Y
    g: Floats
    b: Floats
    block: Ints
    branch_entry: Ints  # (branches, 4): the entries of Y to which each adds
    branch_g: Floats
    branch_b: Floats
    tapped: Ints  # the branches of `FlowCases.tap_change`
    share_node: Ints
    share_reference: Ints
    share_block: Ints


class _Work(NamedTuple):
    """One thread's arrays of lanes, by node unless they say otherwise. See `FlowCases`."""

    p: Floats
    q: Floats
    by_voltage: Floats  # four rows for each node, or none
    angle_is_free: Floats  # 1 or 0
    voltage_is_free: Floats
    is_dark: Floats
    g: Floats  # by entry of Y
    b: Floats
    weight: Floats  # by share
    vm: Floats
    va: Floats
    slack: Floats
    real: Floats  # of the phasor
    imaginary: Floats
    extra_q: Floats
    step: Floats  # two rows for each node: what P and Q lack, and then the step in angle and voltage
    jacobian: Floats  # `lower`, and then `upper`, as `lu.py` has them
    lower: Floats
    upper: Floats
    status: Floats


class Newton:
    """The power flow of one network, whose branches and shunts have their admittances in MVA at 1 pu."""

    def __init__(self, branches: Branches, shunt: Complexes, shares: Shares, tapped: Ints) -> None:
        size = len(shunt)
        rows, columns = (np.append(nodes, np.arange(size)) for nodes in branches.places)
        one = np.concatenate([rows, shares.node])
        other = np.concatenate([columns, shares.reference])
        # A reference need have no share itself. Its pivot is then zero, until all that have one are eliminated.
        with compile_notice():
            ordering = order_blocks(size, one[one != other], other[one != other], last=np.unique(shares.reference))
        rank = ordering.rank
        in_order = sp.csr_matrix(
            (np.append(branches.two_ports, shunt), (rank[rows], rank[columns])), shape=(size, size)
        )
        row = np.repeat(np.arange(size), np.diff(in_order.indptr))
        column = in_order.indices.astype(np.int64)
        entry = np.searchsorted(row * size + column, rank[rows] * size + rank[columns])
        self._pattern = ordering.pattern
        self._entry_count = ordering.entry_count
        self._grid = _Grid(
            node=np.argsort(rank),
            starts=in_order.indptr.astype(np.int64),
            column=column,
            g=in_order.data.real.copy(),
            b=in_order.data.imag.copy(),
            block=_block(ordering, row, column),
            branch_entry=entry[:-size].reshape(4, -1).T.copy(),
            branch_g=branches.two_ports.real.T.copy(),
            branch_b=branches.two_ports.imag.T.copy(),
            tapped=tapped,
            share_node=rank[shares.node],
            share_reference=rank[shares.reference],
            share_block=_block(ordering, rank[shares.node], rank[shares.reference]),
        )

    def solve(self, cases: FlowCases) -> None:
        """Each case from its own start. Its answer does not depend on the others."""
        with compile_notice():
            _solve(self._grid, self._pattern, self._work(len(cases.by_voltage)), cases)

    def _work(self, rows_by_voltage: int) -> _Work:
        size = len(self._grid.node)
        lengths = dict.fromkeys(_Work._fields[:-4], size) | {"status": 2, "jacobian": 2 * self._entry_count}
        lengths |= {"by_voltage": rows_by_voltage * size, "weight": len(self._grid.share_node), "step": 2 * size}
        lengths |= dict.fromkeys(("g", "b"), len(self._grid.g))
        arrays = {name: allocate(length, wide=True) for name, length in lengths.items()}
        lower, upper = np.split(arrays["jacobian"], 2)
        return _Work(lower=lower, upper=upper, **arrays)


def _block(ordering: Ordering, row: Ints, column: Ints) -> Ints:
    """Where the Jacobian's block of these two nodes starts."""
    return ordering.entry(2 * row, 2 * column) + np.where(row < column, ordering.entry_count, 0)


@kernel
def _solve(grid: _Grid, pattern: Pattern, work: _Work, cases: FlowCases) -> None:
    for first in range(0, len(cases.converged), WIDTH):
        _load_cases(grid, work, cases, first)
        if first == 0 or len(cases.in_service) or len(cases.tap_change):
            _load_admittances(grid, work, cases, first)
        _linearise(grid, work)
        for _ in range(_MOST_STEPS):
            factorise(pattern, work.lower, work.upper)
            substitute(pattern, work.lower, work.upper, work.step)
            _advance(work)
            _linearise(grid, work)
            if not _any_running(work.status):
                break
        _store_cases(grid, work, cases, first)


@subroutine
def _load_cases(grid: _Grid, work: _Work, cases: FlowCases, first: int) -> None:
    """Lanes beyond the last case repeat it."""
    last = len(cases.converged) - 1
    rows_by_voltage = len(cases.by_voltage)
    for i in range(len(grid.node)):
        node = grid.node[i]
        for lane in range(WIDTH):
            case = min(first + lane, last)
            work.p[i, lane] = cases.p[node, case]
            work.q[i, lane] = cases.q[node, case]
            work.angle_is_free[i, lane] = not cases.holds_angle[node, case]
            work.voltage_is_free[i, lane] = not cases.holds_voltage[node, case]
            work.is_dark[i, lane] = cases.is_dark[node, case]
            work.vm[i, lane] = cases.vm[node, case]
            work.va[i, lane] = cases.va[node, case]
            for k in range(rows_by_voltage):
                work.by_voltage[rows_by_voltage * i + k, lane] = cases.by_voltage[k, node, case]
    for share in range(len(grid.share_node)):
        for lane in range(WIDTH):
            work.weight[share, lane] = cases.weight[share, min(first + lane, last)]
    clear(work.slack)
    store(work.status, _RUNNING, 1.0)
    store(work.status, _CONVERGED, 0.0)


@subroutine
def _load_admittances(grid: _Grid, work: _Work, cases: FlowCases, first: int) -> None:
    """Y in each lane, with its case's taps, and less the branches that that has out."""
    for entry in range(len(grid.g)):
        store(work.g, entry, grid.g[entry])
        store(work.b, entry, grid.b[entry])
    last = len(cases.converged) - 1
    for k in range(len(cases.tap_change)):
        for tap in range(len(grid.tapped)):
            entry = grid.branch_entry[grid.tapped[tap], k]
            for lane in range(WIDTH):
                change = cases.tap_change[k, tap, min(first + lane, last)]
                work.g[entry, lane] += change.real
                work.b[entry, lane] += change.imag
    for branch in range(len(cases.in_service)):
        for lane in range(WIDTH):
            if not cases.in_service[branch, min(first + lane, last)]:
                for k in range(4):
                    work.g[grid.branch_entry[branch, k], lane] -= grid.branch_g[branch, k]
                    work.b[grid.branch_entry[branch, k], lane] -= grid.branch_b[branch, k]


@subroutine
def _store_cases(grid: _Grid, work: _Work, cases: FlowCases, first: int) -> None:
    count = min(WIDTH, len(cases.converged) - first)
    for i in range(len(grid.node)):
        node = grid.node[i]
        for lane in range(count):
            cases.vm[node, first + lane] = work.vm[i, lane]
            cases.va[node, first + lane] = work.va[i, lane]
            cases.extra_q[node, first + lane] = work.extra_q[i, lane]
    for lane in range(count):
        for share in range(len(grid.share_node)):
            slack = work.slack[grid.share_reference[share], lane]
            cases.shared_p[share, first + lane] = work.weight[share, lane] * slack
        cases.converged[first + lane] = work.status[_CONVERGED, lane] > 0


@subroutine
def _linearise(grid: _Grid, work: _Work) -> None:
    """Work out what each node's balance lacks, and the Jacobian of what it takes."""
    for i in range(len(grid.node)):
        store(work.real, i, load(work.vm, i) * cosine(load(work.va, i)))
        store(work.imaginary, i, load(work.vm, i) * sine(load(work.va, i)))
    clear(work.jacobian)
    for i in range(len(grid.node)):
        _linearise_node(grid, work, i)
    for share in range(len(grid.share_node)):
        weight = load(work.weight, share)
        add_to(work.step, 2 * grid.share_node[share], weight * load(work.slack, grid.share_reference[share]))
        add_to(work.jacobian, grid.share_block[share], -weight)


@subroutine
def _linearise_node(grid: _Grid, work: _Work, i: int) -> None:
    """One row of blocks. With the terms s[j] = U[i] conj(Y[i, j] U[j]) of S[i]:

         dS[i] / d angle[j] = -1j s[j],   and for j = i, 1j S[i] more
    V[j] dS[i] / d V[j]     =     s[j],   and for j = i,    S[i] more
    """
    q_counts = load(work.voltage_is_free, i)
    real = load(work.real, i)
    imaginary = load(work.imaginary, i)
    p = like(work.p, 0.0)
    q = like(work.q, 0.0)
    for entry in range(grid.starts[i], grid.starts[i + 1]):
        j = grid.column[entry]
        g = load(work.g, entry)
        b = load(work.b, entry)
        current_real = g * load(work.real, j) - b * load(work.imaginary, j)
        current_imaginary = g * load(work.imaginary, j) + b * load(work.real, j)
        p_j = real * current_real + imaginary * current_imaginary
        q_j = imaginary * current_real - real * current_imaginary
        p += p_j
        q += q_j
        turns = load(work.angle_is_free, j)
        store_block(work.jacobian, grid.block[entry], q_j * turns, p_j, -p_j * turns * q_counts, q_j * q_counts)

    fed_p, slope_p = _fed_in(work, i, load(work.p, i), 0)
    fed_q, slope_q = _fed_in(work, i, load(work.q, i), 2)
    store(work.step, 2 * i, where(load(work.is_dark, i), 0.0, fed_p - p))
    store(work.step, 2 * i + 1, (fed_q - q) * q_counts)
    store(work.extra_q, i, where(q_counts, 0.0, q - fed_q))
    turns = load(work.angle_is_free, i)
    add_to(work.jacobian, BLOCK * i, load(work.is_dark, i) - q * turns)
    add_to(work.jacobian, BLOCK * i + 1, p - slope_p)
    add_to(work.jacobian, BLOCK * i + 2, p * turns * q_counts)
    add_to(work.jacobian, BLOCK * i + 3, where(q_counts, q - slope_q, 1.0))


@subroutine
def _fed_in(work: _Work, i: int, constant: Lanes, row: int) -> tuple[Lanes, Lanes]:
    """P or Q at the node's voltage, and V times its derivative. `row` is the first of the two in `by_voltage`."""
    if len(work.by_voltage) == 0:
        return constant, like(work.vm, 0.0)
    v = load(work.vm, i)
    linear = load(work.by_voltage, 4 * i + row) * v
    square = load(work.by_voltage, 4 * i + row + 1) * v * v
    return constant + linear + square, linear + 2.0 * square


@subroutine
def _advance(work: _Work) -> None:
    """Take the step in the lanes that still run. One ends with a short step, or with one that has run away."""
    running = load(work.status, _RUNNING)
    longest = like(work.vm, 0.0)
    total = like(work.vm, 0.0)  # unlike a maximum, a sum keeps a NaN
    for i in range(len(work.vm)):
        first = where(running, load(work.step, 2 * i), 0.0)
        relative = where(running * load(work.voltage_is_free, i), load(work.step, 2 * i + 1), 0.0)
        turn = where(load(work.angle_is_free, i), first, 0.0)
        add_to(work.va, i, turn)
        add_to(work.slack, i, first - turn)
        add_to(work.vm, i, relative * load(work.vm, i))
        length = absolute(turn) + absolute(relative)
        longest = larger(length, longest)
        total += length + 0.0 * first
    is_sane = below(total, _RUNAWAY_STEP * len(work.vm))
    is_short = below(longest, _LAST_STEP)
    add_to(work.status, _CONVERGED, running * is_sane * is_short)
    store(work.status, _RUNNING, running * is_sane * (1.0 - is_short))


@subroutine
def _any_running(status: Floats) -> bool:
    count = 0.0
    for lane in range(WIDTH):
        count += status[_RUNNING, lane]
    return count > 0
