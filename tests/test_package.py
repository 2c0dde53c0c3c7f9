"""The wheel, as a user gets it."""

import os
import subprocess
import sys
import zipfile
from importlib import import_module

import pytest


def test_the_wheel_runs_from_another_folder_with_nowhere_to_write(request, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=request.config.rootpath, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        assert {name.split("/")[0].split("-")[0] for name in archive.namelist()} == {
            "alm",
            "alm_toolkit",
        }
    # Files where the caches would go stand in for permissions, which do not hold root back.
    for folder in [path for path in (tmp_path / "site").rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    env = (
        os.environ
        | {"PYTHONPATH": str(tmp_path / "site")}
        | dict.fromkeys(("ALM_CACHE_DIR", "XDG_CACHE_HOME"), str(wheel))
    )
    script = "import alm.cli; print(alm.cli.__file__); alm.cli.main()"
    words = [
        "run",
        "with-profits",
        "--set",
        "fund.bonus=working-party",
        "--set",
        "fund.reserving=solvency",
        "--set",
        "fund.guarantee=0.03",
        "--out",
        "out",
    ]
    run = subprocess.run(
        [sys.executable, "-c", script, *words],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert (
        run.stdout.startswith(str(tmp_path / "site"))
        and "Shareholders' excess return" in run.stdout
    )


@pytest.mark.parametrize(
    "package",
    ["", ".curves", ".scenarios", ".decrements", ".with_profits", ".unit_linked", ".optimise"],
)
def test_every_public_name_is_there_and_in_the_manual(request, package):
    module = import_module(f"alm{package}")
    manual = (request.config.rootpath / "docs/python.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__ and f"`{name}" in manual, name


def test_the_lock_files_have_hashes_and_no_addresses(request):
    for path in request.config.rootpath.glob("*.lock"):
        text = path.read_text()
        assert "://" not in text and text.count("--hash=sha256:") >= text.count("==") > 20
