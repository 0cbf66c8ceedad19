"""A numba type that holds one number from each of several matrices, for SIMD arithmetic.

The matrices in a sweep are too small for the compiler to vectorise loops within them, so the
kernels work on WIDTH matrices at once. They read as scalar code, in which each value is a
vector of lanes. An array of shape (rows, WIDTH) holds one value a row. A complex value is a
pair of vectors, and its row holds all the real parts and then all the imaginary parts.

Lanes have the precision of the array that they were read from, and a plain number takes that of
the lanes beside it. `broadcast` gives double precision, and so does mixing the two.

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
_CACHE_LINE = 64

Lanes = Any
# numba's annotations wrongly ask the callers of an intrinsic for its first argument.
intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self, number: Any, count: int = WIDTH) -> None:
        super().__init__(f"{count} lanes of {number}")
        self.number = number


_SINGLE, _DOUBLE = _LanesType(types.float32), _LanesType(types.float64)
_SINGLES, _DOUBLES = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.DoubleType(), WIDTH)
_WIDE = _LanesType(types.float32, 2 * WIDTH)
_VECTORS = {_SINGLE: _SINGLES, _DOUBLE: _DOUBLES, _WIDE: ir.VectorType(ir.FloatType(), 2 * WIDTH)}
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTORS[kind])
)


def _as_vector(builder: Any, value: Any, vector: Any) -> Any:
    if value.type == vector:
        return value
    if isinstance(value.type, ir.VectorType):
        return (builder.fpext if vector == _DOUBLES else builder.fptrunc)(value, vector)
    first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _lane_wise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Type a function whose arguments are vectors, or numbers that stand for every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _VECTORS[signature.return_type]
        return emit(builder, *(_as_vector(builder, value, vector) for value in values))

    def typed(*kinds: Any) -> Any:
        result = next((kind for kind in (_DOUBLE, _SINGLE, _WIDE) if kind in kinds), _DOUBLE)
        return result(*(kind if kind in _VECTORS else result.number for kind in kinds)), generate

    return typed


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    typed = _lane_wise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    apply = intrinsic(lambda context, a, b: typed(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if {a, b} & {*_VECTORS} else None)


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
def any_less(context: Any, a: Any, b: Any) -> Any:
    """Whether some lane of ``a`` is less than that of ``b``, or either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_less = builder.fcmp_unordered("<", *(_as_vector(builder, x, _DOUBLES) for x in values))
        mask = builder.bitcast(is_less, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(a, b), generate


def _layout(vector: Any) -> tuple[Any, int, int]:
    """Integers as wide as these floats, the bits of their mantissa, and their exponent's bias."""
    info = np.finfo(np.float64 if vector.type == _DOUBLES else np.float32)
    return ir.VectorType(ir.IntType(info.bits), WIDTH), info.nmant, info.maxexp - 1


@intrinsic
def mantissa(context: Any, value: Any) -> Any:
    """The m in [1, 2) for which ``abs(value) = m * 2**exponent(value)``."""

    def emit(builder: Any, vector: Any) -> Any:
        bits, n_bits, bias = _layout(vector)
        fraction = builder.and_(builder.bitcast(vector, bits), bits(2**n_bits - 1))
        return builder.bitcast(builder.or_(fraction, bits(bias << n_bits)), vector.type)

    return _lane_wise(emit)(value)


@intrinsic
def exponent(context: Any, value: Any) -> Any:
    """``floor(log2(abs(value)))``, as a float."""

    def emit(builder: Any, vector: Any) -> Any:
        bits, n_bits, bias = _layout(vector)
        shifted = builder.lshr(builder.bitcast(vector, bits), bits(n_bits))
        biased = builder.and_(shifted, bits(2 * bias + 1))
        # Most processors cannot convert 64-bit integers in bulk, so add them to 2**52 as bits.
        large = vector.type(2.0**n_bits)
        total = builder.bitcast(builder.or_(biased, builder.bitcast(large, bits)), vector.type)
        return builder.fsub(total, vector.type(2.0**n_bits + bias))

    return _lane_wise(emit)(value)


@intrinsic
def trailing_zeros(context: Any, number: Any) -> Any:
    """The position of the lowest set bit of one positive integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


def _lanes_of(array: Any) -> _LanesType:
    return _SINGLE if array.dtype in (types.float32, types.complex64) else _DOUBLE


def _addresses(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    first = builder.bitcast(start, _VECTORS[_lanes_of(kind)].as_pointer())
    is_real = isinstance(kind.dtype, types.Float)
    return [first] if is_real else [first, builder.gep(first, [row.type(1)])]


@intrinsic
def load(context: Any, array: Any, row: Any) -> Any:
    """Read a row of a C-contiguous array, unchecked."""
    is_real, lanes = isinstance(array.dtype, types.Float), _lanes_of(array)
    result = lanes if is_real else types.UniTuple(lanes, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(at, align=4) for at in _addresses(context, builder, array, *values)]
        return parts[0] if is_real else context.make_tuple(builder, result, parts)

    return result(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of a C-contiguous array, unchecked, and in that array's precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for plane, at in enumerate(_addresses(context, builder, array, *values[:2])):
            part = values[2] if value in _VECTORS else builder.extract_value(values[2], plane)
            builder.store(_as_vector(builder, part, _VECTORS[_lanes_of(array)]), at, align=4)

    return types.void(array, types.intp, value), generate


@intrinsic
def load_line(context: Any, array: Any, row: Any) -> Any:
    """Read a cache line of real numbers: one row in double precision, or two in single."""
    result = _WIDE if array.dtype == types.float32 else _DOUBLE

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (at,) = _addresses(context, builder, array, *values)
        return builder.load(builder.bitcast(at, _VECTORS[result].as_pointer()), align=4)

    return result(array, types.intp), generate


@intrinsic
def store_line(context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write what `load_line` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (at,) = _addresses(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(at, values[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, value), generate


def _real_or_complex(if_real: Callable[..., Any], if_complex: Callable[..., Any]) -> Any:
    """One name for two functions, chosen by the type of the first argument."""
    overload(if_real, strict=False)(lambda *kinds: if_real if kinds[0] in _VECTORS else if_complex)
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


@intrinsic
def _atanh_series(context: Any, square: Any) -> Any:
    """``2 atanh(s) / s`` from the square of s, to full precision for |s| < 0.172."""

    def emit(builder: Any, vector: Any) -> Any:
        first, *powers = range(19 if vector.type == _DOUBLES else 9, 0, -2)
        series = vector.type(2 / first)
        for power in powers:
            product = builder.fmul(series, vector, flags=["contract"])
            series = builder.fadd(product, vector.type(2 / power), flags=["contract"])
        return series

    return _lane_wise(emit)(square)


@inlined
def log_abs(value: Lanes) -> Lanes:
    """The natural logarithm of the magnitude of normal, finite numbers."""
    fraction = mantissa(value)
    centre = if_less(fraction, _ROOT_2, 1.0, 2.0)
    s = (fraction - centre) / (fraction + centre)
    return (exponent(value) + (centre - 1.0)) * LN_2 + s * _atanh_series(s * s)


# The polynomial in m that meets ln m at the Chebyshev points of 1 to 2, from its constant term.
_QUARTIC = tuple(
    np.polynomial.Chebyshev.interpolate(np.log, 4, (1, 2)).convert(kind=np.polynomial.Polynomial)
)
ROUGH_LOG_ERROR = 1e-4


@inlined
def rough_log(value: Lanes) -> Lanes:
    """`log_abs` to within ROUGH_LOG_ERROR, for a third of the work."""
    m, (a, b, c, d, e) = mantissa(value), _QUARTIC
    return exponent(value) * LN_2 + a + m * (b + m * (c + m * (d + m * e)))


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Allocate zeros for a kernel, aligned so that no row straddles two cache lines."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + n_bytes].view(dtype).reshape(shape)
