"""Evaluates a program's formulas and their derivatives in the kernel's memory.

A term applies its formula to many *elements* (the columns of its index arrays). Its *tape* lists their *ports*: the
places in memory from which the inputs are read, and to which the outputs are added. `machine_code.py` does the rest.
"""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Formula, Program
from ppdispatch.solve.batch.lanes import kernel
from ppdispatch.solve.batch.machine_code import OPERATIONS, Instruction, Listing, call_routine, routine_address
from ppdispatch.solve.derivatives import Traced, trace


def can_evaluate(program: Program) -> bool:
    """Whether the kernel has every instruction that the program's formulas and their derivatives need.

    The answer does not depend on which entries are free, so it holds for each case and each relaxation of the program.
    """
    return all(_has_instructions_for(term.formula, len(term.inputs)) for term in program.terms)


@cache
def _has_instructions_for(formula: Formula, input_count: int) -> bool:
    all_free = (True,) * input_count
    function = trace(formula, all_free).together
    return all(function.instruction_id(k) in OPERATIONS for k in range(function.n_instructions()))


class PlacedTerm(NamedTuple):
    """A formula, and where in memory its elements are.

    Both arrays have a column for each element, and a row for each input and then each output of `traced.together`:
    the formula's inputs, its rows' multipliers, its values, its Jacobian's nonzeros and its Hessian's nonzeros.
    """

    traced: Traced
    place: Ints
    weight: Floats


class Tapes(NamedTuple):
    """The ports of all terms. An input is `weight * memory[place]`; an output is added there, weighted."""

    first_port: Ints  # by term
    element_count: Ints
    place: np.ndarray  # by port, in the order in which they are used
    weight: Floats


class Recording(NamedTuple):
    """The tapes, with each term's instructions. Unlike compiled routines, these can go to another process."""

    tapes: Tapes
    listings: list[Listing]

    def routines(self, wide: bool) -> Ints:
        """By term: the address of its machine code, for lanes or for plain numbers."""
        return np.array([routine_address(listing, wide) for listing in self.listings], dtype=np.int64)


def record(terms: list[PlacedTerm]) -> Recording:
    """The tapes of these terms."""
    listings = []
    places = []
    weights = []
    for term in terms:
        listing, port_rows = _listing(term.traced)
        listings.append(listing)
        places.append(term.place.astype(np.uint32)[port_rows].ravel(order="F"))
        weights.append(term.weight[port_rows].ravel(order="F"))
    tapes = Tapes(
        first_port=np.cumsum([0, *map(len, places[:-1])], dtype=np.int64),
        element_count=np.array([term.place.shape[1] for term in terms], dtype=np.int64),
        place=np.concatenate(places),
        weight=np.concatenate(weights),
    )
    return Recording(tapes, listings)


@cache
def _listing(traced: Traced) -> tuple[Listing, Ints]:
    """CasADi's instructions, and the rows of a `PlacedTerm` in the order in which they use them."""
    function = traced.together
    listing = []
    port_rows = []
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources = tuple(function.instruction_input(k))
        targets = function.instruction_output(k)
        if operation == ca.OP_INPUT:  # its source is no register, but (argument, entry)
            port_rows.append(sources[1])
            listing.append(Instruction(operation, targets[0], (), 0.0))
        elif operation == ca.OP_OUTPUT:  # its target is no register, but (result, entry)
            port_rows.append(function.nnz_in() + targets[1])
            listing.append(Instruction(operation, None, sources, 0.0))
        elif operation == ca.OP_CONST:
            listing.append(Instruction(operation, targets[0], (), function.instruction_constant(k)))
        else:
            listing.append(Instruction(operation, targets[0], sources, 0.0))
    return tuple(listing), np.array(port_rows)


@kernel
def evaluate(tapes: Tapes, routines: Ints, memory: Floats) -> None:
    """Run each term's routine on all its elements. The outputs are *added* to what is in memory."""
    first_port, element_count, place, weight = tapes
    for term in range(len(routines)):
        call_routine(routines[term], memory, place, weight, first_port[term], element_count[term])
