"""Containers' limits, on made-up control groups; and the threads."""

import os
import threading

import psutil
import pytest

from alm import InputError, machine

GB = 10**9
V1 = "4:memory:/jobs/mine\n2:cpu,cpuacct:/jobs/mine\n0::/\n"
V2 = "0::/jobs/mine\n"


@pytest.fixture
def container(write, tmp_path, monkeypatch):
    """Makes this a machine of 16 cores, in control groups with the given files."""

    def forget():
        machine.memory.cache_clear()
        machine._cpu_quota.cache_clear()

    def container(membership, files):
        for name, content in files.items():
            write(f"groups/{name}", f"{content}\n")
        monkeypatch.setattr(machine, "_MEMBERSHIP", write("membership", membership))
        monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path / "groups")
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
        monkeypatch.delenv("ALM_THREADS", raising=False)
        forget()

    yield container
    forget()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/\n", {"memory.max": GB}),
        (V2, {"jobs/memory.max": GB, "jobs/mine/memory.max": "max"}),
        (V2, {"jobs/memory.max": 2 * GB, "jobs/mine/memory.max": GB, "other/memory.max": 1}),
        (V1, {"memory/memory.limit_in_bytes": GB}),
        (V1, {"memory/memory.limit_in_bytes": 2**63, "memory/jobs/mine/memory.limit_in_bytes": GB}),
    ],
)
def test_a_memory_limit_is_seen(container, membership, files):
    container(membership, files)
    with pytest.raises(InputError, match=r"this machine has 1\.0 GB"):
        machine.require_memory(GB, "This")


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/\n", {"cpu.max": "250000 100000"}, 3),
        (V2, {"jobs/cpu.max": "20000 100000", "jobs/mine/cpu.max": "max 100000"}, 1),
        (V2, {"jobs/mine/cpu.max": "6400000 100000"}, 16),
        (V1, {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 50000}, 4),
        (V1, {"cpu/jobs/cpu.cfs_quota_us": 200000, "cpu/jobs/cpu.cfs_period_us": 100000}, 2),
        (V1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 16),
    ],
)
def test_a_cpu_quota_is_seen(container, membership, files, threads):
    container(membership, files)
    assert machine.threads() == threads


def test_files_that_make_no_sense_limit_nothing(container):
    container("nonsense", {"cpu.max": "5 0", "memory.max": ""})
    assert (machine.threads(), machine.memory()) == (16, psutil.virtual_memory().total)


def test_the_holder_of_the_symbols_has_threads_while_all_others_wait_for_it(monkeypatch):
    """A book traces its strategies on every thread, while a fund's solve needs threads too."""
    monkeypatch.setenv("ALM_THREADS", "2")
    all_busy, answers = threading.Barrier(3), []

    def trace(item):
        all_busy.wait()
        with machine.SYMBOLS:
            return item

    def book():
        answers.append(list(machine.threaded(trace, "ab")))

    def fund():
        with machine.SYMBOLS:
            threads[1].start()
            all_busy.wait()
            answers.append(list(machine.threaded(abs, [-1, -2])))

    threads = [threading.Thread(target=work, daemon=True) for work in (fund, book)]
    threads[0].start()
    for thread in threads:
        thread.join(30)
    assert answers == [[1, 2], ["a", "b"]]
