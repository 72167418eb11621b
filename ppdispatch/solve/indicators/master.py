"""The linear model in which indicators are chosen, on HiGHS: relaxed, with them fixed, by diving, and by branching."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.solve.indicators.above_minimum import AboveMinimum
from ppdispatch.solve.linear.lazy import LazyHighs, Outcome
from ppdispatch.solve.linear.tangents import TangentModel

_FIRST_TANGENTS = (0.0, 1 / 3, 2 / 3, 1.0)  # as shares of each variable's range
_SMALL = 500  # columns, up to which presolve saves nothing, so that its rare errors are not worth the risk
_MOST_TANGENT_ROUNDS = 20
_ROUNDED_AT_ONCE = 0.2  # the share of the fractional indicators that a step of a dive rounds up
_FROM_SCRATCH: dict[str, Any] = {"presolve": "off", "simplex_scale_strategy": 0}  # programs come scaled
# Steepest edges pay in the first solve. From a basis, their weights take longer to set up than most solves take.
_FROM_A_BASIS = _FROM_SCRATCH | {"simplex_dual_edge_weight_strategy": 1}  # Devex
_UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)


class Point(NamedTuple):
    """An optimum of the linear model, as entries of the program."""

    z: Floats
    objective: float


class Branched(NamedTuple):
    """The best point of a search with whole values, if any, and a lower bound on the best there is."""

    z: Floats | None
    bound: float
    is_infeasible: bool


class Master:
    """`tolerance` is the share of the objective that the tangents may miss in all, at the points that it solves for."""

    def __init__(self, program: Program, near: Floats | None, tolerance: float) -> None:
        """Terms that are not convex are taken as straight at the point `near`; by default mid-way in each range."""
        self.tolerance = tolerance
        self.is_unbounded = False
        self._program = program
        self._entries = program.indicators.entries
        self._lower = program.lower[self._entries]
        self._upper = program.upper[self._entries]
        self._tangents = TangentModel(program, _along_ranges(program, 0.5) if near is None else near)
        self._columns = self._tangents.columns(self._entries)
        if self.is_curved:
            for share in _FIRST_TANGENTS:
                self._tangents.add_tangents(_along_ranges(program, share))
        if near is not None:
            self._tangents.add_tangents(near)
        self._above = AboveMinimum(program, self._tangents.width)
        self._model = self._above.model(self._tangents.model())
        self._highs = LazyHighs(self._model, _FROM_SCRATCH)
        self._needed_rows = self._highs.taken

    @property
    def size(self) -> int:
        """The number of rows that it has learnt of so far."""
        return len(np.union1d(self._needed_rows, self._highs.taken))

    @property
    def is_curved(self) -> bool:
        """Whether tangents stand for any term."""
        return self._tangents.curved_terms > 0

    def add_tangents(self, z: Floats) -> None:
        """Let the model be exact at this point of the program."""
        if self.is_curved:
            self._tangents.add_tangents(z)
            self._renew()

    def relaxed(self) -> Point | None:
        relaxed = self._refined(self._lower, self._upper)
        self._renew()
        return relaxed

    def fixed_at(self, values: Floats) -> Point | None:
        """The optimum with the indicators at these values, as far as their own bounds allow."""
        values = np.clip(values, self._lower, self._upper)
        return self._refined(values, values)

    def rounded_up(self, relaxed: Point) -> Floats | None:
        """Round and repair: all that are partly on stay on, and the model turns on what its rows then ask for."""
        values = relaxed.z[self._entries]
        while True:
            whole = np.ceil(values - TOLERANCE)
            x = self._solved(whole, self._upper).x
            if x is None:
                return None
            values = x[self._columns].reshape(values.shape)
            if (values <= whole + TOLERANCE).all():
                return whole

    def dive(self, relaxed: Point) -> Floats | None:
        """The same with more care: the largest fractions first, while all others may still fall.

        A fraction counts by the root of what it governs, so that small units fill the gaps that the large ones leave.
        """
        weight = np.sqrt(capacities(self._program))
        lower = self._lower.copy()
        upper = self._upper.copy()
        values = relaxed.z[self._entries]
        while (is_fractional := np.abs(values - np.rint(values)) > TOLERANCE).any():
            order = np.argsort(-np.where(is_fractional, values * weight, -1.0), axis=None, kind="stable")
            x = self._round(order[: max(1, int(_ROUNDED_AT_ONCE * is_fractional.sum()))], lower, upper)
            if x is None:
                return None
            values = x[self._columns].reshape(values.shape)
        return np.rint(values)

    def _round(self, chosen: Ints, lower: Floats, upper: Floats) -> Floats | None:
        """Round up as many of the chosen as can be, in these bounds. If not even the first can, round that one down."""
        while len(chosen):
            raised = lower.copy()
            raised.flat[chosen] = 1.0
            if (x := self._solved(raised, upper).x) is not None:
                lower[:] = raised
                return x
            first, chosen = chosen[0], chosen[: len(chosen) // 2]
        upper.flat[first] = 0.0
        return self._solved(lower, upper).x

    def branch(
        self, others: Ints, options: dict[str, Any], start: Floats | None, held: Bools | None = None
    ) -> Branched:
        """A search in which the indicators and some `others` are whole. The `held` ones stay as in the `start`."""
        model = self._model
        if held is not None and start is not None:
            model = replace(model, lower=model.lower.copy(), upper=model.upper.copy())
            model.lower[self._columns[held.ravel()]] = start[self._entries[held]]
            model.upper[self._columns[held.ravel()]] = start[self._entries[held]]
        if len(model.lower) <= _SMALL:
            options = options | {"presolve": "off"}
        sparse_rows = np.flatnonzero(model.is_lazy)  # to find one broken afterwards would cost a whole search
        highs = LazyHighs(model, options, np.concatenate([self._needed_rows, self._highs.taken, sparse_rows]))
        highs.make_whole(self._tangents.columns(np.concatenate([self._whole_entries, others])))
        if start is not None:
            highs.suggest(self._above.from_minimum(self._tangents.columns_at(start)))
        status, x, bound = highs.solve_once()
        self._needed_rows = highs.taken
        if x is None:
            return Branched(None, bound, status == Status.kInfeasible)
        self._cut_off(x)
        return Branched(self._entries_at(x), bound, False)

    @property
    def _whole_entries(self) -> Ints:
        return np.append(self._entries, self._program.indicators.implied)

    def _solved(self, lower: Floats, upper: Floats) -> Outcome:
        self._highs.bound(self._columns, lower.ravel(), upper.ravel())
        return self._highs.solve()

    def _refined(self, lower: Floats, upper: Floats) -> Point | None:
        """With tangents added until they are near enough at the optimum."""
        for rounds_left in reversed(range(_MOST_TANGENT_ROUNDS)):
            status, x, objective = self._solved(lower, upper)
            self.is_unbounded = status in _UNBOUNDED
            if x is None:
                return None
            if not (rounds_left and self._cut_off(x)):
                break
        assert x is not None
        return Point(self._entries_at(x), objective)

    def _entries_at(self, x: Floats) -> Floats:
        return self._tangents.entries_at(self._above.from_zero(x))

    def _cut_off(self, x: Floats) -> bool:
        """Add the tangents that this point misses. False if there are none."""
        is_missed = self._tangents.cut_off(self._above.from_zero(x), self._tolerance_of_each(x))
        if is_missed:
            self._renew()
        return is_missed

    def _tolerance_of_each(self, x: Floats) -> float:
        objective = self._model.constant[OBJECTIVE] + (self._model.matrix[[OBJECTIVE]] @ x)[0]
        return max(self.tolerance * abs(objective) / max(self._tangents.curved_terms, 1), TOLERANCE / 5)

    def _renew(self) -> None:
        """Give HiGHS the model with its new tangents, and the basis that it had."""
        last = self._highs
        self._model = self._above.model(self._tangents.model())
        self._highs = LazyHighs(self._model, _FROM_A_BASIS, last.taken)
        if last.has_basis:
            self._highs.start_from(last.basis())


def capacities(program: Program) -> Floats:
    """By indicator: the most that any variable which it governs can be, but for reactive ones."""
    variable, indicator, lower, upper = program.indicators.governed
    is_active = ~np.isin(variable, program.reactive.entries)
    most = np.zeros(len(program.lower))
    np.maximum.at(most, indicator[is_active], np.abs(program.lower[[lower, upper]]).max(axis=0)[is_active])
    return most[program.indicators.entries]


def _along_ranges(program: Program, share: float) -> Floats:
    """A point at this share of each variable's range, with all indicators at one.

    Where a range has no end, the sum of what the indicators govern stands in for that.
    """
    variable, _, least, most = program.indicators.governed
    reach = capacities(program).sum(axis=1).max() + 1
    lower = np.where(np.isfinite(program.lower), program.lower, np.minimum(program.upper, 0) - reach)
    upper = np.where(np.isfinite(program.upper), program.upper, np.maximum(program.lower, 0) + reach)
    lower[variable] = program.lower[least]
    upper[variable] = program.lower[most]
    z = np.where(program.free, lower + share * (upper - lower), program.lower)
    z[program.indicators.entries] = 1.0
    return z
