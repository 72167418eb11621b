"""What is paid. Each cost comes twice: as charges in a program, and as its exact value at a solved point."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import quadratic
from ppdispatch.grid.costs import Curves
from ppdispatch.model.program import Formula, Program
from ppdispatch.model.scale import Scale


@dataclass(frozen=True)
class Charge:
    """An amount per hour, in the solver's units: `formula(weight, *inputs)`, summed over the last axis.

    The inputs broadcast to (rows, elements). The same charges can go into the objective, a cap or a risk measure.
    """

    formula: Formula
    inputs: tuple[Ints, ...]
    factor: Floats | float = 1.0

    def times(self, factor: Floats | float) -> "Charge":
        return replace(self, factor=self.factor * factor)


def charge(program: Program, charges: Iterable[Charge], rows: ArrayLike, weight: ArrayLike = 1.0) -> None:
    """Add the charges of each operating point, times its weight, to its row of the program."""
    into, weights = np.reshape(rows, (-1, 1)), np.reshape(weight, (-1, 1))
    for item in charges:
        program.add(item.formula, (program.constants(weights * item.factor), *item.inputs), (into,))


def linear_charge(weight: Any, x: Any) -> tuple[Any]:
    return (weight * x,)


def bilinear_charge(weight: Any, x: Any, y: Any) -> tuple[Any]:
    return (weight * x * y,)


def quadratic_charge(weight: Any, x: Any, constant: Any, linear: Any, square: Any) -> tuple[Any]:
    return (weight * quadratic(x, constant, linear, square),)


def distance_charge(weight: Any, x: Any, y: Any) -> tuple[Any]:
    return (weight * (x - y) * (x - y),)


def curve_charges(
    program: Program, curves: Curves, scale: Scale, power: Ints, price: Ints | None = None, share: Floats | None = None
) -> list[Charge]:
    """Each unit's `share` of its cost curve at `power` (rows, units). `price` takes the linear coefficient's place."""
    share = np.ones(power.shape[1]) if share is None else share
    per_unit = curves.polynomial * np.array([[1], [scale.mva], [scale.mva**2]]) / scale.cost
    charges = []
    for curved in (False, True):
        at = np.flatnonzero(curves.priced & (share > 0) & (per_unit[::2].any(axis=0) == curved))
        constant, linear, square = program.constants(per_unit[:, at])
        linear = linear if price is None else price[:, at]
        formula, data = (quadratic_charge, (constant, linear, square)) if curved else (bilinear_charge, (linear,))
        charges.append(Charge(formula, (power[:, at], *data), share[at]))
    if (lines := np.flatnonzero(share[curves.line_unit] > 0)).size:
        owners, line_owner = np.unique(curves.line_unit[lines], return_inverse=True)
        highest = program.variables(np.full((len(power), len(owners)), -np.inf), np.inf)
        above = program.constraints(np.tile(curves.line_intercept[lines] / scale.cost, (len(power), 1)), np.inf)
        program.add_linear(above, 1.0, highest[:, line_owner])
        program.add_linear(above, -curves.line_slope[lines] / scale.price, power[:, curves.line_unit[lines]])
        charges.append(Charge(linear_charge, (highest,), share[owners]))
    return charges


def curve_cost(curves: Curves, power: Floats, price: Floats | None = None) -> Floats:
    """Each unit's cost per hour at `power` (rows, units), in MW or Mvar."""
    constant, linear, square = curves.polynomial
    cost = np.where(curves.priced, quadratic(power, constant, linear if price is None else price, square), 0.0)
    lines = curves.line_intercept + curves.line_slope * power[:, curves.line_unit]
    for unit in np.unique(curves.line_unit):
        cost[:, unit] += lines[:, curves.line_unit == unit].max(axis=1)
    return cost


def split(program: Program, x: Ints, origin: Ints | None = None) -> tuple[Ints, Ints]:
    """Two variables of at least zero, whose difference is `x - origin`. A price on both leaves one of them at zero."""
    above, below = program.variables(np.zeros((2, *x.shape)), np.inf)
    rows = program.constraints(np.zeros(x.shape), 0)
    for sign, variables in ((1.0, x), (-1.0, origin), (-1.0, above), (1.0, below)):
        if variables is not None:
            program.add_linear(rows, sign, variables)
    return above, below


def bid_charges(program: Program, bid: Floats, scale: Scale, power: Ints, schedule: Ints) -> list[Charge]:
    """The bids (2, units) on the deviations of `power` (rows, units) from `schedule`."""
    linear, square = np.flatnonzero(bid[0] > 0), np.flatnonzero(bid[1] > 0)
    parts = split(program, power[:, linear], schedule[:, linear])
    charges = [Charge(linear_charge, (part,), bid[0, linear] / scale.price) for part in parts]
    return [
        *charges,
        Charge(distance_charge, (power[:, square], schedule[:, square]), bid[1, square] * scale.mva / scale.price),
    ]


def bid_cost(bid: Floats, deviation: Floats) -> Floats:
    """The sum of the bids on deviations (rows, units) in MW."""
    return quadratic(np.abs(deviation), 0, *np.nan_to_num(bid)).sum(axis=1)
