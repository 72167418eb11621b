"""The multi-objective immune algorithm of Hua et al. (2018), Table 1."""

from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.util.display.multi import MultiObjectiveOutput

from ppdispatch.arguments import whole
from ppdispatch.errors import InputError
from ppdispatch.search.front import crowding, front


class MOIA(Algorithm):
    """A pymoo algorithm for any problem with real, bounded variables.

    Each generation clones the antibodies, the lonelier ones more often, and mutates the clones. It then drops the
    infeasible and the dominated, and thins the rest to the nominal size `pop_size`.
    """

    def __init__(self, pop_size: int = 50, n_clones: int | None = None, **kwargs: Any) -> None:
        super().__init__(**{"output": MultiObjectiveOutput(), **kwargs})
        self.pop_size = whole("pop_size", pop_size, 2)
        self.n_clones = 2 * pop_size if n_clones is None else whole("n_clones", n_clones, 1)

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        if not problem.has_bounds() or not np.isfinite(problem.bounds()).all():
            raise InputError("MOIA needs a problem whose variables all have finite bounds.")

    def _initialize_infill(self) -> Population:
        return Population.new(X=self.random_state.uniform(*self.problem.bounds(), (self.n_clones, self.problem.n_var)))

    def _initialize_advance(self, infills: Population, **kwargs: Any) -> None:
        self.pop = self._survivors(infills)

    def _infill(self) -> Population:
        rng, (lower, upper), antibodies = self.random_state, self.problem.bounds(), self.pop.get("X")
        room = crowding(self.pop.get("F")) if self.pop.get("feas").all() else np.ones(len(antibodies))
        room = np.minimum(room, 4 * room[np.isfinite(room)].max(initial=1e-9)) + 1e-12
        clones = antibodies[rng.choice(len(antibodies), self.n_clones, p=room / room.sum())]
        # Each clone has its own number of mutated genes and its own reach, so that some explore while others refine.
        count, size = clones.shape
        chosen = rng.random(clones.shape) < size ** -rng.random((count, 1)) / 2
        chosen[np.arange(count), rng.integers(size, size=count)] = True
        reach = (upper - lower) * 0.5 * 300 ** -rng.random((count, 1))
        return Population.new(X=np.clip(clones + chosen * reach * rng.standard_normal(clones.shape), lower, upper))

    def _advance(self, infills: Population, **kwargs: Any) -> None:
        self.pop = self._survivors(Population.merge(self.pop, infills))

    def _survivors(self, antibodies: Population) -> Population:
        feasible = antibodies[antibodies.get("feas")]
        if not len(feasible):  # until there is a feasible one, the least infeasible lead the way
            return antibodies[np.argsort(antibodies.get("cv"), kind="stable")[: max(1, self.pop_size // 10)]]
        return feasible[front(feasible.get("F"), self.pop_size)]
