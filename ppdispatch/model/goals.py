"""An objective of several goals in order: each decides only among the points that are best by those before it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.costs import Charge, charge, linear_charge
from ppdispatch.model.program import OBJECTIVE, Cases, Program, Term

_RANKS = RELIEF, FIRST, SECOND = range(3)
# Their weights in a single solve, which is near enough to complete a candidate of a search.
BLENDED = np.array([1e3, 1.0, 1e-5])
_NONE = 1e-7  # relief below this is only the interior point's distance from its bound


class Goals:
    """The objective of a program. Unless it is `ranked`, its goals are blended into one.

    Ranked, it is a weighted sum whose weights are data, so that one program serves each stage of `solve.ranking`.
    RELIEF, where there is any, is the sum of what is shed and spilled. It is a variable, so that it can be bounded.
    """

    def __init__(self, program: Program, *, ranked: bool) -> None:
        self._program = program
        self._terms: list[list[Term]] = [[], [], []]
        self.relief: Ints = np.empty(0, dtype=np.int64)
        self._kind: Ints = np.empty(0, dtype=np.int64)
        self._total_relief: Ints = np.empty(0, dtype=np.int64)
        if ranked:
            self._offset = program.constants(np.zeros(1))
            program.add_linear(OBJECTIVE, -1.0, self._offset)
            program.goals = self

    def add(self, rank: int, charges: Iterable[Charge], weight: ArrayLike = 1.0) -> None:
        """Add the charges of each operating point, times its weight, to a goal."""
        known = len(self._program.terms)
        charge(self._program, charges, OBJECTIVE, np.multiply(weight, BLENDED[rank]))
        self._terms[rank] += self._program.terms[known:]

    def avoid(self, amounts: list[Charge], weight: ArrayLike, variables: list[Ints]) -> None:
        """Put these amounts of relief before all else. Each is zero where its `variables` are."""
        self.relief = np.concatenate([own.ravel() for own in variables])
        if not len(self.relief):
            return
        self._kind = np.repeat(np.arange(len(variables)), [own.size for own in variables])
        self._total_relief = self._program.variables(np.full(1, -np.inf), np.inf)
        row = self._program.constraints(0.0, 0.0)
        charge(self._program, amounts, row, weight)
        self._program.add_linear(row, -1.0, self._total_relief)
        self.add(RELIEF, [Charge(linear_charge, (self._total_relief,))])

    @property
    def weights(self) -> Ints:
        """The entries that scale the objective."""
        return np.concatenate([self._offset, *(self._entries(rank) for rank in _RANKS)])

    def blended(self, program: Program) -> Cases:
        """All entries that a stage sets, as the program has them."""
        index = np.concatenate([self.weights, self.relief, self._total_relief])
        return Cases(index, program.lower[index][None], program.upper[index][None])

    def values(self, z: Floats, rank: int) -> Floats:
        """One goal's value for each row of `z`, whatever its weight there."""
        total = np.zeros(len(z))
        for term in self._terms[rank]:
            (amounts,) = term.formula(
                self._own_weights(term.inputs[0], rank), *(z[:, index] for index in term.inputs[1:])
            )
            total += amounts.sum(axis=1)
        return total

    def needed_relief(self, z: Floats) -> Bools:
        """(rows of `z`, relief): which variables some point of least relief uses, given one such point for each row.

        An interior-point method ends in the middle of all optima, so what it leaves at zero is zero in all of them.
        Other whole-numbered choices may have other optima, so beside those only a whole kind of relief is ruled out.
        """
        used = z[:, self.relief] > _NONE
        if self._program.choices:
            for kind in np.unique(self._kind):
                used[:, self._kind == kind] = used[:, self._kind == kind].any(axis=1, keepdims=True)
        return used

    def stage(self, cases: Cases, weights: Floats, offset: Floats, most_relief: Floats, needed: Bools) -> Cases:
        """`cases`, which hold the `blended` entries, with a weight for each goal. The other arguments are by case."""
        lower, upper = cases.lower.copy(), cases.upper.copy()
        own = [weights[rank] * self._own_weights(self._entries(rank), rank) for rank in _RANKS]
        columns = cases.columns(self.weights)
        lower[:, columns] = upper[:, columns] = np.concatenate([[0.0], *own])
        lower[:, columns[0]] = upper[:, columns[0]] = offset
        columns = cases.columns(self.relief)
        upper[:, columns] = np.where(needed, upper[:, columns], 0.0)
        # A total of zero would leave no interior, and the variables are then all held at zero already.
        upper[:, cases.columns(self._total_relief)] = np.where(needed.any(axis=1), most_relief, np.inf)[:, None]
        return Cases(cases.index, lower, upper)

    def _entries(self, rank: int) -> Ints:
        """Those that hold the weights of a goal's terms."""
        return np.unique(np.concatenate([self.relief[:0], *(term.inputs[0] for term in self._terms[rank])]))

    def _own_weights(self, entries: Ints, rank: int) -> Floats:
        return self._program.lower[entries] / BLENDED[rank]
