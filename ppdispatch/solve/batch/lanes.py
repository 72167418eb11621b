"""A numba type for eight numbers at once: the same quantity in eight scenarios.

Scenarios share every index and every branch of the code, so one SIMD instruction serves all eight. LLVM splits the
vector where the processor's registers are narrower. No lane ever reads another, so a scenario's result does not
depend on its neighbours. Arrays of lanes are C-ordered, of shape (n, WIDTH). A comparison gives 1.0 or 0.0.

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
from numba.extending import intrinsic, models, overload, register_model

from ppdispatch.arrays import Floats
from ppdispatch.solve.compiling import compiler

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)

# The kernels allocate nothing, so they need no reference counts, which would cost more than their arithmetic.
kernel = compiler(fastmath={"contract"}, _nrt=False)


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
    return event.install_listener("numba:compile", _Notice())


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def allocate(rows: int, wide: bool) -> Floats:
    """Zeroed lanes, each on a cache line of its own; or, if not `wide`, plain numbers."""
    if not wide:
        return np.zeros(rows)
    raw = np.zeros((rows + 1) * WIDTH)
    first = -raw.ctypes.data // 8 % WIDTH
    return raw[first : first + rows * WIDTH].reshape(rows, WIDTH)


def _element(array: Any) -> Any:
    return _LANES if array.ndim == 2 else types.float64


def _cast(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    if source == _LANES:
        return value
    scalar = context.cast(builder, value, source, types.float64)
    if target != _LANES:
        return scalar
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), [0] * WIDTH))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    data = builder.bitcast(data, context.get_value_type(_element(signature.args[0])).as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _element(array)(array, row), generate


@intrinsic
def like(typing: Any, array: Any, value: Any) -> Any:
    """A number, as wide as the array's rows."""
    return _element(array)(array, value), lambda context, builder, _, given: _cast(
        context, builder, given[1], value, _element(array)
    )


def _writer(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        value = _cast(context, builder, arguments[2], signature.args[2], _element(signature.args[0]))
        builder.store(emit(builder, address, value), address, align=8)

    return intrinsic(lambda typing, array, row, value: (types.none(array, row, value), generate))


def _operation(emit: Callable[..., Any], *given: Any) -> Any:
    """The signature and code of a function whose result is as wide as its widest argument."""
    result = _LANES if _LANES in given else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_cast(context, builder, *pair, result) for pair in zip(arguments, given, strict=True)))

    return result(*given), generate


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: _operation(emit, a, b))


def _llvm(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        symbol = f"llvm.{name}.{f'v{WIDTH}' if a.type == _VECTOR else ''}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type]), symbol), [a]
        )

    return intrinsic(lambda typing, a: _operation(emit, a))


def _choose(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, ir.Constant(condition.type, None)), a, b)


store = _writer(lambda builder, address, value: value)
add_to = _writer(
    lambda builder, address, value: builder.fadd(builder.load(address, align=8), value, flags=("contract",))
)
absolute, sqrt, sin, cos, exp = (_llvm(name) for name in ("fabs", "sqrt", "sin", "cos", "exp"))
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
below = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))
where = intrinsic(lambda typing, condition, a, b: _operation(_choose, condition, a, b))


def _define(instruction: str, *operators: Any) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for python_operator in operators:
        overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
