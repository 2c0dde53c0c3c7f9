"""The folder for results. It replaces or removes only what it wrote, and only if that is unchanged."""

import hashlib
import itertools
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from alm.errors import InputError
from alm.files.writing import replacing
from alm.studies.outcome import Outcome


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
        _write(self._private / "files.json", json.dumps(self._record()).encode())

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
        """Write files, each under a numbered name if its own is taken by a file that is not ours."""
        ours: dict[str, list[str]] = {
            name: digests
            for name, digests in self._record()["digests"].items()
            if Path(name).name == name
            and str((self.path / name).resolve()) not in protected
            and _digest(self.path / name) in digests
        }
        names = {}
        for name in contents:
            stem, suffix = Path(name).stem, Path(name).suffix
            choices = itertools.chain([name], (f"{stem}-{n}{suffix}" for n in itertools.count(2)))
            names[name] = next(
                x for x in choices if x in ours or not os.path.lexists(self.path / x)
            )
        written = {names[name]: [hashlib.sha256(x).hexdigest()] for name, x in contents.items()}
        # Recorded first, beside the old digests, so that a kill part-way disowns nothing.
        both = {name: ours.get(name, []) + written.get(name, []) for name in ours | written}
        _write(self._private / "files.json", json.dumps({"names": names, "digests": both}).encode())
        for name, content in contents.items():
            _write(self.path / names[name], content)
        for name in ours.keys() - written.keys():  # tables that this study does not have
            try:
                (self.path / name).unlink()
            except OSError as error:
                raise InputError(f"Cannot remove the outdated {name}: {error.strerror}.") from None
        _write(
            self._private / "files.json", json.dumps({"names": names, "digests": written}).encode()
        )
        return {name: self.path / actual for name, actual in names.items()}

    def _record(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((self._private / "files.json").read_bytes())
            return {"names": dict(record["names"]), "digests": dict(record["digests"])}
        return {"names": {}, "digests": {}}
