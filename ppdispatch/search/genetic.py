"""A genetic algorithm over real and whole-numbered genes, which starts around a known point."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.evaluator import Evaluator
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.sbx import SBX
from pymoo.problems.static import StaticProblem

from ppdispatch.arrays import Bools, Floats

_MUTATION_RANGE = 100  # a bold mutation over the finest one
_FIRST_MUTATED_SHARE = 1 / 8  # of the genes, in the first generation: varied, yet near the known point
_CROSSOVER_INDEX = 5  # of simulated binary crossover; a low one puts children further from their parents
_CROSSOVER_PROBABILITY = 0.9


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
        change = bold_change * _MUTATION_RANGE**-fineness
        change = np.where(self.whole, np.sign(change) * np.ceil(np.abs(change)), change)
        return self.repaired(x + chosen * change)

    def repaired(self, x: Floats) -> Floats:
        """`x` with its integer genes rounded, and all within their bounds."""
        return np.clip(np.where(self.whole, np.rint(x), x), self.lower, self.upper)


@dataclass(frozen=True)
class Generation:
    """The best member of one generation, and the number of fitness evaluations so far."""

    best: Floats
    best_fitness: float
    mean_fitness: float  # of the feasible members
    evaluations: int


class _Mutation(Mutation):
    """`Genes.mutated` as a pymoo operator, which changes about one gene of each child."""

    def __init__(self, genes: Genes) -> None:
        super().__init__()
        self.genes = genes

    def _do(self, problem: Problem, x: Floats, *args: Any, random_state: np.random.Generator, **kwargs: Any) -> Floats:
        return self.genes.mutated(x, 1.0, random_state)


class _Repair(Repair):
    """`Genes.repaired` as a pymoo operator."""

    def __init__(self, genes: Genes) -> None:
        super().__init__()
        self.genes = genes

    def _do(self, problem: Problem, x: Floats, **kwargs: Any) -> Floats:
        return self.genes.repaired(x)


def evolve(
    fitness: Callable[[Floats], tuple[Floats, Floats]], genes: Genes, population: int, generations: int, seed: int
) -> Iterator[Generation]:
    """Minimise, and yield each generation. `fitness` gives rows of genes their values and their violations."""
    problem = Problem(n_var=len(genes.start), n_obj=1, n_ieq_constr=1, xl=genes.lower, xu=genes.upper)
    copies = np.tile(genes.start, (population, 1))
    first = genes.mutated(copies, len(genes.start) * _FIRST_MUTATED_SHARE, np.random.default_rng([seed, 1]))
    first[0] = genes.start
    crossover = SBX(eta=_CROSSOVER_INDEX, prob=_CROSSOVER_PROBABILITY)
    algorithm = GA(population, sampling=first, crossover=crossover, mutation=_Mutation(genes), repair=_Repair(genes))
    algorithm.setup(problem, termination=("n_gen", generations), seed=seed)
    evaluations = 0
    while algorithm.has_next():
        offspring = algorithm.ask()
        if offspring is None or not len(offspring):
            break
        values, violation = fitness(offspring.get("X"))
        Evaluator().eval(StaticProblem(problem, F=values[:, None], G=violation[:, None]), offspring)
        algorithm.tell(infills=offspring)
        evaluations += len(offspring)
        best = algorithm.opt[0]
        feasible_values = algorithm.pop.get("F")[algorithm.pop.get("CV") <= 0]
        mean_fitness = float(feasible_values.mean()) if len(feasible_values) else np.nan
        yield Generation(best.X, float(best.F[0]), mean_fitness, evaluations)
