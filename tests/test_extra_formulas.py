"""Formulas by themselves: tracing, evaluation on arrays and on symbols, and what is proven of them."""

import math
import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest

from ppdispatch.components.user.expression import OF_ONE_ARGUMENT
from ppdispatch.components.user.shape import LINEAR, curvature, linear_coefficients
from ppdispatch.components.user.tracing import trace
from ppdispatch.errors import InputError

POWERS = {0: 0.3, 1: 1.7, 2: 4.0}
WEIGHTS = np.array([2.0, -1.0, 0.5])


def traced(function):
    """`function` is given the list of three gens' powers."""
    return trace("Cost 'own'", lambda x: function(x["gen", "p_mw", [0, 1, 2]]))


FORMULAS = {
    "arithmetic": lambda p: (1 - p[0]) * p[1] / (2 + p[2]) - 3 / +p[1] + (-p[0]) * np.float64(2),
    "powers": lambda p: p[0] ** 1.7 + (p[1] - 5) ** 3 + p[2] ** -2 + 2 ** p[0] + p[1] ** p[0] + p[0] ** 0 + p[2] ** 1,
    "sums": lambda p: sum(p) + np.sum(p) + np.mean(p) + np.prod(p) + np.sum(p[0]) + np.var(p),
    "products": lambda p: np.dot(WEIGHTS, p) + WEIGHTS @ p + p @ np.outer(WEIGHTS, WEIGHTS) @ p + np.linalg.norm(p),
    "arrays": lambda p: sum(WEIGHTS * p) + sum(WEIGHTS * p[0]) + sum(p[1] / WEIGHTS) + np.array(p[2]),
    "series": lambda p: (
        (pd.Series(WEIGHTS) * p).sum() + (pd.Series(WEIGHTS) * p[0]).sum() + sum(p[1] * pd.Series(WEIGHTS))
    ),
    "series product": lambda p: pd.Series(WEIGHTS) @ p + pd.Series(p).sum(),
    "lists": lambda p: sum(np.sqrt(p) + np.exp(p) + np.square(p) + np.power(p, 1.5) + np.log10(p) + np.deg2rad(p)),
    "derived": lambda p: (
        np.log2(p[0]) + np.exp2(p[1]) + np.degrees(p[2]) + np.reciprocal(p[1]) + np.float_power(p[0], 2)
    ),
    "two arguments": lambda p: np.hypot(3, p[0]) + np.arctan2(p[0], -p[1]) + np.arctan2(-2, p[1]) + sum(np.hypot(p, 1)),
    "smooth maximum": lambda p: np.logaddexp(0, 1000 * p[0]) + np.logaddexp(p[1], p[2]),
    **{name: lambda p, name=name: getattr(np, name)(p[1 if name == "arccosh" else 0]) for name in OF_ONE_ARGUMENT},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FORMULAS)
def test_a_traced_formula_gives_what_the_function_does(name):
    expression = pickle.loads(pickle.dumps(traced(FORMULAS[name])))
    assert hash(expression) == hash(traced(FORMULAS[name]))
    expected = FORMULAS[name](list(POWERS.values()))
    given = [POWERS[reference.element] for reference in expression.references]
    assert expression.value([np.full(2, value) for value in given]) == pytest.approx([expected] * 2, rel=1e-12)
    symbols = ca.SX.sym("p", len(given))
    function = ca.Function("f", [symbols], [expression.value_for_solver(ca.vertsplit(symbols))])
    assert float(function(given)) == pytest.approx(expected, rel=1e-9)


def test_a_long_sum_needs_no_recursion_and_keeps_only_what_it_uses():
    expression = trace("", lambda x: sum(x["gen", "p_mw", range(4000)][:3000]))
    assert len(expression.references) == 3000
    assert (linear_coefficients(pickle.loads(pickle.dumps(expression)))[0] == 1).all()


def test_a_linear_formula_has_its_coefficients():
    expression = traced(lambda p: 3 * (p[0] - 2 * (p[1] - 4)) / 2 - (p[0] + p[0]) * 0.25 + np.deg2rad(p[2] ** 1) - 1)
    assert curvature(expression) == LINEAR
    slopes, offset = linear_coefficients(expression)
    assert slopes == pytest.approx([1, -3, math.pi / 180])
    assert offset == pytest.approx(11)


@pytest.mark.parametrize(
    ("function", "proven"),
    [
        (lambda p: 2 * (p[0] - p[1]) ** 2 + p[2] ** 1.7, "convex"),
        (lambda p: 0.1 * p[0] * p[0] + np.exp(p[1] ** 2) + np.hypot(p[0], p[1]) - np.log(p[2]), "convex"),
        (lambda p: 5 - p[0] * (p[0] / 3) + np.log(1 - p[1] ** 2), "concave"),
        (lambda p: p[0] * p[1], "neither"),
        (lambda p: p[0] ** 3, "neither"),
        (lambda p: 1 / p[0], "neither"),
        (lambda p: p[0] ** 2 - p[1] ** 2, "neither"),
        (lambda p: (p[0] ** 2 - 1) ** 2, "neither"),
        (lambda p: np.exp(-(p[0] ** 2)), "neither"),
    ],
)
def test_curvature_is_claimed_only_where_it_holds(function, proven):
    assert curvature(traced(function)) == (proven == "convex", proven == "concave")


def test_a_root_forgives_only_rounding():
    values = traced(lambda p: np.sqrt(p[0])).value([np.array([4, 0, -1e-9, -1e-3])])
    np.testing.assert_array_equal(values, [2, 0, 0, np.nan])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: p[0] if p[0] else 0, "branches"),
        (lambda p: p[0] + p[1] <= 5, "as lower and upper"),
        (lambda p: p[0] == 5, "compares"),
        (lambda p: max(p), "max, min"),
        (lambda p: np.minimum(p[0], 3), "max, min"),
        (lambda p: np.clip(p[0], 0, 1), "max, min"),
        (lambda p: np.where(p[0], 1, 0), "branches"),
        (lambda p: abs(p[0]), "not smooth"),
        (lambda p: sum(np.abs(p)), "not smooth"),
        (lambda p: p[0] // 2, "not smooth"),
        (lambda p: float(p[0]), "plain number"),
        (lambda p: math.sqrt(p[0]), "np.sqrt"),
        (lambda p: np.array(p, dtype=float).sum(), "plain number"),
        (lambda p: np.cbrt(p[0]), "cbrt"),
        (lambda p: p, "gives a list, and must give one scalar"),
        (lambda p: WEIGHTS * p, "one scalar"),
        (lambda p: None, "gives None"),
        (lambda p: True, "gives a bool"),
        (lambda p: p[0] * np.nan, "the number nan"),
        (lambda p: p[0] / 0, "divides by zero"),
        (lambda p: p[7], "raised IndexError"),
    ],
)
def test_what_a_formula_may_not_do(function, message):
    with pytest.raises(InputError, match=f"Cost 'own': the formula .*{message}"):
        traced(function)


@pytest.mark.parametrize(
    "key", ["gen", ("gen", "p_mw"), ("gen", 0, "p_mw"), ("gen", "p_mw", slice(2)), ("gen", "p_mw", np.ones(2, bool))]
)
def test_a_key_is_a_table_a_column_and_an_index(key):
    with pytest.raises(InputError, match="Cost 'own'.*index"):
        trace("Cost 'own'", lambda x: np.sum(x[key]))


def test_a_quantity_cannot_be_kept_for_another_formula():
    kept = []
    traced(lambda p: kept.append(p[0]) or p[0])
    with pytest.raises(InputError, match="another formula"):
        traced(lambda p: p[1] + kept[0])
