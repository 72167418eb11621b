"""Real and whole-numbered genes around a known point."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats

MUTATION_RANGE = 100  # a bold mutation over the finest one


@dataclass(frozen=True)
class Genes:
    """What is searched: each gene's bounds, its known value, whether it is an integer, and how it mutates."""

    lower: Floats
    upper: Floats
    start: Floats
    whole: Bools
    step: Floats  # a bold mutation; the usual ones are up to a hundred times smaller
    weight: Floats  # how often a gene mutates, relative to the others

    def mutated(self, x: Floats, count: float, rng: np.random.Generator) -> Floats:
        """Each row with about `count` genes changed, and at least one."""
        share = self.weight / self.weight.sum()
        chosen = rng.random(x.shape) < count * share
        always_changed = rng.choice(len(share), len(x), p=share)
        chosen[np.arange(len(x)), always_changed] = True
        bold_change = self.step * rng.standard_normal(x.shape)
        fineness = rng.random((len(x), 1)) ** 2
        change = bold_change * MUTATION_RANGE**-fineness
        change = np.where(self.whole, np.sign(change) * np.ceil(np.abs(change)), change)
        return self.repaired(x + chosen * change)

    def repaired(self, x: Floats) -> Floats:
        """`x` with its integer genes rounded, and all within their bounds."""
        return np.clip(np.where(self.whole, np.rint(x), x), self.lower, self.upper)
