"""Many cases through the kernel's eight lanes. A lane that has finished takes the next case."""

from typing import NamedTuple

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.solve.batch.kkt import Structure
from ppdispatch.solve.batch.lanes import WIDTH, add_to, kernel, subroutine
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.ldl import Pattern, factorise
from ppdispatch.solve.batch.newton import LEAST_DAMPING, Tuning, advance, assemble
from ppdispatch.solve.batch.residuals import NEARLY, has_converged, has_run_away, looks_infeasible, measure
from ppdispatch.solve.batch.tape import Tapes
from ppdispatch.solve.batch.work import CASE, DAMPING, STEPS, Work
from ppdispatch.solve.watch import current

_IDLE = -1  # the case of a lane that has none
_WORTH_REFILLING = 3  # idle lanes, which would waste more of a step than it costs to measure all lanes again
_OPERATIONS_PER_CALL = 2e7  # a tenth of a second or less, after which Python looks at the clock and at Ctrl-C


class Queue(NamedTuple):
    """The cases, a row for each. `layout.py` says what their data and iterates hold."""

    data: Floats
    data_place: Ints
    iterates: Floats  # their starts, and then where they ended
    iterate_place: Ints
    solved: Bools
    steps: Ints


def solve_queue(layout: Layout, tuning: Tuning, queue: Queue) -> None:
    """Solve all cases of the queue, and put their results in it."""
    work = layout.work()
    work.progress[CASE] = _IDLE
    steps_per_call = 1 + int(_OPERATIONS_PER_CALL / (len(layout.tapes.place) + len(layout.pattern.updates)))
    next_case = 0
    while next_case < len(queue.solved) or (work.progress[CASE] != _IDLE).any():
        current().check()
        next_case = _iterate(
            layout.structure, layout.tapes, layout.pattern, work, tuning, queue, next_case, steps_per_call
        )


@kernel
def _iterate(
    structure: Structure,
    tapes: Tapes,
    pattern: Pattern,
    work: Work,
    tuning: Tuning,
    queue: Queue,
    next_case: int,
    steps: int,
) -> int:
    """Take some steps in all lanes, and return the first case that is still waiting."""
    for _ in range(steps):
        next_case = _start_cases(work.memory, work.progress, queue, next_case)
        if _idle_lanes(work.progress) == WIDTH:
            break
        measure(structure, tapes, work, tuning.barrier)
        _finish_cases(work.memory, work.progress, queue, tuning)
        idle = _idle_lanes(work.progress)
        if idle < (_WORTH_REFILLING if next_case < len(queue.solved) else WIDTH):
            assemble(structure, work, tuning)
            advance(structure, pattern, work, tuning, factorise(pattern, work.matrix))
            add_to(work.progress, STEPS, 1)
    return next_case


@subroutine
def _start_cases(memory: Floats, progress: Floats, queue: Queue, next_case: int) -> int:
    """Give each idle lane a case, as long as any is left, and return the first case that is still waiting."""
    for lane in range(WIDTH):
        if progress[CASE, lane] == _IDLE and next_case < len(queue.solved):
            for k in range(len(queue.iterate_place)):
                memory[queue.iterate_place[k], lane] = queue.iterates[next_case, k]
            for k in range(len(queue.data_place)):
                memory[queue.data_place[k], lane] = queue.data[next_case, k]
            progress[CASE, lane] = next_case
            progress[STEPS, lane] = 0
            progress[DAMPING, lane] = LEAST_DAMPING
            next_case += 1
    return next_case


@subroutine
def _finish_cases(memory: Floats, progress: Floats, queue: Queue, tuning: Tuning) -> None:
    """Put each case that is solved or hopeless back in the queue, and leave its lane idle."""
    tolerance_factor = NEARLY if tuning.barrier > 0 else tuning.leniency
    for lane in range(WIDTH):
        case = int(progress[CASE, lane])
        if case == _IDLE:
            continue
        is_solved = has_converged(progress[:, lane], tolerance_factor, tolerance_factor, tuning.leniency)
        is_hopeless = progress[STEPS, lane] >= tuning.most_steps or has_run_away(progress[:, lane])
        if is_solved or is_hopeless or looks_infeasible(progress[:, lane], tuning.most_multiplier):
            queue.solved[case] = is_solved
            queue.steps[case] = progress[STEPS, lane]
            for k in range(len(queue.iterate_place)):
                queue.iterates[case, k] = memory[queue.iterate_place[k], lane]
            progress[CASE, lane] = _IDLE


@subroutine
def _idle_lanes(progress: Floats) -> int:
    count = 0
    for lane in range(WIDTH):
        if progress[CASE, lane] == _IDLE:
            count += 1
    return count
