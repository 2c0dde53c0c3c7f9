"""Real processes, stopped part-way."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import alm
from alm.scenarios import Wilkie, write_scenarios

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")

STUDY = f"""kind = "with-profits"
scenarios.file = "s.csv"
fund.mortality = "q.csv"
solver = {{ points = 16, starts = 1 }}
sweep."fund.guarantee" = {[g / 200 for g in range(16)]}
cases.margin.fund.equity_ratio = 0.08
"""


def write_study(folder):
    write_scenarios(Wilkie(count=200).generate(), folder / "s.csv")
    (folder / "q.csv").write_text("duration,rate\n1,0.05\n")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The results of a run that nothing disturbs. It also compiles for the processes to come."""
    return alm.run(write_study(tmp_path_factory.mktemp("whole")), workers=1)


@pytest.fixture
def start():
    started = []

    def start(*words, **keys):
        started.append(
            subprocess.Popen([sys.executable, "-m", *map(str, words)], text=True, **keys)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def saved(folder):
    return len(list((folder / ".alm").glob("?" * 64 + ".json")))


@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_stopped_run_resumes_and_leaves_no_workers(study, expected, start, tmp_path, how):
    out = tmp_path / "out"
    reset = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background shell ignores it)
    run = start(
        "alm", "run", study, "--out", out, "--workers", 2, stderr=subprocess.PIPE, preexec_fn=reset
    )
    wait_for(lambda: saved(out) >= 3)
    workers = psutil.Process(run.pid).children()
    run.send_signal(how)
    errors = run.communicate()[1]  # ends only once every worker has let go of the pipe
    if how == signal.SIGINT:
        assert (run.returncode, "resumes" in errors, "Traceback" in errors) == (130, True, False)
    assert len(workers) >= 2
    resumed = alm.run(study, out=out, workers=1)
    assert 3 <= resumed.reused < 32
    assert resumed["changes"].equals(expected["changes"])


def test_a_cluster_gives_the_same_results_without_the_files_and_despite_a_death(
    study, expected, start, tmp_path
):
    from distributed import Client

    out, contact = tmp_path / "out", tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stderr": subprocess.DEVNULL}
    start(
        "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", contact, **quiet
    )
    wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    workers = [
        start(
            "distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads", 2, **quiet
        )
        for _ in "ab"
    ]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=60)
        run = start(
            "alm",
            "run",
            study,
            "--out",
            out,
            "--scheduler",
            address,
            "--json",
            stdout=subprocess.PIPE,
        )
        wait_for((out / ".alm").exists)  # the inputs have been read
        for name in ("s.csv", "q.csv", "study.toml"):
            (tmp_path / name).unlink()
        wait_for(lambda: saved(out) >= 3)
        workers[0].kill()
        assert saved(out) < 32
        printed = run.communicate(timeout=200)[0]
    assert run.returncode == 0
    assert json.loads(printed)["tables"] == json.loads(expected.to_json())["tables"]
