"""Keeps Numba's machine code in alm's cache folder. No fault there costs more than compiling again.

Numba's own cache lies beside the source, raises an error when the disk is full, and hands damaged
code to LLVM, which ends the process. Here each function has one file, led by its checksum.
"""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, NullCache

_CHECKSUM_BYTES = 32


class _Packing(CompileResultCacheImpl):  # type: ignore[misc]
    """Numba's way to turn compiled code into data and back, without its search for a folder."""

    def __init__(self) -> None:
        pass


class MachineCode(NullCache):  # type: ignore[misc]
    """The cache of one function. `identity` must change whenever its source does."""

    def __init__(self, identity: str) -> None:
        self._identity = identity

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function for these argument types, or None if there is no sound copy."""
        path = self._path(signature, context.codegen())
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, content):
            return None
        if (
            b"NRT_" in content
        ):  # only Numba's runtime needs its typing tables, which are slow to load
            context.refresh()
        return _Packing().rebuild(context, pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function, if there is room."""
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        path = self._path(signature, compiled.codegen)
        content = serialize.dumps(_Packing().reduce(compiled))
        draft = path.with_name(f".{uuid.uuid4().hex}.draft")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            try:
                draft.write_bytes(_checksum(path, content) + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        key = (self._identity, signature, processor, sys.version, numba.__version__, np.__version__)
        folder = os.environ.get("ALM_CACHE_DIR") or platformdirs.user_cache_dir("alm")
        return Path(folder) / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.code"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
