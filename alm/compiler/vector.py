"""Elementary functions in plain arithmetic, so that loops which call them use vector instructions.

Numba and NumPy call the C library for these, one value at a time, at five to ten times the cost.
All are good to a few units in the last place.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.extending import intrinsic

from alm.compiler.jit import jit
from alm.spec import Array

_LN2_HIGH = 6.93147180369123816490e-01  # ln 2 in two parts, the first ending in zero bits
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))
_SINE_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(19, 0, -2))
_COSINE_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(18, -1, -2))

_inlined: Callable[..., Any] = partial(jit, forceinline=True)


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typed)


to_bits = _reinterpret(numba.float64, numba.int64)
from_bits = _reinterpret(numba.int64, numba.float64)


@_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the odd and even powers side by side, which halves the wait for each."""
    odd, even = coefficients[0], coefficients[1]
    for i in range(2, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[i], even * (x * x) + coefficients[i + 1]
    return odd * x + even


@_inlined
def _to_float(whole: int) -> Any:
    """Exact below 2⁵¹. Most processors have no vector instruction for the plain conversion."""
    return from_bits(whole + _ROUNDER_BITS) - _ROUNDER


@_inlined
def exp(x: float) -> Any:
    """exp(x) = 2ᵏ·exp(r), with |r| ≤ ln(2)/2. Arguments are held within ±708."""
    x = -708.0 if x < -708.0 else x
    x = 708.0 if x > 708.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return _polynomial(_EXP_SERIES, r) * from_bits((to_bits(shifted) + 1023) << 52)


@_inlined
def log(x: float) -> Any:
    """ln(x) = k·ln(2) + 2·atanh((m - 1)/(m + 1)), with x = 2ᵏ·m and m near 1."""
    exponent = (to_bits(x) - _SQRT_HALF_BITS) >> 52
    m = from_bits(to_bits(x) - (exponent << 52))
    k = _to_float(exponent)
    s = (m - 1) / (m + 1)
    result = k * _LN2_HIGH + (s * _polynomial(_ATANH_SERIES, s * s) + k * _LN2_LOW)
    return result if x > 0 else (-math.inf if x == 0 else math.nan)


@partial(jit, fastmath={"reassoc"})
def total(values: Array) -> float:
    """The sum of an array."""
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@jit
def box_muller(words: Any, normals: Array) -> None:
    """Two standard normals from each random int64: (rows, n) words fill (rows, 2n) normals.

    Forty bits give the radius, which so reaches 7.5, and 24 give the angle.
    """
    half = words.shape[1]
    for row in range(words.shape[0]):
        source, first, second = words[row], normals[row, :half], normals[row, half:]
        for j in range(half):
            word = source[j]
            radius = math.sqrt(-2 * log((_to_float(word & (2**40 - 1)) + 0.5) / 2**40))
            angle = ((_to_float((word >> 40) & (2**23 - 1)) + 0.5) / 2**23 - 0.5) * math.pi
            cosine = _polynomial(_COSINE_SERIES, angle * angle)
            first[j] = radius * angle * _polynomial(_SINE_SERIES, angle * angle)
            second[j] = radius * (-cosine if word < 0 else cosine)


@jit
def lognormal_returns(normals: Array, mean: Array, sd: Array) -> None:
    """Replace each z in (steps, assets, scenarios) by exp(mean + sd·z) - 1, for its asset."""
    for step in range(normals.shape[0]):
        for asset in range(normals.shape[1]):
            row, centre, spread = normals[step, asset], mean[asset], sd[asset]
            for j in range(row.size):
                row[j] = exp(centre + spread * row[j]) - 1


@jit
def autoregress(normals: Array, kept: float, pull: float, sd: float, series: Array) -> None:
    """Fill in each later row of `series` as kept·last + pull + sd·z, with z the step's first normal."""
    for step in range(normals.shape[0]):
        last, shocks, new = series[step], normals[step, 0], series[step + 1]
        for j in range(new.size):
            new[j] = kept * last[j] + pull + sd * shocks[j]
