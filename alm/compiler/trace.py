"""Runs equations on symbols, and compiles what they did into a kernel's loops over scenarios.

Only numbers and generated names reach a kernel's source, never users' text.
"""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from alm import machine
from alm.arithmetic import Value
from alm.compiler.instructions import FLOAT
from alm.compiler.jit import load
from alm.compiler.passes import Cell, Passes
from alm.compiler.symbols import Symbol, Symbolic
from alm.errors import InputError
from alm.spec import Array, Spec

__all__ = ["Loop", "Symbolic", "aligned", "kernel", "parameters"]

Traced = TypeVar("Traced", bound=Spec)
_CACHE_LINE = 8  # floats


def aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + _CACHE_LINE)
    first = -(spare.__array_interface__["data"][0] // 8) % _CACHE_LINE
    return spare[first : first + size].reshape(shape)


class Loop:
    """Collects the symbols that a kernel reads, and the loops over a tile of scenarios that it calls."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.loads: dict[Symbol, Cell] = {}
        self.calls: dict[str, Passes] = {}
        self._symbols: dict[Cell, Symbol] = {}

    def scalar(self, array: str, index: int) -> Value:
        """A symbol for a number that all scenarios share."""
        return self.read(Cell(array, index, by_scenario=False))

    def lane(self, array: str, row: int = 0) -> Value:
        """A symbol for a number that differs by scenario."""
        return self.read(self.cell(array, row))

    def cell(self, array: str, row: int = 0) -> Cell:
        """The scenarios' places in a row of a flat array."""
        return Cell(array, row)

    def read(self, cell: Cell) -> Symbol:
        """A symbol for what a cell holds."""
        symbol = self._symbols.setdefault(
            cell, Symbol(by_scenario=cell.by_scenario, axis=cell.axis)
        )
        self.loads[symbol] = cell
        return symbol

    def call(
        self, stores: Mapping[Cell, Value], given: Mapping[Symbol, Cell] = {}, late: bool = False
    ) -> str:
        """The source that calls a loop which assigns the values of `stores` to its keys.

        The symbols that are `given` are read from their cells, and not worked out again. No two of
        the arrays may overlap.
        """
        if not stores:
            return "None"
        passes = Passes(stores, self.loads | dict(given), late)
        digest = hashlib.sha256(f"{self.lanes} {passes.listing()}".encode()).hexdigest()
        self.calls[name := f"loop_{digest[:32]}"] = passes  # so the source changes with the code
        return f"{name}(({', '.join(passes.arrays)},))"

    def places(self) -> dict[str, list[Cell]]:
        """The cells that the loops write to, by array."""
        found = defaultdict(list)
        for passes in self.calls.values():
            for cell in (*passes.stores, *passes.scratch.values()):
                found[cell.array].append(cell)
        return dict(found)

    def compiled(self, source: str) -> Any:
        """The function `kernel` of a source that calls these loops."""
        return load(source, {name: self._intrinsic(name) for name in self.calls})

    def _intrinsic(self, name: str) -> Any:
        passes = self.calls[name]

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            kind = ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * len(passes.arrays))
            function = ir.Function(builder.module, kind, builder.module.get_unique_name(name))
            function.linkage = "internal"
            function.attributes.add("noinline")
            for argument in function.args:
                argument.add_attribute("noalias")
            inner = ir.IRBuilder(function.append_basic_block())
            width = 8 if "+avx512f" in context.codegen().magic_tuple()[-1] else 4
            arrays = dict(zip(passes.arrays, function.args, strict=True))
            passes.emit(inner, arrays, self.lanes, width)
            inner.ret_void()
            given = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            builder.call(
                function, [context.make_array(t)(context, builder, x).data for t, x in given]
            )

        def typed(typing_context: Any, arrays: Any) -> Any:
            assert all(x.layout == "C" and x.dtype == numba.float64 for x in arrays)
            return numba.void(arrays), emit

        return intrinsic(typed)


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
    write: Callable[..., Any], spec: Spec, lanes: int, options: Sequence[Hashable] = ()
) -> Any:
    """The compiled form of the source that `write(spec, loop, *options)` gives; or else what it gives.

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
    write: Callable[..., Any], spec: Spec, lanes: int, options: Sequence[Hashable], keys: list[Any]
) -> Any:
    for key in keys:
        loop = Loop(lanes)
        symbols = (loop.scalar("parameters", i) for i in itertools.count())
        try:
            found = write(_with_symbols(spec, symbols) if key is keys[0] else spec, loop, *options)
        except (InputError, TypeError) as error:
            failure = error
        else:
            return _KERNELS.setdefault(
                key, loop.compiled(found) if isinstance(found, str) else found
            )
    if isinstance(failure, InputError):
        raise InputError(f"A rule could not be compiled. {failure}") from failure
    raise InputError(
        f"A rule could not be compiled: {str(failure).splitlines()[0]}. Write it with arithmetic "
        "and the functions of `ops`; `if`, `max` and `math` do not work on accounts."
    ) from failure
