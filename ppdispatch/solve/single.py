"""One try at a program whose integers are relaxed or fixed, by the solver that suits its size."""

from ppdispatch.model.program import Program
from ppdispatch.model.solution import DIVERGED, INFEASIBLE, Solution
from ppdispatch.solve.derivatives import is_linear
from ppdispatch.solve.ipopt import ONE_AT_A_TIME, STRICT, WARM, Ipopt

_LARGE_LINEAR = 1000  # free variables
_MOST_SCENARIOS = 256  # of a step; beyond this, the kernel is quicker than the simplex method
LARGE = 3000  # free variables from which a stack of operating points is worth the kernel's set-up
_LARGE_AMONG_MANY = 1000  # and from which one program of many is
_LARGE_EXTENDED = 200  # and, for either solver, one that adds outages to an optimum, in each of many rounds
# Ipopt's iterations. A warm start that needs many has lost its advantage.
_COLD_STEPS = 500
_BRIEF_COLD_STEPS = 80
_WARM_STEPS = 150
_BRIEF_WARM_STEPS = 50


def attempt(
    program: Program,
    near: Solution | None = None,
    *,
    briefly: bool = False,
    kernel: bool = False,
    strictly: bool = False,
) -> Solution:
    """Solve from the program's start, or from a solution near by.

    `briefly` is for a try that may well fail, and `kernel` for one of many, which Ipopt would be slow to give up.
    `strictly` is for the try after an answer failed verification: never the kernel, and tighter tolerances.
    """
    quick = None if strictly else by_structure(program, near, briefly=briefly, kernel=kernel)
    if quick is not None and (quick.solved or briefly or _is_proof(quick, program)):
        return quick
    return by_ipopt(program, near, briefly=briefly, strictly=strictly)


def _is_proof(failed: Solution, program: Program) -> bool:
    """Whether it is the simplex method's word that there is no optimum."""
    return failed.status in (INFEASIBLE, DIVERGED) and _suits_simplex(program)


def _suits_simplex(program: Program) -> bool:
    """Whether a program is linear, and large enough to gain from HiGHS.

    A small one keeps to the interior point, which shares out ties evenly. So does one whose first goal is the least
    relief, for `Goals.needed_relief` relies on that.
    """
    large = _LARGE_EXTENDED if program.extension else _LARGE_LINEAR
    if not program.is_convex or program.free.sum() <= large or program.is_empty():
        return False
    if program.operating_points > _MOST_SCENARIOS * program.steps:
        return False
    if program.goals is not None and len(program.goals.relief):
        return False
    with ONE_AT_A_TIME:
        return is_linear(program)


def _suits_kernel(program: Program) -> bool:
    if program.extension and not program.is_convex:
        return bool(program.free.sum() > _LARGE_EXTENDED)
    if program.is_one_of_many:
        return bool(program.free.sum() > _LARGE_AMONG_MANY)
    return program.operating_points > 1 and bool(program.free.sum() > LARGE)


def by_structure(
    program: Program, near: Solution | None = None, *, briefly: bool = False, kernel: bool = False
) -> Solution | None:
    """By HiGHS if it is large and linear, and by the kernel if it is a large stack of points. Otherwise None."""
    if program.is_empty():
        return None
    if _suits_simplex(program):
        from ppdispatch.solve.linear.simplex import solve_linear  # HiGHS takes a while to import

        return solve_linear(program, near)
    if kernel or _suits_kernel(program):
        # numba takes a while to import.
        from ppdispatch.solve.batch.single import solve_single
        from ppdispatch.solve.batch.tape import can_evaluate

        if can_evaluate(program):
            return solve_single(program, near, briefly)
    return None


def roughly(program: Program) -> Solution | None:
    """A feasible point near the optimum, if the kernel suits the program."""
    if program.is_empty() or not _suits_kernel(program):
        return None
    # numba takes a while to import.
    from ppdispatch.solve.batch.single import solve_roughly
    from ppdispatch.solve.batch.tape import can_evaluate

    return solve_roughly(program) if can_evaluate(program) else None


def by_ipopt(
    program: Program, near: Solution | None = None, *, briefly: bool = False, strictly: bool = False
) -> Solution:
    """The arguments are those of `attempt`."""
    if near is None:
        options = {"max_iter": _BRIEF_COLD_STEPS if briefly else _COLD_STEPS}
    else:
        options = WARM | {"max_iter": _BRIEF_WARM_STEPS if briefly else _WARM_STEPS}
    if strictly:
        options |= STRICT
    return Ipopt(program, **options).solve(program, near)
