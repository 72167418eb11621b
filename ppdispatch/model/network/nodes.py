"""What the network of a block shows to the rest, and what it needs of the taps."""

from collections.abc import Callable
from dataclasses import dataclass

from ppdispatch.arrays import Ints


@dataclass(frozen=True)
class Nodes:
    """Entries and rows of the program, by (operating points, nodes). On a copper plate an island has one balance.

    `add_flows(branch, rows)` adds what flows into one branch to four rows for each operating point, by (P or Q, end).
    """

    vm: Ints
    va: Ints
    p_balance: Ints
    q_balance: Ints | None
    add_flows: Callable[[int, list[list[Ints]]], None] | None


@dataclass(frozen=True)
class TapEntries:
    """For each branch that a tap moves: its admittances at one position, and how they follow the tap from there."""

    position: Ints
    origin: Ints
    admittance: Ints  # (8, branches), at the origin
    curves: Ints  # (6, branches): linear and quadratic coefficients of the inverse ratio, the size and the shift
