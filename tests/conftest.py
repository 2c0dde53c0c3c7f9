import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

ROOT = Path(__file__).parent.parent
os.environ.setdefault("ALM_CACHE_DIR", str(ROOT / ".pytest_cache" / "kernels"))

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def write(tmp_path):
    """Writes a file in a folder of the test's own."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in that folder. An exception that escapes it fails the test."""
    from alm.cli import app

    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="session")
def wilkie():
    from alm.scenarios import Wilkie

    return Wilkie(count=500).generate()
