"""Compiles functions with Numba, and keeps the machine code on disk."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.compiler import Compiler

# Not all of fastmath: NaN must stay NaN, and `vector.exp` relies on the order of its sums.
# No loop allocates, so none needs Numba's runtime, whose reference counts make threads queue.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_LOADING = threading.Lock()


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use. With nowhere to keep the result, compile in every process."""
    try:
        return numba.njit(cache=True, **_OPTIONS | options)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS | options)(function)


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


def load(source: str) -> Any:
    """The function `kernel` from generated source, compiled once for all runs."""
    # Numba notices changes to a kernel's own file only, so its name covers what it calls too.
    helpers = b"".join(Path(__file__).with_name(n).read_bytes() for n in ("jit.py", "vector.py"))
    name = "alm_kernel_" + hashlib.sha256(source.encode() + helpers).hexdigest()[:24]
    with _LOADING:
        if name not in sys.modules:
            folder = os.environ.get("ALM_CACHE_DIR") or platformdirs.user_cache_dir("alm")
            try:
                path = _store(Path(folder) / f"{name}.py", source)
            except OSError:
                folder = tempfile.mkdtemp(prefix="alm-")
                atexit.register(shutil.rmtree, folder, ignore_errors=True)
                path = _store(Path(folder) / f"{name}.py", source)
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None and spec.loader is not None
            module: Any = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            module.kernel = jit(module.kernel)
            sys.modules[name] = module
        return sys.modules[name].kernel


def _store(path: Path, source: str) -> Path:
    """Write the file unless it is there: a new time stamp would throw away its machine code."""

    def present() -> bool:
        with suppress(FileNotFoundError):
            return path.read_bytes() == source.encode()
        return False

    if not present():
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(source.encode())
        if present():  # another process got there first
            Path(draft.name).unlink()
        else:
            Path(draft.name).replace(path)
    return path
