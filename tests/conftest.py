import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

ROOT = Path(__file__).parent.parent
os.environ.setdefault("ALM_CACHE_DIR", str(ROOT / ".pytest_cache" / "kernels"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more threads only spin on matrices this small
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    # Or each process that a test starts would compile every library anew.
    sys.pycache_prefix = os.environ["PYTHONPYCACHEPREFIX"] = str(
        ROOT / ".pytest_cache" / "bytecode"
    )
    sys.dont_write_bytecode = False

gc.set_threshold(500_000)  # as the command does: the libraries make many objects that last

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


@pytest.fixture
def small_studies(monkeypatch):
    """Cuts every study file down to few scenarios, few mixes, and three points of each sweep."""
    from alm.studies import files

    read = files.read

    def read_small(path):
        study = read(path)
        counts = {"scenarios": 200, "tuning": 200, "valuation": 256, "validation": 500}
        for section, most in counts.items():
            if study.get(section, {}).get("count", 0) > most:
                study[section]["count"] = most
        if any("tune" in strategy for strategy in study.get("strategies", ())):
            study.setdefault("tuning", {"count": counts["tuning"]})
        if study.get("kind") == "with-profits":
            study["solver"] = {"points": 16, "starts": 1} | study.get("solver", {})
        for key, values in study.get("sweep", {}).items():
            if isinstance(values, list) and len(values) > 3:
                study["sweep"][key] = [values[0], values[len(values) // 2], values[-1]]
        return study

    monkeypatch.setattr(files, "read", read_small)


@pytest.fixture(scope="session")
def wilkie():
    from alm.scenarios import Wilkie

    return Wilkie(count=500).generate()
