"""An objective of several goals in order: each decides only among the points that are best by those before it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.block import Relief
from ppdispatch.model.cases import Cases
from ppdispatch.model.costs import CostTerm, add_terms, linear
from ppdispatch.model.program import OBJECTIVE, Program, Term

RANKS = RELIEF, FIRST, SECOND = range(3)
# Their weights in a single solve, which is near enough to complete a candidate of a search.
BLENDED = np.array([1e3, 1.0, 1e-5])
FAINT = 1e-9  # the weight of a later goal in the stage of an earlier: it keeps what it alone prices from running away
_TIE = 1e-7  # values of a goal that differ by less than this share are the same
_NO_RELIEF = 1e-7  # relief below this is only the interior point's distance from its bound


class Goals:
    """The objective of a program. Unless it is `ranked`, its goals are blended into one.

    Ranked, it is a weighted sum whose weights are data, so that one program serves each stage of `solve.ranking`.
    RELIEF, where there is any, is the sum of what is shed and spilled. It is a variable, so that it can be bounded.
    """

    def __init__(self, program: Program, *, ranked: bool) -> None:
        self._program = program
        self._terms: list[list[Term]] = [[] for _ in RANKS]
        self._unreported: list[list[Term]] = [[] for _ in RANKS]
        self.relief: Ints = np.empty(0, dtype=np.int64)
        self._kind_of_relief: Ints = np.empty(0, dtype=np.int64)
        self._total_relief: Ints = np.empty(0, dtype=np.int64)
        # Each goal's weight in the objective that a solution states.
        self.stated_weights = np.array([0.0, 1.0, FAINT]) if ranked else BLENDED
        if ranked:
            self._offset = program.constants(np.zeros(1))
            program.add_linear(OBJECTIVE, -1.0, self._offset)
            program.goals = self

    def add(self, rank: int, terms: Iterable[CostTerm], weight: ArrayLike = 1.0, *, reported: bool = False) -> None:
        """Add the terms of each operating point, times its weight, to a goal.

        Verification takes what is `reported` from a measurement, and the rest from the solution.
        """
        known = len(self._program.terms)
        add_terms(self._program, terms, OBJECTIVE, np.multiply(weight, BLENDED[rank]))
        self._terms[rank] += self._program.terms[known:]
        if not reported:
            self._unreported[rank] += self._program.terms[known:]

    def avoid(self, relief: list[Relief], weight: ArrayLike) -> None:
        """Put these amounts of relief before all else."""
        if not relief:
            return
        self.relief = np.concatenate([kind.variables.ravel() for kind in relief])
        self._kind_of_relief = np.repeat(np.arange(len(relief)), [kind.variables.size for kind in relief])
        self._total_relief = self._program.variables(np.full(1, -np.inf), np.inf)
        row = self._program.constraints(0.0, 0.0)
        add_terms(self._program, [kind.amount for kind in relief], row, weight)
        self._program.add_linear(row, -1.0, self._total_relief)
        self.add(RELIEF, [CostTerm(linear, (self._total_relief,))])

    @property
    def weights(self) -> Ints:
        """The entries that scale the objective."""
        return np.concatenate([self._offset, *(self._weight_entries(rank) for rank in RANKS)])

    def blended(self, program: Program) -> Cases:
        """All entries that a stage sets, as the program has them."""
        index = np.concatenate([self.weights, self.relief, self._total_relief])
        return Cases.bounding(index, program.lower[index], program.upper[index])

    def values(self, z: Floats, rank: int) -> Floats:
        """One goal's value for each row of `z`, whatever its weight there."""
        return self._sum(self._terms[rank], z, rank)

    def unreported(self, z: Floats) -> Floats | float:
        """The part of the stated objective that no measurement gives, for each row of `z`."""
        ranks = [rank for rank in RANKS if self._unreported[rank]]
        return sum(self.stated_weights[rank] * self._sum(self._unreported[rank], z, rank) for rank in ranks)

    def needed_relief(self, z: Floats) -> Bools:
        """(rows of `z`, relief): which variables some point of least relief uses, given one such point for each row.

        An interior-point method ends in the middle of all optima, so what it leaves at zero is zero in all of them.
        Other whole values may have other optima, so beside integers only a whole kind of relief is ruled out.
        """
        used = z[:, self.relief] > _NO_RELIEF
        if self._program.has_indicators or any(rule.is_linear for rule in self._program.roundings()):
            for kind in np.unique(self._kind_of_relief):
                of_kind = self._kind_of_relief == kind
                used[:, of_kind] = used[:, of_kind].any(axis=1, keepdims=True)
        return used

    def stage(self, cases: Cases, weights: Floats, offset: Floats, most_relief: Floats, needed: Bools) -> Cases:
        """`cases`, which hold the `blended` entries, with a weight for each goal. The other arguments are by case."""
        lower = cases.lower.copy()
        upper = cases.upper.copy()
        by_rank = [weights[rank] * self._plain_weights(self._weight_entries(rank), rank) for rank in RANKS]
        columns = cases.columns(self.weights)
        lower[:, columns[0]] = upper[:, columns[0]] = offset
        lower[:, columns[1:]] = upper[:, columns[1:]] = np.concatenate(by_rank)
        columns = cases.columns(self.relief)
        upper[:, columns] = np.where(needed, upper[:, columns], 0.0)
        # A total of zero would leave no interior, and the variables are then all held at zero already.
        upper[:, cases.columns(self._total_relief)] = np.where(needed.any(axis=1), most_relief, np.inf)[:, None]
        return Cases(cases.index, lower, upper)

    def with_first_as_bound(self, stage: Program, z: Floats) -> Program:
        """A stage's program in which the first goal has no weight, and is at most what it is at `z`."""
        program = stage.copy()
        weights = np.append(self._offset, self._weight_entries(FIRST))
        program.lower[weights] = program.upper[weights] = 0.0
        value = float(self.values(z[None], FIRST)[0])
        row = program.constraints(-np.inf, value + _TIE * max(abs(value), 1.0))
        for term in self._terms[FIRST]:
            plain = program.constants(self._plain_weights(term.inputs[0], FIRST))
            program.add(term.formula, (plain, *term.inputs[1:]), (row,))
        return program

    def _sum(self, terms: list[Term], z: Floats, rank: int) -> Floats:
        total = np.zeros(len(z))
        for term in terms:
            weights = self._plain_weights(term.inputs[0], rank)
            (amounts,) = term.formula(weights, *(z[:, index] for index in term.inputs[1:]))
            total += amounts.sum(axis=1)
        return total

    def _weight_entries(self, rank: int) -> Ints:
        """Those that hold the weights of a goal's terms."""
        return np.unique(np.concatenate([self.relief[:0], *(term.inputs[0] for term in self._terms[rank])]))

    def _plain_weights(self, entries: Ints, rank: int) -> Floats:
        """Their values without the goal's own weight."""
        return self._program.lower[entries] / BLENDED[rank]
