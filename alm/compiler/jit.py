"""Compiles functions with Numba, and keeps the machine code on disk."""

import hashlib
import inspect
import linecache
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from alm.compiler.cache import MachineCode
from alm.progress import show_compiling

# Not all of fastmath: NaN must stay NaN, and `vector.exp` relies on the order of its sums.
# No loop allocates, so none needs Numba's runtime, whose reference counts make threads queue.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_LOADING = threading.Lock()

Function = TypeVar("Function", bound=Callable[..., Any])


class _Cached(CPUDispatcher):  # type: ignore[misc]
    """What `numba.njit` makes of a function, with alm's cache in place of Numba's."""

    def __init__(self, function: Callable[..., Any], source: bytes, **options: Any) -> None:
        plain = {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=plain | _OPTIONS | options)
        name = f"{function.__module__}.{function.__qualname__}"
        self._cache = MachineCode(f"{name} {_digest(source)}")
        show_compiling()


def _digest(source: bytes) -> str:
    """Tells one source from another. It covers the compiler, whose code goes into every loop."""
    return hashlib.sha256(source + _own_source()).hexdigest()[:24]


@cache
def _own_source() -> bytes:
    return b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))


def jit(function: Callable[..., Any], uses: Sequence[ModuleType] = (), **options: Any) -> Any:
    """Compile on first use. With nowhere to keep the result, compile in every process.

    It is compiled again when its own file changes, or one of the modules whose code it `uses`.
    """
    files = [inspect.getfile(function), *map(inspect.getfile, uses)]
    source = b"".join(Path(file).read_bytes() for file in files)
    return _Cached(function, source, **options)


def digest_of(module: ModuleType) -> str:
    """For generated source that calls a module's loops, so that it is compiled again when they change."""
    return _digest(Path(inspect.getfile(module)).read_bytes())


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that their loops can use vector instructions."""
    plain = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**_OPTIONS | plain)(function))


class _Unaliased(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def separate(function: Callable[..., Any]) -> Any:
    """Compile a helper whose array arguments never overlap.

    Without that promise LLVM checks every pair of accesses as it runs, and when a loop has more
    than a few, it gives up on vector instructions: ten times slower.
    """
    plain = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": {"contract", "arcp"}}
    return numba.njit(pipeline_class=_Unaliased, **_OPTIONS | plain)(function)


def load(source: str, names: Mapping[str, Any] = {}) -> Any:
    """The function `kernel` from generated source that may use `names`, compiled once for all runs."""
    name = f"alm_kernel_{_digest(source.encode())}"
    with _LOADING:
        if name not in sys.modules:
            module: Any = ModuleType(name)
            # The source stays in memory, where tracebacks and `inspect` can find it.
            file = module.__file__ = f"<{name}>"
            linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
            vars(module).update(names)
            exec(compile(source, file, "exec"), vars(module))
            module.kernel = _Cached(module.kernel, source.encode(), fastmath=False)
            sys.modules[name] = module
        return sys.modules[name].kernel
