"""One try at a program, by the solver that suits its size."""

from ppdispatch.model.program import Program
from ppdispatch.solve.ipopt import WARM, Ipopt, Solution

_LARGE = 3000  # free variables from which a stack of operating points is worth the kernel's set-up


def attempt(program: Program, near: Solution | None = None, *, briefly: bool = False, kernel: bool = False) -> Solution:
    """Solve from the program's start, or from a solution near by.

    `briefly` is for a try that may well fail, and `kernel` for one of many, which Ipopt would be slow to give up.
    """
    if (kernel or (program.points > 1 and program.free.sum() > _LARGE)) and not program.is_empty():
        from ppdispatch.solve.batch.single import solve_single  # numba takes a while to import

        if (solution := solve_single(program, near, briefly)).solved or briefly:
            return solution
    if near is None:
        return Ipopt(program, max_iter=80 if briefly else 500).solve(program)
    return Ipopt(program, max_iter=50 if briefly else 150, **WARM).solve(program, near)
