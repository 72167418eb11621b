"""A primal-dual interior-point method (Mehrotra's predictor and corrector) on eight scenarios at once, or on one.

A step is `residuals.measure`, `assemble`, a factorisation, and `advance`. There is no line search: a scenario counts as
solved only when it passes the test of its KKT residuals, and the others are left to a more careful method.

`kkt.py` explains quantities, equations and inequalities, and the matrices H, J, G and Σ. With the objective f, the
equations' multipliers y, the slacks s and their bound multipliers λ, each step is Newton's for

    ∇f + Jᵀ y - Gᵀ (side * λ) = 0         stationarity
    q - equation_value = 0                for each equation
    side * (q - bound) - s = 0            for each inequality
    s * λ = barrier                       complementarity, with a barrier parameter that is led to zero
"""

from typing import NamedTuple

from ppdispatch.arrays import Floats
from ppdispatch.solve.batch.kkt import Structure
from ppdispatch.solve.batch.lanes import (
    Lanes,
    absolute,
    add_to,
    below,
    clear,
    inlined,
    kernel,
    larger,
    like,
    load,
    smaller,
    store,
    subroutine,
    where,
)
from ppdispatch.solve.batch.ldl import BLOCK, Pattern, substitute
from ppdispatch.solve.batch.residuals import DUAL_TOLERANCE, slack_error
from ppdispatch.solve.batch.work import ALLOWED_GAP, DAMPING, DUAL_ERROR, GAP, Work

# How far to step
_TO_BOUNDARY = 0.9995  # of the way at most, since each s and λ must stay above zero
_LEAST_GAP_AIMED_AT = 0.1  # of the allowed gap; a smaller one would only worsen the matrix's condition

# Regularisation. The damping is added to the Hessian's diagonal, and shortens the step.
_EQUATION_REGULARISATION = 1e-12  # keeps a pivot from zero where equations depend on each other
LEAST_DAMPING = 1e-8  # keeps a pivot from zero where the cost is linear
_NONCONVEX_DAMPING = 1e-4  # the least after a step was refused, which saves climbing all the way from the above
_DAMPING_GROWTH = 10.0  # after a refused step
_DAMPING_DECAY = 0.2  # after any other; slower than the growth, so that a damping just refused does not come next
_LATE_GAP = 10.0  # times the allowed gap: from here on, a point is all but optimal
_LATE_DAMPING = 1e-3  # for such a point whose dual error just meets its tolerance; more, the smaller that error is
_LEAST_LATE_FACTOR = 0.01  # on that damping, however large the dual error
_MOST_LATE_FACTOR = 10.0  # however small


class Tuning(NamedTuple):
    """How long and how boldly to iterate."""

    most_steps: int
    least_centring: float = 0.0  # the barrier shrinks by no more than this factor in a step
    barrier: float = 0.0  # above zero: stop on the central path at this barrier, to make a start for others
    leniency: float = 1.0  # times each tolerance
    most_multiplier: float = 1e12  # beyond this, a case that is still far from feasible is given up


@kernel
def assemble(structure: Structure, work: Work, tuning: Tuning) -> None:
    """Make the KKT matrix of an iterate that has just been measured, and note its damping."""
    damping = _damping(work.progress, tuning)
    store(work.progress, DAMPING, damping)
    _fill_matrix(structure, work, damping)


@kernel
def advance(structure: Structure, pattern: Pattern, work: Work, tuning: Tuning, negative_eigenvalues: Lanes) -> None:
    """Take one step. Both directions share the matrix, which has been factorised."""
    is_convex = _has_inertia_of_minimum(negative_eigenvalues, len(work.unknown) // 2)
    store(work.progress, DAMPING, _next_damping(load(work.progress, DAMPING), is_convex))

    # The predictor aims at a barrier of zero. How far it gets decides at which barrier the corrector aims.
    zero = like(work.memory, 0.0)
    slack_use, multiplier_use = _direction(structure, pattern, work, zero, zero)
    primal_length = _step_length(slack_use, 1.0)
    dual_length = _step_length(multiplier_use, 1.0)
    barrier = _next_barrier(work, tuning, primal_length, dual_length)

    # The corrector's second-order term is trusted as far as the predictor got, unless the aim is the central path.
    trust = smaller(primal_length, dual_length) if tuning.barrier == 0 else zero
    slack_use, multiplier_use = _direction(structure, pattern, work, barrier, trust)

    # A lane that is not convex refuses the step, and tries again with more damping.
    primal_length = where(is_convex, _step_length(slack_use, _TO_BOUNDARY), 0.0)
    dual_length = where(is_convex, _step_length(multiplier_use, _TO_BOUNDARY), 0.0)
    _move(structure, work, primal_length, dual_length)


@subroutine
def _damping(progress: Floats, tuning: Tuning) -> Lanes:
    """The damping of this step.

    Where the cost is flat, steps would go on following the barrier, and never meet the equations. So once the point is
    all but optimal, they are damped until they do nothing else.
    """
    damping = load(progress, DAMPING)
    if tuning.barrier > 0:
        return damping
    is_late = below(load(progress, GAP), _LATE_GAP * load(progress, ALLOWED_GAP))
    dual_margin = DUAL_TOLERANCE / load(progress, DUAL_ERROR)
    late_damping = _LATE_DAMPING * larger(_LEAST_LATE_FACTOR, smaller(_MOST_LATE_FACTOR, dual_margin))
    return where(is_late, larger(damping, late_damping), damping)


@subroutine
def _has_inertia_of_minimum(negative_eigenvalues: Lanes, block_count: int) -> Lanes:
    """The matrix has one negative eigenvalue for each block just where the Hessian is convex along the constraints."""
    return below(absolute(negative_eigenvalues - block_count), 0.5)  # whole numbers, so equal


@subroutine
def _next_damping(damping: Lanes, is_convex: Lanes) -> Lanes:
    less = larger(damping * _DAMPING_DECAY, LEAST_DAMPING)
    more = larger(damping * _DAMPING_GROWTH, _NONCONVEX_DAMPING)
    return where(is_convex, less, more)


@inlined
def _fill_matrix(structure: Structure, work: Work, damping: Lanes) -> None:
    """Complete the KKT matrix around the Hessian H, which the tapes have put there.

    [ H + Gᵀ Σ G + damping   Jᵀ              ]
    [ J                      -regularisation ]
    """
    matrix = work.matrix
    clear(work.barrier_hessian)
    for k in range(len(structure.bounded)):
        add_to(work.barrier_hessian, structure.bounded[k], load(work.bound_multiplier, k) / load(work.slack, k))

    # The diagonal. A variable has the entry 00 of its block, and an equation has the entry 11.
    for block in range(len(work.unknown) // 2):
        add_to(matrix, BLOCK * block, damping)
        store(matrix, BLOCK * block + 3, -1.0)  # stays where a variable has no equation for a partner
    for k in range(len(structure.variable_slot)):
        block = structure.variable_slot[k] // 2
        add_to(matrix, BLOCK * block, load(work.barrier_hessian, k))
    for k in range(len(structure.equation_slot)):
        block = structure.equation_slot[k] // 2
        store(matrix, BLOCK * block + 3, -_EQUATION_REGULARISATION)

    # J, and the rows' part of Gᵀ Σ G.
    for k in range(structure.equation_end):
        store(matrix, structure.jacobian_entry[k], load(work.jacobian, k))
    for k in range(len(structure.products)):
        one = structure.products[k, 0]
        other = structure.products[k, 1]
        entry = structure.products[k, 2]
        barrier_hessian = load(work.barrier_hessian, structure.jacobian_row[one])
        add_to(matrix, entry, barrier_hessian * load(work.jacobian, one) * load(work.jacobian, other))


@subroutine
def _direction(structure: Structure, pattern: Pattern, work: Work, barrier: Lanes, trust: Lanes) -> tuple[Lanes, Lanes]:
    """Find the Newton step toward s * λ = barrier - trust * Δs * Δλ, where Δs and Δλ are the previous direction's.

    Returns the greatest share of a slack, and of a bound multiplier, that the whole step would use up.
    """
    _eliminate_inequalities(structure, work, barrier, trust)
    _fill_right_hand_side(structure, work)
    substitute(pattern, work.matrix, work.unknown)
    _recover_value_steps(structure, work)
    return _recover_inequality_steps(structure, work)


@inlined
def _eliminate_inequalities(structure: Structure, work: Work, barrier: Lanes, trust: Lanes) -> None:
    """Find the steps that s and λ would take if x stood still, and what those add to the right-hand side.

    Δs = side * (q - bound) - s
    Δλ = (barrier - second_order - λ * Δs) / s - λ
    right_hand_side = Gᵀ (side * Δλ)
    """
    right_hand_side = work.right_hand_side
    clear(right_hand_side)
    for k in range(len(structure.bounded)):
        quantity = structure.bounded[k]
        side = structure.side[k]
        slack = load(work.slack, k)
        multiplier = load(work.bound_multiplier, k)
        # With no trust, the previous direction may be another case's, and NaN.
        second_order = where(trust, trust * load(work.slack_step, k) * load(work.bound_multiplier_step, k), 0.0)
        slack_step = slack_error(side, load(work.value, quantity), load(work.bound, k), slack)
        multiplier_step = (barrier - second_order - multiplier * slack_step) / slack - multiplier
        store(work.slack_step, k, slack_step)
        store(work.bound_multiplier_step, k, multiplier_step)
        add_to(right_hand_side, quantity, side * multiplier_step)
    for k in range(structure.equation_end, structure.inequality_end):
        of_row = load(right_hand_side, structure.jacobian_row[k])
        add_to(right_hand_side, structure.jacobian_column[k], load(work.jacobian, k) * of_row)


@inlined
def _fill_right_hand_side(structure: Structure, work: Work) -> None:
    """Put the inequalities' part of the right-hand side, less the residuals, in the slots of `work.unknown`."""
    clear(work.unknown)
    for k in range(len(structure.variable_slot)):
        store(work.unknown, structure.variable_slot[k], load(work.right_hand_side, k) - load(work.residual, k))
    for k in range(len(structure.equation)):
        store(work.unknown, structure.equation_slot[k], -load(work.residual, structure.equation[k]))


@inlined
def _recover_value_steps(structure: Structure, work: Work) -> None:
    """Read Δx from the KKT system's solution, and find the steps of the bounded rows: Δq = G Δx."""
    clear(work.value_step)
    for k in range(len(structure.variable_slot)):
        store(work.value_step, k, load(work.unknown, structure.variable_slot[k]))
    for k in range(structure.equation_end, structure.inequality_end):
        variable_step = load(work.value_step, structure.jacobian_column[k])
        add_to(work.value_step, structure.jacobian_row[k], load(work.jacobian, k) * variable_step)


@inlined
def _recover_inequality_steps(structure: Structure, work: Work) -> tuple[Lanes, Lanes]:
    """Add the effect of Δx to the steps of s and λ, and return the greatest -Δs / s and -Δλ / λ.

    Δs += side * Δq
    Δλ -= side * Δq * λ / s
    """
    slack_use = like(work.memory, 0.0)
    multiplier_use = like(work.memory, 0.0)
    for k in range(len(structure.bounded)):
        inverse_slack = 1.0 / load(work.slack, k)
        multiplier = load(work.bound_multiplier, k)
        away_from_bound = structure.side[k] * load(work.value_step, structure.bounded[k])
        add_to(work.slack_step, k, away_from_bound)
        add_to(work.bound_multiplier_step, k, -multiplier * inverse_slack * away_from_bound)
        slack_use = larger(-load(work.slack_step, k) * inverse_slack, slack_use)
        multiplier_use = larger(-load(work.bound_multiplier_step, k) / multiplier, multiplier_use)
    return slack_use, multiplier_use


@subroutine
def _step_length(use: Lanes, most_use: float) -> Lanes:
    """min(1, most_use / use), where a whole step would use up the share `use` of the way to the boundary."""
    return 1.0 / larger(use / most_use, 1.0)


@inlined
def _next_barrier(work: Work, tuning: Tuning, primal_length: Lanes, dual_length: Lanes) -> Lanes:
    """Mehrotra's rule, given the predictor's step: barrier = (predicted gap / gap)³ * gap / number of inequalities."""
    predicted_gap = like(work.memory, 0.0)
    for k in range(len(work.slack)):
        slack = load(work.slack, k) + primal_length * load(work.slack_step, k)
        multiplier = load(work.bound_multiplier, k) + dual_length * load(work.bound_multiplier_step, k)
        predicted_gap += slack * multiplier
    gap = load(work.progress, GAP)
    ratio = smaller(predicted_gap / gap, 1.0)
    centring = larger(ratio * ratio * ratio, tuning.least_centring)
    next_gap = larger(gap * centring, _LEAST_GAP_AIMED_AT * load(work.progress, ALLOWED_GAP))
    return larger(next_gap / max(len(work.slack), 1), tuning.barrier)


@inlined
def _move(structure: Structure, work: Work, primal_length: Lanes, dual_length: Lanes) -> None:
    """Move x and s by the primal length along the direction, and y and λ by the dual one."""
    for k in range(len(structure.variable_slot)):
        add_to(work.value, k, primal_length * load(work.value_step, k))
    for k in range(len(structure.equation)):
        add_to(work.multiplier, structure.equation[k], dual_length * load(work.unknown, structure.equation_slot[k]))
    for k in range(len(work.slack)):
        add_to(work.slack, k, primal_length * load(work.slack_step, k))
        add_to(work.bound_multiplier, k, dual_length * load(work.bound_multiplier_step, k))
