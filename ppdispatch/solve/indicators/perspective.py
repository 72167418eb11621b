"""A relaxation in which a variable that is only partly on pays as if it ran harder for that part of the time.

A curved term f(x) of a governed variable becomes its perspective, which is the same where the indicator is whole:

    f(0) + share * (f(x / share) - f(0)),    with share = indicator, but for a little that keeps it above zero
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch.model.program import Formula, Program, Term
from ppdispatch.solve.derivatives import trace
from ppdispatch.solve.ipopt import ONE_AT_A_TIME

_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class _Perspective:
    """Of a formula, in its input at the place `slot`. The indicator is a further, last input."""

    formula: Formula
    slot: int

    def __call__(self, *inputs: Any) -> tuple[Any]:
        *own, indicator = inputs
        share = _LEAST_SHARE + (1 - _LEAST_SHARE) * indicator

        def at(x: Any) -> Any:
            return self.formula(*own[: self.slot], x, *own[self.slot + 1 :])[0]

        at_zero = at(0 * own[self.slot])
        return (at_zero + share * (at(own[self.slot] / share) - at_zero),)


def with_perspectives(program: Program) -> Program:
    """A copy, with those of all curved terms whose only variable is governed."""
    indicator = np.full(len(program.lower), -1)
    indicator[program.indicators.governed.variable] = program.indicators.governed.indicator
    twin = program.copy()
    twin.terms = []
    for term in program.terms:
        is_free = program.free[term.inputs]
        is_governed = is_free & (indicator[term.inputs] >= 0) & (is_free.sum(axis=0) == 1) & (len(term.rows) == 1)
        is_left = np.ones(term.rows.shape[1], dtype=bool)
        for slot in np.flatnonzero(is_governed.any(axis=1)).tolist():
            if _is_curved(term, slot):
                at = is_governed[slot]
                inputs = np.vstack([term.inputs[:, at], indicator[term.inputs[slot, at]]])
                twin.terms.append(Term(_Perspective(term.formula, slot), inputs, term.rows[:, at]))
                is_left &= ~at
        if is_left.any():
            twin.terms.append(Term(term.formula, term.inputs[:, is_left], term.rows[:, is_left]))
    return twin


def _is_curved(term: Term, slot: int) -> bool:
    with ONE_AT_A_TIME:
        return trace(term.formula, tuple(place == slot for place in range(len(term.inputs)))).hessian_at.size > 0
