"""The optimum of a program once its indicators are chosen."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.derivatives import is_linear
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.ipopt import ADAPTIVE, ONE_AT_A_TIME, STRICT, Ipopt
from ppdispatch.solve.linear.simplex import solve_linear
from ppdispatch.solve.mixed_integer import decide_integers
from ppdispatch.solve.single import attempt

_SHARE_OF_GAP = 0.1  # for the other integers


class Settling:
    """`strictly` is as in `attempt`."""

    def __init__(self, program: Program, gap: float, *, strictly: bool) -> None:
        self._entries = program.indicators.entries
        governed = program.indicators.governed.variable
        self._governed = governed[program.free[governed]]
        self._fixing = Fixing(program)
        self._gap = _SHARE_OF_GAP * gap
        self._strictly = strictly

    def solve(self, z: Floats, *, briefly: bool = False) -> Solution | None:
        """With the indicators as they are in `z`, from which it starts, and all other integers whole."""
        program = self._fixing.at(np.rint(z[self._entries]))
        if program is None:
            return None
        if not program.is_convex:
            program.start = z.copy()
            program.has_good_start = True
        relaxed = attempt(program, briefly=briefly, strictly=self._strictly)
        if not (relaxed.solved or briefly):
            relaxed = self._second_attempt(program)
        return decide_integers(program, relaxed, self._gap, strictly=self._strictly) if relaxed.solved else None

    def _second_attempt(self, program: Program) -> Solution:
        """The best values often leave no room at all, which can defeat an interior-point method."""
        with ONE_AT_A_TIME:
            suits_simplex = program.is_convex and is_linear(program)
        if suits_simplex:
            return solve_linear(program, None)
        # Ipopt refuses more equations than variables, as where all that could balance a grid is data.
        program.free[self._governed] = True
        return Ipopt(program, **(ADAPTIVE | (STRICT if self._strictly else {}))).solve(program)
