"""A study's results: tables, and the record of how they came about."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from alm.errors import InputError, unknown
from alm.studies.folder import Folder
from alm.studies.outcome import SOLVED

FORMAT_VERSION = 1
_STORED = ("kind", "title", "study", "cases", "inputs", "versions")


def plain_columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """A table's columns as data for JSON, with null for what is missing."""
    return {
        name: [None if isinstance(x, float) and not math.isfinite(x) else x for x in values]
        for name, values in frame.to_dict("list").items()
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
class Results(Mapping[str, pd.DataFrame]):
    """The tables of a study, by name: `results["optimum"]`, or `results.tables["optimum"]`."""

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
    files: dict[str, Path] = field(default_factory=dict)
    """Where `save` put each file, such as "report.html"."""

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

    def summary(self) -> str:
        """The answer in a few plain sentences."""
        from alm.report.answer import sentences

        return " ".join(sentences(self))

    def charts(self) -> dict[str, Any]:
        """The report's charts as Plotly figures, by name."""
        from alm.report.charts import charts

        return charts(self)

    def to_json(self) -> str:
        """What `--json` prints: each table as a list of rows, and the record."""
        return json.dumps({"tables": as_rows(self.tables)} | self._record(), allow_nan=False)

    def save(self, folder: str | Path) -> Path:
        """Write the tables, the workbook, the report and the record. Gives the report's path."""
        import tomli_w

        from alm.report import page, spreadsheets

        stored = self._record() | {"columns": {n: plain_columns(t) for n, t in self.tables.items()}}
        contents = {f"{name}.csv": spreadsheets.csv(table) for name, table in self.tables.items()}
        contents["results.xlsx"] = spreadsheets.workbook(self)
        contents["resolved-study.toml"] = tomli_w.dumps(self.study).encode()
        contents["results.json"] = json.dumps(stored, allow_nan=False).encode()
        contents["report.html"] = page.report(self).encode()
        self.files = Folder(folder).publish(contents, {str(Path(p).resolve()) for p in self.inputs})
        return self.files["report.html"]

    def _record(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in _STORED}

    @classmethod
    def _from_plain(cls, data: Mapping[str, Any]) -> "Results":
        tables = {
            name: pd.DataFrame(
                {c: [math.nan if x is None else x for x in xs] for c, xs in table.items()}
            )
            for name, table in data["tables"].items()
        }
        return cls(tables, **{name: data[name] for name in _STORED})

    def __repr__(self) -> str:
        return f"{self.title}\n{self.summary()}\nTables: {', '.join(self.tables)}"

    def _repr_html_(self) -> str:
        from alm.report import page

        return page.fragment(self)


def load(path: str | Path) -> Results:
    """The results that a run saved: give its folder, or its results.json."""
    file = Folder(path).locate("results.json") if Path(path).is_dir() else Path(path)
    try:
        data = json.loads(file.read_bytes())
        if data["format_version"] <= FORMAT_VERSION:
            return Results._from_plain(data | {"tables": data["columns"]})
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{file} is damaged, or does not hold alm's results.") from None
    raise InputError(
        f"{file} has format version {data['format_version']}, and this alm reads up to "
        f"{FORMAT_VERSION}. Upgrade alm."
    )
