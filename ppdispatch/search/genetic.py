"""A genetic algorithm over real and whole-numbered genes, which starts around a known point.

Some offspring come from tournaments, crossover and blind mutation, and the others from the best member (`elite.py`).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.sbx import SBX
from pymoo.problems.static import StaticProblem

from ppdispatch.arrays import Floats
from ppdispatch.search.elite import EliteMutation
from ppdispatch.search.genes import Genes

_ELITE_SHARE = 0.85  # of the offspring, at most, that are children of the best member alone
_FIRST_MUTATED_SHARE = 1 / 32  # of the genes, in the first generation: varied, yet near the known point
_CROSSOVER_INDEX = 5  # of simulated binary crossover; a low one puts children further from their parents
_CROSSOVER_PROBABILITY = 0.9
_TINY = 1e-12  # stands for a fitness of zero, of which no share can be taken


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
    elite = EliteMutation(genes, np.random.default_rng([seed, 2]))
    evaluations = 0
    while algorithm.has_next():
        offspring = algorithm.ask()
        if offspring is None or not len(offspring):
            break
        x = offspring.get("X")
        if algorithm.opt is None:
            values, violation = fitness(x)
        else:
            parent = algorithm.opt[0]
            children = elite.children(parent.X, int(_ELITE_SHARE * len(x)))
            x[: len(children)] = children
            offspring.set("X", x)
            values, violation = fitness(x)
            elite.learn(children, _gains(parent, values, violation))
        Evaluator().eval(StaticProblem(problem, F=values[:, None], G=violation[:, None]), offspring)
        algorithm.tell(infills=offspring)
        evaluations += len(offspring)
        best = algorithm.opt[0]
        feasible_values = algorithm.pop.get("F")[algorithm.pop.get("CV") <= 0]
        mean_fitness = float(feasible_values.mean()) if len(feasible_values) else np.nan
        yield Generation(best.X, float(best.F[0]), mean_fitness, evaluations)


def _gains(parent: Individual, values: Floats, violation: Floats) -> Floats:
    """The shares by which candidates are better than a parent: in their violation, until that is zero."""
    if parent.CV[0] > 0:
        return 1 - violation / parent.CV[0]
    return np.where(violation > 0, -np.inf, (parent.F[0] - values) / max(abs(parent.F[0]), _TINY))
