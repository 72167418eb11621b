"""How far an iterate is from the KKT conditions, which `newton.py` states. It is solved when it passes this test."""

from ppdispatch.arrays import Floats
from ppdispatch.solve.batch.kkt import Structure
from ppdispatch.solve.batch.lanes import (
    Lanes,
    absolute,
    add_to,
    clear,
    inlined,
    kernel,
    larger,
    like,
    load,
    smaller,
    store,
    subroutine,
)
from ppdispatch.solve.batch.tape import Tapes, evaluate
from ppdispatch.solve.batch.work import ALLOWED_GAP, DUAL_ERROR, GAP, MAGNITUDE, MULTIPLIER, PRIMAL_ERROR, Work

_PRIMAL_TOLERANCE = 1e-8  # the largest violation of a constraint
DUAL_TOLERANCE = 1e-6  # the largest entry of the Lagrangian's gradient, over one plus the largest multiplier
_MOST_SCALING = 100.0  # where limits leave no interior, multipliers grow without end, and must not excuse the rest
_GAP_TOLERANCE = 1e-8  # the sum of s * λ, over one plus the objective
_CENTRAL_GAP = 2.0  # a point counts as on the central path while its mean s * λ is within this factor of the barrier
NEARLY = 50.0  # times a tolerance: enough for a start, or for a program that has stalled
FAR_FROM_FEASIBLE = 1e-5
_RUNAWAY = 1e30  # no scaled program comes near this, and it is still far from overflow


@subroutine
def has_converged(progress: Floats, primal_factor: float, dual_factor: float, gap_factor: float) -> bool:
    """Whether one lane meets the KKT conditions, within these multiples of the tolerances."""
    return (
        progress[PRIMAL_ERROR] <= primal_factor * _PRIMAL_TOLERANCE
        and progress[DUAL_ERROR] <= dual_factor * DUAL_TOLERANCE
        and progress[GAP] <= gap_factor * progress[ALLOWED_GAP]
        and not has_run_away(progress)
    )


@subroutine
def has_run_away(progress: Floats) -> bool:
    """Whether one lane's iterate is huge or NaN."""
    return not abs(progress[MAGNITUDE]) < _RUNAWAY


@subroutine
def looks_infeasible(progress: Floats, most_multiplier: float) -> bool:
    """Where the constraints cannot be met, the multipliers grow without end. That is a sign, and no proof."""
    return progress[MULTIPLIER] > most_multiplier and progress[PRIMAL_ERROR] > FAR_FROM_FEASIBLE


@kernel
def measure(structure: Structure, tapes: Tapes, work: Work, barrier: float) -> None:
    """Evaluate the program at the iterate, and put the errors of its KKT conditions in `work.progress`.

    A `barrier` above zero is that of the central path on which to stop.
    The largest errors pass over a NaN, so their sums are kept too, which do not.
    """
    _evaluate_program(structure, tapes, work)
    gradient_max, gradient_sum = _measure_stationarity(structure, work)
    equation_max, equation_sum, multiplier_max = _measure_equations(structure, work)
    inequality_max, inequality_sum, gap = _measure_inequalities(structure, work)

    objective = load(work.value, len(structure.variable_slot))  # the first row
    optimal_gap = _GAP_TOLERANCE * (1.0 + absolute(objective))
    central_gap = _CENTRAL_GAP * barrier * len(structure.bounded)
    store(work.progress, PRIMAL_ERROR, larger(equation_max, inequality_max))
    store(work.progress, DUAL_ERROR, gradient_max / (1.0 + smaller(multiplier_max, _MOST_SCALING)))
    store(work.progress, MULTIPLIER, multiplier_max)
    store(work.progress, GAP, gap)
    store(work.progress, ALLOWED_GAP, larger(optimal_gap, central_gap))
    store(work.progress, MAGNITUDE, objective + gradient_sum + equation_sum + inequality_sum + gap)


@inlined
def _evaluate_program(structure: Structure, tapes: Tapes, work: Work) -> None:
    """Compute the rows' values, their Jacobian, and the Hessian of the Lagrangian, sum(multiplier * quantity).

    A quantity's multiplier is 1 for the objective, y for an equation, and the sum of -side * λ for any other.
    """
    bounded = structure.bounded
    first_row = len(structure.variable_slot)  # the objective
    for k in range(len(bounded)):
        store(work.multiplier, bounded[k], 0.0)
    for k in range(len(bounded)):
        add_to(work.multiplier, bounded[k], -structure.side[k] * load(work.bound_multiplier, k))
    store(work.multiplier, first_row, 1.0)

    for row in range(first_row, len(work.value)):
        store(work.value, row, 0.0)
    clear(work.jacobian)
    clear(work.matrix)
    clear(work.nowhere)
    evaluate(tapes, work.routines, work.memory)


@inlined
def _measure_stationarity(structure: Structure, work: Work) -> tuple[Lanes, Lanes]:
    """Put the Lagrangian's gradient in the variables' residuals, and return its largest size and the sum of sizes."""
    variable_count = len(structure.variable_slot)
    for k in range(variable_count):
        store(work.residual, k, load(work.multiplier, k))
    for k in range(len(work.jacobian)):
        row_multiplier = load(work.multiplier, structure.jacobian_row[k])
        add_to(work.residual, structure.jacobian_column[k], load(work.jacobian, k) * row_multiplier)

    largest = like(work.memory, 0.0)
    total = like(work.memory, 0.0)
    for k in range(variable_count):
        size = absolute(load(work.residual, k))
        largest = larger(size, largest)
        total += size
    return largest, total


@inlined
def _measure_equations(structure: Structure, work: Work) -> tuple[Lanes, Lanes, Lanes]:
    """Put the equations' errors in their residuals. Returns the largest error, their sum, and the largest |y|."""
    largest = like(work.memory, 0.0)
    total = like(work.memory, 0.0)
    largest_multiplier = like(work.memory, 0.0)
    for k in range(len(structure.equation)):
        quantity = structure.equation[k]
        error = load(work.value, quantity) - structure.equation_value[k]
        store(work.residual, quantity, error)
        largest = larger(absolute(error), largest)
        total += absolute(error)
        largest_multiplier = larger(absolute(load(work.multiplier, quantity)), largest_multiplier)
    return largest, total, largest_multiplier


@inlined
def _measure_inequalities(structure: Structure, work: Work) -> tuple[Lanes, Lanes, Lanes]:
    """The largest error of a slack, the sum of those errors, and the complementarity gap, sum(s * λ)."""
    largest = like(work.memory, 0.0)
    total = like(work.memory, 0.0)
    gap = like(work.memory, 0.0)
    for k in range(len(structure.bounded)):
        slack = load(work.slack, k)
        error = slack_error(structure.side[k], load(work.value, structure.bounded[k]), load(work.bound, k), slack)
        largest = larger(absolute(error), largest)
        total += absolute(error)
        gap += slack * load(work.bound_multiplier, k)
    return largest, total, gap


@subroutine
def slack_error(side: float, value: Lanes, bound: Lanes, slack: Lanes) -> Lanes:
    """A slack is an unknown of its own, and equals the distance from the bound only in the end."""
    return side * (value - bound) - slack
