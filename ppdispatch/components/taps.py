"""Tap positions as integer variables. `grid/taps.py` reads them, since their branches come from pandapower."""

from functools import partial

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import Component, ResultReaders
from ppdispatch.equations import real_parts
from ppdispatch.grid.system import System
from ppdispatch.grid.taps import TAP_CONTROLLABLE, Taps
from ppdispatch.model.cases import Cases
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.network.nodes import TapEntries
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import Rounding
from ppdispatch.model.scale import Scale
from ppdispatch.points.columns import ResultColumns


class TapChangers(Component):
    """A tap stands at a whole position from `tap_min` to `tap_max`."""

    title = "a tap that is a decision"
    columns = (TAP_CONTROLLABLE,)

    def is_active(self, system: System) -> bool:
        return len(system.taps) > 0

    def measure(self, measurement: Measurement) -> None:
        taps = measurement.system.taps
        position = measurement.points.tap
        measurement.law("a tap position", np.abs(position - np.clip(np.rint(position), taps.lowest, taps.highest)), 1.0)

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        return {
            (et, "tap_pos"): partial(tap_positions, columns, et, of_net)
            for et, of_net in columns.catalogue.tap_pos.items()
        }


def tap_positions(columns: ResultColumns, et: str, others: Floats | float) -> Floats:
    """(points, elements): the positions of the taps that are decisions, and `others` for the rest."""
    taps = columns.system.taps
    positions = np.zeros((len(columns.points), len(columns.catalogue.index[et]))) + others
    positions[:, taps.row[taps.et == et]] = columns.points.tap[:, taps.et == et]
    return positions


class TapPositions(Rounding):
    """One set of positions, which all blocks of a program share.

    While a tap is open, its ratio, shift and admittance follow parabolas through pandapower's own values, from the
    middle position. Fixing it moves that origin to its position, with pandapower's admittances there.
    """

    is_linear = False
    obstacle = "Taps between their positions would do, but no real positions were found. "

    def __init__(self, program: Program, taps: Taps, scale: Scale, given: Floats) -> None:
        """`given` are the positions that are data, and NaN for those that are decisions."""
        is_open = np.isnan(given)
        middle = np.rint((taps.lowest + taps.highest) / 2)
        origin = np.where(is_open, middle, given)
        lower = np.where(is_open, taps.lowest, given)
        upper = np.where(is_open, taps.highest, given)
        super().__init__(program.variables(lower, upper, taps.present, free=is_open, integer=True), lower, upper)
        self._taps = taps
        self._mva = scale.mva
        self._origin = program.constants(origin)
        admittance = program.constants(real_parts(taps.at(origin)) / scale.mva)
        curves = program.constants(_parabolas(taps, middle))
        self.entries = TapEntries(self.integers[taps.owner], self._origin[taps.owner], admittance, curves)
        if is_open.any():
            program.add_rounding(self)

    def cases(self, positions: Floats) -> Cases:
        """The bounds that fix the taps, for each row of whole positions."""
        admittance = real_parts(self._taps.at(positions)).transpose(1, 0, 2) / self._mva
        entries = np.concatenate([self.integers, self._origin, self.entries.admittance.ravel()])
        flat = admittance.reshape(len(positions), self.entries.admittance.size)
        return Cases.holding(entries, np.hstack([positions, positions, flat]))

    def candidates(self, z: Floats) -> list[Floats]:
        """The nearest positions, and the net's own."""
        return [np.rint(z[self.integers]), self._taps.present]

    def fixed(self, values: Floats) -> Cases:
        known = ~np.isnan(values)
        cases = self.cases(np.where(known, values, self._taps.lowest)[None])
        chosen = np.concatenate([known, known, np.tile(known[self._taps.owner], len(self.entries.admittance))])
        return Cases(cases.index[chosen], cases.lower[:, chosen], cases.upper[:, chosen])


def _parabolas(taps: Taps, middle: Floats) -> Floats:
    """(6, branches): linear and quadratic coefficients of the inverse ratio, the admittance's size and the shift."""
    coefficients = np.zeros((3, 2, len(taps.branch)))
    for branch, tap in enumerate(taps.owner):
        count = int(taps.highest[tap] - taps.lowest[tap]) + 1
        centre = int(middle[tap] - taps.lowest[tap])
        steps = np.arange(count) - centre
        ratio = taps.ratio[:count, branch]
        size = np.abs(taps.admittance[3, :count, branch])
        shift = taps.shift[:count, branch]
        change = np.column_stack([ratio[centre] / ratio - 1, size / size[centre] - 1, shift - shift[centre]])
        coefficients[:, :, branch] = np.linalg.lstsq(np.column_stack([steps, steps**2]), change, rcond=None)[0].T
    return coefficients.reshape(6, len(taps.branch))
