"""What a terminal shows while alm works."""

import io
import uuid

import pytest
from rich.console import Console

import alm
from alm import machine, progress
from alm.compiler import jit
from alm.report.progress_bars import progress_bars

STUDY = {
    "kind": "with-profits",
    "scenarios": {"model": "wilkie", "count": 30, "years": 4},
    "solver": {"points": 16},
}


@pytest.fixture
def shown(monkeypatch):
    """Each line of progress as it stood when it was taken down."""
    display, lines = progress_bars(Console(file=io.StringIO(), force_terminal=True)), []
    remove = display.remove_task

    def record(task):
        console = Console(file=io.StringIO(), width=120)
        console.print(display.make_tasks_table([x for x in display.tasks if x.id == task]))
        lines.append(" ".join(x for x in console.file.getvalue().split() if x[0].isalnum()))
        remove(task)

    monkeypatch.setattr(display, "remove_task", record)
    with progress.shown_on(display):
        yield lines
    assert not display.tasks


def test_a_search_counts_its_trials(shown):
    alm.run(STUDY)
    (search,) = [line for line in shown if line.startswith("Searching")]
    assert int(search.split()[-2].replace(",", "")) > 16
    assert shown[-1].startswith("Cases 1/1")


def test_compiling_is_shown_from_any_thread_and_only_when_it_happens(shown, monkeypatch, tmp_path):
    monkeypatch.setenv("ALM_THREADS", "2")
    monkeypatch.setenv("ALM_CACHE_DIR", str(tmp_path))
    kernel = jit.load(f"def kernel(x):\n    return 2 * x  # {uuid.uuid4()}")
    for _ in range(2):
        assert list(machine.threaded(kernel, [1.0, 2.0])) == [2, 4]
        assert [line.rpartition(" ")[0] for line in shown] == [progress.COMPILING]
