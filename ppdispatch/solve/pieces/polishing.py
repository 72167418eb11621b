"""The optimum of a program near a point, with all that is whole held as it is there."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.pieces import Ripple
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.model.solution import Solution
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.ipopt import ADAPTIVE, STRICT, Ipopt
from ppdispatch.solve.pieces.ranges import outside_gaps, ranges_of, without_ripples
from ppdispatch.solve.single import attempt

# With its usual barrier, Ipopt would begin by leaving the valve points, and might never come back.
_STAY: dict[str, Any] = {"mu_init": 1e-7, "bound_push": 1e-8, "bound_frac": 1e-8}
_STAY |= {"slack_bound_push": 1e-8, "slack_bound_frac": 1e-8, "bound_mult_init_method": "mu-based"}
_AT_A_ZERO = 1e-4  # as a share of an arch


class Polishing:
    """The integers in which the program is curved must be fixed already. `strictly` is as in `attempt`."""

    def __init__(self, program: Program, *, strictly: bool) -> None:
        self._program = program
        self._fixing = Fixing(program) if program.has_indicators else None
        self._strictly = strictly

    def solve(self, z: Floats, *, briefly: bool = False) -> Solution | None:
        """First under straight lines that lie above the ripples, which no solver can mistake, and then exactly.

        `briefly` is for a try that may well fail.
        """
        program = self._held_as_in(z)
        if program is None:
            return None
        program.start = z.copy()
        program.has_good_start = True
        rough = self._solve_convex(_under_tangents(program, z), briefly=briefly)
        if not rough.solved:
            return None
        if not program.pieces.heights:
            return rough
        program.start = rough.z[: len(z)]
        for options in (_STAY, ADAPTIVE):
            exact = Ipopt(program, **((STRICT if self._strictly else {}) | options)).solve(program)
            if exact.solved:
                return exact
        return None

    def _solve_convex(self, program: Program, *, briefly: bool) -> Solution:
        found = attempt(program, briefly=briefly, strictly=self._strictly)
        return found if found.solved or briefly else Ipopt(program, **ADAPTIVE).solve(program)

    def _held_as_in(self, z: Floats) -> Program | None:
        program: Program | None = self._program
        if self._fixing is not None:
            program = self._fixing.at(np.rint(z[self._program.indicators.entries]))
        if program is None:
            return None
        linear = Integers.linear(program)
        values = z[linear.entries]
        is_whole = (np.abs(values - np.rint(values)) <= 10 * TOLERANCE).all()
        return outside_gaps(program.case(linear.fixed(np.rint(values) if is_whole else linear.candidates(z)[0])), z)


def _under_tangents(program: Program, z: Floats) -> Program:
    """With each ripple replaced by the highest of some lines, which equals it at `z` and is nowhere below."""
    convex = without_ripples(program)
    lines = [
        (height.entry, each.variable, *line)
        for each in ranges_of(program)
        for height in each.heights
        for line in _lines_above(height.ripple, float(z[each.variable]))
    ]
    if lines:
        entry, variable, intercept, slope = map(np.array, zip(*lines, strict=True))
        convex.upper[entry] = np.inf
        rows = convex.constraints(intercept, np.inf)
        convex.add_linear(rows, 1.0, entry)
        convex.add_linear(rows, -slope, variable)
    return convex


def _lines_above(ripple: Ripple, x: float) -> list[tuple[float, float]]:
    """Intercepts and slopes. At a zero they make a V. Else they are the tangent, and the outer flanks of its arch."""
    steepest = ripple.amplitude * ripple.frequency
    arches = float(ripple.arches_to(x))
    is_at_zero = abs(arches - round(arches)) <= _AT_A_ZERO
    left, right = (round(arches),) * 2 if is_at_zero else (np.floor(arches), np.ceil(arches))
    lines = [
        (steepest * (ripple.origin + left * ripple.width), -steepest),
        (-steepest * (ripple.origin + right * ripple.width), steepest),
    ]
    if not is_at_zero:
        slope = steepest * np.cos(np.pi * (arches - left))
        lines.append((float(ripple.at(x)) - slope * x, slope))
    return lines
