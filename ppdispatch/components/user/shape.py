"""What can be told of an expression before it is solved: whether it is linear or convex, and how large it is."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.user.expression import Expression, Instruction

# Where a non-linear formula is probed, in typical changes from the usual values. The first that has a slope counts.
# Most formulas steepen as powers grow, so one near zero errs on the small side, where tolerances are tight.
_PROBES = (0.1, 0.001, 1.0, 10.0, -0.1, -1.0)
_SHARES_OF_A_CHANGE = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)
_NEAR = 100.0  # a probe is near a bound if it changes the formula by no more than this times the way there


class Curvature(NamedTuple):
    """What is proven of a function. One that is both convex and concave is linear."""

    is_convex: bool
    is_concave: bool

    def times(self, factor: float) -> "Curvature":
        return self if factor >= 0 else Curvature(self.is_concave, self.is_convex)

    def plus(self, other: "Curvature") -> "Curvature":
        return Curvature(self.is_convex and other.is_convex, self.is_concave and other.is_concave)


LINEAR = Curvature(is_convex=True, is_concave=True)
_CONVEX = Curvature(is_convex=True, is_concave=False)
_CONCAVE = Curvature(is_convex=False, is_concave=True)
_UNKNOWN = Curvature(is_convex=False, is_concave=False)


def curvature(expression: Expression) -> Curvature:
    """By the usual rules of composition. They prove what they say, but miss some convex functions."""
    found: list[Curvature] = []
    for instruction in expression.instructions:
        found.append(_curvature_of(instruction, expression.instructions, found))
    return found[-1]


def _curvature_of(instruction: Instruction, instructions: tuple[Instruction, ...], found: list[Curvature]) -> Curvature:
    """Of one instruction, given that of those before it."""
    operation, operands, _ = instruction
    if not operands:
        return LINEAR
    if scaled := _as_multiple(instruction, instructions):
        factor, place = scaled
        return found[place].times(factor)
    first = found[operands[0]]
    last = found[operands[-1]]
    if operation in ("add", "subtract"):
        return first.plus(last.times(1 if operation == "add" else -1))
    if operation == "multiply" and first == last == LINEAR:  # such as 0.1 * p * p
        first_factor, first_place = _without_factors(operands[0], instructions)
        last_factor, last_place = _without_factors(operands[1], instructions)
        return _CONVEX.times(first_factor * last_factor) if first_place == last_place else _UNKNOWN
    if operation == "power" and (exponent := _constant(operands[1], instructions)) is not None and exponent > 1:
        is_even_power = exponent % 2 == 0 and first == LINEAR
        only_rises = not exponent.is_integer() and first.is_convex  # for the solver, its base is never negative
        return _CONVEX if is_even_power or only_rises else _UNKNOWN
    if operation in ("exp", "expm1", "logaddexp") and first.is_convex and last.is_convex:
        return _CONVEX
    if operation in ("cosh", "hypot") and first == last == LINEAR:
        return _CONVEX
    if operation in ("log", "log1p") and first.is_concave:
        return _CONCAVE
    return _UNKNOWN


def _constant(place: int, instructions: tuple[Instruction, ...]) -> float | None:
    return instructions[place].number if instructions[place].operation == "constant" else None


def _as_multiple(instruction: Instruction, instructions: tuple[Instruction, ...]) -> tuple[float, int] | None:
    """The factor and the other operand's place, if the instruction multiplies or divides by a constant."""
    if instruction.operation not in ("multiply", "divide"):
        return None
    first, second = instruction.operands
    if (number := _constant(second, instructions)) is not None:
        return (number if instruction.operation == "multiply" else 1 / number), first
    if (number := _constant(first, instructions)) is not None and instruction.operation == "multiply":
        return number, second
    return None


def _without_factors(place: int, instructions: tuple[Instruction, ...]) -> tuple[float, int]:
    """An instruction's result as a constant times the result at another place."""
    product = 1.0
    while scaled := _as_multiple(instructions[place], instructions):
        factor, place = scaled
        product *= factor
    return product, place


def linear_coefficients(expression: Expression) -> tuple[Floats, float]:
    """The slopes, by reference, and the offset of a linear expression. The chain rule runs back from its end."""
    instructions = expression.instructions
    slopes = np.zeros(len(expression.references))
    offset = 0.0
    weight = [0.0] * (len(instructions) - 1) + [1.0]  # of each instruction's result in the last one's
    for place, instruction in reversed(list(enumerate(instructions))):
        if instruction.operation == "constant":
            offset += weight[place] * instruction.number
        elif instruction.operation == "quantity":
            slopes[int(instruction.number)] = weight[place]
        elif scaled := _as_multiple(instruction, instructions):
            factor, operand = scaled
            weight[operand] += factor * weight[place]
        else:
            first, second = instruction.operands
            weight[first] += weight[place]
            weight[second] += weight[place] if instruction.operation == "add" else -weight[place]
    return slopes, offset


@lru_cache(maxsize=1024)
def typical_change(expression: Expression, usual: tuple[float, ...], changes: tuple[float, ...]) -> float:
    """The most that the expression changes if one quantity makes its typical change, near their `usual` values."""
    change = np.array(changes)
    if curvature(expression) == LINEAR:
        return float(np.abs(linear_coefficients(expression)[0] * change).max(initial=0)) or 1.0
    apart = np.linspace(1, 1.5, len(change))  # keeps the difference of two quantities from being zero
    for probe in _PROBES:
        origin = np.array(usual) + probe * apart * change
        moved = origin[:, None] + probe * np.diag(change)
        with np.errstate(invalid="ignore"):
            slopes = np.abs((expression.value(list(moved)) - expression.value(list(origin[:, None]))) / probe)
        if steepest := float(slopes[np.isfinite(slopes)].max(initial=0)):
            return steepest
    return 1.0


def change_near_bound(
    expression: Expression, usual: tuple[float, ...], changes: tuple[float, ...], bounds: Floats
) -> float:
    """`typical_change`, by the slope where the expression nears the nearest of its bounds.

    p**2 <= 4 on a net of 10 GW is judged by its slope at some MW, and not by that at 10 GW.
    """
    with np.errstate(all="ignore"):
        distances = np.abs(bounds - expression.value([np.array([value]) for value in usual]))
    to_bound = distances[distances > 0].min(initial=np.inf)
    for share in _SHARES_OF_A_CHANGE:
        change = typical_change(expression, usual, tuple(share * each for each in changes))
        if change <= _NEAR * to_bound:
            break
    return change / share
