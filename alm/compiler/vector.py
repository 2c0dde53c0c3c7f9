"""Elementary functions for Numba's loops, which can then use vector instructions; and the draws' loops."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.extending import intrinsic

from alm.compiler import instructions
from alm.compiler.instructions import Register, polynomial
from alm.compiler.jit import jit
from alm.spec import Array

_SINE_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(19, 0, -2))
_COSINE_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(18, -1, -2))


def _for_numba(
    function: Callable[[Register], Any], source: Any = numba.float64, target: Any = numba.float64
) -> Any:
    def typed(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return function(Register(builder, arguments[0])).value

        return target(source), emit

    return intrinsic(typed)


exp, log = _for_numba(instructions.exp), _for_numba(instructions.log)
to_bits = _for_numba(Register.bits, target=numba.int64)
from_bits = _for_numba(Register.bits, source=numba.int64)
_to_float = _for_numba(instructions.to_float, source=numba.int64)
_sine_over_angle = _for_numba(partial(polynomial, _SINE_SERIES))
_cosine = _for_numba(partial(polynomial, _COSINE_SERIES))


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
            cosine = _cosine(angle * angle)
            first[j] = radius * angle * _sine_over_angle(angle * angle)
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
