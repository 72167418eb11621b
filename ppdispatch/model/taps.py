"""Tap positions: relaxed to real numbers while they are searched, and exact once they are fixed."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.equations import real_parts
from ppdispatch.grid.taps import Taps
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale


class TapVariables:
    """One set of positions, shared by all rows of a program.

    `offset` runs from the middle position. Ratio, shift and admittance follow it along parabolas through
    pandapower's own values. Fixing a tap puts pandapower's admittances for that position in the middle one's place.
    """

    def __init__(self, program: Program, taps: Taps, scale: Scale, *, free: bool) -> None:
        self.taps, self._mva = taps, scale.mva
        self._middle, self._span = np.rint((taps.lowest + taps.highest) / 2), taps.highest - taps.lowest
        lower, upper, start = ((at - self._middle) / self._span for at in (taps.lowest, taps.highest, taps.present))
        self.offset = program.variables(lower, upper, start, free=free)
        self.origin = program.constants(self._middle)
        self.admittance = program.constants(real_parts(taps.at(self._middle)) / scale.mva)
        self.curves = program.constants(self._fit())

    def positions(self, z: Floats) -> Floats:
        return z[..., self.origin] + z[..., self.offset] * self._span

    def start_at(self, program: Program, positions: Floats) -> None:
        program.start[self.offset] = (positions - self._middle) / self._span

    def cases(self, positions: Floats) -> Cases:
        """The bounds that fix the taps, for each row of real positions."""
        admittance = real_parts(self.taps.at(positions)).transpose(1, 0, 2) / self._mva
        values = np.hstack([0 * positions, positions, admittance.reshape(len(positions), self.admittance.size)])
        return Cases(np.concatenate([self.offset, self.origin, self.admittance.ravel()]), values, values)

    def fixed(self, program: Program, positions: Floats) -> Program:
        """A copy of the program with the taps fixed whose position is not NaN."""
        cases = self.cases(np.nan_to_num(positions - self._middle)[None] + self._middle)
        known = ~np.isnan(positions)
        chosen = np.concatenate([known, known, np.tile(known[self.taps.owner], len(self.admittance))])
        return program.case(Cases(cases.index[chosen], cases.lower[:, chosen], cases.upper[:, chosen]), 0)

    def _fit(self) -> Floats:
        """Linear and quadratic coefficients of the inverse ratio, the admittance's size and the shift."""
        taps = self.taps
        coefficients = np.zeros((3, 2, len(taps.branch)))
        for branch, k in enumerate(taps.owner):
            steps, middle = np.arange(int(self._span[k]) + 1), int(self._middle[k] - taps.lowest[k])
            offset = (steps - middle) / self._span[k]
            ratio, size, shift = (own[steps, branch] for own in (taps.ratio, np.abs(taps.admittance[3]), taps.shift))
            change = np.column_stack([ratio[middle] / ratio - 1, size / size[middle] - 1, shift - shift[middle]])
            coefficients[:, :, branch] = np.linalg.lstsq(np.column_stack([offset, offset**2]), change, rcond=None)[0].T
        return coefficients.reshape(6, len(taps.branch))
