"""Writes scenario files."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from alm.errors import InputError, require_known
from alm.files.writing import SHEET_COLUMNS, SHEET_ROWS, inert, replacing, write_rows
from alm.scenarios.paths import RATES, Paths
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import BLOCK, stream_of


def write_scenarios(
    scenarios: ScenarioSet, path: str | Path, time: Literal["down", "across"] = "down"
) -> None:
    """Write a .csv, .parquet or .xlsx file that `ScenarioFile` reads back.

    With time "down" there is a row for each scenario and step; with "across", a row for each
    scenario and series. CSV and Parquet keep every digit, and a workbook keeps 16.
    """
    path = Path(path)
    require_known(path.name, "file type", [path.suffix.lower()], (".csv", ".parquet", ".xlsx"))
    require_known("time", "layout", [time], ("down", "across"))
    stream = stream_of(scenarios)
    shape = _down if time == "down" else _across
    step = {1: "year", 12: "month"}.get(scenarios.steps_per_year, "step")
    guard = inert if path.suffix.lower() == ".csv" else str
    tables = (
        shape(_series(stream.block(index), stream.assets, guard), index * BLOCK + 1, step)
        for index in range(stream.blocks)
    )
    first = next(tables)
    with replacing(path) as draft:
        if path.suffix.lower() == ".xlsx":
            rows = len(first) // min(BLOCK, len(scenarios)) * len(scenarios)
            if rows >= SHEET_ROWS or first.num_columns > SHEET_COLUMNS:
                raise InputError(f"{path.name}: too large for a sheet. Write .csv or .parquet.")
            _write_workbook(draft, first.column_names, chain([first], tables))
        else:
            from pyarrow.csv import CSVWriter
            from pyarrow.parquet import ParquetWriter

            if path.suffix.lower() == ".parquet":
                writer = ParquetWriter(draft, first.schema)
            else:
                writer = CSVWriter(draft, first.schema)
            with writer:
                for table in chain([first], tables):
                    writer.write_table(table)


def _series(paths: Paths, assets: tuple[str, ...], guard: Any) -> dict[str, np.ndarray]:
    """Each series as (scenarios, steps + 1), with NaN where step 0 has no value."""
    named = {guard(name): paths.returns[:, i] for i, name in enumerate(assets)}
    named |= {name: part for name in RATES if (part := getattr(paths, name)) is not None}
    length = len(paths.returns) + 1
    return {
        name: np.pad(part, ((length - len(part), 0), (0, 0)), constant_values=np.nan).T
        for name, part in named.items()
    }


def _down(series: dict[str, np.ndarray], first: int, step: str) -> Any:
    count, length = next(iter(series.values())).shape
    skip = int("benchmark" not in series)
    scenario, steps = np.mgrid[first : first + count, skip:length]
    cells = {
        name: pa.array(part[:, skip:].ravel(), from_pandas=True) for name, part in series.items()
    }
    return pa.table({"scenario": scenario.ravel(), step: steps.ravel()} | cells)


def _across(series: dict[str, np.ndarray], first: int, step: str) -> Any:
    grid = np.stack(list(series.values()), axis=1)
    count, kinds, length = grid.shape
    labels = {
        "scenario": np.arange(first, first + count).repeat(kinds),
        "series": [*series] * count,
    }
    cells = {f"{step} {t}": pa.array(grid[..., t].ravel(), from_pandas=True) for t in range(length)}
    return pa.table(labels | cells)


def _write_workbook(path: Path, header: list[str], tables: Iterator[Any]) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        rows = (row for table in tables for row in zip(*table.to_pydict().values(), strict=True))
        write_rows(book.add_worksheet("scenarios"), chain([header], rows))
