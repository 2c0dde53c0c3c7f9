"""Parquet files, seen as numbered rows of cells like any other."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from alm import machine
from alm.errors import InputError
from alm.files.cells import DecimalMark, bare, stored_text
from alm.files.rows import Row, filled


class Parquet:
    """A file's columns, as numbers or as text. Their names are row 0."""

    def __init__(self, path: Path, mark: DecimalMark | None) -> None:
        import pyarrow.parquet

        try:
            with pyarrow.parquet.ParquetFile(path) as file:
                rows, width = file.metadata.num_rows, file.metadata.num_columns
                machine.require_memory(24 * rows * width, f"Reading {path.name}")
                table = file.read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path.name} is not a readable Parquet file: {error}") from None
        kept = [i for i, name in enumerate(table.column_names) if not name.startswith("__index")]
        if not table.num_rows or not kept:
            raise InputError(f"{path.name} is empty.")
        self.names: list[str] = [table.column_names[i] for i in kept]
        self.columns = [_plain(table.column(i)) for i in kept]
        self._mark = mark
        self._ranges = _ranges(table)

    def restore_index(self, expected: Collection[str]) -> None:
        """Make a column of an index that pandas saved as a range, if its name is expected."""
        for name, steps in self._ranges.items():
            if bare(name) in set(expected) - {"index", *map(bare, self.names)}:
                self.names.insert(0, name)
                values = np.arange(steps.start, steps.stop, steps.step)
                self.columns.insert(0, pa.chunked_array([values]))

    def rows(self) -> Iterator[Row]:
        """The names, and then each row that is not blank."""
        yield 0, self.names
        for start in range(0, len(self.columns[0]), 250):
            batch = [column[start : start + 250].to_pylist() for column in self.columns]
            for number, values in enumerate(zip(*batch, strict=True), start + 1):
                if filled(cells := [stored_text(value, self._mark) for value in values]):
                    yield number, cells


def _ranges(table: Any) -> dict[str, range]:
    """The named indices that are in a file's metadata, and not among its columns."""
    try:
        found = {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in (table.schema.pandas_metadata or {}).get("index_columns", ())
            if isinstance(index, dict) and index["name"] is not None
        }
        return {name: steps for name, steps in found.items() if len(steps) == table.num_rows}
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        return {}


def _plain(column: Any) -> Any:
    """A column as numbers or text. What is neither, such as a list, matters only if it is used."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return column
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.chunked_array([pa.repeat(str(column.type), len(column))])
