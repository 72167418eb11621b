"""Turns a formula into machine code, by the LLVM that comes with numba. It needs no C compiler, and takes milliseconds.

CasADi lists a formula as instructions such as "register 2 = register 0 * register 1". Its *routine* does this:

    for each element:
        for each instruction:
            an input:    register = weight[port] * memory[place[port]], and on to the next port
            an output:   memory[place[port]] += weight[port] * register, and on to the next port
            any other:   register = operation(register, register)

`memory` is an array of lanes, or of plain numbers (see `lanes.py`).
"""

import math
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import casadi as ca
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ppdispatch.solve.batch.lanes import BYTES, MAY_FUSE, WIDTH, as_lanes

_NUMBER = ir.DoubleType()
_PLACE = ir.IntType(32)
_COUNT = ir.IntType(64)
# memory, place, weight, the first port, the number of elements
_ROUTINE = ir.FunctionType(
    ir.VoidType(), [_NUMBER.as_pointer(), _PLACE.as_pointer(), _NUMBER.as_pointer(), _COUNT, _COUNT]
)
_NAME = "formula"
_LONG = 1000  # instructions. LLVM's time grows faster than their number, so more are cut up, and not optimised.
_ONE_AT_A_TIME = threading.Lock()

# π as a sum. The first parts have so few digits that their products with a number of half turns are exact.
_PI_PARTS = (3.141592651605606, 1.9841871583270443e-09, 1.034036596358821e-18)
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]  # its error at π/2 is 1e-18


class Instruction(NamedTuple):
    """One of CasADi's. Inputs and constants have no `sources`, and outputs no `target`."""

    operation: int
    target: int | None
    sources: tuple[int, ...]
    constant: float


Listing = tuple[Instruction, ...]


class _Writer:
    """Writes arithmetic on rows of memory, which are lanes if `wide`."""

    def __init__(self, builder: ir.IRBuilder, wide: bool) -> None:
        self._builder = builder
        self._wide = wide
        self.row_type = ir.VectorType(_NUMBER, WIDTH) if wide else _NUMBER

    def constant(self, value: float) -> ir.Value:
        return ir.Constant(self.row_type, [value] * WIDTH if self._wide else value)

    def as_row(self, number: ir.Value) -> ir.Value:
        return as_lanes(self._builder, number) if self._wide else number

    def add(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self._builder.fadd(a, b, flags=MAY_FUSE)

    def subtract(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self._builder.fsub(a, b, flags=MAY_FUSE)

    def multiply(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self._builder.fmul(a, b, flags=MAY_FUSE)

    def divide(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self._builder.fdiv(a, b)

    def negate(self, a: ir.Value) -> ir.Value:
        return self._builder.fneg(a)

    def is_at_most(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self._builder.uitofp(self._builder.fcmp_ordered("<=", a, b), self.row_type)

    def of_llvm(self, *operands: ir.Value, name: str) -> ir.Value:
        """One of LLVM's own functions, which take all lanes at once."""
        suffix = f"v{WIDTH}f64" if self._wide else "f64"
        return self._call(f"llvm.{name}.{suffix}", operands)

    def of_c(self, *operands: ir.Value, name: str) -> ir.Value:
        """A function of the C library, lane by lane. Outside its domain it is NaN, as in CasADi."""
        if not self._wide:
            return self._call(name, operands)
        result = ir.Constant(self.row_type, ir.Undefined)
        for lane in map(_PLACE, range(WIDTH)):
            numbers = [self._builder.extract_element(operand, lane) for operand in operands]
            result = self._builder.insert_element(result, self._call(name, numbers), lane)
        return result

    def sine(self, x: ir.Value, *, half_turns: float) -> ir.Value:
        """sin(x + half_turns * π), on all lanes at once, which the C library cannot do.

        With the whole number k for which r = x - (k - half_turns) * π lies within ±π/2, that is (-1)^k * sin(r).
        """
        shift = self.constant(half_turns)
        k = self._nearest_whole(self.add(self.multiply(x, self.constant(1 / math.pi)), shift))
        turned = self.subtract(k, shift)
        r = x
        for part in _PI_PARTS:
            r = self.subtract(r, self.multiply(turned, self.constant(part)))
        square = self.multiply(r, r)
        series = self.constant(_SINE_SERIES[-1])
        for coefficient in reversed(_SINE_SERIES[:-1]):
            series = self.add(self.multiply(series, square), self.constant(coefficient))
        half = self.multiply(k, self.constant(0.5))
        if_odd = self.of_llvm(self.subtract(half, self._nearest_whole(half)), name="fabs")  # 0.5, and else 0
        sign = self.subtract(self.constant(1.0), self.multiply(if_odd, self.constant(4.0)))
        return self.multiply(self.multiply(sign, r), series)

    def _nearest_whole(self, x: ir.Value) -> ir.Value:
        return self.of_llvm(x, name="rint")

    def _call(self, name: str, operands: Any) -> ir.Value:
        kind = operands[0].type
        signature = ir.FunctionType(kind, [kind] * len(operands))
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, signature, name), operands)


_ARITHMETIC: dict[int, Callable[..., ir.Value]] = {
    ca.OP_ADD: _Writer.add,
    ca.OP_SUB: _Writer.subtract,
    ca.OP_MUL: _Writer.multiply,
    ca.OP_DIV: _Writer.divide,
    ca.OP_NEG: _Writer.negate,
    ca.OP_TWICE: lambda writer, x: writer.add(x, x),
    ca.OP_SQ: lambda writer, x: writer.multiply(x, x),
    ca.OP_INV: lambda writer, x: writer.divide(writer.constant(1.0), x),
    ca.OP_SIN: partial(_Writer.sine, half_turns=0.0),
    ca.OP_COS: partial(_Writer.sine, half_turns=0.5),
    ca.OP_SQRT: partial(_Writer.of_llvm, name="sqrt"),
    ca.OP_EXP: partial(_Writer.of_llvm, name="exp"),
    ca.OP_LOG: partial(_Writer.of_llvm, name="log"),
    ca.OP_POW: partial(_Writer.of_llvm, name="pow"),
    ca.OP_CONSTPOW: partial(_Writer.of_llvm, name="pow"),  # differs only in its derivatives, which are already taken
    ca.OP_FMAX: partial(_Writer.of_llvm, name="maxnum"),
    ca.OP_LE: _Writer.is_at_most,  # in the derivatives of fmax
    ca.OP_LOG1P: partial(_Writer.of_c, name="log1p"),
    ca.OP_EXPM1: partial(_Writer.of_c, name="expm1"),
    ca.OP_TAN: partial(_Writer.of_c, name="tan"),
    ca.OP_TANH: partial(_Writer.of_c, name="tanh"),
    ca.OP_SINH: partial(_Writer.of_c, name="sinh"),
    ca.OP_COSH: partial(_Writer.of_c, name="cosh"),
    ca.OP_ATAN: partial(_Writer.of_c, name="atan"),
    ca.OP_ATAN2: partial(_Writer.of_c, name="atan2"),
    ca.OP_HYPOT: partial(_Writer.of_c, name="hypot"),
}
OPERATIONS = frozenset({ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, *_ARITHMETIC})


def routine_address(listing: Listing, wide: bool) -> int:
    """Where a formula's routine lies in this process. It is compiled when it is first asked for."""
    with _ONE_AT_A_TIME:
        return int(_compiled(listing, wide).get_function_address(_NAME))


@intrinsic
def call_routine(typing: Any, address: Any, memory: Any, place: Any, weight: Any, first_port: Any, count: Any) -> Any:
    """Within a kernel: run the routine at this address on `count` elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[1:4], arguments[1:4], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        builder.call(builder.inttoptr(arguments[0], _ROUTINE.as_pointer()), [*pointers, *arguments[4:]])

    return types.none(types.int64, memory, place, weight, types.int64, types.int64), generate


def _sine_of_lanes(x: Any, half_turns: float) -> Any:
    """The signature and the code of an intrinsic."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _Writer(builder, wide=True).sine(arguments[0], half_turns=half_turns)

    return x(x), generate


@intrinsic
def sine(typing: Any, x: Any) -> Any:
    """Within a kernel: the sine of lanes."""
    return _sine_of_lanes(x, 0.0)


@intrinsic
def cosine(typing: Any, x: Any) -> Any:
    """Within a kernel: the cosine of lanes."""
    return _sine_of_lanes(x, 0.5)


@cache
def _compiled(listing: Listing, wide: bool) -> binding.ExecutionEngine:
    """The engine owns the code, which lives as long as it does."""
    cpu_target.target_context.refresh()  # numba sets LLVM up, and tells it where the C library's functions are
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    effort = 0 if len(listing) > _LONG else 1
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=effort, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(_module(listing, wide))), machine)
    engine.finalize_object()
    return engine


def _module(listing: Listing, wide: bool) -> ir.Module:
    """The routine, in LLVM's language."""
    module = ir.Module()
    module.triple = binding.get_process_triple()
    routine = ir.Function(module, _ROUTINE, _NAME)
    memory, place, weight, first_port, count = routine.args
    builder = ir.IRBuilder(routine.append_basic_block())
    writer = _Writer(builder, wide)
    rows = builder.bitcast(memory, writer.row_type.as_pointer())
    port_count = sum(instruction.operation in (ca.OP_INPUT, ca.OP_OUTPUT) for instruction in listing)
    with cgutils.for_range(builder, count) as element:
        first = [builder.add(first_port, builder.mul(element.index, _COUNT(port_count)))]
        _write_element(builder, writer, listing, rows, builder.gep(place, first), builder.gep(weight, first))
    builder.ret_void()
    return module


def _write_element(
    builder: ir.IRBuilder, writer: _Writer, listing: Listing, rows: ir.Value, places: ir.Value, weights: ir.Value
) -> None:
    """`places` and `weights` point at the element's first port."""
    registers: dict[int | None, ir.Value] = {}
    port = 0
    for done, (operation, target, sources, constant) in enumerate(listing, start=1):
        if done % _LONG == 0:
            rest = builder.append_basic_block()
            builder.branch(rest)
            builder.position_at_end(rest)
        operands = [registers[source] for source in sources]
        if operation == ca.OP_CONST:
            registers[target] = writer.constant(constant)
        elif operation in _ARITHMETIC:
            registers[target] = _ARITHMETIC[operation](writer, *operands)
        else:
            place = builder.zext(builder.load(builder.gep(places, [_COUNT(port)])), _COUNT)
            weight = writer.as_row(builder.load(builder.gep(weights, [_COUNT(port)])))
            row = builder.gep(rows, [place])
            stored = builder.load(row, align=BYTES)
            if operation == ca.OP_INPUT:
                registers[target] = builder.fmul(weight, stored)
            else:
                builder.store(writer.add(stored, writer.multiply(weight, *operands)), row, align=BYTES)
            port += 1
