"""Finds out whether a user's rule may jump, which a solver that follows slopes cannot see."""

from collections.abc import Callable, Sequence

import numpy as np

from alm.arithmetic import ModelOps, Value
from alm.spec import Array

_PARTS = 4
_ROUNDS = 18  # which narrow each way to 1e-11 of its length
_LEAST_JUMP = 1e-7


class _Listening(ModelOps):
    """Exact arithmetic that notes a comparison or a rounding of what the decisions move."""

    def __init__(self) -> None:
        self.heard = False

    def jump(self) -> None:
        self.heard = True


def may_jump(
    outcome: Callable[[Sequence[Value], ModelOps], Array], start: Array, ends: Array
) -> bool:
    """Whether `outcome(decisions, ops)`, with a value for each scenario, may jump.

    Any comparison or rounding counts. Arithmetic can jump too, as x/|x| does. So each scenario
    goes from `start` to its row of `ends`, and closes in on the part that is least like the rest.
    """
    ops, scenarios = _Listening(), np.arange(len(ends))
    low, width = np.zeros(len(ends)), 1.0
    for _ in range(_ROUNDS):
        width /= _PARTS
        shares = low + width * np.arange(_PARTS + 1)[:, None]
        decisions = [x + shares * (end - x) for x, end in zip(start, ends.T, strict=True)]
        with np.errstate(all="ignore"):
            values = outcome(decisions, ops)
            steps = np.diff(values, axis=0)
            oddness = np.nan_to_num(abs(steps - np.median(steps, axis=0)))
        if ops.heard:
            return True
        oddest = oddness.argmax(axis=0)
        low = shares[oddest, scenarios]
    return bool((oddness > _LEAST_JUMP * np.maximum(abs(values[0]), 1)).any())
