"""A numba type for eight numbers at once: the same quantity in eight scenarios.

Scenarios share every index and every branch of the code, so one SIMD instruction serves all eight. LLVM splits the
vector where the processor's registers are narrower. No lane ever reads another, so a scenario's result does not
depend on its neighbours. Arrays of lanes are C-ordered, of shape (n, WIDTH). A comparison gives 1.0 or 0.0.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ppdispatch.arrays import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)

# The kernels allocate nothing, so they need no reference counts, which would cost more than their arithmetic.
kernel = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def allocate(rows: int) -> Floats:
    """Zeroed lanes, each on a cache line of its own."""
    raw = np.zeros((rows + 1) * WIDTH)
    first = -raw.ctypes.data // 8 % WIDTH
    return raw[first : first + rows * WIDTH].reshape(rows, WIDTH)


def _vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), [0] * WIDTH))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(WIDTH))]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return types.none(array, row, value), generate


@intrinsic
def add_to(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, vector = _address(context, builder, signature, arguments), _vector(context, builder, arguments[2], value)
        builder.store(builder.fadd(builder.load(address, align=8), vector, flags=("contract",)), address, align=8)

    return types.none(array, row, value), generate


def _generator(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)))

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (_LANES(a), _generator(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (_LANES(a, b), _generator(emit)))


def _llvm(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [a])

    return _unary(emit)


def _choose(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _VECTOR([0.0] * WIDTH)), a, b)


splat = _unary(lambda builder, a: a)
absolute, sqrt, sin, cos, exp = (_llvm(name) for name in ("fabs", "sqrt", "sin", "cos", "exp"))
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
below = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _VECTOR))
where = intrinsic(lambda typing, condition, a, b: (_LANES(condition, a, b), _generator(_choose)))


def _define(instruction: str, *operators: Any) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for python_operator in operators:
        overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
