"""Evaluates a program's formulas and their derivatives from CasADi's instruction lists, with no compiler."""

from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.solve.batch.lanes import add_to, cos, exp, kernel, like, load, sin, sqrt, store
from ppdispatch.solve.derivatives import Traced

STRIDE = 8  # elements that share the decoding of one instruction
_NAMES = (
    "MUL",
    "ADD",
    "SUB",
    "INPUT",
    "OUTPUT",
    "NEG",
    "TWICE",
    "SQ",
    "CONST",
    "SIN",
    "COS",
    "DIV",
    "INV",
    "SQRT",
    "EXP",
)
_MUL, _ADD, _SUB, _INPUT, _OUTPUT, _NEG, _TWICE, _SQ, _CONST, _SIN, _COS, _DIV, _INV, _SQRT, _EXP = range(len(_NAMES))
_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_NAMES)}


class Tapes(NamedTuple):
    """The instructions of all terms. An input is `weight * memory[place]`; an output is added there, weighted."""

    terms: Ints  # by term: first and last instruction, first port, number of strides
    instructions: Ints  # code, target register, two source registers
    constants: Floats
    place: np.ndarray  # by port, in the order in which the instructions use them
    weight: Floats


@cache
def _listing(traced: Traced) -> tuple[Ints, Floats, Ints]:
    """A formula's instructions and constants, and the input or output (numbered on) that each port is."""
    function, instructions, constants, ports = traced.together, [], [], []
    for k in range(function.n_instructions()):
        code = _CODES[function.instruction_id(k)]
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == _INPUT:
            ports.append(sources[1])
        elif code == _OUTPUT:
            ports.append(function.nnz_in() + targets[1])
        sources = [0] if code in (_INPUT, _CONST) else sources
        instructions.append([code, *(STRIDE * register for register in (targets[0], sources[0], sources[-1]))])
        constants.append(function.instruction_constant(k) if code == _CONST else 0.0)
    return np.array(instructions), np.array(constants), np.array(ports)


def record(terms: list[tuple[Traced, Ints, Floats]], nowhere: int) -> tuple[Tapes, int]:
    """Tapes for terms with their places and weights of (inputs and outputs, elements), and the registers needed."""
    table, listings, instruction, port = [], [], 0, 0
    places: list[Any] = []
    weights: list[Any] = []
    for traced, place, weight in terms:
        instructions, constants, ports = _listing(traced)
        padding = ((0, 0), (0, -place.shape[1] % STRIDE))
        for values, fill, found in ((place, nowhere, places), (weight, 0.0, weights)):
            padded = np.pad(values[ports], padding, constant_values=fill)
            found.append(padded.reshape(len(ports), -1, STRIDE).transpose(1, 0, 2).ravel())
        table.append([instruction, instruction + len(instructions), port, -(-place.shape[1] // STRIDE)])
        listings.append((instructions, constants))
        instruction, port = instruction + len(instructions), port + len(places[-1])
    instructions, constants = (np.concatenate(parts) for parts in zip(*listings, strict=True))
    tapes = Tapes(
        np.array(table), instructions, constants, np.concatenate(places).astype(np.uint32), np.concatenate(weights)
    )
    return tapes, int(instructions[:, 1:].max()) + STRIDE


@kernel
def evaluate(tapes: Tapes, memory: Floats, registers: Floats) -> None:
    terms, instructions, constants, place, weight = tapes
    for term in range(len(terms)):
        port = np.uint64(terms[term, 2])
        for _ in range(terms[term, 3]):
            for k in range(terms[term, 0], terms[term, 1]):
                code, out, a, b = instructions[k, 0], instructions[k, 1], instructions[k, 2], instructions[k, 3]
                if code == _MUL:
                    for e in range(STRIDE):
                        store(registers, out + e, load(registers, a + e) * load(registers, b + e))
                elif code == _ADD:
                    for e in range(STRIDE):
                        store(registers, out + e, load(registers, a + e) + load(registers, b + e))
                elif code == _SUB:
                    for e in range(STRIDE):
                        store(registers, out + e, load(registers, a + e) - load(registers, b + e))
                elif code == _INPUT:
                    for e in range(STRIDE):
                        store(registers, out + e, weight[port] * load(memory, place[port]))
                        port += np.uint64(1)
                elif code == _OUTPUT:
                    for e in range(STRIDE):
                        add_to(memory, place[port], weight[port] * load(registers, a + e))
                        port += np.uint64(1)
                else:
                    for e in range(STRIDE):
                        x = load(registers, a + e)
                        if code == _NEG:
                            x = 0.0 - x
                        elif code == _TWICE:
                            x = x + x
                        elif code == _SQ:
                            x = x * x
                        elif code == _CONST:
                            x = like(memory, constants[k])
                        elif code == _SIN:
                            x = sin(x)
                        elif code == _COS:
                            x = cos(x)
                        elif code == _DIV:
                            x = x / load(registers, b + e)
                        elif code == _INV:
                            x = 1.0 / x
                        elif code == _SQRT:
                            x = sqrt(x)
                        else:
                            x = exp(x)
                        store(registers, out + e, x)
