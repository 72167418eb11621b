"""Linear expressions, and a MILP on HiGHS whose convex squares are met by tangent cuts."""

from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

TOLERANCE = 1e-9  # of rows, bounds and integers, in scaled units
CUT_TOLERANCE = 3 * TOLERANCE  # a cut that is violated by less would not move the solution
GAP = 1e-8  # of the objective's size
MAX_ROUNDS = 500
TIME_LIMIT_S = 60.0  # so that a long run goes on


class Infeasible(Exception):
    pass


class Linear:
    """constant + the sum of coefficient * variable, with the coefficients by the variable's number"""

    __array_ufunc__ = None  # so that a NumPy number on the left defers to this class

    def __init__(self, terms=None, constant=0.0):
        self.terms = terms or {}
        self.constant = constant

    def __add__(self, other):
        other = linear(other)
        terms = dict(self.terms)
        for variable, coefficient in other.terms.items():
            terms[variable] = terms.get(variable, 0.0) + coefficient
        return Linear(terms, self.constant + other.constant)

    def __mul__(self, factor):
        terms = {variable: factor * coefficient for variable, coefficient in self.terms.items()}
        return Linear(terms, factor * self.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor):
        return self * (1 / divisor)

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __le__(self, other):
        return Constraint(self - other, -inf, 0.0)

    def __ge__(self, other):
        return Constraint(self - other, 0.0, inf)

    def __eq__(self, other):
        return Constraint(self - other, 0.0, 0.0)


def linear(value):
    return value if isinstance(value, Linear) else Linear(constant=float(value))


def total(items):
    return sum(items, Linear())


@dataclass(eq=False)
class Constraint:
    expression: Linear
    lower: float
    upper: float


@dataclass(eq=False)
class Square:
    """bound >= coefficient * argument^2"""

    bound: Linear
    coefficient: float
    argument: Linear


@dataclass
class Solution:
    values: list

    def __call__(self, expression):
        expression = linear(expression)
        return expression.constant + sum(factor * self.values[index] for index, factor in expression.terms.items())

    def gross(self, expression):
        """The sum of the terms' sizes, which errors are measured against where terms cancel."""
        sizes = (abs(factor * self.values[index]) for index, factor in expression.terms.items())
        return abs(expression.constant) + sum(sizes)


class Program:
    """Powers, energies, costs and emissions all grow with a net's size, so one `scale` serves all rows and variables.

    `reach` is the power that stands in for no limit.
    """

    def __init__(self, scale, reach):
        self.scale = scale
        self.reach = reach
        self.used_reach = False
        self.binaries = []
        self.squares = []
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("time_limit", TIME_LIMIT_S)
        for heuristic in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):  # slow on programs this small
            self.highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        self.highs.setOptionValue("mip_rel_gap", GAP)
        self.highs.setOptionValue("mip_abs_gap", TOLERANCE)
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "mip_feasibility_tolerance"):
            self.highs.setOptionValue(option, TOLERANCE)

    def finite(self, bound):
        if abs(bound) < inf:
            return bound
        self.used_reach = True
        return self.reach if bound > 0 else -self.reach

    def variable(self, lower=-inf, upper=inf):
        self.highs.addVar(lower / self.scale, upper / self.scale)
        return Linear({self.highs.getNumCol() - 1: self.scale})

    def binary(self):
        self.highs.addVar(0.0, 1.0)
        self.binaries.append(self.highs.getNumCol() - 1)
        return Linear({self.binaries[-1]: 1.0})

    def require(self, constraint):
        self.require_between(constraint.lower, constraint.expression, constraint.upper)

    def require_between(self, lower, expression, upper):
        expression = linear(expression)
        self.highs.addRow(
            (lower - expression.constant) / self.scale,
            (upper - expression.constant) / self.scale,
            len(expression.terms),
            np.array(list(expression.terms), dtype=np.int32),
            np.array(list(expression.terms.values())) / self.scale,
        )

    def maximum(self, *expressions):
        """At least each expression. It is their maximum wherever less of it is better."""
        if len(expressions) == 1:
            return linear(expressions[0])
        bound = self.variable()
        for expression in expressions:
            self.require(bound >= expression)
        return bound

    def polynomial(self, curve, argument, on=1.0):
        """At least the convex curve's value. It is that value wherever less of it is better.

        The constant counts only while `on`.
        """
        value = curve.constant * on + curve.linear * linear(argument)
        if not curve.square:
            return value
        bound = self.variable(lower=0.0)
        self.squares.append(Square(bound, curve.square, linear(argument)))
        return value + bound

    def minimise(self, objective):
        """Outer approximation: the MILP proposes binaries and a lower bound, and the LP with them fixed is refined."""
        costs = np.zeros(self.highs.getNumCol())
        costs[list(objective.terms)] = list(objective.terms.values())
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs / self.scale)
        if not self.binaries:
            return self._refine()

        best = None
        tried = set()
        for _ in range(MAX_ROUNDS):
            self._set_binaries(None)
            proposal = self._run()
            choices = tuple(round(proposal.values[index]) for index in self.binaries)
            if choices in tried:
                break
            tried.add(choices)
            self._set_binaries(choices)
            try:
                candidate = self._refine()
            except Infeasible:
                continue
            if best is None or candidate(objective) < best(objective):
                best = candidate
            if best(objective) <= proposal(objective) + GAP * best.gross(objective):
                break
        if best is None:
            raise Infeasible
        return best

    def _set_binaries(self, choices):
        """Fix the binaries, or with None set them free."""
        count = len(self.binaries)
        indices = np.array(self.binaries, dtype=np.int32)
        is_free = choices is None
        lower, upper = (np.zeros(count), np.ones(count)) if is_free else (np.array(choices, float),) * 2
        kind = highspy.HighsVarType.kInteger if is_free else highspy.HighsVarType.kContinuous
        self.highs.changeColsBounds(count, indices, lower, upper)
        self.highs.changeColsIntegrality(count, indices, np.full(count, int(kind), dtype=np.uint8))

    def _refine(self):
        """Add tangents until the solution keeps all squares."""
        for _ in range(MAX_ROUNDS):
            solution = self._run()
            cuts = [self._cut(square, solution) for square in self.squares]
            if not any(cuts):
                return solution
        raise RuntimeError("The reference's tangent cuts did not converge.")

    def _cut(self, square, solution):
        """bound >= coefficient * (2 * at * argument - at^2), if the solution needs it"""
        at = solution(square.argument)
        exact = square.coefficient * at**2
        if exact - solution(square.bound) <= CUT_TOLERANCE * (self.scale + exact):
            return False
        self.require(square.bound >= 2 * square.coefficient * at * square.argument - exact)
        return True

    def _run(self):
        """At these tolerances HiGHS now and then fails, so only a fresh start without presolve may say no."""
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()
            self.highs.setOptionValue("presolve", "off")
            self.highs.run()
            self.highs.setOptionValue("presolve", "choose")
        if self.highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:  # the simplex method has stalled
            self.highs.clearSolver()
            self.highs.setOptionValue("solver", "ipm")
            self.highs.run()
            self.highs.setOptionValue("solver", "choose")
        status = self.highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            raise Infeasible
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"The reference's solver ended with {status}.")
        return Solution(list(self.highs.getSolution().col_value))
