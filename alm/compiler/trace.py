"""Runs equations on CasADi symbols, and prints what they did as a loop over scenarios.

Only numbers and generated names reach the printed source, never users' text.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import casadi

from alm import machine
from alm.arithmetic import ModelOps, Ops, Smooth, Value
from alm.compiler.jit import load
from alm.errors import InputError
from alm.spec import Spec

Traced = TypeVar("Traced", bound=Spec)

_HEADER = """import math

import numpy as np

from alm.compiler.jit import separate
from alm.compiler.vector import exp, log, total
"""
_FORMS = {
    casadi.OP_ASSIGN: "{0}",
    casadi.OP_ADD: "{0} + {1}",
    casadi.OP_SUB: "{0} - {1}",
    casadi.OP_MUL: "{0} * {1}",
    casadi.OP_DIV: "{0} / {1}",
    casadi.OP_NEG: "-{0}",
    casadi.OP_INV: "1.0 / {0}",
    casadi.OP_SQ: "{0} * {0}",
    casadi.OP_TWICE: "2.0 * {0}",
    casadi.OP_SQRT: "math.sqrt({0})",
    casadi.OP_EXP: "exp({0})",
    casadi.OP_LOG: "log({0})",
    casadi.OP_POW: "{0} ** {1}",
    casadi.OP_CONSTPOW: "{0} ** {1}",
    casadi.OP_FABS: "abs({0})",
    casadi.OP_SIGN: "np.sign({0})",
    casadi.OP_FLOOR: "np.floor({0})",
    casadi.OP_FMAX: "{1} if {1} > {0} else {0}",
    casadi.OP_FMIN: "{1} if {1} < {0} else {0}",
    casadi.OP_LT: "1.0 if {0} < {1} else 0.0",
    casadi.OP_LE: "1.0 if {0} <= {1} else 0.0",
    casadi.OP_EQ: "1.0 if {0} == {1} else 0.0",
    casadi.OP_NE: "1.0 if {0} != {1} else 0.0",
    casadi.OP_NOT: "1.0 if {0} == 0.0 else 0.0",
    casadi.OP_IF_ELSE_ZERO: "{1} if {0} != 0.0 else 0.0",
}


class Symbolic(ModelOps):
    """Exact arithmetic on traced symbols."""

    def maximum(self, a: Value, b: Value) -> Value:
        return casadi.fmax(a, b)

    def minimum(self, a: Value, b: Value) -> Value:
        return casadi.fmin(a, b)

    def absolute(self, a: Value) -> Value:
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


class SmoothSymbolic(Smooth, Symbolic):
    """Traced arithmetic with its corners rounded off."""

    absolute = Ops.absolute

    def __init__(self, smoothing: Value) -> None:
        super().__init__(smoothing)
        self.roots: list[Value] = []

    def _root(self, a: Value) -> Value:
        self.roots.append(casadi.sqrt(casadi.SX(a)))
        return self.roots[-1]


class Loop:
    """Collects the symbols that a loop over `j` reads, then prints that loop."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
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
        results = casadi.cse(
            casadi.densify(casadi.vertcat(*map(casadi.SX, [*stores.values(), *kept.values()])))
        )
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
                code, varies = _constant(function.instruction_constant(k)), False
            elif operation in _FORMS:
                code = _FORMS[operation].format(*(names[read] for read in reads))
                varies = any(names[read] in varying for read in reads)
            else:
                raise TypeError("it uses a function that cannot be compiled")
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


def _constant(value: float) -> str:
    if math.isnan(value):  # what CasADi makes of float(symbol), and so of math.exp(symbol)
        raise TypeError("it turns a symbol into a float")
    return repr(value).replace("inf", "math.inf")


def parameters(spec: Spec) -> Iterator[float]:
    """Every float in `spec`, in the order in which its kernel expects them."""
    for _, value in spec:
        if isinstance(value, float):
            yield value
        elif isinstance(value, Spec):
            yield from parameters(value)


def _structure(spec: Spec, floats: bool) -> Hashable:
    """What decides the kernel's source: everything in `spec`, with or without its floats."""
    parts: list[Hashable] = [type(spec)]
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
    for key in keys:
        loop = Loop(lanes)
        symbols = (loop.scalar("parameters", i) for i in itertools.count())
        try:
            source = write(_with_symbols(spec, symbols) if key is keys[0] else spec, loop, *options)
        except Exception as error:  # CasADi raises plain Exception
            failure = error
        else:
            return _KERNELS.setdefault(key, load("\n".join([_HEADER, *loop.functions, "", source])))
    raise InputError(
        f"A rule could not be compiled: {str(failure).splitlines()[0]}. Write it with arithmetic "
        "and the functions of `ops`; `if`, `max` and `math` do not work on accounts."
    ) from failure
