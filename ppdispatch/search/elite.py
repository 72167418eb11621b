"""Children of a population's best member, by mutations that learn from their success.

Where few of many genes matter, blind mutation is slow to hit on them. So each gene keeps a step of its own, which grows
after a success and turns round after a failure (Rosenbrock, 1960), and genes that have paid off are tried again first.
"""

from collections import deque

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.search.genes import MUTATION_RANGE, Genes

_GROWTH = 1.5  # of a step, after a success
_SHRINKING = 0.16  # after failures both ways
_FADING = 0.5  # of a gene's promise, after a failure
_MOST_PROMISE = 4.0  # after a success, as a multiple of the greatest that any gene starts with
_NOTABLE_GAIN = 1e-5  # as a share of the fitness; a smaller gain earns less promise
_LEAST_GAIN = 1e-8  # below which it is the solver's noise
_REMEMBERED = 8  # generations, along whose progress a child may go on
_ONWARD = (0.2, 1.5)  # times that progress
_SHARE = 0.2  # of the children: those that go onward, and as many that change a pair of genes


class EliteMutation:
    """`children` and `learn` are called in turn."""

    def __init__(self, genes: Genes, rng: np.random.Generator) -> None:
        self._genes = genes
        self._rng = rng
        self._step = np.where(genes.whole, 1.0, genes.step) * rng.choice([-1.0, 1.0], len(genes.step))
        self._promise = np.sqrt(genes.weight / genes.weight.max())
        self._failures = np.zeros(len(genes.step), dtype=np.int64)  # in a row
        self._tried: Ints = np.empty(0, dtype=np.int64)  # the gene that each of the last single mutants changed
        self._successes: dict[int, float] = {}  # their new values, the greatest gain first
        self._earlier: deque[Floats] = deque(maxlen=_REMEMBERED)  # best members

    def children(self, best: Floats, most: int) -> Floats:
        """First those that differ in a single gene, and then those that combine what has worked."""
        some = int(_SHARE * most)
        combined = [*self._with_successes(best), *self._onward(best, some), *self._in_pairs(best, some)][: most // 2]
        order = np.argsort(-self._promise * self._rng.uniform(0.5, 1.0, len(best)))
        self._tried = order[: most - len(combined)]
        single = np.tile(best, (len(self._tried), 1))
        single[np.arange(len(single)), self._tried] += self._step[self._tried]
        self._earlier.append(best)
        return self._genes.repaired(np.vstack([single, *combined]))

    def learn(self, children: Floats, gains: Floats) -> None:
        """`gains` are the shares by which the children are better than their parent."""
        self._successes = {}
        for child in np.argsort(-gains[: len(self._tried)], kind="stable"):
            gene = int(self._tried[child])
            if gains[child] > _LEAST_GAIN:
                self._successes[gene] = children[child, gene]
                self._reward(gene, gains[child])
            else:
                self._discourage(gene)

    def _with_successes(self, best: Floats) -> list[Floats]:
        """The best member with all of the last successful mutations, and with the better half of them."""
        children = []
        for count in sorted({len(self._successes), len(self._successes) // 2} - {0, 1}):
            child = best.copy()
            child[list(self._successes)[:count]] = list(self._successes.values())[:count]
            children.append(child)
        return children

    def _onward(self, best: Floats, count: int) -> list[Floats]:
        """Further along the way that the best member has come, which may follow a valley that no single gene can."""
        ways = [best - earlier for earlier in self._earlier if (best != earlier).any()]
        if not ways:
            return []
        chosen = self._rng.integers(len(ways), size=count)
        return [best + self._rng.uniform(*_ONWARD) * ways[way] for way in chosen]

    def _in_pairs(self, best: Floats, count: int) -> list[Floats]:
        """Two real genes change by about as much, as where one unit takes over from another behind the same limit."""
        genes = self._genes
        rng = self._rng
        often = np.where(genes.whole, 0.0, genes.weight**2)
        children = []
        for _ in range(count if np.count_nonzero(often) > 1 else 0):
            pair = rng.choice(len(best), 2, replace=False, p=often / often.sum())
            size = genes.step[pair].min() * MUTATION_RANGE ** -rng.uniform(0.0, 0.5)
            child = best.copy()
            child[pair] += size * rng.choice([-1.0, 1.0], 2) * rng.uniform(0.6, 1.0, 2)
            children.append(child)
        return children

    def _reward(self, gene: int, gain: float) -> None:
        self._promise[gene] = _MOST_PROMISE * np.sqrt(min(gain / _NOTABLE_GAIN, 1.0))
        self._failures[gene] = 0
        if not self._genes.whole[gene]:
            self._step[gene] *= _GROWTH

    def _discourage(self, gene: int) -> None:
        """A step that has become finer than any mutation starts again as a bold one."""
        self._promise[gene] = _FADING * min(self._promise[gene], 1.0)
        self._failures[gene] += 1
        self._step[gene] *= -1
        if self._failures[gene] % 2 == 0 and not self._genes.whole[gene]:
            is_finest = abs(self._step[gene]) < self._genes.step[gene] / MUTATION_RANGE
            self._step[gene] *= MUTATION_RANGE / 3 if is_finest else _SHRINKING
