"""Tap changers that are decisions, with their branch at every position."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Complexes, Floats, Ints, Labels
from ppdispatch.grid.conversion import Conversion
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.table import Tables
from ppdispatch.grid.tap_tables import tabulated_range, warn_of_shared_tables


@dataclass(frozen=True)
class Taps:
    et: Labels
    row: Ints
    branch: Ints
    lowest: Floats
    highest: Floats
    present: Floats  # the real position nearest to the net's
    admittance: Complexes  # (4, steps above the lowest position, taps)
    ratio: Floats  # (steps, taps)
    shift: Floats

    def __len__(self) -> int:
        return len(self.row)

    def at(self, positions: Floats) -> Complexes:
        """The admittances (4, ..., taps) at real positions."""
        return self.admittance[:, np.rint(positions - self.lowest).astype(np.int64), np.arange(len(self))]


def read_taps(tables: Tables, conversion: Conversion, network: Network, optimize: bool | None) -> Taps:
    """All taps with a range (True), none (False), or those marked `tap_controllable` (None)."""
    found: list[tuple[str, int, int, float, float, float]] = []
    for et in ("trafo", "trafo3w"):
        if et not in network.sets or optimize is False:
            continue
        table = tables[et]
        marked = table.flags("tap_controllable", False)
        if not (optimize or marked.any()):
            continue
        lowest, highest = table.limits("tap_min", "tap_max")
        changer = (table.words("tap_changer_type") != "") | table.flags("tap_dependency_table", False)
        usable = np.isfinite(lowest - highest) & changer & (table.words("tap_side") != "")
        table.refuse(marked & ~usable, "tap_controllable needs tap_min, tap_max, tap_side and tap_changer_type")
        winding = [("hv", "mv", "lv").index(side or "hv") if et == "trafo3w" else 0 for side in table.words("tap_side")]
        branch = network.sets[et].branch[winding, np.arange(len(table))]
        lowest, highest, present = np.ceil(lowest), np.floor(highest), np.rint(table.numbers("tap_pos", 0.0))
        chosen = usable & (branch != DEAD) & (marked | bool(optimize))
        for row in np.flatnonzero(chosen & (lowest < highest) & table.flags("tap_dependency_table", False)).tolist():
            lowest[row], highest[row] = tabulated_range(tables, table, row, lowest[row], highest[row])
        for row in np.flatnonzero(chosen & (lowest < highest)).tolist():
            found.append((et, row, branch[row], lowest[row], highest[row], present[row]))
    kinds = np.array([tap[0] for tap in found], dtype=object)
    rows, branches = (np.array([tap[k] for tap in found], dtype=np.int64) for k in (1, 2))
    lowest, highest, present = (np.array([tap[k] for tap in found], dtype=float) for k in (3, 4, 5))
    for et in ("trafo", "trafo3w"):
        warn_of_shared_tables(tables[et], np.isin(np.arange(len(tables[et])), rows[kinds == et]))
    ports = []
    for step in range(int((highest - lowest).max(initial=-1)) + 1):
        positions = {et: tables[et].numbers("tap_pos", np.nan) for et in set(kinds)}
        for et, values in positions.items():
            values[rows[kinds == et]] = np.minimum(lowest + step, highest)[kinds == et]
        ports.append(conversion.two_ports(network.converted[branches], positions))
    shape = (len(ports), len(found))
    admittance = np.array([port.admittance for port in ports]).reshape(shape[0], 4, shape[1]).transpose(1, 0, 2)
    ratio, shift = np.reshape([port.ratio for port in ports], shape), np.reshape([port.shift for port in ports], shape)
    return Taps(kinds, rows, branches, lowest, highest, np.clip(present, lowest, highest), admittance, ratio, shift)
