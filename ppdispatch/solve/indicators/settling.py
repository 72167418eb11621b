"""The optimum of a program once its indicators are chosen."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.mixed_integer import decide_integers
from ppdispatch.solve.single import attempt

_SHARE_OF_GAP = 0.1  # for the other integers


class Settling:
    """`strictly` is as in `attempt`."""

    def __init__(self, program: Program, gap: float, *, strictly: bool) -> None:
        self._entries = program.indicators.entries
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
        return decide_integers(program, relaxed, self._gap, strictly=self._strictly) if relaxed.solved else None
