"""A numba type for eight numbers at once: the same quantity in eight scenarios.

Scenarios share every index and every branch of the code, so one SIMD instruction serves all eight. LLVM splits the
vector where the processor's registers are narrower. No lane ever reads another, so a scenario's result does not
depend on its neighbours. Arrays of lanes are C-ordered, of shape (n, WIDTH). Lanes cannot branch apart, so
they compare with `below` and choose with `where`.

Given arrays of shape (n,), the same functions work on plain numbers, so the same kernels solve one large program.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from ppdispatch.arrays import Floats
from ppdispatch.solve.compiling import compiler

WIDTH = 8
Lanes = Any  # in annotations: one row of an array, so eight numbers or one

BYTES = 8  # of one number
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
MAY_FUSE = ("contract",)  # a * b + c may become one instruction; no other liberty is taken with rounding

# The kernels allocate nothing, so they need no reference counts, which would cost more than their arithmetic.
_OPTIONS = {"fastmath": set(MAY_FUSE), "_nrt": False, "no_cfunc_wrapper": True}

# A function that Python calls. numba renews its cache only when its own file changes, so after editing anything that a
# kernel in another file uses, delete this folder's `__pycache__`.
kernel = compiler(**_OPTIONS)

# A function that kernels call. It gets no compiled entry from Python, which would take longer to compile than itself.
subroutine = register_jitable(error_model="numpy", **_OPTIONS)

# The same, but copied into its caller. That compiles faster if it has one caller, and takes tuples of many arrays.
inlined = compiler(inline="always", **_OPTIONS)


class _Notice(event.Listener):
    """Says why the first run after installing takes longer."""

    said = False

    def on_start(self, _: Any) -> None:
        if not _Notice.said and sys.stderr.isatty():
            print("Compiling a solver for this processor (once after installing) ...", file=sys.stderr)
        _Notice.said = True

    def on_end(self, _: Any) -> None:
        pass


def compile_notice() -> Any:
    """A context in which the process's first compilation is announced on the terminal."""
    return event.install_listener("numba:compile", _Notice())


def allocate(rows: int, wide: bool) -> Floats:
    """Zeroed lanes, each on a cache line of its own; or, if not `wide`, plain numbers."""
    if not wide:
        return np.zeros(rows)
    raw = np.zeros((rows + 1) * WIDTH)
    first_aligned = -raw.ctypes.data // BYTES % WIDTH
    return raw[first_aligned : first_aligned + rows * WIDTH].reshape(rows, WIDTH)


# The rest extends numba. An *intrinsic* is called with the types of its arguments, while a kernel is being compiled. It
# returns its signature, and a function that writes its LLVM instructions with a `builder`.


class _LanesType(types.Type):
    """numba's name for eight numbers."""

    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold them in an LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _row_type(array: Any) -> Any:
    return _LANES if array.ndim == 2 else types.float64


def _cast(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """A value as a float or, if the target is lanes, as that float in each lane."""
    if source == _LANES:
        return value
    scalar = context.cast(builder, value, source, types.float64)
    return as_lanes(builder, scalar) if target == _LANES else scalar


def as_lanes(builder: Any, scalar: Any) -> Any:
    """Writes the instructions that put one number in each lane."""
    in_first_lane = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    all_from_first = ir.Constant(ir.VectorType(_INDEX, WIDTH), [0] * WIDTH)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of `array[row]`, for a call whose first arguments are those two. No bound is checked."""
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(_row_type(array_type)).as_pointer())
    row = context.cast(builder, arguments[1], index_type, types.intp)
    return builder.gep(rows, [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """`array[row]`"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=BYTES)

    return _row_type(array)(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(_cast(context, builder, arguments[2], value, _row_type(array)), address, align=BYTES)

    return types.none(array, row, value), generate


@intrinsic
def add_to(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] += value`"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        addend = _cast(context, builder, arguments[2], value, _row_type(array))
        total = builder.fadd(builder.load(address, align=BYTES), addend, flags=MAY_FUSE)
        builder.store(total, address, align=BYTES)

    return types.none(array, row, value), generate


def _address_of_run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())


@intrinsic
def load_run(typing: Any, array: Any, start: Any) -> Any:
    """`array[start : start + WIDTH]` of plain numbers, as lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address_of_run(context, builder, signature, arguments), align=BYTES)

    return _LANES(array, start), generate


@intrinsic
def store_run(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """`array[start : start + WIDTH] = value`"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address_of_run(context, builder, signature, arguments), align=BYTES)

    return types.none(array, start, value), generate


@subroutine
def clear(array: Floats) -> None:
    """`array[:] = 0`"""
    for row in range(len(array)):
        store(array, row, 0.0)


@intrinsic
def like(typing: Any, array: Any, value: Any) -> Any:
    """A number, as wide as the array's rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _cast(context, builder, arguments[1], value, _row_type(array))

    return _row_type(array)(array, value), generate


@intrinsic
def in_all_lanes(typing: Any, value: Any) -> Any:
    """A number, as lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _cast(context, builder, arguments[0], value, _LANES)

    return _LANES(value), generate


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Writes `emit(builder, *operands)`, with each operand first made as wide as the result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            _cast(context, builder, argument, source, signature.return_type)
            for argument, source in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    return generate


def _elementwise(emit: Callable[..., Any], *given: Any) -> Any:
    """The signature and code of a function whose result is as wide as its widest argument."""
    result = _LANES if _LANES in given else types.float64
    return result(*given), _generator(emit)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """`a if a > b else b`, so `b` if either is NaN."""
    return _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), a, b)


@intrinsic
def smaller(typing: Any, a: Any, b: Any) -> Any:
    """`a if a < b else b`, so `b` if either is NaN."""
    return _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), a, b)


@intrinsic
def below(typing: Any, a: Any, b: Any) -> Any:
    """`1.0 if a < b else 0.0`: a condition for `where`."""
    return _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type), a, b)


@intrinsic
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition != 0 else b`"""

    def emit(builder: Any, condition: Any, a: Any, b: Any) -> Any:
        zero = ir.Constant(condition.type, None)
        return builder.select(builder.fcmp_ordered("!=", condition, zero), a, b)

    return _elementwise(emit, condition, a, b)


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    """`abs(a)`"""

    def emit(builder: Any, a: Any) -> Any:
        suffix = f"v{WIDTH}f64" if a.type == _VECTOR else "f64"
        function_type = ir.FunctionType(a.type, [a.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, function_type, f"llvm.fabs.{suffix}"), [a])

    return _elementwise(emit, a)


def _define_arithmetic(python_operator: Any, instruction: str) -> None:
    """Let an operator join lanes with lanes, or with a plain number on either side."""

    def result_type(a: Any, b: Any) -> Any:
        return _LANES if _LANES in (a, b) else None

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=MAY_FUSE)

    type_callable(python_operator)(lambda context: result_type)
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(python_operator, *operands)(_generator(emit))


def _define_negation() -> None:
    """Let lanes take a minus sign."""

    def result_type(a: Any) -> Any:
        return _LANES if a == _LANES else None

    type_callable(operator.neg)(lambda context: result_type)
    lower_builtin(operator.neg, _LanesType)(_generator(lambda builder, a: builder.fneg(a, flags=MAY_FUSE)))


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.iadd, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.isub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.imul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
_define_negation()
