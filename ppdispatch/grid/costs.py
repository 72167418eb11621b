"""`poly_cost` and `pwl_cost` as arrays by unit. A cost is a function of the element's own `p_mw` or `q_mvar`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.table import Table, Tables
from ppdispatch.grid.units import KINDS, Units
from ppdispatch.schema import UNIT_TABLES

_PRICED = tuple(kind for kind, (et, _, _) in KINDS.items() if kind == et)
_POLYNOMIAL = (
    ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
)


@dataclass(frozen=True)
class Curves:
    """The cost of P, or of Q: a quadratic for each unit, plus the highest of its straight lines, if it has any."""

    polynomial: Floats  # (3, units): constant, linear, quadratic
    priced: Bools  # the units whose polynomial counts
    line_unit: Ints
    line_slope: Floats
    line_intercept: Floats

    def corners(self, unit: int) -> tuple[Floats, Floats]:
        """The powers at which a unit's piecewise cost bends, and its slopes from the first segment to the last."""
        slopes, first = np.unique(self.line_slope[self.line_unit == unit], return_index=True)
        intercepts = self.line_intercept[self.line_unit == unit][first]
        return -np.diff(intercepts) / np.diff(slopes), slopes


@dataclass(frozen=True)
class Costs:
    p: Curves
    q: Curves
    sell_price: Floats  # by unit; NaN where exports earn the price of imports
    two_priced: Bools  # the units that have a selling price, in the net or in a profile
    stated: bool  # False where the net has no costs, and each MW generated counts as 1

    @cached_property
    def export_slope(self) -> Floats:
        """By unit: the price of the first segment of a piecewise cost, or zero."""
        slope = np.full(len(self.sell_price), np.inf)
        np.minimum.at(slope, self.p.line_unit, self.p.line_slope)
        return np.where(np.isinf(slope), 0.0, slope)


def read_costs(tables: Tables, units: Units) -> Costs:
    poly, pwl = tables["poly_cost"], tables["pwl_cost"]
    polynomial = np.zeros((2, 3, len(units)))
    lines: list[list[tuple[int, float, float]]] = [[], []]
    priced = np.zeros(len(units), dtype=bool)
    if len(poly):
        unit = _owners(tables, poly, units, np.full(len(poly), "", dtype=object))
        values = np.array([[poly.numbers(name) for name in names] for names in _POLYNOMIAL])
        polynomial[:, :, unit[unit != DEAD]] = values[:, :, unit != DEAD]
        priced[unit[unit != DEAD]] = True
    if len(pwl):
        power = pwl.words("power_type")
        pwl.refuse((power != "p") & (power != "q"), "power_type must be 'p' or 'q'")
        for row, owner in enumerate(_owners(tables, pwl, units, power).tolist()):
            if owner == DEAD:
                continue
            reactive, where = int(power[row] == "q"), f"pwl_cost {pwl.index[row]} ({units.names(np.array([owner]))})"
            if polynomial[reactive, 1:, owner].any():
                raise InputError(f"{where}: a row of poly_cost prices the same power; drop one of the two.")
            lines[reactive] += [(owner, *line) for line in _lines(pwl.frame.points.iloc[row], where)]
            priced[owner] = True
    _warn_of_fixed(tables, units, priced)
    stated = bool(len(poly) or len(pwl))
    if not stated:
        polynomial[0, 1] = units.sign * units.controls_p * np.isin(units.kind, UNIT_TABLES)
        polynomial[0, 1, np.isfinite(units.column(tables, "rated_mw"))] = 0.0
    sell_price = units.column(tables, "sell_price_per_mwh")
    p, q = (np.reshape(found, (-1, 3)).T for found in lines)
    return Costs(
        Curves(polynomial[0], polynomial[0].any(axis=0), p[0].astype(np.int64), p[1], p[2]),
        Curves(polynomial[1], polynomial[1].any(axis=0), q[0].astype(np.int64), q[1], q[2]),
        sell_price,
        np.isfinite(sell_price),
        stated,
    )


def _owners(tables: Tables, costs: Table, units: Units, power: np.ndarray) -> Ints:
    """The unit of each cost row; `DEAD` where it is not running."""
    kinds, elements = costs.words("et"), costs.numbers("element").astype(np.int64)
    costs.refuse(~np.isin(kinds, _PRICED), f"et must be one of {listing(_PRICED, 20)}")
    owner = np.full(len(costs), DEAD)
    seen: dict[Any, Any] = {}
    running = {
        (kind, element): k for k, (kind, element) in enumerate(zip(units.kind, units.element.tolist(), strict=True))
    }
    for row, key in enumerate(zip(kinds, elements.tolist(), power, strict=True)):
        if key in seen:
            raise InputError(f"{costs.et} {seen[key]} and {costs.index[row]} both price {key[0]} {key[1]}; drop one.")
        seen[key] = costs.index[row]
        if key[:2] in running:
            owner[row] = running[key[:2]] if units.node[running[key[:2]]] != DEAD else DEAD
        elif key[1] not in tables[key[0]].frame.index:
            warn(f"{costs.et} {costs.index[row]} prices {key[0]} {key[1]}, which does not exist; it is ignored.")
    return owner


def _lines(points: object, where: str) -> list[tuple[float, float]]:
    """Slope and intercept of each segment. As in pandapower, the first one's line passes through zero."""
    try:
        start, end, slope = np.array(points, dtype=float).T
        usable = start.ndim == 1 and np.isfinite([start, slope]).all() and (end >= start).all()
    except (TypeError, ValueError):
        usable = False
    if not usable or not np.allclose(end[:-1], start[1:]):
        raise InputError(f"{where}: points must be rising, adjoining segments [[from, to, price], ...].")
    if (np.diff(slope) < -1e-6 * np.abs(slope).max()).any():
        raise InputError(f"{where}: the price falls from one segment to the next. Only convex curves are modelled.")
    intercept = np.append(0.0, np.cumsum(-np.diff(slope) * start[1:]))
    return list(zip(slope, intercept, strict=True))


def _warn_of_fixed(tables: Tables, units: Units, priced: Bools) -> None:
    for et in ("sgen", "load", "storage"):
        if (fixed := units.of(et)[(priced & ~units.controls_p)[units.of(et)]]).size:
            lower, upper = (tables[et].numbers(column, np.nan)[units.row[fixed]] for column in ("min_p_mw", "max_p_mw"))
            if (meant := fixed[(lower != upper) & ~(np.isnan(lower) & np.isnan(upper))]).size:
                warn(
                    f"{units.names(meant)}: has a cost and limits, but stays at its p_mw. "
                    f"Set net.{et}.controllable to True to free it."
                )
