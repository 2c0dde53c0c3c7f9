"""Runs cases on this machine: in this process, or in others."""

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any

from alm import machine
from alm.errors import SolverError
from alm.files.reading import using
from alm.studies.outcome import Outcome
from alm.studies.plan import Plan
from alm.studies.provenance import is_self_contained

Task = tuple[int, Any]
"""A case's position in the plan, and the base case's choice."""

_STARTUP_SECONDS = 3.0
_WORKER_BYTES = 1_500_000_000
_plan: Plan


class LocalWorkers:
    """Runs cases here, and brings in more processes once that would save more than it costs."""

    def __init__(self, plan: Plan, workers: int | None) -> None:
        self._plan, self._pool = plan, None
        self._eager = workers is not None
        self._size = workers or min(machine.threads(), max(machine.memory() // _WORKER_BYTES, 1))
        with using(plan.cache):
            study = plan.cases[0].study
            if workers is None and (
                study.uses_all_threads or not all(is_self_contained(c.study) for c in plan.cases)
            ):
                self._size = 1
        self._seconds: list[float] = []

    def run(self, tasks: Sequence[Task], later: int) -> Iterator[tuple[int, Outcome]]:
        """Each task's outcome, as it finishes. `later` more tasks will follow these."""
        for position, (index, keep) in enumerate(tasks):
            if self._pool or self._worth_sharing(len(tasks) - position, later):
                yield from self._share(tasks[position:])
                return
            start = time.monotonic()
            outcome = self._plan.run(index, keep)
            self._seconds.append(time.monotonic() - start)
            yield index, outcome

    def _worth_sharing(self, now: int, later: int) -> bool:
        if self._size < 2 or now < 2:
            return False
        # The first case pays for imports and compiling, so it says little about the others.
        each = min(self._seconds) if len(self._seconds) > 1 else 0.0
        return self._eager or each * (now + later) * (1 - 1 / self._size) > _STARTUP_SECONDS

    def _share(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Outcome]]:
        import loky

        size = min(self._size, len(self._plan.cases))
        threads = str(max(machine.threads() // size, 1))
        pool = self._pool = self._pool or loky.ProcessPoolExecutor(
            size,
            initializer=_start_worker,
            initargs=(self._plan, os.getpid()),
            env={"ALM_THREADS": threads, "OPENBLAS_NUM_THREADS": "1"},
        )
        futures = {pool.submit(_run_here, *task): task[0] for task in tasks}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        except loky.BrokenProcessPool:
            raise SolverError(
                "A worker process died, perhaps for lack of memory. Try --workers 1."
            ) from None

    def close(self) -> None:
        """Stop any workers."""
        if self._pool:
            self._pool.shutdown(kill_workers=True)


def _start_worker(plan: Plan, parent: int) -> None:
    global _plan
    _plan = plan
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C for all

    def leave_with_parent() -> None:
        import psutil

        while psutil.pid_exists(parent) and (os.name == "nt" or os.getppid() == parent):
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run_here(index: int, keep: Any) -> Outcome:
    return _plan.run(index, keep)
