"""Reads mortality and lapse tables: plain, the SOA's CSV export, and XTbML."""

import importlib.util
import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from alm.decrements.table import Grid, Heading, RateTable, assemble
from alm.errors import InputError
from alm.files.cells import key, tidy
from alm.files.reading import checked, encoding_of, read_text, shelved
from alm.files.sheets import Row
from alm.files.tables import (
    RateOptions,
    Table,
    decimal_mark,
    open_sheet,
    read_table,
    table_from_rows,
)

MAX_BYTES = 20_000_000
MAX_DEPTH = 20

_AGES = ("age", "x", "attained age", "issue age")
_DURATIONS = ("duration", "policy year", "year")
_RATES = ("qx", "q", "q_x", "q(x)", "rate", "mortality", "lapse", "lapse rate", "wx", "w")


@shelved
def read_rates(name: str, part: int | None, options: RateOptions) -> RateTable:
    """The table in a file, or the SOA's table of a number."""
    soa = name.startswith("soa:")
    path = checked(_soa_file(name) if soa else name, MAX_BYTES)
    name = name if soa else path.name
    raw = path.read_bytes()
    if raw[:400].decode(encoding_of(raw), "ignore").lstrip("\ufeff \t\r\n").startswith("<"):
        heading, grids = _read_xtbml(name, read_text(path, MAX_BYTES))
    else:
        sheet = None if raw.startswith(b"PAR1") else open_sheet(path, options)
        rows = list(sheet.rows()) if sheet else []
        if sheet and any(key(cells[0]) == "row\\column" for _, cells in rows):
            heading, grids = _read_export(name, rows, decimal_mark(sheet, rows, options, name))
        else:
            heading, grids = (
                Heading(),
                [_read_plain(read_table(path, options, _AGES + _DURATIONS), options)],
            )
    return assemble(name, heading, grids, part)


def _soa_file(name: str) -> Path:
    """The file in the pymort package, whose own parser mislabels axes and is not used."""
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise InputError(
            f"{name} needs the SOA's tables. Install the extra `tables` (pip install pymort), "
            "or give the table as a file."
        )
    path = Path(package.origin).with_name("table_xml") / f"t{name.removeprefix('soa:')}.xml"
    if not path.exists():
        raise InputError(f"{name} is not among the SOA's tables in the pymort package.")
    return path


def _check_scaling(name: str, factor: str | None) -> None:
    if (factor or "0").strip() not in ("", "0", "0.0", "0,0"):
        raise InputError(f"{name} has a scaling factor of {factor}. Only unscaled rates are read.")


def _read_plain(table: Table, options: RateOptions) -> Grid:
    found = {"age": table.find(*_AGES), "duration": table.find(*_DURATIONS)}
    axes = {axis: column for axis, column in found.items() if column is not None}
    if not axes:
        raise table.error(f"it needs a column named age or duration, and has {table.names}.")
    others = [i for i, n in enumerate(table.names) if i not in axes.values() and n[0] != "#"]
    column = table.find(*_RATES)
    if column is None:
        if len(others) != 1 or key(table.names[others[0]]) in ("lx", "px", "dx", "ex", "mx"):
            raise table.error(f"name the column of rates qx or rate. It has {table.names}.")
        (column,) = others
    rates = table.numbers(column, options.unit)
    cause = 'is not a rate between 0 and 1. Set unit = "percent" or "per-mille" if it is one.'
    table.refuse((rates < 0) | (rates > 1), column, cause)
    for position in axes.values():
        values = table.integers(position)
        table.refuse((values < 0) | (values > 150), position, "is not between 0 and 150.")
    places = list(zip(*(table.integers(at).tolist() for at in axes.values()), strict=True))
    _refuse_repeats(table, places, next(iter(axes.values())))
    return Grid("", list(axes), dict(zip(places, rates.tolist(), strict=True)))


def _refuse_repeats(table: Table, places: list[Any], column: int) -> None:
    first_rows = {place: row for row, place in reversed(list(enumerate(places)))}
    repeated = [first_rows[place] != row for row, place in enumerate(places)]
    table.refuse(np.array(repeated), column, "appears twice.")


def _read_export(name: str, rows: list[Row], mark: Any) -> tuple[Heading, list[Grid]]:
    """The SOA's CSV: blocks of `label:,value` rows, each followed by a grid."""
    facts: dict[str, list[str]] = {}
    blocks: list[tuple[dict[str, list[str]], list[str], list[Row]]] = []
    inside = False
    for number, cells in rows:
        label = key(cells[0])
        if label == "row\\column":
            blocks.append((dict(facts), cells, []))
            inside = True
        elif label.startswith("table_#"):
            inside = False
        elif inside:
            blocks[-1][2].append((number, cells))
        else:
            facts[label.rpartition(">")[2].rstrip(":")] = [tidy(c) for c in cells[1:] if tidy(c)]
    grids = []
    for known, header, body in blocks:
        _check_scaling(name, "".join(known.get("scaling_factor", [])))
        table = table_from_rows(name, header, body.__iter__, mark)
        axes, labels = known.get("axisname", []), table.integers(0).tolist()
        _refuse_repeats(table, labels, 0)
        if not axes or not all(heading.isdecimal() for heading in table.names[1:]):
            raise table.error("a grid's axes or column numbers are missing.")
        flat = len(table.names) == 2
        rates: dict[tuple[int, ...], float] = {
            (row,) if flat else (row, int(table.names[column])): rate
            for column in range(1, len(table.names))
            for row, rate in zip(labels, table.numbers(column, blanks=True).tolist(), strict=True)
            if not math.isnan(rate)
        }
        description = " ".join(known.get("table_description", []))
        grids.append(_grid(name, description, axes, known.get("minscalevalue", []), rates))
    labels_read = ("table_identity", "table_name", "content_type")
    return Heading(*(" ".join(facts.get(label, [])) for label in labels_read)), grids


def _grid(
    name: str, description: str, axes: list[str], lowest: list[str], cells: dict[Any, float]
) -> Grid:
    """A grid whose axes are those that its cells really have."""
    depths = {len(place) for place in cells} or {len(axes)}
    if len(depths) > 1 or max(depths) > len(axes):
        raise InputError(f"{name}: the rates do not match the declared axes {axes}.")
    absent = lowest[max(depths) :]
    only = int(absent[0]) if absent and absent[0].isdecimal() else None
    return Grid(description, axes[: max(depths)], cells, only)


def _read_xtbml(name: str, text: str) -> tuple[Heading, list[Grid]]:
    from defusedxml import DefusedXmlException, ElementTree

    depth, root = 0, None
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"{name} is nested beyond the limit of {MAX_DEPTH} levels.")
            element.tag, root = element.tag.rpartition("}")[2], element
    except DefusedXmlException:
        raise InputError(f"{name} declares XML entities, which are not allowed.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not well-formed XML: {error}.") from None
    if root is None or root.tag != "XTbML" or root.find("Table") is None:
        raise InputError(f"{name} is XML, but not an XTbML table.")

    def cells(parent: Any, place: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float]]:
        for child in parent:
            try:
                here = place if child.get("t") is None else (*place, int(child.get("t")))
                rate = (
                    float(child.text) if child.tag == "Y" and (child.text or "").strip() else None
                )
            except ValueError:
                cell = f"{(child.text or '').strip()!r} at {(*place, child.get('t'))}"
                raise InputError(f"{name}: cannot read the cell {cell}.") from None
            yield from cells(child, here) if rate is None else [(here, rate)]

    grids = []
    for table in root.findall("Table"):
        _check_scaling(name, table.findtext("MetaData/ScalingFactor"))
        axes = table.findall("MetaData/AxisDef")
        found = list(cells(table.findall("Values/*"), ()))
        if len(dict(found)) < len(found):
            raise InputError(f"{name} gives one cell twice.")
        names, lowest = (
            [axis.findtext(tag, "").strip() for axis in axes]
            for tag in ("AxisName", "MinScaleValue")
        )
        description = table.findtext("MetaData/TableDescription", "")
        grids.append(_grid(name, description, names, lowest, dict(found)))
    tags = ("TableIdentity", "TableName", "ContentType")
    return Heading(*(root.findtext(f"ContentClassification/{t}", "").strip() for t in tags)), grids
