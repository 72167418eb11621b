"""The master problem: another problem, with the outages that are watched so far."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.load_shedding import SPILL
from ppdispatch.components.security.security import Security
from ppdispatch.components.storage import Storage
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.block import Block, values_at
from ppdispatch.model.cases import Cases
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.network.linear import add_flow_limits_after_outage
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.program import Extension
from ppdispatch.model.solution import Solution, Solutions
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Answer, Problem
from ppdispatch.problems.security.factors import OutageFactors
from ppdispatch.problems.security.states import Origin, States, add_states
from ppdispatch.problems.security.watched import ROW, Watched

_HAS_A_PRICE = 1e-6  # in typical prices
_TRACE = 1e-6  # of shedding or spill, in the solver's units

S = TypeVar("S", Solution, Solutions)


class Decided(NamedTuple):
    """What a program has of one block's outages, and has chosen after them. Rows count on through its cases."""

    flows: Ints  # as in `Watched`
    row: Ints  # by state
    outage: Ints
    moves: Floats  # (states, movers), in MW
    has_price: Bools


_NONE: Ints = np.empty(0, dtype=np.int64)
NOTHING_DECIDED = Decided(Watched().flows, _NONE, _NONE, np.empty((0, 0)), np.empty(0, dtype=bool))


class Secured(Problem):
    """Its program begins with that of the `plain` problem, whose own limits no diagnosis relaxes.

    `watched` is by block of that problem.
    """

    def __init__(
        self, plain: Problem, watched: Sequence[Watched], factors: OutageFactors, start: Floats | None = None
    ) -> None:
        """`start` is a solution of the plain problem's entries, with fewer outages."""
        self.plain = plain
        self.watched = watched
        self.system = plain.system
        self.scale = plain.scale
        self.conditions = plain.conditions
        self.block = plain.block
        self.program = plain.program.copy()
        self.program.is_one_of_many = True
        if start is not None:
            self.program.start = _without_traces_of_relief(plain, start)
            self.program.has_good_start = True
        self._states = [self._add_states(*pair) for pair in zip(plain.blocks, watched, strict=True)]
        for block, of_block in zip(plain.blocks, watched, strict=True):
            self._add_flows(block, of_block.flows, factors)
        if start is not None:
            balances = [np.hstack(_balances(states.block)) for states in self._states if states is not None]
            has_moves = bool(self.system[Security].response.reach.any())
            self.program.extension = Extension(len(plain.program.row_lower), balances, has_moves)
        self.program.elasticity[: len(plain.program.lower)] = 0.0
        self.program.row_elasticity[: len(plain.program.row_lower)] = 0.0

    # Assembly.

    def _add_flows(self, block: Block, flows: Ints, factors: OutageFactors) -> None:
        row, outage, branch = flows.T
        if len(row):
            place = factors.places(outage)
            emergency = self.system[Security].limits.on(self.system)
            lost = (factors.lost[place], factors.factor[place, branch])
            add_flow_limits_after_outage(self.program, emergency, self.scale, block.nodes.va, row, branch, *lost)

    def _add_states(self, block: Block, watched: Watched) -> States | None:
        row, outage = watched.states.T
        if not len(row):
            return None
        after = self.system[Security].conditions_after(block.system, block.conditions[row], outage)
        origin = self._origin(block, row, outage)
        states = add_states(self.program, block.system, self.scale, after, self.plain.taps.entries, origin)
        self._keep_charge(block, row, states.block)
        return states

    def _origin(self, block: Block, row: Ints, outage: Ints) -> Origin:
        fails = self.system[Security].outages.units_out(outage, len(self.system.units))
        zero = self.program.constants(0.0)
        spill = None
        if SPILL in block.relief:
            spill = np.where(fails[:, block.built[SPILL]], zero, block.relief[SPILL].variables[row])
        return Origin(
            vm=block.nodes.vm[row],
            va=block.nodes.va[row],
            p=np.where(fails, zero, block.p[row]),
            q=np.where(fails, zero, block.q[row]),
            shed=block.shed[row],
            may_shed=block.may_shed,
            on=block.on[row],
            spill=spill,
        )

    def _keep_charge(self, before: Block, row: Ints, after: Block) -> None:
        """A battery that moves must be able to keep its new power for the whole step."""
        storage = self.system[Storage]
        batteries = storage.with_known_charge(self.system[Security].response.movers)
        if len(batteries) and before.rows.linked:
            parameters = Parameters(self.program, before.conditions, restarts=False)
            energy = storage.energy_before(replace(before, program=self.program, parameters=parameters), batteries)
            storage.add_range_of_one_step(after, batteries, energy[row])

    def parts_of_cases(self, conditions: Conditions) -> list[Cases]:
        """Those of a problem with one block."""
        parts = self.plain.parts_of_cases(conditions)
        (states,) = self._states
        if states is None:
            return parts
        row, outage = self.watched[0].in_cases(len(self.block.rows), len(conditions) // len(self.block.rows)).states.T
        after = self.system[Security].conditions_after(self.block.system, conditions[row], outage)
        return parts + states.block.parameters.cases(after)

    # Solutions.

    @property
    def objective_unit(self) -> float:
        return self.plain.objective_unit

    def of_plain(self, solved: S) -> S:
        """As of the plain problem. One more MW at a node is one more after each outage too, so their prices add up."""
        multipliers = self.summed_over_outages(solved.multipliers)
        z = solved.z[..., : len(self.plain.program.lower)]
        return replace(solved, z=z, multipliers=multipliers[..., : len(self.plain.program.row_lower)])

    def summed_over_outages(self, by_row: Floats) -> Floats:
        """Values (..., rows of the program), in which each balance has those of its copies added."""
        summed = by_row.copy()
        for block, watched, states in zip(self.plain.blocks, self.watched, self._states, strict=True):
            if states is None:
                continue
            for before, after in zip(_balances(block), _balances(states.block), strict=True):
                after, first = np.unique(after, return_index=True)  # on a copper plate, nodes share a row
                np.add.at(summed.T, before[watched.states[:, ROW]].ravel()[first], by_row[..., after].T)
        return summed

    def decided(self, z: Floats, multipliers: Floats) -> list[Decided]:
        """By block, given a row of `z` and of the multipliers for each case."""
        found = []
        for block, watched, states in zip(self.plain.blocks, self.watched, self._states, strict=True):
            in_cases = watched.in_cases(len(block.rows), len(z))
            decided = NOTHING_DECIDED._replace(flows=in_cases.flows)
            if states is not None:
                row, outage = in_cases.states.T
                price = np.abs(values_at(multipliers, states.block.nodes.p_balance)).max(axis=1)
                moves = values_at(z, states.moves) * self.scale.mva
                decided = Decided(in_cases.flows, row, outage, moves, price > _HAS_A_PRICE)
            found.append(decided)
        return found

    def answer(self, solutions: Solutions, conditions: Conditions | None = None) -> Answer:
        """Verified before the outages alone."""
        regularisers = [term for states in self._states if states is not None for term in states.block.regularisers]
        objective = solutions.objective - sum(term.at(solutions.z).sum(axis=1) for term in regularisers)
        return self.plain.answer(self.of_plain(replace(solutions, objective=objective)), conditions)

    def costed(self, solutions: Solutions, conditions: Conditions) -> Points:
        return self.plain.costed(self.of_plain(solutions), conditions)

    def measure(self, z: Floats, multipliers: Floats, conditions: Conditions) -> list[Measurement]:
        return self.plain.measure(z, multipliers, conditions)


def _without_traces_of_relief(problem: Problem, z: Floats) -> Floats:
    """Only a variable that starts right at its bound is held there by its cost, which for lost load is steep."""
    start = z.copy()
    for entries in (relief.variables for block in problem.blocks for relief in block.relief.values()):
        start[entries] = np.where(z[entries] > _TRACE, z[entries], 0.0)
    return start


def _balances(block: Block) -> list[Ints]:
    return [rows for rows in (block.nodes.p_balance, block.nodes.q_balance) if rows is not None]
