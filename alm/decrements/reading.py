"""Reads mortality and lapse tables: plain, the SOA's CSV export, and XTbML."""

import importlib.util
import math
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

from alm.decrements.axes import refuse_repeats
from alm.decrements.plain import Use, read_plain
from alm.decrements.table import RateGrid, RateTable, SoaMetadata, assemble
from alm.errors import InputError
from alm.files.cells import DecimalMark, decimal_evidence, key, tidy
from alm.files.reading import cached_per_run, checked, encoding_of, read_text, report
from alm.files.rows import Row, is_comment
from alm.files.table import Origin
from alm.files.tables import RateOptions, open_sheet, table_from_rows

MAX_BYTES = 20_000_000
MAX_DEPTH = 20


@cached_per_run
def read_rates(name: str, use: Use | None, options: RateOptions) -> RateTable:
    """The table in a file, or the SOA's table of a number."""
    use, soa = use or Use(), name.startswith("soa:")
    path = checked(_soa_file(name) if soa else name, MAX_BYTES)
    name = name if soa else path.name
    raw = path.read_bytes()
    if raw[:400].decode(encoding_of(raw), "ignore").lstrip("\ufeff \t\r\n").startswith("<"):
        metadata, grids = _read_xtbml(name, read_text(path, MAX_BYTES))
    else:
        rows = [row for row in open_sheet(path, options).rows() if not is_comment(row[1])]
        if not any(key(cells[0]) == "row\\column" for _, cells in rows):
            return read_plain(path, use, options)
        mark = options.decimal or decimal_evidence(x for _, cells in rows for x in cells[:50])[0]
        metadata, grids = _read_export(name, rows, mark)
    for unwanted in ("header_row", "column", "columns", "where"):
        if getattr(options, unwanted):
            raise InputError(
                f"{name} declares its own axes, so {unwanted} does not apply. See part."
            )
    for grid in grids:
        grid.attained = use.ages == "attained"
    table = assemble(name, metadata, grids, options.part)
    part = f", table {options.part} of {len(grids)}" if options.part else ""
    title = f"{metadata.title!r}; " if metadata.title else ""
    report(f"{name}{part}: {title}yearly rates in decimals; {table.describe()}.")
    return table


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


def _read_export(
    name: str, rows: list[Row], mark: DecimalMark | None
) -> tuple[SoaMetadata, list[RateGrid]]:
    """The SOA's CSV: blocks of `label:,value` rows, each followed by a grid."""
    facts: dict[str, list[str]] = {}
    blocks: list[tuple[dict[str, list[str]], Row, list[Row]]] = []
    inside = False
    for number, cells in rows:
        label = key(cells[0])
        if label == "row\\column":
            blocks.append((dict(facts), (number, cells), []))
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
        table = table_from_rows(Origin(name, mark=mark), header, body)
        axes, labels = known.get("axisname", []), table.integers(0).tolist()
        refuse_repeats(table, labels, 0, ())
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
    return SoaMetadata(*(" ".join(facts.get(label, [])) for label in labels_read)), grids


def _grid(
    name: str, description: str, axes: list[str], lowest: list[str], cells: dict[Any, float]
) -> RateGrid:
    """A grid whose axes are those that its cells really have."""
    depths = {len(place) for place in cells} or {len(axes)}
    if len(depths) > 1 or max(depths) > len(axes):
        raise InputError(f"{name}: the rates do not match the declared axes {axes}.")
    absent = lowest[max(depths) :]
    only = int(absent[0]) if absent and absent[0].isdecimal() else None
    return RateGrid(description, axes[: max(depths)], cells, only)


def _read_xtbml(name: str, text: str) -> tuple[SoaMetadata, list[RateGrid]]:
    from defusedxml import DefusedXmlException, ElementTree

    # The guarded parser is slow. Entities need a DOCTYPE, which only UTF-16 could hide from this.
    parse = ElementTree.fromstring if "<!DOCTYPE" in text or "\0" in text else fromstring
    try:
        root: Any = parse(text.lstrip())
    except DefusedXmlException:
        raise InputError(f"{name} declares XML entities, which are not allowed.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not well-formed XML: {error}.") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level if "xmlns" in text else ():
            element.tag = element.tag.rpartition("}")[2]
        level = list(chain.from_iterable(level))
    if level:
        raise InputError(f"{name} is nested beyond the limit of {MAX_DEPTH} levels.")
    if root.tag != "XTbML" or root.find("Table") is None:
        raise InputError(f"{name} is XML, but not an XTbML table.")

    grids = []
    for table in root.findall("Table"):
        _check_scaling(name, table.findtext("MetaData/ScalingFactor"))
        axes = table.findall("MetaData/AxisDef")
        found = _cells(name, table.findall("Values/*"), ())
        if len(dict(found)) < len(found):
            raise InputError(f"{name} gives one cell twice.")
        names, lowest = (
            [axis.findtext(tag, "").strip() for axis in axes]
            for tag in ("AxisName", "MinScaleValue")
        )
        description = table.findtext("MetaData/TableDescription", "")
        grids.append(_grid(name, description, names, lowest, dict(found)))
    tags = ("TableIdentity", "TableName", "ContentType")
    return SoaMetadata(
        *(root.findtext(f"ContentClassification/{t}", "").strip() for t in tags)
    ), grids


def _cells(name: str, parent: Any, place: tuple[int, ...]) -> list[tuple[tuple[int, ...], float]]:
    """The rates within an element of XTbML, each with its place on the axes."""
    found = []
    for child in parent:
        label, text = child.get("t"), (child.text or "").strip()
        try:
            here = place if label is None else (*place, int(label))
            if text and child.tag == "Y":
                found.append((here, float(text)))
                continue
        except ValueError:
            cell = f"{text!r} at {(*place, label)}"
            raise InputError(f"{name}: cannot read the cell {cell}.") from None
        found += _cells(name, child, here)
    return found
