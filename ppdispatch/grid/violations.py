"""Solved points held against the net's limits: which bind, and which are broken."""

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.grid.columns import Columns
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.limits import LOWER, Limit, tightest
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.units import KINDS

FIELDS = ["row", "et", "element", "name", "limit", "excess"]
_BINDS, _BREAKS = 1e-4, 1e-6  # as shares of the quantity's usual size
_MARGIN = 1e-4  # an excess is rounded up by this share, so that a limit relaxed by it leaves a solver some room


def _excess(columns: Columns, limit: Limit) -> tuple[Floats, float]:
    """How far each point is beyond the limit, and the usual size of the limited quantity."""
    system, points, value = columns.system, columns.points, limit.value
    size = float(np.abs(system.units.p).mean()) or 1.0
    if limit.quantity == "p":
        quantity, value = points.p + _unserved(points), _power_limit(system, points, limit)
    elif limit.quantity == "connection":
        connections, quantity = system.connections, np.zeros((len(points), len(system.connections.plant)))
        np.add.at(quantity.T, connections.group, (points.p * system.units.sign).T[connections.member])
    elif limit.quantity in ("ramp", "energy", "end_energy"):
        quantity = points.by_unit[limit.quantity]
    elif limit.quantity == "q":
        quantity = points.q
    elif limit.quantity == "vm":
        quantity, size = points.vm, 0.1
    elif limit.quantity == "loading":
        quantity, size = columns.limited_flow, 100.0
    else:
        quantity, size = np.rad2deg(columns.angle), 10.0
    if "running" in points.by_unit and limit.quantity in ("p", "q"):
        quantity = np.where(points.by_unit["running"], quantity, np.nan)
    return np.nan_to_num(limit.side * (quantity[:, limit.at] - value), nan=-np.inf), size


def _power_limit(system: System, points: Points, limit: Limit) -> Floats:
    """A limit on power as it holds at each point: with the inputs' values, and yielding to what is available."""
    size = len(system.units)

    def stated(column: str, side: int) -> Floats:
        return tightest([own for own in system.limits if own.column == column], "p", size)[side][limit.at]

    available = points.by_unit["available_mw"][:, limit.at]
    minimum = points.by_unit["minimum_mw"][:, limit.at] if "minimum_mw" in points.by_unit else np.nan
    minimum = np.minimum(np.where(np.isnan(minimum), stated("min_p_mw", 0), minimum), available)
    if limit.column in ("min_p_mw", "max_p_mw"):
        return minimum if limit.side == LOWER else available
    if limit.column == "ramp_down_mw_per_h":
        return np.minimum(limit.value, np.minimum(available, stated("max_soc_percent", 1)))
    if limit.column == "ramp_up_mw_per_h":
        return np.maximum(limit.value, np.minimum(np.maximum(minimum, stated("min_e_mwh", 0)), 0))
    return limit.value


def _unserved(points: Points) -> Floats | float:
    return points.by_unit.get("unserved_mw", 0.0)


def binds(columns: Columns, et: str, column: str) -> Floats:
    """(points, elements): 1 where the column's limit binds, 0 where it does not, NaN where there is none."""
    index = pd.Index(columns.catalogue.index[et])
    found = np.full((len(columns.points), len(index)), np.nan)
    for limit in columns.system.limits:
        if (limit.et, limit.column) == (et, column):
            excess, size = _excess(columns, limit)
            at = index.get_indexer(limit.element)
            found[:, at] = np.fmax(found[:, at], excess > -_BINDS * size)
    return found


def violations(system: System, points: Points, conditions: Conditions) -> pd.DataFrame:
    """The limits that the points break, and the given powers that they miss, worst first.

    The excess of a limit is positive. That of a given power (`p_mw`, `q_mvar`) is what must be taken off it.
    """
    columns, units, found = Columns(system, points), system.units, []
    for limit in system.limits:
        excess, size = _excess(columns, limit)
        for row, k in zip(*np.nonzero(excess > _BREAKS * size / 10), strict=True):
            amount = (excess[row, k] * (1 + _MARGIN) + _BREAKS * size) * limit.per[k]
            found.append((excess[row, k] / size, row, limit.et, limit.element[k], limit.column, amount))
    size = float(np.abs(units.p).mean()) or 1.0
    served = 1 - _unserved(points) / np.where(conditions.p_max == 0, 1, conditions.p_max)
    for column, given, solved, held in (
        ("p_mw", conditions.p_max, points.p, ~units.controls_p),
        ("q_mvar", conditions.q_max, points.q, ~units.controls_q),
    ):
        held = held & ~system.cut_off
        missed = np.zeros_like(solved)
        missed[:, held] = given[:, held] * served[:, held] - solved[:, held]
        for row, k in zip(*np.nonzero(np.abs(missed) > _BREAKS * size), strict=True):
            amount = missed[row, k] * (1 + _MARGIN) / (units.scaling[k] or 1.0)
            found.append((abs(missed[row, k]) / size, row, KINDS[units.kind[k]][0], units.element[k], column, amount))
    return violation_table(system, [item[1:] for item in sorted(found, key=lambda item: -item[0])])


def violation_table(system: System, found: list[tuple]) -> pd.DataFrame:
    """Tuples of (row, et, element, limit, excess), with the elements' names."""
    frame = pd.DataFrame(found, columns=[name for name in FIELDS if name != "name"])
    frame = frame.drop_duplicates(["row", "et", "element", "limit"], ignore_index=True)
    catalogue = system.catalogue
    names = {
        et: dict(zip(catalogue.index[et], catalogue.names[et], strict=True))
        for et in set(frame.et) & set(catalogue.index)
    }
    frame["name"] = [names.get(et, {}).get(element, "") for et, element in zip(frame.et, frame.element, strict=True)]
    return frame[FIELDS]
