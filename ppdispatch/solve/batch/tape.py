"""Evaluates a program's formulas and their derivatives from CasADi's instruction lists, with no C compiler.

CasADi turns a formula into instructions such as "register 2 = register 0 * register 1". A *tape* is that list together
with its *ports*: the places in memory from which the inputs are read, and to which the outputs are added. A term
applies its formula to many *elements* (the columns of its index arrays), so a register holds `STRIDE` elements at once.
"""

import math
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Formula, Program
from ppdispatch.solve.batch.lanes import Lanes, add_to, cos, exp, kernel, like, load, sin, sqrt, store, subroutine
from ppdispatch.solve.derivatives import Traced, trace

STRIDE = 8  # elements that share the decoding of one instruction

# The kernel's instructions. These work on all lanes at once:
_MUL, _ADD, _SUB, _INPUT, _OUTPUT, _NEG, _TWICE, _SQ, _CONST, _SIN, _COS, _DIV, _INV, _SQRT, _EXP = range(15)
# These, which only a user's own formula needs, take one number at a time:
_FIRST_SCALAR = _EXP + 1
_POW, _LOG, _LOG1P, _EXPM1, _TAN, _TANH, _SINH, _COSH, _ATAN, _ATAN2, _HYPOT, _FMAX, _LE = range(_FIRST_SCALAR, 28)

# CasADi's operation -> the kernel's instruction. The kernel has numbers of its own, since they are fixed in its cache.
_CODES = {
    ca.OP_MUL: _MUL,
    ca.OP_ADD: _ADD,
    ca.OP_SUB: _SUB,
    ca.OP_INPUT: _INPUT,
    ca.OP_OUTPUT: _OUTPUT,
    ca.OP_NEG: _NEG,
    ca.OP_TWICE: _TWICE,
    ca.OP_SQ: _SQ,
    ca.OP_CONST: _CONST,
    ca.OP_SIN: _SIN,
    ca.OP_COS: _COS,
    ca.OP_DIV: _DIV,
    ca.OP_INV: _INV,
    ca.OP_SQRT: _SQRT,
    ca.OP_EXP: _EXP,
    ca.OP_POW: _POW,
    ca.OP_CONSTPOW: _POW,  # differs only in its derivatives, which CasADi has already taken
    ca.OP_LOG: _LOG,
    ca.OP_LOG1P: _LOG1P,
    ca.OP_EXPM1: _EXPM1,
    ca.OP_TAN: _TAN,
    ca.OP_TANH: _TANH,
    ca.OP_SINH: _SINH,
    ca.OP_COSH: _COSH,
    ca.OP_ATAN: _ATAN,
    ca.OP_ATAN2: _ATAN2,
    ca.OP_HYPOT: _HYPOT,
    ca.OP_FMAX: _FMAX,
    ca.OP_LE: _LE,  # in the derivatives of fmax
}


def can_evaluate(program: Program) -> bool:
    """Whether the kernel has every instruction that the program's formulas and their derivatives need.

    The answer does not depend on which entries are free, so it holds for each case and each relaxation of the program.
    """
    return all(_has_instructions_for(term.formula, len(term.inputs)) for term in program.terms)


@cache
def _has_instructions_for(formula: Formula, input_count: int) -> bool:
    all_free = (True,) * input_count
    function = trace(formula, all_free).together
    return all(function.instruction_id(k) in _CODES for k in range(function.n_instructions()))


class PlacedTerm(NamedTuple):
    """A formula, and where in memory its elements are.

    Both arrays have a column for each element, and a row for each input and then each output of `traced.together`:
    the formula's inputs, its rows' multipliers, its values, its Jacobian's nonzeros and its Hessian's nonzeros.
    """

    traced: Traced
    place: Ints
    weight: Floats


class Tapes(NamedTuple):
    """The instructions of all terms. An input is `weight * memory[place]`; an output is added there, weighted."""

    terms: Ints  # by term: first instruction, end of its instructions, first port, number of strides
    instructions: Ints  # by instruction: code, target register, two source registers
    constants: Floats  # by instruction
    place: np.ndarray  # by port, in the order in which the instructions use them
    weight: Floats  # by port


class _Listing(NamedTuple):
    """One formula's part of `Tapes`."""

    instructions: Ints
    constants: Floats
    port_rows: Ints  # the rows of a `PlacedTerm`, in the order in which the instructions use them


def record(terms: list[PlacedTerm], nowhere: int) -> Tapes:
    """The tapes of these terms. The elements that fill up a term's last stride use the place `nowhere`."""
    listings = [_listing(term.traced) for term in terms]
    table = []
    places = []
    weights = []
    first_instruction = 0
    first_port = 0
    for term, listing in zip(terms, listings, strict=True):
        end_instruction = first_instruction + len(listing.instructions)
        strides = math.ceil(term.place.shape[1] / STRIDE)
        table.append([first_instruction, end_instruction, first_port, strides])
        places.append(_in_order_of_use(term.place[listing.port_rows], filler=nowhere))
        weights.append(_in_order_of_use(term.weight[listing.port_rows], filler=0.0))
        first_instruction = end_instruction
        first_port += len(places[-1])
    return Tapes(
        terms=np.array(table),
        instructions=np.concatenate([listing.instructions for listing in listings]),
        constants=np.concatenate([listing.constants for listing in listings]),
        place=np.concatenate(places).astype(np.uint32),
        weight=np.concatenate(weights),
    )


def register_rows(tapes: Tapes) -> int:
    """The length of the array of registers that `evaluate` needs."""
    return int(tapes.instructions[:, 1:].max()) + STRIDE


@cache
def _listing(traced: Traced) -> _Listing:
    """Translate CasADi's instructions. A register is named by its first row in the array of registers."""
    function = traced.together
    instructions = []
    constants = np.zeros(function.n_instructions())
    port_rows = []
    for k in range(function.n_instructions()):
        code = _CODES[function.instruction_id(k)]
        sources = function.instruction_input(k)
        targets = function.instruction_output(k)
        if code == _INPUT:  # its source is no register, but (argument, entry)
            port_rows.append(sources[1])
            sources = [0]
        elif code == _OUTPUT:  # its target is no register, but (result, entry)
            port_rows.append(function.nnz_in() + targets[1])
            targets = [0]
        elif code == _CONST:
            constants[k] = function.instruction_constant(k)
            sources = [0]
        instructions.append([code, STRIDE * targets[0], STRIDE * sources[0], STRIDE * sources[-1]])
    return _Listing(np.array(instructions), constants, np.array(port_rows))


def _in_order_of_use(by_port: np.ndarray, filler: float) -> np.ndarray:
    """An array of (ports, elements), filled up to whole strides and flattened as (strides, ports, STRIDE)."""
    ports, elements = by_port.shape
    filled = np.pad(by_port, ((0, 0), (0, -elements % STRIDE)), constant_values=filler)
    return filled.reshape(ports, -1, STRIDE).transpose(1, 0, 2).ravel()


@kernel
def evaluate(tapes: Tapes, memory: Floats, registers: Floats) -> None:
    """Run each term's instructions on all its elements. The outputs are *added* to what is in memory."""
    terms, instructions, constants, place, weight = tapes
    for term in range(len(terms)):
        port = np.uint64(terms[term, 2])  # unsigned, so that numba does not test each use for a negative index
        strides = terms[term, 3]
        for _ in range(strides):
            for k in range(terms[term, 0], terms[term, 1]):
                code = instructions[k, 0]
                target = instructions[k, 1]
                a = instructions[k, 2]
                b = instructions[k, 3]
                # The commonest instructions come first, and have a loop each.
                if code == _MUL:
                    for e in range(STRIDE):
                        store(registers, target + e, load(registers, a + e) * load(registers, b + e))
                elif code == _ADD:
                    for e in range(STRIDE):
                        store(registers, target + e, load(registers, a + e) + load(registers, b + e))
                elif code == _SUB:
                    for e in range(STRIDE):
                        store(registers, target + e, load(registers, a + e) - load(registers, b + e))
                elif code == _INPUT:
                    for e in range(STRIDE):
                        store(registers, target + e, weight[port] * load(memory, place[port]))
                        port += np.uint64(1)
                elif code == _OUTPUT:
                    for e in range(STRIDE):
                        add_to(memory, place[port], weight[port] * load(registers, a + e))
                        port += np.uint64(1)
                elif code == _CONST:
                    constant = like(registers, constants[k])
                    for e in range(STRIDE):
                        store(registers, target + e, constant)
                elif code < _FIRST_SCALAR:
                    for e in range(STRIDE):
                        result = _on_lanes(code, load(registers, a + e), load(registers, b + e))
                        store(registers, target + e, result)
                else:
                    _number_by_number(code, registers, target, a, b)


@subroutine
def _on_lanes(code: int, x: Lanes, y: Lanes) -> Lanes:
    """The result of an instruction that works on all lanes at once."""
    if code == _NEG:
        return -x
    if code == _TWICE:
        return x + x
    if code == _SQ:
        return x * x
    if code == _SIN:
        return sin(x)
    if code == _COS:
        return cos(x)
    if code == _DIV:
        return x / y
    if code == _INV:
        return 1.0 / x
    if code == _SQRT:
        return sqrt(x)
    return exp(x)


@subroutine
def _number_by_number(code: int, registers: Floats, target: int, a: int, b: int) -> None:
    """Apply an instruction to each lane of each element of the registers `a` and `b`."""
    width = registers.size // len(registers)
    numbers = registers.flat
    for i in range(STRIDE * width):
        numbers[target * width + i] = _on_numbers(code, numbers[a * width + i], numbers[b * width + i])


@subroutine
def _on_numbers(code: int, x: float, y: float) -> float:
    """The result of an instruction, from the C library. Outside a function's domain it is NaN, as in CasADi."""
    if code == _POW:
        return math.pow(x, y)
    if code == _LOG:
        return math.log(x)
    if code == _LOG1P:
        return math.log1p(x)
    if code == _EXPM1:
        return math.expm1(x)
    if code == _TAN:
        return math.tan(x)
    if code == _TANH:
        return math.tanh(x)
    if code == _SINH:
        return math.sinh(x)
    if code == _COSH:
        return math.cosh(x)
    if code == _ATAN:
        return math.atan(x)
    if code == _ATAN2:
        return math.atan2(x, y)
    if code == _HYPOT:
        return math.hypot(x, y)
    if code == _FMAX:
        return np.fmax(x, y)
    return 1.0 if x <= y else 0.0
