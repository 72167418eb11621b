"""A primal-dual interior-point method (Mehrotra's predictor and corrector) that works on eight scenarios at once.

A lane that has finished takes the next scenario. There is no line search: a scenario counts as solved only when it
passes the test of its KKT residuals, and the others are left to a more careful method.
"""

from typing import Any, NamedTuple

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.solve.batch.lanes import (
    WIDTH,
    absolute,
    add_to,
    below,
    kernel,
    larger,
    like,
    load,
    smaller,
    store,
    where,
)
from ppdispatch.solve.batch.layout import Structure, Work
from ppdispatch.solve.batch.ldl import Pattern, factorise, substitute
from ppdispatch.solve.batch.tape import Tapes, evaluate

FEASIBLE = 1e-8  # the largest violation of a constraint
STATIONARY = 1e-6  # the largest entry of the Lagrangian's gradient, over one plus the largest multiplier
_MOST_SCALING = 100.0  # where limits leave no interior, multipliers grow without end, and must not excuse the rest
GAP = 1e-8  # the sum of slack times force, over one plus the objective
_SOFTNESS = 1e-12  # keeps a pivot from zero where equations depend on each other
_LEAST_DAMPING = 1e-8  # added to the Hessian's diagonal
_NEARLY = 50.0  # times the tolerance
_RUNAWAY = 1e30

# The rows of `Work.control`.
_CASE, _STEPS, _DAMPING, _PRIMAL, _DUAL, _GAP, _ALLOWED_GAP, _HEALTH = range(8)


class Tuning(NamedTuple):
    most_steps: int
    least_centring: float = 0.0  # the barrier shrinks by no more than this factor in a step
    barrier: float = 0.0  # above zero: stop on the central path at this barrier, to make a start for others


class Queue(NamedTuple):
    """The cases. `iterates` holds their starts, and then where they ended."""

    data: Floats
    data_place: Ints
    iterates: Floats
    iterate_place: Ints
    solved: Bools
    steps: Ints


@kernel
def run(structure: Structure, tapes: Tapes, pattern: Pattern, work: Work, tuning: Tuning, queue: Queue) -> None:
    control, memory, waiting, busy = work.control, work.memory, 0, 0
    loose = _NEARLY if tuning.barrier > 0 else 1.0
    for lane in range(WIDTH):
        control[_CASE, lane] = -1
    while True:
        for lane in range(WIDTH):
            case = int(control[_CASE, lane])
            if case >= 0:
                solved = _converged(control[:, lane], loose, loose)
                if not solved and control[_STEPS, lane] < tuning.most_steps and abs(control[_HEALTH, lane]) < _RUNAWAY:
                    control[_STEPS, lane] += 1
                    continue
                queue.solved[case], queue.steps[case] = solved, control[_STEPS, lane]
                for k in range(len(queue.iterate_place)):
                    queue.iterates[case, k] = memory[queue.iterate_place[k], lane]
                busy -= 1
            control[_CASE, lane] = -1
        if busy:
            _step(structure, pattern, work, tuning)
        for lane in range(WIDTH):
            if control[_CASE, lane] < 0 and waiting < len(queue.solved):
                for k in range(len(queue.iterate_place)):
                    memory[queue.iterate_place[k], lane] = queue.iterates[waiting, k]
                for k in range(len(queue.data_place)):
                    memory[queue.data_place[k], lane] = queue.data[waiting, k]
                control[_CASE, lane], control[_STEPS, lane], control[_DAMPING, lane] = waiting, 0, _LEAST_DAMPING
                waiting, busy = waiting + 1, busy + 1
        if not busy:
            return
        measure(structure, tapes, work, tuning)


def run_one(structure: Structure, tapes: Tapes, pattern: Pattern, work: Work, tuning: Tuning) -> bool:
    """The same for one large program, in arrays of plain numbers. Each step is a call, so Ctrl-C gets through."""
    work.control[_DAMPING] = _LEAST_DAMPING
    nearly = 0
    for _ in range(tuning.most_steps):
        measure(structure, tapes, work, tuning)
        # Of many thousand constraints, a degenerate one can stall just short of the tolerance.
        nearly = (nearly + 1) * _converged(work.control, _NEARLY, 1.0)
        if _converged(work.control, 1.0, 1.0) or nearly >= 10:
            return True
        if not abs(work.control[_HEALTH]) < _RUNAWAY:
            break
        _step(structure, pattern, work, tuning)
    return False


@kernel
def _converged(control: Floats, primal_factor: float, dual_factor: float) -> bool:
    return bool(
        control[_PRIMAL] <= primal_factor * FEASIBLE
        and control[_DUAL] <= dual_factor * STATIONARY
        and control[_GAP] <= control[_ALLOWED_GAP]
        and abs(control[_HEALTH]) < _RUNAWAY
    )


@kernel
def measure(structure: Structure, tapes: Tapes, work: Work, tuning: Tuning) -> None:
    """Evaluate the program, and the residuals of its KKT conditions."""
    bounded, side, equation = structure.bounded, structure.side, structure.equation
    value, dual, residual, jacobian = work.value, work.dual, work.residual, work.jacobian
    n = len(structure.variable_slot)
    for k in range(len(bounded)):
        store(dual, bounded[k], 0.0)
    for k in range(len(bounded)):
        add_to(dual, bounded[k], -side[k] * load(work.force, k))
    store(dual, n, 1.0)
    for k in range(n, len(value) + len(jacobian) + len(work.matrix) + 1):
        store(value, k, 0.0)  # runs on through the arrays that follow it
    evaluate(tapes, work.memory, work.registers)

    for k in range(n):
        store(residual, k, load(dual, k))
    for k in range(len(jacobian)):
        add_to(residual, structure.jacobian_column[k], load(jacobian, k) * load(dual, structure.jacobian_row[k]))
    primal = like(work.control, 0.0)
    stationary = like(work.control, 0.0)
    largest = like(work.control, 0.0)
    gap = like(work.control, 0.0)
    health = load(value, n)
    for k in range(n):
        stationary = larger(absolute(load(residual, k)), stationary)
        health += absolute(load(residual, k))
    for k in range(len(equation)):
        error = load(value, equation[k]) - structure.equation_value[k]
        store(residual, equation[k], error)
        primal, largest = larger(absolute(error), primal), larger(absolute(load(dual, equation[k])), largest)
        health += absolute(error)
    for k in range(len(bounded)):
        error = _slack_error(structure, work, k)
        primal = larger(absolute(error), primal)
        gap += load(work.slack, k) * load(work.force, k)
        health += absolute(error)
    store(work.control, _PRIMAL, primal)
    store(work.control, _DUAL, stationary / (1.0 + smaller(largest, _MOST_SCALING)))
    store(work.control, _GAP, gap)
    store(work.control, _ALLOWED_GAP, larger(GAP * (1.0 + absolute(load(value, n))), 2 * tuning.barrier * len(bounded)))
    store(work.control, _HEALTH, health + gap)  # not finite, or huge, where the iterates have run away


@kernel
def _slack_error(structure: Structure, work: Work, k: int) -> Any:
    return structure.side[k] * (load(work.value, structure.bounded[k]) - load(work.bound, k)) - load(work.slack, k)


@kernel
def _step(structure: Structure, pattern: Pattern, work: Work, tuning: Tuning) -> None:
    control = work.control
    slack = work.slack
    force = work.force
    slack_step = work.slack_step
    force_step = work.force_step
    count, damping = len(slack), load(control, _DAMPING)
    # Where the cost is flat, steps would go on following the barrier, and never meet the equations. So once the
    # point is all but optimal, they are damped until they do nothing else.
    late = below(load(control, _GAP), 10 * load(control, _ALLOWED_GAP)) * (tuning.barrier == 0)
    damping = larger(damping, late * 1e-3 * larger(0.01, smaller(10.0, STATIONARY / load(control, _DUAL))))
    _assemble(structure, work, damping)
    negative = factorise(pattern, work.matrix)
    # Each block has one negative eigenvalue just where the Hessian is convex along the constraints.
    convex = below(absolute(negative - len(work.unknown) // 2), 0.5)
    store(control, _DAMPING, where(convex, larger(damping * 0.2, _LEAST_DAMPING), larger(damping * 10.0, 1e-4)))

    primal, dual = _direction(structure, pattern, work, like(work.control, 0.0), like(work.control, 0.0))
    primal, dual, gap, reached = (
        1.0 / larger(primal, 1.0),
        1.0 / larger(dual, 1.0),
        load(control, _GAP),
        like(work.control, 0.0),
    )
    for k in range(count):
        reached += (load(slack, k) + primal * load(slack_step, k)) * (load(force, k) + dual * load(force_step, k))
    shrink = smaller(reached / gap, 1.0)
    target = gap * larger(shrink * shrink * shrink, tuning.least_centring)
    target = larger(larger(target, 0.1 * load(control, _ALLOWED_GAP)) / max(count, 1), tuning.barrier)
    # The corrector's second-order term is trusted as far as the predictor got.
    primal, dual = _direction(structure, pattern, work, target, smaller(primal, dual) * (tuning.barrier == 0))

    primal, dual = convex / larger(primal / 0.9995, 1.0), convex / larger(dual / 0.9995, 1.0)
    for k in range(len(structure.variable_slot)):
        add_to(work.value, k, primal * load(work.step, k))
    for k in range(len(structure.equation)):
        add_to(work.dual, structure.equation[k], dual * load(work.unknown, structure.equation_slot[k]))
    for k in range(count):
        add_to(slack, k, primal * load(slack_step, k))
        add_to(force, k, dual * load(force_step, k))


@kernel
def _assemble(structure: Structure, work: Work, damping: Any) -> None:
    """Add the equations and the condensed inequalities to the Hessian, which the tapes have put in the matrix."""
    matrix, stiffness, jacobian, products = work.matrix, work.stiffness, work.jacobian, structure.products
    for k in range(len(stiffness)):
        store(stiffness, k, 0.0)
    for k in range(len(structure.bounded)):
        add_to(stiffness, structure.bounded[k], load(work.force, k) / load(work.slack, k))
    for block in range(len(work.unknown) // 2):
        add_to(matrix, 4 * block, damping)
        store(matrix, 4 * block + 3, -1.0)  # stays where a variable has no equation for a partner
    for k in range(len(structure.variable_slot)):
        add_to(matrix, 2 * structure.variable_slot[k], load(stiffness, k))
    for k in range(len(structure.equation_slot)):
        store(matrix, 2 * structure.equation_slot[k] + 1, -_SOFTNESS)
    for k in range(len(structure.jacobian_entry)):
        store(matrix, structure.jacobian_entry[k], load(jacobian, k))
    for k in range(len(products)):
        one, other = products[k, 0], products[k, 1]
        add_to(
            matrix,
            products[k, 2],
            load(stiffness, structure.jacobian_row[one]) * load(jacobian, one) * load(jacobian, other),
        )


@kernel
def _direction(structure: Structure, pattern: Pattern, work: Work, target: Any, trust: Any) -> tuple[Any, Any]:
    """The Newton step toward slack times force equal to `target`, with `trust` times the last step's product.

    Returns the greatest share of a slack, and of a force, that the whole step would use up.
    """
    bounded, side, slot = structure.bounded, structure.side, structure.variable_slot
    row, column, jacobian = structure.jacobian_row, structure.jacobian_column, work.jacobian
    pull, step, unknown, slack_step, force_step = work.pull, work.step, work.unknown, work.slack_step, work.force_step
    for k in range(len(pull)):
        store(pull, k, 0.0)
        store(step, k, 0.0)
    for k in range(len(bounded)):
        slack, force, error = load(work.slack, k), load(work.force, k), _slack_error(structure, work, k)
        curvature = where(trust, trust * load(slack_step, k) * load(force_step, k), 0.0)
        change = (target - curvature - force * error) / slack - force
        add_to(pull, bounded[k], side[k] * change)
        store(slack_step, k, error)
        store(force_step, k, change)
    for k in range(len(structure.jacobian_entry), structure.inequality_end):
        add_to(pull, column[k], load(jacobian, k) * load(pull, row[k]))
    for k in range(len(unknown)):
        store(unknown, k, 0.0)
    for k in range(len(slot)):
        store(unknown, slot[k], load(pull, k) - load(work.residual, k))
    for k in range(len(structure.equation)):
        store(unknown, structure.equation_slot[k], 0.0 - load(work.residual, structure.equation[k]))
    substitute(pattern, work.matrix, unknown)

    for k in range(len(slot)):
        store(step, k, load(unknown, slot[k]))
    for k in range(len(structure.jacobian_entry), structure.inequality_end):
        add_to(step, row[k], load(jacobian, k) * load(step, column[k]))
    primal, dual = like(work.control, 0.0), like(work.control, 0.0)
    for k in range(len(bounded)):
        inverse, force, moved = 1.0 / load(work.slack, k), load(work.force, k), side[k] * load(step, bounded[k])
        add_to(slack_step, k, moved)
        add_to(force_step, k, 0.0 - force * inverse * moved)
        primal = larger(0.0 - load(slack_step, k) * inverse, primal)
        dual = larger(0.0 - load(force_step, k) / force, dual)
    return primal, dual
