"""`poly_cost` and `pwl_cost` as arrays by unit. A cost is a function of the element's own `p_mw` or `q_mvar`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.table import Table, Tables
from ppdispatch.grid.units import KINDS, Units
from ppdispatch.schema import UNIT_TABLES, segments_from_text

_PRICED = tuple(kind for kind, (et, _, _) in KINDS.items() if kind == et)
_COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
# How far a piecewise cost may be from convex: as a share of its highest price, and of that times its greatest power.
_ROUNDED_PRICE = 1e-2
_ROUNDED_COST = 1e-4
_NEGLIGIBLE_COST = 1e-6  # within what answers are verified to, so it needs no warning
_LEAST_WIDTH = 1e-12  # of a segment, as a share of the greatest power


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
    """The curves of P and of Q."""

    p: Curves
    q: Curves
    stated: bool  # False where the net has no costs, and each MW generated counts as 1


def read_costs_if_any(tables: Tables, units: Units) -> Costs:
    """For a power flow, which needs none."""
    try:
        polynomial, _ = _read_polynomials(tables, units)
        lines, _ = _read_lines(tables, units, polynomial)
    except InputError as error:
        warn(f"The result has no cost. {error}")
        nothing = _curves(np.zeros((3, len(units))), [])
        return Costs(nothing, nothing, stated=False)
    return Costs(_curves(polynomial["p"], lines["p"]), _curves(polynomial["q"], lines["q"]), _has_costs(tables))


def read_costs(tables: Tables, units: Units, is_plant: Bools) -> Costs:
    """A net without costs minimises the power generated, but for that of its wind and PV plants."""
    polynomial, has_polynomial = _read_polynomials(tables, units)
    lines, has_lines = _read_lines(tables, units, polynomial)
    _warn_of_fixed(tables, units, has_polynomial | has_lines)
    stated = _has_costs(tables)
    if not stated:
        polynomial["p"][1] = units.sign * (units.controls_p & np.isin(units.kind, UNIT_TABLES) & ~is_plant)
    return Costs(_curves(polynomial["p"], lines["p"]), _curves(polynomial["q"], lines["q"]), stated)


def _has_costs(tables: Tables) -> bool:
    return bool(len(tables["poly_cost"]) or len(tables["pwl_cost"]))


def _curves(polynomial: Floats, lines: list[tuple]) -> Curves:
    unit, slope, intercept = np.reshape(lines, (-1, 3)).T
    return Curves(polynomial, np.asarray(polynomial.any(axis=0)), unit.astype(np.int64), slope, intercept)


def _read_polynomials(tables: Tables, units: Units) -> tuple[dict[str, Floats], Bools]:
    """The coefficients (3, units) for "p" and for "q", and the units that have a row of `poly_cost`."""
    table = tables["poly_cost"]
    polynomial = {power: np.zeros((3, len(units))) for power in _COEFFICIENTS}
    has_row = np.zeros(len(units), dtype=bool)
    if len(table):
        owner = _owners(tables, table, units, np.full(len(table), "", dtype=object))
        used = owner != DEAD
        has_row[owner[used]] = True
        for power, columns in _COEFFICIENTS.items():
            polynomial[power][:, owner[used]] = [table.numbers(column)[used] for column in columns]
    return polynomial, has_row


def _read_lines(tables: Tables, units: Units, polynomial: dict[str, Floats]) -> tuple[dict[str, list[tuple]], Bools]:
    """Each segment's unit, slope and intercept for "p" and for "q", and the units that have a row of `pwl_cost`."""
    table = tables["pwl_cost"]
    lines: dict[str, list[tuple]] = {"p": [], "q": []}
    has_row = np.zeros(len(units), dtype=bool)
    if not len(table):
        return lines, has_row
    power = table.words("power_type")
    table.refuse((power != "p") & (power != "q"), "power_type must be 'p' or 'q'")
    for row, owner in enumerate(_owners(tables, table, units, power).tolist()):
        if owner == DEAD:
            continue
        where = f"pwl_cost {table.index[row]} ({units.names(np.array([owner]))})"
        if polynomial[power[row]][1:, owner].any():
            raise InputError(f"{where}: a row of poly_cost prices the same power; drop one of the two.")
        lines[power[row]] += [(owner, *line) for line in _lines(table.frame.points.iloc[row], where)]
        has_row[owner] = True
    return lines, has_row


def _owners(tables: Tables, costs: Table, units: Units, power: np.ndarray) -> Ints:
    """The unit of each cost row; `DEAD` where it is out of service or cut off."""
    kinds = costs.words("et")
    elements = costs.numbers("element").astype(np.int64).tolist()
    costs.refuse(~np.isin(kinds, _PRICED), f"et must be one of {listing(_PRICED, 20)}")
    places = {key: k for k, key in enumerate(zip(units.kind, units.element.tolist(), strict=True))}
    owner = np.full(len(costs), DEAD)
    seen: dict[Any, Any] = {}
    for row, (et, element) in enumerate(zip(kinds, elements, strict=True)):
        label = costs.index[row]
        if (first := seen.setdefault((et, element, power[row]), label)) != label:
            raise InputError(f"{costs.et} {first} and {label} both price {et} {element}; drop one.")
        unit = places.get((et, element))
        if unit is not None and units.node[unit] != DEAD:
            owner[row] = unit
        elif element not in tables[et].frame.index:
            warn(f"{costs.et} {label} prices {et} {element}, which does not exist; it is ignored.")
    return owner


def _lines(points: object, where: str) -> list[tuple[float, float]]:
    """Slope and intercept of each segment. As in pandapower, the first one's line passes through zero."""
    try:
        points = segments_from_text(points) if isinstance(points, str) else points  # as `pp.from_excel` leaves them
        start, end, slope = np.array(points, dtype=float).T
        usable = start.ndim == 1 and np.isfinite([start, slope]).all() and (end >= start).all()
    except (TypeError, ValueError):
        usable = False
    if not usable or not np.allclose(end[:-1], start[1:]):
        raise InputError(f"{where}: points must be rising, adjoining segments [[from, to, price], ...].")
    first_cost = slope[0] * start[0]
    if (np.diff(slope) < 0).any():
        slope = _evened_out(start, end, slope, where)
    intercept = first_cost - slope[0] * start[0] + np.append(0.0, np.cumsum(-np.diff(slope) * start[1:]))
    return list(zip(slope, intercept, strict=True))


def _evened_out(start: Floats, end: Floats, slope: Floats, where: str) -> Floats:
    """The slopes of the convex hull, if rounded points explain why the price falls."""
    from scipy.optimize import isotonic_regression

    reach = max(np.abs(start).max(), np.abs(end[np.isfinite(end)]).max(initial=0)) or 1.0
    width = np.clip(end - start, _LEAST_WIDTH * reach, 2 * reach)
    even = isotonic_regression(slope, weights=width).x
    steepest = np.abs(slope).max()
    cost_error = np.abs(np.cumsum((slope - even) * width)).max()  # per hour, at the worst corner
    if np.abs(slope - even).max() > _ROUNDED_PRICE * steepest or cost_error > _ROUNDED_COST * steepest * reach:
        raise InputError(f"{where}: the price falls from one segment to the next. Only convex curves are modelled.")
    if cost_error > _NEGLIGIBLE_COST * steepest * reach:
        warn(
            f"{where}: the price falls a little, as if the points were rounded. It is evened out, which lowers "
            f"the cost by at most {cost_error:.2g} per hour."
        )
    return even


def _warn_of_fixed(tables: Tables, units: Units, priced: Bools) -> None:
    """A unit with a cost and a range was most likely meant to be controllable."""
    for et in ("sgen", "load", "storage"):
        fixed = units.of(et)[(priced & ~units.controls_p)[units.of(et)]]
        if not len(fixed):
            continue
        lower = tables[et].numbers("min_p_mw", np.nan)[units.row[fixed]]
        upper = tables[et].numbers("max_p_mw", np.nan)[units.row[fixed]]
        has_range = (lower != upper) & ~(np.isnan(lower) & np.isnan(upper))
        if has_range.any():
            warn(
                f"{units.names(fixed[has_range])}: has a cost and limits, but stays at its p_mw. "
                f"Set net.{et}.controllable to True to free it."
            )
