"""Tap changers that are decisions, with their branch at every position."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Complexes, Floats, Ints, Labels
from ppdispatch.grid.conversion import Conversion
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.table import Tables
from ppdispatch.grid.tap_tables import tabulated_range, warn_of_shared_tables
from ppdispatch.schema import Column

TAP_CONTROLLABLE = Column("tap_controllable", ("trafo", "trafo3w"), "Whether the tap position is a decision")


@dataclass(frozen=True)
class Taps:
    """A tap moves one branch or, where a table gives a three-winding transformer's impedances, all three of them."""

    et: Labels
    row: Ints
    lowest: Floats
    highest: Floats
    present: Floats  # the real position nearest to the net's
    branch: Ints
    owner: Ints  # each of those branches' tap
    admittance: Complexes  # (4, steps above the lowest position, branches)
    ratio: Floats  # (steps, branches)
    shift: Floats

    def __len__(self) -> int:
        return len(self.row)

    def at(self, positions: Floats) -> Complexes:
        """The admittances (4, ..., branches) at real positions (..., taps)."""
        steps = np.rint(positions - self.lowest).astype(np.int64)
        return self.admittance[:, steps[..., self.owner], np.arange(len(self.branch))]


class _Tap(NamedTuple):
    """One tap changer, with the branches that it moves."""

    et: str
    row: int
    lowest: float
    highest: float
    present: float
    branches: Ints


def read_taps(tables: Tables, conversion: Conversion, network: Network, optimize: bool | None) -> Taps:
    """All taps with a range (True), none (False), or those marked `tap_controllable` (None)."""
    kinds = [et for et in ("trafo", "trafo3w") if et in network.sets]
    found = [] if optimize is False else [tap for et in kinds for tap in _decisions(tables, network, et, optimize)]
    et = np.array([tap.et for tap in found], dtype=object)
    rows = np.array([tap.row for tap in found], dtype=np.int64)
    lowest = np.array([tap.lowest for tap in found], dtype=float)
    highest = np.array([tap.highest for tap in found], dtype=float)
    present = np.clip([tap.present for tap in found], lowest, highest)
    branches = np.array([branch for tap in found for branch in tap.branches], dtype=np.int64)
    owner = np.array([k for k, tap in enumerate(found) for _ in tap.branches], dtype=np.int64)
    for kind in kinds:
        warn_of_shared_tables(tables[kind], np.isin(np.arange(len(tables[kind])), rows[et == kind]))

    count = int((highest - lowest).max(initial=-1)) + 1
    in_turn = np.minimum(lowest + np.arange(count)[:, None], highest)
    positions = {kind: np.tile(tables[kind].numbers("tap_pos", np.nan), (count, 1)) for kind in sorted(set(et))}
    for kind, values in positions.items():
        values[:, rows[et == kind]] = in_turn[:, et == kind]
    ports = conversion.two_ports_at(network.converted[branches], positions)
    shape = (count, len(branches))
    admittance = ports.admittance.reshape(4, *shape)
    ratio = ports.ratio.reshape(shape)
    shift = ports.shift.reshape(shape)
    return Taps(et, rows, lowest, highest, present, branches, owner, admittance, ratio, shift)


def _decisions(tables: Tables, network: Network, et: str, optimize: bool | None) -> Iterator[_Tap]:
    """The taps of one table that are decisions."""
    table = tables[et]
    marked = table.flags(TAP_CONTROLLABLE.name)
    if not (optimize or marked.any()):
        return
    lowest, highest = table.limits("tap_min", "tap_max")
    tabulated = table.flags("tap_dependency_table")
    sides = table.words("tap_side")
    usable = np.isfinite(lowest - highest) & ((table.words("tap_changer_type") != "") | tabulated) & (sides != "")
    table.refuse(marked & ~usable, "tap_controllable needs tap_min, tap_max, tap_side and tap_changer_type")
    lowest = np.ceil(lowest)
    highest = np.floor(highest)
    present = np.rint(table.numbers("tap_pos", 0.0))
    for row in np.flatnonzero(usable & (lowest < highest) & (marked | bool(optimize))).tolist():
        windings = network.sets[et].branch[:, row]
        tapped = windings[[("hv", "mv", "lv").index(sides[row]) if et == "trafo3w" else 0]]
        if tapped[0] == DEAD:
            continue
        if not tabulated[row]:
            yield _Tap(et, row, lowest[row], highest[row], present[row], tapped)
            continue
        first, last = tabulated_range(tables, table, row, lowest[row], highest[row])
        if first < last:
            yield _Tap(et, row, first, last, present[row], windings[windings != DEAD])
