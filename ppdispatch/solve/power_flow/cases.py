"""What a power flow is given, and what it finds."""

from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Bools, Complexes, Floats, Ints


class Branches(NamedTuple):
    """The `ends` (2, branches), and `two_ports` (4, branches): from-from, from-to, to-from and to-to."""

    ends: Ints
    two_ports: Floats | Complexes

    @property
    def places(self) -> tuple[Ints, Ints]:
        """The row and the column, in a matrix by node, of each of the four."""
        return self.ends[[0, 0, 1, 1]], self.ends[[0, 1, 0, 1]]


class Shares(NamedTuple):
    """Who takes up the imbalance. Each share feeds its `node` with its weight times the slack of a `reference` node."""

    node: Ints
    reference: Ints


class FlowCases(NamedTuple):
    """Arrays of (nodes, cases) unless they say otherwise, in MW, Mvar, pu and rad. A solver writes its answer here.

    A node that holds its angle has a slack as its unknown instead, and one that holds its voltage has its Q.
    """

    p: Floats  # fed in, whatever the voltage
    q: Floats
    by_voltage: Floats  # (4, nodes, cases), or empty: P fed in per V and per V², and then Q
    holds_angle: Bools
    holds_voltage: Bools
    is_dark: Bools  # such a node holds both, and need not balance
    in_service: Bools  # (branches, cases), or empty if all are
    tap_change: Complexes  # (4, branches with a tap, cases), or empty: what each case adds to their two-ports
    weight: Floats  # (shares, cases)
    vm: Floats  # the start, and then the solution
    va: Floats

    # Only written.
    shared_p: Floats  # (shares, cases): what each share feeds in
    extra_q: Floats  # what a node that holds its voltage must feed in beyond `q`
    converged: Bools  # by case


def some_cases(cases: FlowCases, chosen: Ints) -> FlowCases:
    """A copy of the chosen ones."""
    arrays: list[Any] = [np.ascontiguousarray(values[..., chosen]) for values in cases]
    return FlowCases(*arrays)


def put_cases(cases: FlowCases, chosen: Ints, solved: FlowCases) -> None:
    """Put the answers of some cases among all. A voltage below zero is no solution."""
    solved.converged[:] &= (solved.vm > 0).all(axis=0)
    for name in ("vm", "va", "shared_p", "extra_q", "converged"):
        getattr(cases, name)[..., chosen] = getattr(solved, name)
