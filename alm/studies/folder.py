"""The folder for results. It replaces or removes only what it wrote, and only if that is unchanged."""

import hashlib
import itertools
import json
import logging
import os
import uuid
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from alm.errors import InputError
from alm.files.writing import flush, replacing, writing_to
from alm.studies.outcome import Outcome

Digests = dict[str, list[str]]
"""By file name, the SHA-256 of each content that alm may have left there."""

_PATIENCE_SECONDS = 120
_log = logging.getLogger("alm")


def _digest(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


class Folder:
    """Results in plain view, and under `.alm/` the finished cases and a record of what is ours."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._private = self.path / ".alm"

    def prepare(self) -> None:
        """Make sure that results can be written, before any time is spent on them."""
        with self._locked():
            self._save_record(**self._record())

    def recall(self, fingerprint: str | None) -> Outcome | None:
        """A saved case, unless it is missing or damaged."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            if fingerprint:
                return Outcome.from_plain(
                    json.loads((self._private / f"{fingerprint}.json").read_bytes())
                )
        return None

    def keep(self, fingerprint: str | None, outcome: Outcome) -> None:
        """Save a finished case."""
        if fingerprint:
            _write(self._private / f"{fingerprint}.json", json.dumps(outcome.to_plain()).encode())

    def locate(self, name: str) -> Path:
        """Where the file of this name went."""
        return self.path / Path(self._record()["names"].get(name, name)).name

    def publish(self, contents: Mapping[str, bytes], protected: set[str]) -> dict[str, Path]:
        """Write files, each under a numbered name if its own is not ours or cannot be replaced.

        Runs take turns, and no old file is touched until all the new ones are on the disk.
        """
        with self._locked(), self._staged(contents) as drafts:
            ours, held = self._ours(protected)
            digests = {name: hashlib.sha256(x).hexdigest() for name, x in contents.items()}
            names = {name: self._free_name(name, ours) for name in contents}

            def record(earlier: Digests) -> None:
                new = {
                    names[name]: [*earlier.get(names[name], []), x] for name, x in digests.items()
                }
                self._save_record(names, earlier | new)

            record(ours | held)  # first, so that a kill part-way disowns nothing
            for name, draft in drafts.items():
                while not self._move(draft, names[name]):
                    held[names[name]] = ours.pop(names[name], [])
                    names[name] = self._free_name(name, ours)
                    record(ours | held)
            for name in ours.keys() - names.values():  # such as tables that this study lacks
                try:
                    (self.path / name).unlink(missing_ok=True)
                except OSError:
                    held[name] = ours[name]
            record(held)
        if outdated := sorted(held.keys() - contents.keys()):
            _log.warning(
                "Could not remove %s, from an earlier run. It may be open in another program.",
                ", ".join(outdated),
            )
        return {name: self.path / actual for name, actual in names.items()}

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other runs out. The system lets go of the lock if this process is killed."""
        import filelock

        lock = filelock.FileLock(self._private / "lock", timeout=_PATIENCE_SECONDS)
        with writing_to(self.path):
            self._private.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"Another run is still writing its results to {self.path}. Wait for it or stop "
                    "it, and run this again: the finished cases are saved."
                ) from None
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _staged(self, contents: Mapping[str, bytes]) -> Iterator[dict[str, Path]]:
        """A complete draft of each file. Those left over go, along with any of a killed run."""
        drafts = {name: self._private / f"{uuid.uuid4().hex}.staged" for name in contents}
        try:
            for name, draft in drafts.items():
                with writing_to(self.path / name):
                    draft.write_bytes(contents[name])
                    flush(draft)
            yield drafts
        finally:
            for draft in self._private.glob("*.staged"):
                with suppress(OSError):
                    draft.unlink()

    def _ours(self, protected: set[str]) -> tuple[Digests, Digests]:
        """The files that are as we wrote them, and those of ours that cannot be opened to see."""
        ours, held = {}, {}
        for name, digests in self._record()["digests"].items():
            if Path(name).name == name and os.path.realpath(self.path / name) not in protected:
                try:
                    if _digest(self.path / name) in digests:
                        ours[name] = digests
                except OSError:
                    held[name] = digests
        return ours, held

    def _free_name(self, name: str, ours: Container[str]) -> str:
        stem, suffix = Path(name).stem, Path(name).suffix
        choices = itertools.chain([name], (f"{stem}-{n}{suffix}" for n in itertools.count(2)))
        return next(x for x in choices if x in ours or not os.path.lexists(self.path / x))

    def _move(self, draft: Path, name: str) -> bool:
        """Put a draft in place. False if the file there cannot be replaced, as when Excel has it."""
        with writing_to(self.path / name):
            try:
                draft.replace(self.path / name)
            except OSError:
                if os.path.lexists(self.path / name):
                    return False
                raise
        return True

    def _record(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            record = json.loads((self._private / "files.json").read_bytes())
            digests = {name: list(known) for name, known in record["digests"].items()}
            return {"names": dict(record["names"]), "digests": digests}
        return {"names": {}, "digests": {}}

    def _save_record(self, names: Mapping[str, str], digests: Digests) -> None:
        record = {"names": names, "digests": digests}
        _write(self._private / "files.json", json.dumps(record).encode())
