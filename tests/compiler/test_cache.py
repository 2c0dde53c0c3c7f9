"""Whatever befalls the cache, the answer is right."""

import errno
import runpy
from pathlib import Path

import pytest
from numba.core import event

from alm.compiler.jit import load

SOURCE = """
from alm.compiler.jit import jit

@jit
def helper(x):
    return {} * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ALM_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def use(write, cache):
    """Defines a function afresh, as a new run would. Gives its answer, and whether it was compiled."""

    def use(factor=3, argument=2.0):
        path = write("source/helpers.py", SOURCE.format(factor))
        with event.install_recorder("numba:compile") as compiled:
            answer = runpy.run_path(str(path), run_name=__name__)["helper"](argument)
        return answer, bool(compiled.buffer)

    return use


def test_a_helper_is_kept_in_the_cache_folder_and_nowhere_else(use, cache, tmp_path):
    assert [use(), use()] == [(6, True), (6, False)]
    assert [path.name for path in (tmp_path / "source").iterdir()] == ["helpers.py"]
    (kept,) = cache.iterdir()
    kept.unlink()
    assert use() == (6, True)


def test_other_source_or_other_types_are_compiled_apart(use):
    assert [use(), use(4), use(argument=1j), use()] == [
        (6, True),
        (8, True),
        (3j, True),
        (6, False),
    ]


def zeroed_inside(content):
    start = len(content) // 4
    return content[:start] + bytes(200) + content[start + 200 :]


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[: len(x) // 2], zeroed_inside])
def test_a_damaged_file_is_compiled_afresh_and_mended(use, cache, damage):
    use()
    (kept,) = cache.iterdir()
    kept.write_bytes(damage(kept.read_bytes()))
    assert [use(), use()] == [(6, True), (6, False)]


def test_a_full_disk_costs_only_the_compiling(cache, monkeypatch):
    attempts = []

    def full(path, content):
        attempts.append(path.parent)
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert load("def kernel(x):\n    return x + 41.5\n")(0.5) == 42
    assert attempts == [cache] and not list(cache.iterdir())
