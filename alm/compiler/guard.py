"""Stands between a model and a user's rule, so that the rule sees only quantities."""

from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

import numpy as np

from alm.arithmetic import ModelOps, Ops, Value
from alm.compiler.quantity import RULE_OPS, Known, Quantity, quantity
from alm.errors import AlmError, InputError
from alm.spec import Spec

Rule = TypeVar("Rule", bound=Spec)


def is_users(spec: Spec) -> bool:
    """Whether its class comes from outside this package."""
    return not type(spec).__module__.startswith("alm.")


def holds_users(spec: Spec) -> bool:
    """Whether it is a user's, or any part of it is."""
    return is_users(spec) or any(holds_users(x) for _, x in spec if isinstance(x, Spec))


def guarded(rule: Rule, ops: Ops, given: Collection[str] = ()) -> Rule:
    """The rule, with methods that mean the same under every `ops`.

    `given` names the fields of their arguments that no decision moves. The package's own rules
    keep to what the libraries agree on, and are faster as they are.
    """
    if not is_users(rule):
        return rule
    assert isinstance(ops, ModelOps)
    return cast(Rule, _Guarded(rule, ops, given))


class _Guarded:
    def __init__(self, rule: Spec, ops: ModelOps, given: Collection[str]) -> None:
        self._ops, self._given = ops, given
        self._rule = self._with_quantities(rule)
        self._last: tuple[Any, Any] = (None, None)

    def __getattr__(self, name: str) -> Callable[..., Value]:
        def call(situation: Any, *others: Any) -> Value:
            if self._last[0] is not situation:
                self._last = situation, self._wrap(situation, True)
            arguments = [RULE_OPS if x is self._ops else self._wrap(x, True) for x in others]
            try:
                with self._ops.literally():
                    return quantity(getattr(self._rule, name)(self._last[1], *arguments)).value
            except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
                cure = "" if isinstance(error, AlmError) else f". {_cure(error)}"
                raise InputError(f"{type(self._rule).__name__}.{name}: {error}{cure}") from error

        return call

    def _with_quantities(self, spec: Spec) -> Spec:
        changes: dict[str, Any] = {}
        for name, value in vars(spec).items():
            if isinstance(value, float) or self._ops.is_symbol(value):
                changes[name] = self._wrap(value, False)
            elif isinstance(value, Spec):
                changes[name] = self._with_quantities(value)
        return spec.model_copy(update=changes)

    def _wrap(self, value: Any, steered: bool) -> Any:
        if isinstance(value, np.ndarray):
            if not value.ndim:
                return quantity(value)
            return Quantity(value.astype(float, copy=False), self._ops, steered)
        if isinstance(value, (float, int, np.number)):
            return Known(value, isinstance(value, bool))
        if hasattr(value, "_fields"):
            fields = zip(value._fields, value, strict=True)
            return value._make([self._wrap(x, steered and k not in self._given) for k, x in fields])
        if isinstance(value, tuple | list):
            return tuple(self._wrap(x, steered) for x in value)
        return Quantity(value, self._ops, steered) if self._ops.is_symbol(value) else value


def _cure(error: Exception) -> str:
    if isinstance(error, ArithmeticError | ValueError):
        return "Check the rule's keys, or test for this case with `if`."
    return "A rule may use arithmetic, comparisons and the functions of `ops`."
