"""The plain record of a study: its tables, and how they came about. It knows nothing of reports."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any

import pandas as pd

from alm.errors import InputError, unknown
from alm.notes import Note, details
from alm.studies.folder import Folder
from alm.studies.outcome import SOLVED, Columns, columns_of

FORMAT_VERSION = 1
_STORED = ("kind", "title", "study", "cases", "inputs", "versions")


def plain_columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """A table's columns as data for JSON, with null for what is missing."""
    return {
        name: [None if isinstance(x, float) and not math.isfinite(x) else x for x in values]
        for name, values in columns_of(frame).items()
    }


def as_rows(tables: Mapping[str, pd.DataFrame]) -> dict[str, list[dict[str, Any]]]:
    """Tables as lists of rows, for JSON."""
    return {
        name: [
            dict(zip(frame, row, strict=True))
            for row in zip(*plain_columns(frame).values(), strict=True)
        ]
        for name, frame in tables.items()
    }


@dataclass(eq=False, repr=False)
class Record(Mapping[str, pd.DataFrame]):
    """The tables of a study by name, with its keys, its cases and what it was run with."""

    tables: dict[str, pd.DataFrame]
    kind: str
    title: str
    study: dict[str, Any]
    """The study with every default filled in. Running it gives these figures again."""
    cases: list[dict[str, Any]]
    """Each case's `labels`, `seed`, solver `status`, `message`, `iterations` and `notes`."""
    inputs: dict[str, str]
    """The SHA-256 of each input file."""
    versions: dict[str, str]
    format_version: int = FORMAT_VERSION
    reused: int = 0
    """How many cases were taken from an earlier run in the same folder."""
    readings: list[str] = field(default_factory=list, kw_only=True)
    """A line for each table that was read: its sheet, rows and columns, and what they were taken as."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise KeyError(unknown("table", name, self.tables))
        return self.tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The cases that were not solved."""
        return [case for case in self.cases if case["status"] not in SOLVED]

    def to_json(self) -> str:
        """What `--json` prints: each table as a list of rows, and the record."""
        return json.dumps({"tables": as_rows(self.tables)} | _provenance(self), allow_nan=False)


def _provenance(record: Record) -> dict[str, Any]:
    stored = {name: getattr(record, name) for name in (*_STORED, "readings")}
    return {"format_version": FORMAT_VERSION} | stored


def frames(tables: Mapping[str, Columns]) -> dict[str, pd.DataFrame]:
    """Tables from their columns, with NaN for what is missing."""
    return {
        name: pd.DataFrame(
            {
                column: [math.nan if x is None else x for x in cells]
                for column, cells in table.items()
            }
        )
        for name, table in tables.items()
    }


def stored_form(record: Record) -> bytes:
    """The content of results.json."""
    columns = {name: plain_columns(table) for name, table in record.tables.items()}
    notes = [[details(note) for note in case["notes"]] for case in record.cases]
    stored = _provenance(record) | {"columns": columns, "note_details": notes}
    return json.dumps(stored, allow_nan=False).encode()


def _restore_notes(data: dict[str, Any]) -> None:
    """Give the cases' notes their code, key and weight, if those were stored."""
    for index, case in enumerate(data["cases"]):
        stored = data["note_details"][index] if "note_details" in data else repeat({})
        case["notes"] = [Note(x, **rest) for x, rest in zip(case["notes"], stored, strict=False)]


def read_record(path: str | Path) -> Record:
    """The record that a run saved, from its folder or its results.json."""
    file = Folder(path).locate("results.json") if Path(path).is_dir() else Path(path)
    try:
        data = json.loads(file.read_bytes())
        if data["format_version"] <= FORMAT_VERSION:
            _restore_notes(data)
            stored = {name: data[name] for name in _STORED}
            return Record(frames(data["columns"]), **stored, readings=data.get("readings", []))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{file} is damaged, or does not hold alm's results.") from None
    raise InputError(
        f"{file} has format version {data['format_version']}, and this alm reads up to "
        f"{FORMAT_VERSION}. Upgrade alm."
    )
