"""The integer variables of several rules, taken as one vector."""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.cases import Cases
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE, Rounding


class Integers:
    """Some rules of a program. Whatever they propose is kept within its bounds, so a fixed integer stays fixed."""

    def __init__(self, program: Program, rules: list[Rounding]) -> None:
        self.rules = rules
        self.entries: Ints = np.concatenate([np.empty(0, dtype=np.int64), *(rule.integers for rule in rules)])
        self._free = program.free[self.entries]
        self._lower = program.lower[self.entries]
        self._upper = np.where(self._free, program.upper[self.entries], self._lower)

    @staticmethod
    def linear(program: Program) -> "Integers":
        """Those that a linear model can choose."""
        return Integers(program, [rule for rule in program.roundings() if rule.is_linear])

    @staticmethod
    def nonlinear(program: Program) -> "Integers":
        """Those in which the program is curved."""
        return Integers(program, [rule for rule in program.roundings() if not rule.is_linear])

    def any_open(self, cases: Cases) -> Bools:
        """For each case: whether it leaves any of the integers to be decided."""
        is_open = np.tile(self._lower < self._upper, (len(cases), 1))
        is_set = np.isin(self.entries, cases.index)
        columns = cases.columns(self.entries[is_set])
        is_open[:, is_set] = self._free[is_set] & (cases.lower[:, columns] < cases.upper[:, columns])
        return np.asarray(is_open.any(axis=1))

    def is_decided(self, z: Floats) -> Bools:
        """For each row of `z`: whether whole values give that point at the same cost."""
        decided = np.ones(len(z), dtype=bool)
        for rule in self.rules:
            decided &= rule.is_decided(z)
        return decided

    def obstacle(self, z: Floats) -> str:
        """What the first rule that leaves `z` undecided has to say of it."""
        undecided = [rule for rule in self.rules if not rule.is_decided(z[None])[0]]
        return (undecided or self.rules)[0].obstacle

    def candidates(self, z: Floats) -> list[Floats]:
        """Whole values for a relaxed solution, the likeliest first. A rule that runs out repeats its last."""
        by_rule = [rule.candidates(z) for rule in self.rules]
        count = max(map(len, by_rule))
        return [np.concatenate([offers[min(k, len(offers) - 1)] for offers in by_rule]) for k in range(count)]

    def whole_sums(self, z: Floats) -> list[Ints]:
        """Sets of entries whose sums are whole too."""
        return [entries for rule in self.rules for entries in rule.whole_sums(z)]

    def relaxed(self) -> Cases:
        """The bounds of the relaxation."""
        bounds = Cases.side_by_side([rule.relaxed() for rule in self.rules])
        return self._narrowed(bounds, tolerance=0.0)

    def fixed(self, values: Floats) -> Cases:
        """The bounds that fix the integers at these whole values. They cross where no whole value is allowed."""
        values = np.clip(values, np.ceil(self._lower - TOLERANCE), np.floor(self._upper + TOLERANCE))
        ends = np.cumsum([len(rule.integers) for rule in self.rules], dtype=np.int64)
        parts = [rule.fixed(values[end - len(rule.integers) : end]) for rule, end in zip(self.rules, ends, strict=True)]
        return self._narrowed(Cases.side_by_side(parts), tolerance=TOLERANCE)

    def fixed_as_in(self, z: Floats) -> Cases:
        """The bounds that fix the integers at the whole values nearest to those in `z`."""
        return self.fixed(np.rint(z[self.entries]))

    def _narrowed(self, bounds: Cases, tolerance: float) -> Cases:
        """`bounds`, with those of the integers no wider than the program's."""
        is_set = np.isin(self.entries, bounds.index)
        columns = bounds.columns(self.entries[is_set])
        lower = bounds.lower.copy()
        upper = bounds.upper.copy()
        lower[:, columns] = np.maximum(lower[:, columns], self._lower[is_set] - tolerance)
        upper[:, columns] = np.minimum(upper[:, columns], self._upper[is_set] + tolerance)
        return Cases(bounds.index, lower, upper)
