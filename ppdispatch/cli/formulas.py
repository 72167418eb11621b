"""A user's constraints and costs from the command line, such as `corridor: line.3.p_from_mw <= 400`.

The text is parsed, never evaluated.
"""

import ast
import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import ppdispatch as ppd
from ppdispatch.errors import InputError, listing

_TARGET = re.compile(r"\b([a-z]\w*)\.(\d+)\.([a-z]\w*)")  # table.index.column
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tanh")
_BOUNDS_OF = {ast.LtE: ("upper",), ast.GtE: ("lower",), ast.Eq: ("lower", "upper")}


def read_extra(given: dict[str, Any]) -> list[Any]:
    """What `--constraint`, `--horizon-constraint` and `--cost` say."""
    extra = [_constraint(text, "step") for text in given.get("constraint", ())]
    extra += [_constraint(text, "horizon") for text in given.get("horizon_constraint", ())]
    for text in given.get("cost", ()):
        name, formula = _parsed(text)
        extra.append(ppd.Cost(name, partial(_value, formula)))
    return extra


def _parsed(text: str) -> tuple[str, ast.expr]:
    """The name before the colon, and the rest as a tree in which each target is a tuple."""
    name, _, formula = text.partition(":")
    try:
        return name.strip(), ast.parse(_TARGET.sub(r"('\1', '\3', \2)", formula.strip()), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{text!r} is no NAME: FORMULA, such as 'both: gen.0.p_mw + gen.1.p_mw <= 80'.") from error


def _constraint(text: str, over: str) -> Any:
    """FORMULA <= NUMBER, with >= or == too; or NUMBER <= FORMULA <= NUMBER."""
    name, tree = _parsed(text)
    signs = [type(sign) for sign in tree.ops] if isinstance(tree, ast.Compare) else []
    try:
        if isinstance(tree, ast.Compare) and signs == [ast.LtE, ast.LtE]:
            formula, upper = tree.comparators
            bounds = {"lower": float(ast.literal_eval(tree.left)), "upper": float(ast.literal_eval(upper))}
        elif isinstance(tree, ast.Compare) and len(signs) == 1:
            formula = tree.left
            bounds = dict.fromkeys(_BOUNDS_OF[signs[0]], float(ast.literal_eval(tree.comparators[0])))
        else:
            raise ValueError("no comparison")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"Constraint {name!r} must be a formula, then <=, >= or ==, and then a number.") from error
    return ppd.Constraint(name, partial(_value, formula), **bounds, over=over)


def _value(node: ast.expr, x: Any) -> Any:
    """A formula of the quantities `x`. Whoever calls it puts its name before any error."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    if isinstance(node, ast.Tuple):
        return x[ast.literal_eval(node)]
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)](_value(node.left, x), _value(node.right, x))
    if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)](_value(node.operand, x))
    if (
        isinstance(node, ast.Call)
        and ast.unparse(node.func) in _FUNCTIONS
        and len(node.args) == 1
        and not node.keywords
    ):
        return getattr(np, ast.unparse(node.func))(_value(node.args[0], x))
    raise InputError(
        f"{ast.unparse(node)!r} is not understood; use numbers, targets such as gen.0.p_mw, + - * / **, "
        f"and {listing(_FUNCTIONS)}."
    )
