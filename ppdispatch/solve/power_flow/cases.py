"""What a power flow is given, and what it finds."""

from typing import NamedTuple

from ppdispatch.arrays import Bools, Floats, Ints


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
    weight: Floats  # (shares, cases)
    vm: Floats  # the start, and then the solution
    va: Floats

    # Only written.
    shared_p: Floats  # (shares, cases): what each share feeds in
    extra_q: Floats  # what a node that holds its voltage must feed in beyond `q`
    converged: Bools  # by case
