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


@dataclass(frozen=True)
class Genes:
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
        chosen[np.arange(len(x)), rng.choice(len(share), len(x), p=share)] = True
        change = self.step * rng.standard_normal(x.shape) * 100 ** -(rng.random((len(x), 1)) ** 2)
        change = np.where(self.whole, np.sign(change) * np.ceil(np.abs(change)), change)
        return self.repaired(x + chosen * change)

    def repaired(self, x: Floats) -> Floats:
        return np.clip(np.where(self.whole, np.rint(x), x), self.lower, self.upper)


@dataclass(frozen=True)
class Generation:
    best: Floats
    best_fitness: float
    mean_fitness: float  # of the feasible members
    evaluations: int


class _Mutation(Mutation):
    def __init__(self, genes: Genes) -> None:
        super().__init__()
        self.genes = genes

    def _do(self, problem: Problem, x: Floats, *args: Any, random_state: np.random.Generator, **kwargs: Any) -> Floats:
        return self.genes.mutated(x, 1.0, random_state)


class _Repair(Repair):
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
    first = genes.mutated(np.tile(genes.start, (population, 1)), len(genes.start) / 8, np.random.default_rng([seed, 1]))
    first[0] = genes.start
    operators = {"crossover": SBX(eta=5, prob=0.9), "mutation": _Mutation(genes), "repair": _Repair(genes)}
    algorithm = GA(population, sampling=first, **operators).setup(
        problem, termination=("n_gen", generations), seed=seed
    )
    evaluations = 0
    while algorithm.has_next() and (offspring := algorithm.ask()) is not None and len(offspring):
        values, violation = fitness(offspring.get("X"))
        Evaluator().eval(StaticProblem(problem, F=values[:, None], G=violation[:, None]), offspring)
        algorithm.tell(infills=offspring)
        evaluations += len(offspring)
        best, values = algorithm.opt[0], algorithm.pop.get("F")[algorithm.pop.get("CV") <= 0]
        yield Generation(best.X, float(best.F[0]), float(values.mean()) if len(values) else np.nan, evaluations)
