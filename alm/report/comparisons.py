"""The sentences and charts on each case's change from the base, and a key that is solved for."""

from collections.abc import Iterator, Sequence

from alm.report import drawing
from alm.report.figures import FORESEEN, FORESIGHT, HELD, Row
from alm.report.panels import first_rows, places
from alm.report.reader import Charts, Reader
from alm.report.words import listed, lowered, missing, number
from alm.studies.outcome import rows_of

_MOST_SENTENCES = 12


def leading_figures(reader: Reader) -> list[str]:
    """The two compared figures that matter most. A key that was solved for comes first."""
    names = list(reader.tables["changes"]["figure"].unique())
    first = [name for name in names if "." in name]
    first += [name for name in reader.kind.leading if name in names]
    return list(dict.fromkeys(first + names))[:2]


def solution_sentences(reader: Reader) -> Iterator[str]:
    """The value found, at each point of the sweep."""
    if not (rows := reader.rows("solution")):
        return
    held = any(reader.rows(name, foreseen=True) for name in reader.tables if name != "changes")
    opening = "With the mix held, the" if held else "The"
    for row in rows[:_MOST_SENTENCES]:
        column, *relation, level = row["condition"].rsplit(" ", 3)
        key, figure = reader.glossary.figure(row["key"]), reader.glossary.figure(column)
        end = ", the end of the range searched" if row["at_end_of_range"] else ""
        limit = number(float(level), figure.unit.percent)
        if figure.unit.percent:
            limit += figure.unit.words.removeprefix("%")
        yield (
            f"{opening} {row['find']} {lowered(key.heading)} that keeps the {lowered(figure.heading)} "
            f"{' '.join(relation)} {limit} is {reader.show(row['key'], row['solution'])}{end}"
            f"{reader.at(row)}."
        )
    if (more := len(rows) - _MOST_SENTENCES) > 0:
        yield f"The table “solution” has the value at {more} more points."


def change_sentences(reader: Reader) -> Iterator[str]:
    """For each case, the change in the leading figures, where that in the first is largest."""
    if "changes" not in reader.tables:
        return
    leading = leading_figures(reader)
    cases: dict[str, list[Row]] = {}
    for row in rows_of(reader.tables["changes"]):
        if row["figure"] in leading and not missing(row["change"]):
            cases.setdefault(row["case"], []).append(row)
    largest = {name: _largest(rows, leading) for name, rows in cases.items()}
    order = sorted(cases, key=lambda name: -abs(largest[name]["change"]))
    for name in order[:_MOST_SENTENCES]:
        yield _change_sentence(reader, cases[name], largest[name])
    if rest := order[_MOST_SENTENCES:]:
        names = listed([f"“{name}”" for name in rest])
        yield f"The changes are smaller in {names}: see the table “changes”."


def _largest(rows: Sequence[Row], leading: Sequence[str]) -> Row:
    def rank(row: Row) -> tuple[bool, int, float]:
        foreseen = row.get(FORESIGHT.column) == FORESEEN
        return foreseen, leading.index(row["figure"]), -abs(row["change"])

    return min(rows, key=rank)


def _change_sentence(reader: Reader, rows: Sequence[Row], lead: Row) -> str:
    """The change in one figure, then in those beside it, and last what foresight would do."""
    here = [row for row in rows if all(row[key] == lead[key] for key in ("item", *reader.swept))]
    foreseen = [row for row in here if row.get(FORESIGHT.column) == FORESEEN]
    held = lead.get(FORESIGHT.column) == HELD
    subject = _name(reader, lead) + (f" of “{lead['item']}”" if lead["item"] else "")
    places = {
        tuple(row[key] for key in ("item", *reader.swept))
        for row in rows
        if row["figure"] == lead["figure"]
    }
    text = "With the mix held, " if held else ""
    text += f"“{lead['case']}” changes the {subject} by {'up to ' if len(places) > 1 else ''}"
    text += _size(reader, lead)
    if lead["change_se"] > 1e-12:
        low, high = (_size(reader, lead, f"change_{end}", unit=False) for end in ("low", "high"))
        text += f" (95% interval {low} to {high})"
    if reader.swept:
        text += f", at {reader.point(lead)}"
    if lead.get("old_mix_allowed") is False:
        text += "; it rules out the old mix"
    elif not missing(lead.get("old_mix")) and lead["won_back"] and lead["old_mix"]:
        kept, won = (_size(reader, lead, part, unit=False) for part in ("old_mix", "won_back"))
        text += f": {kept} with the old mix, and {won} from re-optimising"
    for row in here:
        pinned = row["figure"] == "solvency_ratio" and abs(row["change"]) < 1e-5  # by its limit
        if row is not lead and not pinned and not any(row is other for other in foreseen):
            value = reader.show(row["figure"], row["value"])
            text += f". The {_name(reader, row)} changes by {_size(reader, row)}, to {value}"
    if held and foreseen:
        parts = listed([f"the {_name(reader, row)} by {_size(reader, row)}" for row in foreseen])
        text += (
            f". If the shocks were foreseen, and the mix chosen for them, they would change {parts}"
        )
    return f"{text}."


def _name(reader: Reader, row: Row) -> str:
    return lowered(reader.glossary.figure(row["figure"]).heading)


def _size(reader: Reader, row: Row, column: str = "change", unit: bool = True) -> str:
    """A change with its sign. One in a percentage is in points."""
    text = reader.show(row["figure"], row[column], sign=True)
    return text.replace("%", " points" if unit else "")


def charts(reader: Reader) -> Charts:
    """The change in each leading figure, case by case."""
    if (table := reader.tables.get("changes")) is None:
        return
    for name in leading_figures(reader):
        rows, remark = first_rows(table[(table["figure"] == name) & table["change"].notna()])
        parts = ["change"]
        if "old_mix" in rows and rows["old_mix"].notna().any() and FORESIGHT.column not in rows:
            parts += ["old_mix", "won_back"]
        series = {part: reader.glossary.figure(part, "changes").heading for part in parts}
        figure = reader.glossary.figure(name)
        unit = figure.unit.words
        axis = drawing.Axis(f"Change ({unit})" if unit else "Change", figure.unit.percent)
        title = f"Change from the base: {lowered(figure.heading)}"
        chart = drawing.chart(title, axis, drawing.NO_AXIS, "With paired 95% intervals", remark)
        drawing.add_intervals(chart, places(reader, rows, "item"), rows, series)
        if figure.unit.percent and rows["change"].abs().max() < 5e-4:
            chart.update_xaxes(tickformat=".2~p")  # or every tick would read 0%
        if FORESIGHT.column in rows:
            foreseen = rows[FORESIGHT.column] == FORESEEN
            colours = [drawing.GREY if pale else drawing.COLOURS[0] for pale in foreseen]
            chart.data[0]["marker"] = {"color": colours}
        yield f"change_{name}", chart
