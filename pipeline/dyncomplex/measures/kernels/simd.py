"""A numba type that holds one number from each of several matrices, for SIMD arithmetic.

The matrices in a sweep are too small for the compiler to vectorise loops within them, so the
kernels work on WIDTH matrices at once. They read as scalar code, in which each value is a
vector of lanes. An array of shape (rows, WIDTH) holds one value a row. A complex value is a
pair of vectors, and its row holds all the real parts and then all the imaginary parts.

Except for `aligned_zeros`, these functions exist only inside kernels.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from dyncomplex.utils.jit import inlined

WIDTH = 8

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023

Lanes = Any
# numba's annotations wrongly ask the callers of an intrinsic for its first argument.
intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    pass


_REAL = _LanesType("Lanes")
_COMPLEX = types.UniTuple(_REAL, 2)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lane_wise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Type a function whose arguments are vectors, or floats that stand for every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_as_vector(builder, value) for value in values))

    return lambda *kinds: (_REAL(*(k if k == _REAL else types.float64 for k in kinds)), generate)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    typed = _lane_wise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    apply = intrinsic(lambda context, a, b: typed(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _REAL in (a, b) else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def broadcast(context: Any, value: Any) -> Any:
    """The same float in every lane."""
    return _lane_wise(lambda builder, vector: vector)(value)


@intrinsic
def if_less(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a < b else otherwise``, lane by lane."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lane_wise(emit)(a, b, then, otherwise)


@intrinsic
def mantissa(context: Any, value: Any) -> Any:
    """The m in [1, 2) for which ``abs(value) = m * 2**exponent(value)``."""

    def emit(builder: Any, vector: Any) -> Any:
        fraction = builder.and_(builder.bitcast(vector, _BITS), _BITS(2**_MANTISSA_BITS - 1))
        one = _BITS(_EXPONENT_BIAS << _MANTISSA_BITS)
        return builder.bitcast(builder.or_(fraction, one), _FLOATS)

    return _lane_wise(emit)(value)


@intrinsic
def exponent(context: Any, value: Any) -> Any:
    """``floor(log2(abs(value)))``, as a float."""

    def emit(builder: Any, vector: Any) -> Any:
        shifted = builder.lshr(builder.bitcast(vector, _BITS), _BITS(_MANTISSA_BITS))
        biased = builder.and_(shifted, _BITS(2 * _EXPONENT_BIAS + 1))
        # Most processors cannot convert 64-bit integers in bulk, so add them to 2**52 as bits.
        large = _FLOATS(2.0**_MANTISSA_BITS)
        total = builder.bitcast(builder.or_(biased, builder.bitcast(large, _BITS)), _FLOATS)
        return builder.fsub(total, _FLOATS(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))

    return _lane_wise(emit)(value)


@intrinsic
def trailing_zeros(context: Any, number: Any) -> Any:
    """The position of the lowest set bit of one positive integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


def _addresses(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    first = builder.bitcast(start, _FLOATS.as_pointer())
    return [first] if kind.dtype == types.float64 else [first, builder.gep(first, [row.type(1)])]


@intrinsic
def load(context: Any, array: Any, row: Any) -> Any:
    """Read a row of a C-contiguous array, unchecked."""
    result = _REAL if array.dtype == types.float64 else _COMPLEX

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(at, align=8) for at in _addresses(context, builder, array, *values)]
        return parts[0] if result == _REAL else context.make_tuple(builder, result, parts)

    return result(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of a C-contiguous array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for plane, at in enumerate(_addresses(context, builder, array, *values[:2])):
            part = values[2] if value == _REAL else builder.extract_value(values[2], plane)
            builder.store(part, at, align=8)

    return types.void(array, types.intp, value), generate


def _real_or_complex(if_real: Callable[..., Any], if_complex: Callable[..., Any]) -> Any:
    """One name for two functions, chosen by the type of the first argument."""
    overload(if_real, strict=False)(lambda *kinds: if_real if kinds[0] == _REAL else if_complex)
    return if_real


real = _real_or_complex(lambda a: a, lambda a: a[0])
scaled = _real_or_complex(lambda a, factor: a * factor, lambda a, f: (a[0] * f, a[1] * f))
squared = _real_or_complex(lambda a: a * a, lambda a: a[0] * a[0] + a[1] * a[1])
# The conjugate if sign is -1, and the value itself if it is 1.
conjugate_if = _real_or_complex(lambda a, sign: a, lambda a, sign: (a[0], a[1] * sign))
# a - b * conjugate(c)
minus_product = _real_or_complex(
    lambda a, b, c: a - b * c,
    lambda a, b, c: (a[0] - b[0] * c[0] - b[1] * c[1], a[1] - b[1] * c[0] + b[0] * c[1]),
)

LN_2 = math.log(2)
_ROOT_2 = math.sqrt(2)
# ln m = 2 atanh(s) with s = (m - 1) / (m + 1). For |s| < 0.172, ten terms reach double precision.
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))


@inlined
def log_abs(value: Lanes) -> Lanes:
    """The natural logarithm of the magnitude of normal, finite numbers."""
    fraction = mantissa(value)
    centre = if_less(fraction, _ROOT_2, 1.0, 2.0)
    s = (fraction - centre) / (fraction + centre)
    square, series = s * s, broadcast(_ATANH_SERIES[0])
    for coefficient in _ATANH_SERIES[1:]:
        series = series * square + coefficient
    return (exponent(value) + (centre - 1.0)) * LN_2 + s * series


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Allocate zeros for a kernel, aligned so that no row straddles two cache lines."""
    n_floats = math.prod(shape) * np.dtype(dtype).itemsize // 8
    floats = np.zeros(n_floats + WIDTH)
    start = -(floats.ctypes.data // 8) % WIDTH
    return floats[start : start + n_floats].view(dtype).reshape(shape)
