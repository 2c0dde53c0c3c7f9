"""Runs equations on CasADi symbols, and prints what they did as a loop over scenarios.

Only numbers and generated names reach the printed source, never users' text.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import casadi
import numpy as np

from alm import machine
from alm.arithmetic import ModelOps, Smooth, Value
from alm.compiler import forms
from alm.compiler.guard import holds_users
from alm.compiler.jit import load
from alm.errors import InputError
from alm.spec import Spec

Traced = TypeVar("Traced", bound=Spec)


@contextmanager
def _unsimplified() -> Iterator[None]:
    """CasADi would make 0 of 0·x and of x - x, and 1 of x/x, even where NumPy has NaN."""
    before = casadi.GlobalOptions.getSimplificationOnTheFly()
    casadi.GlobalOptions.setSimplificationOnTheFly(False)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        casadi.GlobalOptions.setSimplificationOnTheFly(before)


class Symbolic(ModelOps):
    """Exact arithmetic on traced symbols."""

    def maximum(self, a: Value, b: Value) -> Value:
        return casadi.fmax(a, b)

    def minimum(self, a: Value, b: Value) -> Value:
        return casadi.fmin(a, b)

    def magnitude(self, a: Value) -> Value:
        return casadi.fabs(a)

    def log(self, a: Value) -> Value:
        return casadi.log(a)

    def exp(self, a: Value) -> Value:
        return casadi.exp(a)

    def power(self, a: Value, exponent: Value) -> Value:
        return casadi.exp(exponent * casadi.log(a))

    def where(self, condition: Value, a: Value, b: Value) -> Value:
        return casadi.if_else(casadi.SX(condition), a, b)

    def floor(self, a: Value) -> Value:
        return casadi.floor(a)

    def root(self, a: Value) -> Value:
        return casadi.sqrt(a)

    def raised(self, a: Value, exponent: Value) -> Value:
        return casadi.power(a, exponent)

    def remainder(self, a: Value, b: Value) -> Value:
        return casadi.fmod(a, b)

    def indicator(self, comparison: Value) -> Value:
        return comparison

    def is_symbol(self, value: object) -> bool:
        return isinstance(value, casadi.SX | casadi.DM)

    def literally(self) -> AbstractContextManager[Any]:
        return _unsimplified()


class SmoothSymbolic(Smooth, Symbolic):
    """Traced arithmetic with its corners rounded off."""

    root = Symbolic.root

    def __init__(self, smoothing: Value) -> None:
        super().__init__(smoothing)
        self.roots: list[Value] = []

    def _root(self, a: Value) -> Value:
        self.roots.append(casadi.sqrt(casadi.SX(a)))
        return self.roots[-1]


class Loop:
    """Collects the symbols that a loop over `j` reads, then prints that loop."""

    def __init__(self, lanes: int, strict: bool = False) -> None:
        self.lanes, self.strict = lanes, strict
        self.functions: list[str] = []
        self._sources: dict[str, Value] = {}

    def scalar(self, array: str, index: int) -> Value:
        """A symbol for a number that all scenarios share."""
        return self._symbol(f"{array}[{index}]")

    def lane(self, array: str, row: int = 0) -> Value:
        """A symbol for a number that differs by scenario."""
        return self._symbol(self.cell(array, row))

    def cell(self, array: str, row: int = 0) -> str:
        """Scenario j's place in a row of a flat array. Constant offsets let LLVM vectorise."""
        return f"{array}[{row * self.lanes} + j]"

    def _symbol(self, source: str) -> Value:
        return self._sources.setdefault(source, casadi.SX.sym("x"))

    def call(self, stores: Mapping[str, Value], kept: Mapping[str, Value] = {}) -> str:
        """Print a function that assigns the values of `stores` to its keys, and give its call.

        The values of `kept` are read from its keys, and not worked out again.
        """
        values = casadi.vertcat(*map(casadi.SX, [*stores.values(), *kept.values()]))
        with _unsimplified() if self.strict else nullcontext():
            results = casadi.cse(casadi.densify(values))
        function = casadi.Function("f", [casadi.vertcat(*self._sources.values())], [results])
        sources, targets = list(self._sources), list(stores)
        recalled = _origins(function, dict(enumerate(kept, len(stores))))
        names: dict[int, str] = {}
        varying: set[str] = set()
        arrays = {target.partition("[")[0] for target in targets}
        before, inside, after = [], [], []
        for k in range(function.n_instructions()):
            operation = function.instruction_id(k)
            reads, writes = function.instruction_input(k), function.instruction_output(k)
            if operation == casadi.OP_OUTPUT:
                if writes[1] < len(targets):  # the outputs after these are the kept ones
                    after.append(f"    {targets[writes[1]]} = {names[reads[0]]}")
                continue
            if operation == casadi.OP_INPUT or k in recalled:
                code = recalled.get(k) or sources[reads[1]]
                varies = code.endswith("j]")
                arrays.add(code.partition("[")[0])
            elif operation == casadi.OP_CONST:
                code, varies = forms.constant(function.instruction_constant(k)), False
            else:
                operands = [names[read] for read in reads]
                varies = any(operand in varying for operand in operands)
                code = forms.form(operation, self.strict, varies).format(*operands)
            names[writes[0]] = f"v{k}"
            if varies:
                varying.add(f"v{k}")
                inside.append(f"    v{k} = {code}")
            else:
                before.append(f"v{k} = {code}")
        lines = [*before, f"for j in range({self.lanes}):", *inside, *after]
        call = f"loop{len(self.functions)}({', '.join(sorted(arrays))})"
        self.functions.append("\n    ".join([f"\n\n@separate\ndef {call}:", *lines]))
        return call


def is_part_of(part: Value, expressions: Sequence[Value]) -> bool:
    """Whether working out the expressions works out this one on the way."""
    whole = casadi.vertcat(*expressions)
    return bool(casadi.n_nodes(casadi.vertcat(whole, part)) == casadi.n_nodes(whole))


def _origins(function: Any, labels: Mapping[int, str]) -> dict[int, str]:
    """The instruction that computes each labelled output of a function, with that label."""
    latest: dict[int, int] = {}
    found = {}
    for k in range(function.n_instructions()):
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if function.instruction_id(k) != casadi.OP_OUTPUT:
            latest[writes[0]] = k
        elif writes[1] in labels:
            found[latest[reads[0]]] = labels[writes[1]]
    return found


def parameters(spec: Spec) -> Iterator[float]:
    """Every float in `spec`, in the order in which its kernel expects them."""
    for _, value in spec:
        if isinstance(value, float):
            yield value
        elif isinstance(value, Spec):
            yield from parameters(value)


def _structure(spec: Spec, floats: bool) -> Hashable:
    """What decides the kernel's source: everything in `spec`, with or without its floats."""
    parts: list[Hashable] = [type(spec), repr(spec.__pydantic_private__)]
    for _, value in spec:
        if isinstance(value, Spec):
            parts.append(_structure(value, floats))
        else:
            parts.append(float if isinstance(value, float) and not floats else repr(value))
    return tuple(parts)


def _with_symbols(spec: Traced, symbols: Iterator[Value]) -> Traced:
    changes = {}
    for name, value in spec:
        if isinstance(value, float):
            changes[name] = next(symbols)
        elif isinstance(value, Spec):
            changes[name] = _with_symbols(value, symbols)
    return spec.model_copy(update=changes)


_KERNELS: dict[Hashable, Any] = {}


def kernel(
    write: Callable[..., str], spec: Spec, lanes: int, options: Sequence[Hashable] = ()
) -> Any:
    """The compiled form of the source that `write(spec, loop, *options)` prints.

    The floats in `spec` are read from the kernel's argument `parameters`, so that a sweep compiles
    once. A rule that needs their values (`if self.cap > 0`) is compiled for each set of them.
    """
    keys = [(write, lanes, *options, _structure(spec, floats)) for floats in (False, True)]
    for key in keys:
        if key in _KERNELS:
            return _KERNELS[key]
    with machine.SYMBOLS:
        return _compile(write, spec, lanes, options, keys)


def _compile(
    write: Callable[..., str], spec: Spec, lanes: int, options: Sequence[Hashable], keys: list[Any]
) -> Any:
    strict = holds_users(spec)
    header = forms.strict_header() if strict else forms.HEADER
    for key in keys:
        loop = Loop(lanes, strict)
        symbols = (loop.scalar("parameters", i) for i in itertools.count())
        try:
            source = write(_with_symbols(spec, symbols) if key is keys[0] else spec, loop, *options)
        except Exception as error:  # CasADi raises plain Exception
            failure = error
        else:
            return _KERNELS.setdefault(key, load("\n".join([header, *loop.functions, "", source])))
    if isinstance(failure, InputError):
        raise InputError(f"A rule could not be compiled. {failure}") from failure
    raise InputError(
        f"A rule could not be compiled: {str(failure).splitlines()[0]}. Write it with arithmetic "
        "and the functions of `ops`; `if`, `max` and `math` do not work on accounts."
    ) from failure
