"""A program laid out for the batch kernel: all that is the same in every scenario, worked out once.

`Layout` translates between a program's terms and the kernel's. `kkt.py` explains quantities and inequalities, and
`work.py` the kernel's memory. Two kinds of vector are copied to and from that memory for each case:

- its *data*: the parameters, the lower bounds and the upper bounds that differ by case;
- an *iterate*: the variables, the equations' multipliers, the objective, the slacks and the bound multipliers.
"""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.cases import Cases
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.batch.kkt import LOWER, UPPER, Inequalities, KktSystem, Structure, analyse
from ppdispatch.solve.batch.tape import PlacedTerm, Recording, record
from ppdispatch.solve.batch.work import MemoryMap, Work
from ppdispatch.solve.derivatives import Piece, differentiate

_LEAST_WIDTH = 1e-9  # a range that is a single value has no interior, so it is widened by this on each side


class _CaseColumns(NamedTuple):
    """The columns of `Cases` that the kernel reads."""

    parameter: Ints
    lower: Ints
    upper: Ints
    inequality: Ints  # the one whose bound is set by each column of `lower`, and then of `upper`


class Layout:
    """The kernel's view of a program. It is never changed, so threads share it; each has its own `work()`."""

    def __init__(self, program: Program, varying: Ints, z: Floats, *, wide: bool = True) -> None:
        """`varying` are the entries of `z` whose bounds differ by case; the point `z` guides the choice of pivots.

        A `wide` layout is for eight cases at a time, and any other for one large program.
        """
        self._wide = wide
        self.free = np.flatnonzero(program.free)
        self.size = len(self.free)
        self.row_count = len(program.row_lower)

        pieces = differentiate(program)
        kkt = analyse(program, pieces, z, in_panels=not wide)
        self.structure = kkt.structure
        self.pattern = kkt.ordering.pattern
        self.panels = kkt.ordering.panels
        self._inequalities = kkt.inequalities

        self._columns = _case_columns(program, varying, kkt.inequalities)
        parameters = varying[self._columns.parameter]
        self._memory = MemoryMap(kkt, quantity_count=self.size + self.row_count, parameter_count=len(parameters))
        self._recording = _record_tapes(program, pieces, parameters, kkt, self._memory)
        self.tapes = self._recording.tapes
        self.data_place = _data_places(self._columns, self._memory)
        self.iterate_place = _iterate_places(kkt.structure, self._memory)

    def work(self) -> Work:
        """New arrays with the program's bounds."""
        work = self._memory.allocate(self._recording.routines(self._wide), self._wide)
        work.one[:] = 1.0
        work.bound.T[:] = self._inequalities.bound
        return work

    def data(self, cases: Cases) -> Floats:
        """What each case puts at `data_place`."""
        columns = self._columns
        lower = cases.lower.take(columns.lower, axis=1)
        upper = cases.upper.take(columns.upper, axis=1)
        lower[lower == cases.upper.take(columns.lower, axis=1)] -= _LEAST_WIDTH
        upper[upper == cases.lower.take(columns.upper, axis=1)] += _LEAST_WIDTH
        return np.hstack([cases.lower.take(columns.parameter, axis=1), lower, upper])

    def iterate(
        self, z: Floats, rows: Floats, multipliers: Floats, bound_multipliers: Floats, barrier: float
    ) -> Floats:
        """A start near the central path, from a point whose multipliers have Ipopt's signs.

        Each slack and its multiplier are raised until their product is at least `barrier`.
        """
        quantity, side, bound = self._inequalities
        all_values = np.append(z[self.free], rows)
        all_multipliers = np.append(bound_multipliers[self.free], multipliers)
        slack = side * (all_values[quantity] - bound)
        bound_multiplier = np.maximum(-side * all_multipliers[quantity], 0)

        # Where both are about zero, both become the root of `barrier`.
        slack = np.maximum(slack, barrier / np.maximum(bound_multiplier, np.sqrt(barrier)))
        bound_multiplier = np.maximum(bound_multiplier, barrier / slack)
        equation_multipliers = all_multipliers[self.structure.equation]
        return np.concatenate([z[self.free], equation_multipliers, rows[[OBJECTIVE]], slack, bound_multiplier])

    def objectives(self, iterates: Floats) -> Floats:
        """The objective of each iterate."""
        return iterates[:, self.size + len(self.structure.equation)]

    def row_multipliers(self, iterates: Floats) -> Floats:
        """Each iterate's multipliers of the rows, with Ipopt's signs."""
        equation = self.structure.equation - self.size
        multipliers = self._of_inequalities(iterates, self.size, self.size + self.row_count)
        multipliers[:, equation] = iterates[:, self.size : self.size + len(equation)]
        return multipliers

    def bound_multipliers(self, iterates: Floats) -> Floats:
        """The same of the variables' bounds."""
        return self._of_inequalities(iterates, 0, self.size)

    def _of_inequalities(self, iterates: Floats, first: int, end: int) -> Floats:
        """For the quantities of this range: the sum of -side * λ."""
        quantity, side, _ = self._inequalities
        bound_multiplier = iterates[:, iterates.shape[1] - len(quantity) :]
        multipliers = np.zeros((len(iterates), end - first))
        for each_side in (LOWER, UPPER):
            chosen = (side == each_side) & (quantity >= first) & (quantity < end)
            multipliers[:, quantity[chosen] - first] -= each_side * bound_multiplier[:, chosen]
        return multipliers


def _case_columns(program: Program, varying: Ints, inequalities: Inequalities) -> _CaseColumns:
    """A varying entry that is not free is a parameter. A free one sets those of its bounds that the layout has."""
    is_variable = program.free[varying]
    variable = np.where(is_variable, np.searchsorted(np.flatnonzero(program.free), varying), -1)
    lower, lower_inequality = _bounds_on(variable, LOWER, inequalities)
    upper, upper_inequality = _bounds_on(variable, UPPER, inequalities)
    return _CaseColumns(np.flatnonzero(~is_variable), lower, upper, np.append(lower_inequality, upper_inequality))


def _bounds_on(quantities: Ints, side: float, inequalities: Inequalities) -> tuple[Ints, Ints]:
    """The positions of those `quantities` that have a bound on this side, and the inequality of each."""
    on_side = np.flatnonzero(inequalities.side == side)
    bounded = inequalities.quantity[on_side]
    positions = np.flatnonzero(np.isin(quantities, bounded))
    return positions, on_side[np.searchsorted(bounded, quantities[positions])]


def _record_tapes(
    program: Program, pieces: list[Piece], parameters: Ints, kkt: KktSystem, memory: MemoryMap
) -> Recording:
    """Tell each term where in memory to read its inputs, and where to add its values and derivatives."""
    z_place, z_weight = _sources_of_z(program, parameters, memory)
    variable_slot = kkt.structure.variable_slot.astype(np.int64)
    start = memory.start
    terms = []
    for piece, jacobian_entry in zip(pieces, kkt.jacobian.entry_of_nonzero, strict=True):
        quantity = len(variable_slot) + piece.term.rows
        hessian_entry = kkt.ordering.entry(variable_slot[piece.hessian_row], variable_slot[piece.hessian_column])
        jacobian_place = np.where(jacobian_entry < 0, start["nowhere"], start["jacobian"] + jacobian_entry)
        hessian_place = np.where(piece.hessian_row < 0, start["nowhere"], start["matrix"] + hessian_entry)
        ports = [
            (z_place[piece.term.inputs], z_weight[piece.term.inputs]),
            (start["multiplier"] + quantity, np.ones(quantity.shape)),
            (start["value"] + quantity, np.ones(quantity.shape)),
            (jacobian_place, np.ones(jacobian_place.shape)),
            (hessian_place, piece.hessian_weight),
        ]
        places, weights = zip(*ports, strict=True)
        terms.append(PlacedTerm(piece.traced, np.vstack(places), np.vstack(weights)))
    return record(terms)


def _sources_of_z(program: Program, parameters: Ints, memory: MemoryMap) -> tuple[Ints, Floats]:
    """The places and weights for which `z = weight * memory[place]`. An entry that never changes is all weight."""
    place = np.full(len(program.lower), memory.start["one"])
    weight = program.lower.copy()
    place[program.free] = memory.start["value"] + np.arange(program.free.sum())
    weight[program.free] = 1.0
    place[parameters] = memory.places("parameter")
    weight[parameters] = 1.0
    return place, weight


def _data_places(columns: _CaseColumns, memory: MemoryMap) -> Ints:
    return np.append(memory.places("parameter"), memory.places("bound")[columns.inequality])


def _iterate_places(structure: Structure, memory: MemoryMap) -> Ints:
    variable_count = len(structure.variable_slot)
    values = memory.places("value")
    return np.concatenate(
        [
            values[:variable_count],
            memory.places("multiplier")[structure.equation],
            [values[variable_count + OBJECTIVE]],
            memory.places("slack"),
            memory.places("bound_multiplier"),
        ]
    )
