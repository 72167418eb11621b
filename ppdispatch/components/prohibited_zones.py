"""Prohibited zones: ranges of power in which a unit may not stay, as where its shaft would vibrate."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.components.piecewise import TABLES, check_ranges, piecewise, with_pieces
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System
from ppdispatch.grid.table import Table
from ppdispatch.grid.units import Units
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import Measurement
from ppdispatch.schema import Column

ZONES = Column("prohibited_zones_mw", TABLES, "Ranges of power in which it may not stay, as JSON", format=2)


@dataclass(frozen=True)
class ProhibitedZones(Component):
    """p <= lower or p >= upper, for each zone of a unit that runs and whose power is a decision"""

    title = "prohibited zones"
    columns = (ZONES,)

    unit: Ints
    zones: tuple[Floats, ...]  # for each of those: (zones, 2), in MW and in rising order

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        found: dict[int, Floats] = {}
        for et in TABLES:
            by_row = zones_of(source.tables[et])
            at = units.of(et)[units.controls_p[units.of(et)]]
            found |= {unit: by_row[row] for unit, row in zip(at, units.row[at], strict=True) if row in by_row}
        return cls(np.array(list(found), dtype=np.int64), tuple(found.values()))

    def is_active(self, system: System) -> bool:
        return len(self.unit) > 0

    def limit_units(self, units: Units) -> Units:
        return with_pieces(units, self.unit)

    def complete(self, block: Block) -> None:
        block.heed_concave_costs()
        program = block.program
        rows = np.arange(len(block.rows))
        for unit, zones in zip(self.unit, self.zones, strict=True):
            variables = piecewise(block, rows, np.full(len(rows), unit), block.p[:, unit], block.in_service[:, unit])
            program.pieces = program.pieces.having([replace(each, gaps=zones / block.scale.mva) for each in variables])

    def measure(self, measurement: Measurement) -> None:
        """The excess is the distance to the nearer edge of a zone."""
        points = measurement.points
        depth = np.empty((len(points), len(self.unit)))
        for k, (unit, zones) in enumerate(zip(self.unit, self.zones, strict=True)):
            p = points.p[:, [unit]]
            depth[:, k] = np.minimum(p - zones[:, 0], zones[:, 1] - p).max(axis=1)
        if "in_service" in points.by_unit:
            depth[points.by_unit["in_service"][:, self.unit] == 0] = -np.inf
        measurement.limit("unit", self.unit, ZONES.name, depth, measurement.scale.mva)


def zones_of(table: Table) -> dict[int, Floats]:
    """The checked zones of the rows in service that have any."""
    if ZONES.name not in table:
        return {}
    texts = table.words(ZONES.name)
    has_zones = (texts != "") & table.in_service
    lower, upper = check_ranges(table, has_zones, "prohibited zones")
    found = {}
    for row in np.flatnonzero(has_zones).tolist():
        where = f"{table.et} {table.index[row]}"
        zones = checked_zones(texts[row], f"{where}: {ZONES.name}")
        if _leave_no_room(zones, lower[row], upper[row]):
            raise InputError(
                f"{where}: its prohibited zones cover its whole range, from {lower[row]:g} to {upper[row]:g} MW."
            )
        if len(zones):
            found[row] = zones
    return found


def checked_zones(given: Any, name: str) -> Floats:
    """Pairs of powers, or their JSON, as an array in rising order."""
    try:
        zones = np.array(json.loads(given) if isinstance(given, str) else list(given), dtype=float)
    except (TypeError, ValueError):
        zones = np.full(1, np.nan)
    if not len(zones.reshape(-1)):
        return np.empty((0, 2))
    if zones.ndim != 2 or zones.shape[1] != 2 or not np.isfinite(zones).all() or (zones[:, 0] >= zones[:, 1]).any():
        raise InputError(f"{name} is {given!r}; it must be pairs of a lower and a higher power, such as [(30, 40)].")
    zones = zones[np.argsort(zones[:, 0])]
    for first, second in zip(zones[:-1].tolist(), zones[1:].tolist(), strict=True):
        if second[0] < first[1]:
            raise InputError(f"{name}: the zones {tuple(first)} and {tuple(second)} overlap; make them one.")
    return zones


def _leave_no_room(zones: Floats, lower: float, upper: float) -> bool:
    """Whether nothing is left of a range but, at most, the zones' edges."""
    if lower == upper:
        return bool(((zones[:, 0] < lower) & (lower < zones[:, 1])).any())
    allowed_from = np.maximum(np.append(-np.inf, zones[:, 1]), lower)
    allowed_to = np.minimum(np.append(zones[:, 0], np.inf), upper)
    return not (allowed_from < allowed_to).any()
