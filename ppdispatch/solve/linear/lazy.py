"""A linear model on HiGHS, without its states, and with only those limits that turn out to be needed.

Of the limits on flows, angles and ramps, few ever bind. So each round solves without the rest, takes in those that are
broken, and goes on from the last basis, until none is.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsBasisStatus as BasisStatus
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE
from ppdispatch.solve.linear.model import LinearModel
from ppdispatch.solve.linear.running import run
from ppdispatch.solve.linear.states import StateEquations
from ppdispatch.solve.watch import OutOfTime, current

_OPTIONS: dict[str, Any] = {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12}
_OPTIONS["presolve_rule_off"] = 1 << 20  # dual-fixing probing, which in HiGHS 1.16 can cut off the optimum
_BROKEN = 1e-7  # by which a row that is left out may miss its bounds: HiGHS's own tolerance
_PER_POINT = 20  # dense rows for each operating point and round; the worst relieve most of the others
_FAR = 1e7  # stands in for no bound, while only rows that are left out may keep the objective from falling for ever
_NO_ROWS: Ints = np.empty(0, dtype=np.int64)
_MAY_BE_UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)


class Outcome(NamedTuple):
    """`x` is a point that keeps all rows, or None. `bound` is a lower one on the objective."""

    status: Status
    x: Floats | None
    bound: float


class Basis(NamedTuple):
    """HiGHS's status of some of a model's columns, and of those of its rows that are at a bound."""

    columns: Ints
    column_status: np.ndarray
    rows: Ints
    row_status: np.ndarray


class LazyHighs:
    """HiGHS's columns are the `decisions` among the model's, and its rows are those `taken` in so far."""

    def __init__(self, model: LinearModel, options: dict[str, Any], likely_rows: Ints = _NO_ROWS) -> None:
        """`likely_rows` are taken in at once."""
        self._model = model
        self._states = StateEquations(model)
        self._point = self._states.point_of_rows()
        self._has_integers = False
        self._iterations = 0
        self._objective = np.nan
        self.taken = _NO_ROWS
        self.nodes = 0  # of all searches so far
        self._highs = highspy.Highs()
        for option, value in (_OPTIONS | options).items():
            self._highs.setOptionValue(option, value)
        self._add_columns()

        self._is_waiting = (np.isfinite(model.row_lower) | np.isfinite(model.row_upper)) & ~self._states.is_own_row
        can_wait = (model.is_lazy | (self._point >= 0)) & (model.row_lower != model.row_upper)
        can_wait[likely_rows] = False
        self._take_in(np.flatnonzero(self._is_waiting & ~can_wait))

    def make_whole(self, columns: Ints) -> None:
        """Let these columns of the model be integers."""
        whole = np.searchsorted(self._states.decisions, columns)
        kinds = np.full(len(whole), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        self._highs.changeColsIntegrality(len(whole), whole, kinds)
        self._has_integers |= len(whole) > 0

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Give these columns of the model other bounds. The next solve goes on from the last basis."""
        self._highs.changeColsBounds(len(columns), np.searchsorted(self._states.decisions, columns), lower, upper)

    def suggest(self, x: Floats) -> None:
        """A point from which the search for integers starts."""
        solution = highspy.HighsSolution()
        solution.col_value = x[self._states.decisions]
        self._highs.setSolution(solution)

    def solve_once(self) -> Outcome:
        """With the rows taken in so far, so its point may break others. The worst of those are then taken in."""
        outcome = self._solve_once()
        if outcome.x is not None:
            self._take_in(self._worst_broken(outcome.x))
        return outcome

    def solve(self) -> Outcome:
        """With integers, the best point found within the limits on nodes and time. Without, raises `OutOfTime`."""
        outcome = self._in_rounds()
        if outcome.status in _MAY_BE_UNBOUNDED:
            self._bound_columns(_FAR)
            within_reach = self._in_rounds()
            if within_reach.x is None:
                return within_reach
            self._bound_columns(np.inf)
            outcome = self._in_rounds()
        return outcome

    def multipliers(self) -> Floats:
        """Of all the model's rows after a solve without integers, with Ipopt's signs."""
        multipliers = np.zeros(len(self._is_waiting))
        multipliers[self.taken] = np.negative(self._highs.getSolution().row_dual)
        multipliers[OBJECTIVE] = 1.0
        multipliers = self._states.with_own_multipliers(multipliers)
        multipliers[OBJECTIVE] = 0.0
        return multipliers

    @property
    def has_basis(self) -> bool:
        """False before any solve, and after one that presolve has ended."""
        return bool(self._highs.getBasis().valid)

    def basis(self) -> Basis:
        """That of the last solve."""
        basis = self._highs.getBasis()
        row_status = _numbers(basis.row_status)
        binds = row_status != BasisStatus.kBasic.value
        return Basis(self._states.decisions, _numbers(basis.col_status), self.taken[binds], row_status[binds])

    def start_from(self, start: Basis) -> None:
        """Its rows must have been taken in. All others start off their bounds."""
        column_status = np.full(len(self._model.lower), BasisStatus.kNonbasic.value)
        column_status[start.columns] = start.column_status
        row_status = np.full(len(self._is_waiting), BasisStatus.kBasic.value)
        row_status[start.rows] = start.row_status
        basis = highspy.HighsBasis()
        basis.col_status = _statuses(column_status[self._states.decisions])
        basis.row_status = _statuses(row_status[self.taken])
        basis.alien = False  # it has as many basic variables as rows
        basis.valid = True
        self._highs.setBasis(basis)

    def _in_rounds(self) -> Outcome:
        while True:
            outcome = self._solve_once()
            broken = _NO_ROWS if outcome.x is None else self._worst_broken(outcome.x)
            if not len(broken):
                return outcome
            self._take_in(broken)

    def _solve_once(self) -> Outcome:
        """With the rows taken in so far."""
        highs = self._highs
        run(highs, has_integers=self._has_integers, iterations=self._iterations, objective=self._objective)
        status = highs.getModelStatus()
        info = highs.getInfo()
        if self._has_integers:
            has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
            bound = info.mip_dual_bound
            self.nodes += info.mip_node_count
        else:
            if status in (Status.kTimeLimit, Status.kInterrupt):
                raise OutOfTime
            has_point = status == Status.kOptimal
            bound = info.objective_function_value
            self._iterations += info.simplex_iteration_count
            self._objective = bound
            current().show("HiGHS", self._iterations, bound, np.nan)
        if not has_point or status in _MAY_BE_UNBOUNDED:
            return Outcome(status, None, bound)
        return Outcome(status, self._states.completed(np.array(highs.getSolution().col_value)), bound)

    def _worst_broken(self, x: Floats) -> Ints:
        """The rows to take in next: all that are broken and sparse, and each point's worst dense ones."""
        model = self._model
        values = model.constant + model.matrix @ x
        excess = np.maximum(model.row_lower - values, values - model.row_upper)
        rows = np.flatnonzero(self._is_waiting & (excess > _BROKEN))
        share = excess[rows] / np.maximum(np.abs(values[rows]), excess[rows])
        rows = rows[np.lexsort((-share, self._point[rows]))]
        point = self._point[rows]
        rank = np.arange(len(rows)) - np.searchsorted(point, point)
        return np.sort(rows[(rank < _PER_POINT) | (point < 0)])

    def _add_columns(self) -> None:
        model = self._model
        decisions = self._states.decisions
        costs, offset = self._states.reduced(np.array([OBJECTIVE]))
        self._highs.addVars(len(decisions), model.lower[decisions], model.upper[decisions])
        self._highs.changeColsCost(costs.nnz, costs.indices, costs.data)
        self._highs.changeObjectiveOffset(model.constant[OBJECTIVE] + offset[0])

    def _bound_columns(self, far: float) -> None:
        """Give the columns their own bounds, with `far` in place of infinity."""
        decisions = self._states.decisions
        lower = np.nan_to_num(self._model.lower[decisions], neginf=-far)
        upper = np.nan_to_num(self._model.upper[decisions], posinf=far)
        self._highs.changeColsBounds(len(decisions), np.arange(len(decisions)), lower, upper)

    def _take_in(self, rows: Ints) -> None:
        model = self._model
        matrix, offset = self._states.reduced(rows)
        lower = model.row_lower[rows] - model.constant[rows] - offset
        upper = model.row_upper[rows] - model.constant[rows] - offset
        self._highs.addRows(len(rows), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.taken = np.append(self.taken, rows)
        self._is_waiting[rows] = False


def _numbers(statuses: list[BasisStatus]) -> np.ndarray:
    return np.fromiter(map(int, statuses), np.int8, len(statuses))


def _statuses(numbers: np.ndarray) -> list[BasisStatus]:
    by_number = {status.value: status for status in BasisStatus.__members__.values()}
    return [by_number[number] for number in numbers.tolist()]
