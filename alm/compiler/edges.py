"""Arithmetic for loops that hold a user's rule: NumPy's answers at zero, infinity and NaN too.

Products and quotients are rounded as NumPy rounds them, so that `step / 10 <= 0.3` and other ties
fall the same way. Elsewhere LLVM may fuse a product with a sum, or multiply by a reciprocal.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from alm.compiler import vector
from alm.compiler.jit import jit

_strict: Callable[..., Any] = partial(jit, forceinline=True, fastmath=False)
_LEAST_NORMAL = 2.0**-1022


@_strict
def times(a: float, b: float) -> float:
    """a·b, rounded before anything is added to it."""
    return a * b


@_strict
def over(a: float, b: float) -> float:
    """a/b, by division."""
    return a / b


@_strict
def exp(x: float) -> Any:
    """The square of exp(x/2), which overflows and underflows where exp(x) does."""
    half = vector.exp(0.5 * x)
    return half * half


@_strict
def log(x: float) -> Any:
    """ln(x), for infinity and the smallest floats as well."""
    tiny = x < _LEAST_NORMAL
    result = vector.log(x * 2.0**54 if tiny else x) - (54 * math.log(2) if tiny else 0.0)
    return x if x == math.inf else result


@_strict
def power(a: float, b: float) -> Any:
    """aᵇ. A negative number has only whole powers."""
    size = 1.0 if (b == 0) | (abs(a) == 1) & (b == b) | (a == 1) else exp(b * log(abs(a)))
    whole = np.floor(b) == b
    odd = whole & (np.floor(0.5 * b) != 0.5 * b)
    signed = -size if (a < 0) & odd else size
    return signed if whole | (a >= 0) | (a == -math.inf) else math.nan
