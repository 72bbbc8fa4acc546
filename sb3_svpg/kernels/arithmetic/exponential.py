"""The kernels' one exponential, as 2^n times a polynomial, and a logarithm, since libm's do not vectorise."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sb3_svpg.kernels.compiling.vectors import call, larger

# Keeps rates normal floats, with finite logarithms.
LOWEST_EXPONENT = -40.0
# exp on [-log 2 / 2, log 2 / 2], highest power first.
SERIES = (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0)
_EXPONENT_BIAS, _MANTISSA_BITS = 127, 23
_LOG_2, _ROOT_HALF_BITS = 0.6931471806, 0x3F3504F3
# Adding this rounds a float to an integer, and leaves that in the low bits, biased as an exponent is.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS + _EXPONENT_BIAS


def build_exp(builder: Any, values: Any) -> Any:
    """The IR of :data:`exp`, for one float32 or a vector of them."""
    real, is_vector = values.type, isinstance(values.type, ir.VectorType)
    integer = ir.VectorType(ir.IntType(32), real.count) if is_vector else ir.IntType(32)

    def constant(value: float, kind: Any = real) -> Any:
        return kind([value] * kind.count if is_vector else value)

    def multiply_add(*terms: Any) -> Any:
        return call(builder, f"llvm.fmuladd.v{real.count}f32" if is_vector else "llvm.fmuladd.f32", real, *terms)

    values = larger(builder, constant(LOWEST_EXPONENT), values)
    shifted = builder.bitcast(multiply_add(values, constant(1.442695041), constant(_ROUNDER)), integer)
    # The rounder comes off as an integer. In floats, the compiler would be free to cancel it, and the rounding with it.
    whole = builder.sitofp(builder.sub(shifted, builder.bitcast(constant(_ROUNDER), integer)), real)
    rest, series = multiply_add(whole, constant(-_LOG_2), values), constant(SERIES[0])
    for coefficient in SERIES[1:]:
        series = multiply_add(series, rest, constant(coefficient))
    return builder.fmul(series, builder.bitcast(builder.shl(shifted, constant(_MANTISSA_BITS, integer)), real))


def _exp(typing_context: Any, value: Any) -> Any:
    return types.float32(types.float32), lambda context, builder, signature, given: build_exp(builder, given[0])


def _log(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        real, integer = ir.FloatType(), ir.IntType(32)
        # value = 2^n m, with m between √½ and √2, and log m = 2 artanh((m - 1) / (m + 1)).
        bits, shift = builder.bitcast(given[0], integer), integer(_MANTISSA_BITS)
        power = builder.ashr(builder.sub(bits, integer(_ROOT_HALF_BITS)), shift)
        rest = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), real)
        ratio = builder.fdiv(builder.fsub(rest, real(1)), builder.fadd(rest, real(1)))
        square, series = builder.fmul(ratio, ratio), real(2 / 9)
        for odd in (7, 5, 3, 1):
            series = builder.fadd(builder.fmul(series, square), real(2 / odd))
        return builder.fadd(builder.fmul(series, ratio), builder.fmul(builder.sitofp(power, real), real(_LOG_2)))

    return types.float32(types.float32), generate


# For kernels: the logarithm of a normal, positive float32. A loop over it vectorises.
log: Any = intrinsic(_log)
# For kernels: exp(max(value, LOWEST_EXPONENT)) in float32, for a value of at most 88. A loop over it vectorises.
exp: Any = intrinsic(_exp)
