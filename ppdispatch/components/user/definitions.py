"""`Constraint` and `Cost`, as a user states them."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from ppdispatch.arguments import choice
from ppdispatch.errors import InputError

Bound: TypeAlias = float | pd.Series | None


@dataclass(frozen=True, eq=False)
class Constraint:
    """A limit of your own, for the `extra` of any study that optimises: `lower <= formula(x) <= upper`.

    `x[et, column, index]` is a quantity of one operating point, with the name, unit and sign that results give it. A
    list of indices gives a list. A formula uses arithmetic and NumPy's smooth functions, and gives one number.

        Constraint("corridor", lambda x: x["line", "p_from_mw", 3] + x["line", "p_from_mw", 7], upper=400)

    With `over="step"` it holds at every operating point, and a bound may be a Series with the profiles' index. With
    `over="horizon"` it bounds the sum over the steps, times their hours, in each scenario.

    A result has its value and its shadow price in `result["constraint", "value"]` and
    `result["constraint", "shadow_price"]`, under its `name`.
    """

    name: str
    formula: Callable[[Any], Any]
    _: KW_ONLY
    lower: Bound = None
    upper: Bound = None
    over: str = "step"

    def __post_init__(self) -> None:
        _check_name_and_formula(self)
        choice(f"{label(self)}: over", self.over, ("step", "horizon"))
        if self.lower is None and self.upper is None:
            raise InputError(f"{label(self)} has no bound; give it lower, upper or both.")
        _check_bound(self, "lower", self.lower, impossible=math.inf)
        _check_bound(self, "upper", self.upper, impossible=-math.inf)


@dataclass(frozen=True, eq=False)
class Cost:
    """A cost of your own, per hour, for the `extra` of any study that optimises. Its formula is as a `Constraint`'s.

        Cost("stress", lambda x: 20 * (x["bus", "vm_pu", 4] - 1) ** 2)

    The sum of these costs is `result["extra_cost"]`, which is a part of `result["cost"]`.
    """

    name: str
    formula: Callable[[Any], Any]

    def __post_init__(self) -> None:
        _check_name_and_formula(self)


def label(definition: Constraint | Cost) -> str:
    """How a message begins, such as "Constraint 'corridor'"."""
    return f"{type(definition).__name__} {definition.name!r}"


def _check_name_and_formula(definition: Constraint | Cost) -> None:
    if not isinstance(definition.name, str) or not definition.name:
        raise InputError(f"{label(definition)}: the first argument is its name, which must be some text.")
    if not callable(definition.formula):
        raise InputError(
            f"{label(definition)}: the formula is {definition.formula!r}; "
            "it must be a function such as lambda x: x['gen', 'p_mw', 0]."
        )


def _check_bound(constraint: Constraint, side: str, bound: object, impossible: float) -> None:
    """The values of a Series are checked once the study's steps are known."""
    if bound is None:
        return
    if isinstance(bound, pd.Series):
        if constraint.over == "horizon":
            raise InputError(
                f"{label(constraint)}: {side} is a Series, but over='horizon' bounds one sum; give a number."
            )
        return
    if not isinstance(bound, Real) or isinstance(bound, bool) or math.isnan(bound) or bound == impossible:
        raise InputError(f"{label(constraint)}: {side} is {bound!r}; it must be a number, a Series by step, or None.")
