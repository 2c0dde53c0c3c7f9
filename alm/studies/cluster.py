"""Runs cases on a Dask cluster, and only on workers that would give the same figures as this process."""

import logging
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import lru_cache
from typing import Any

from alm.errors import InputError, SolverError
from alm.studies import provenance
from alm.studies.outcome import Outcome
from alm.studies.plan import Plan
from alm.studies.workers import Task

_PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 1.0
_LOST = "The connection to the scheduler was lost."
_log = logging.getLogger("alm")


class Cluster:
    """Runs cases on Dask distributed. The plan carries the input files' contents with it."""

    def __init__(self, plan: Plan, address: str) -> None:
        try:
            import cloudpickle
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs the extra `cluster`: pip install "dask[distributed]".'
            ) from None
        self._address = address
        self._task = _checked_task(provenance.code_hash(), provenance.versions())
        try:
            self._client = distributed.Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
        # A task, not scattered data: the scheduler can then make it again if its worker dies.
        # It stays as bytes, so that no worker opens it before its code has been checked.
        self._plan = self._client.submit(bytes, cloudpickle.dumps(plan), pure=False)

    def run(self, tasks: Sequence[Task], later: int) -> Iterator[tuple[int, Outcome]]:
        """Each task's outcome, as it finishes."""
        futures = {
            self._client.submit(self._task, self._plan, *task, pure=False): task[0]
            for task in tasks
        }
        # Dask waits for ever for a result that no worker is left to give, so a thread does that.
        arrivals: queue.SimpleQueue[tuple[int, Outcome] | BaseException] = queue.SimpleQueue()
        threading.Thread(target=self._collect, args=(futures, arrivals.put), daemon=True).start()
        for _ in tasks:
            arrival = self._wait(arrivals)
            if isinstance(arrival, BaseException):
                raise arrival
            yield arrival

    def _collect(self, futures: Mapping[Any, int], deliver: Callable[[Any], None]) -> None:
        import distributed

        try:
            for future in distributed.as_completed(futures, loop=self._client.loop):
                deliver((futures[future], _outcome(future)))
        except BaseException as error:
            deliver(error)

    def _wait(self, arrivals: queue.SimpleQueue[Any]) -> Any:
        """The next arrival, unless the cluster goes too long without a worker."""
        deadline = None
        while True:
            try:
                return arrivals.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                pass
            if self._has_workers():
                deadline = None
            elif deadline is None:
                deadline = time.monotonic() + _PATIENCE_SECONDS
                _log.warning(
                    "The scheduler at %s has no workers. Waiting up to a minute for one.",
                    self._address,
                )
            elif time.monotonic() > deadline:
                raise SolverError(
                    f"The scheduler at {self._address} has had no workers for a minute. "
                    "With --out, the same command resumes from the finished cases."
                )

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except Exception:  # what Dask raises depends on how far it has got with closing
            raise SolverError(_LOST) from None

    def close(self) -> None:
        """Disconnect, which cancels what is unfinished."""
        self._client.close()


def _outcome(future: Any) -> Outcome:
    import distributed

    try:
        answer: Outcome | str = future.result()
    except distributed.KilledWorker:
        return Outcome("not solved", "Every worker that took this case died.")
    except ImportError as error:
        raise InputError(f"A worker cannot run alm: {error}.") from None
    except (CancelledError, OSError):
        raise SolverError(_LOST) from None
    if isinstance(answer, str):
        raise InputError(f"{answer} Install the same everywhere, and restart the workers.")
    return answer


def _checked_task(code: str, versions: Mapping[str, str]) -> Callable[..., Outcome | str]:
    """The function that a worker runs for each case. It gives the outcome, or the reason for none.

    Dask sends a nested function whole, so the check is ours whichever alm the worker has. It may
    therefore use no name of this module, and imports what it needs on the worker.
    """

    def run_case(plan: bytes, index: int, keep: Any) -> Any:
        from distributed import get_worker

        from alm.studies import provenance

        worker = f"The worker at {get_worker().address}"
        if provenance.code_hash() != code:
            return f"{worker} has a different version of alm."
        found = provenance.versions()
        for name in sorted(versions.keys() | found.keys()):
            theirs, ours = found.get(name, "none"), versions.get(name, "none")
            if name == "python":  # its patch releases compute alike
                theirs, ours = theirs.rpartition(".")[0], ours.rpartition(".")[0]
            if theirs != ours:
                return f"{worker} has a different version of {name}: {theirs}, against {ours} here."

        from alm.studies.cluster import unpack

        outcome = unpack(plan).run(index, keep)
        if provenance.code_hash_now() != code:  # the case may have imported some of the new code
            return f"{worker} has had its alm changed since it started."
        return outcome

    return run_case


@lru_cache(maxsize=1)
def unpack(plan: bytes) -> Any:
    """The plan, opened once for all the cases that a worker runs."""
    return pickle.loads(plan)
