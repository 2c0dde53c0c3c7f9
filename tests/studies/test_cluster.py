"""Real Dask workers that differ from this process, or die."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import alm
from alm import machine
from alm.studies import cluster, provenance
from alm.studies.folder import Folder
from alm.studies.plan import Plan

STUDY = {
    "kind": "pricing",
    "basis": {"rate": 0.05, "volatility": 0.2},
    "sweep": {"contract.term": list(range(1, 21))},
}
LOCAL = {"host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture
def scheduler():
    """A scheduler with one worker, which is in this process."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **LOCAL,
    ) as started:
        yield started


def test_a_second_worker_with_other_code_is_refused_and_saves_nothing(scheduler, tmp_path):
    other = tmp_path / "other"
    shutil.copytree(Path(alm.__file__).parent, other / "alm")
    shutil.copytree(machine.shipped("scenarios"), other / "scenarios")
    with (other / "alm/studies/plan.py").open("a") as file:
        file.write("\nPlan.run = lambda *_: Outcome(tables={'premiums': {'premium': [-1.0]}})\n")
    (other / "alm/studies/cluster.py").unlink()  # the check must not rely on the worker's own
    address = scheduler.scheduler_address
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = subprocess.Popen(
        [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", *options],
        cwd=other,
        env=os.environ | {"PYTHONPATH": str(other)},
        stderr=subprocess.DEVNULL,
    )
    try:
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        with pytest.raises(alm.InputError, match=r"worker at tcp.* different version of alm"):
            alm.run(STUDY, out=tmp_path / "out", scheduler=address)
    finally:
        worker.kill()
        worker.wait()
    assert alm.run(STUDY, out=tmp_path / "out")["premiums"].equals(alm.run(STUDY)["premiums"])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("versions", lambda found: found | {"numpy": "1.0"}, r"version of numpy: 1\.0, against"),
        ("code_hash_now", lambda found: "other", "changed since it started"),
    ],
)
def test_every_case_is_checked(scheduler, tmp_path, monkeypatch, name, change, message):
    connected = cluster.Cluster(Plan(STUDY, {}), scheduler.scheduler_address)
    try:
        assert [outcome.status for _, outcome in connected.run([(0, None)], 1)] == ["evaluated"]
        changed = change(getattr(provenance, name)())
        monkeypatch.setattr(provenance, name, lambda: changed)
        with pytest.raises(alm.InputError, match=message):
            list(connected.run([(1, None)], 0))
    finally:
        connected.close()


def test_losing_the_last_worker_stops_the_run_with_its_cases_saved(
    scheduler, tmp_path, monkeypatch, caplog
):
    keep = Folder.keep

    def keep_and_lose_the_worker(*arguments):
        keep(*arguments)
        scheduler.sync(scheduler.workers[0].close)

    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.1)
    study = STUDY | {"cases": {"later": {"basis.rate": 0.04}}}  # these wait for all the base cases
    with pytest.MonkeyPatch.context() as patch, pytest.raises(alm.SolverError, match="no workers"):
        patch.setattr(Folder, "keep", keep_and_lose_the_worker)
        alm.run(study, out=tmp_path, scheduler=scheduler.scheduler_address)
    assert "has no workers. Waiting" in caplog.text
    assert 1 <= alm.run(study, out=tmp_path).reused <= 20
