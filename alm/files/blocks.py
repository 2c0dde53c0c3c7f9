"""Finds where a table ends, and the other tables below it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from alm.files.cells import bare, is_value, stands_for_value, tidy
from alm.files.headers import Header, Names, best_header, header_at
from alm.files.rows import Row, filled, first_filled, has_prose, is_comment, is_data
from alm.files.summaries import IS_SUMMARY, MAY_BE_NAME, SUMMARY

_HAS_SUMMARY = re.compile(rf"\b({SUMMARY})\b", re.IGNORECASE)
_NOTE = re.compile(r"[*†©#(\[]|sources?\b|notes?\b|copyright|end\b", re.IGNORECASE)


@dataclass
class TableExtent:
    """One table of a file."""

    header: Header
    first: Row
    """Its first row of data."""
    last: int = 0
    """The number of its last row."""
    title: str = ""
    below: list[Row] = field(default_factory=list)
    """The notes and summaries under it."""
    comments: int = 0
    """How many of its rows are commented out."""
    apart: int = 0
    """How many of its rows follow the last blank one among them."""
    preamble: tuple[str, ...] = ()
    """The lines above the first table of the file."""

    def __post_init__(self) -> None:
        self.last = self.first[0]
        self.label = next(i for i, cell in enumerate(self.first[1]) if tidy(cell))
        """The column that labels the rows."""
        self._marked = self.header.is_marked and tidy(self.first[1][0]) == "*"
        self._by_value = is_value(self._label_of(self.first[1]))
        self._names = [tidy(cell) for cell in self.header.main[1]] if self.header.main else []
        self.heading = self._label_of(self._names) if self._names else None
        """The heading of that column."""

    def _label_of(self, cells: list[str]) -> str:
        return tidy(cells[self.label]) if self.label < len(cells) else ""

    def repeats_header(self, cells: list[str]) -> bool:
        """Whether the row is this table's header once more."""
        if self.heading is None or self._label_of(cells) != self.heading or is_value(self.heading):
            return False
        return bool(self.heading) or list(map(tidy, cells)) == self._names

    def surely_holds(self, cells: list[str]) -> bool:
        """Whether the row is one of the table's own, whatever comes before it."""
        label = self._label_of(cells)
        if self._marked:
            return label == "*"
        if self._by_value:
            return is_value(label)
        summary = not label or IS_SUMMARY.fullmatch(label) or _NOTE.match(label)
        return is_data(cells) and not summary and not self.repeats_header(cells)

    def holds(self, row: Row) -> bool:
        """Whether a row carries the table on. A faulty one does, so that it is refused in turn."""
        number, cells = row
        if self.surely_holds(cells):
            return True
        if self._marked or self.repeats_header(cells):
            return False
        label, adjoins = first_filled(cells), number == self.last + 1 and not self.below
        if not is_data(cells):
            full = filled(cells) >= len(self._names) > 0 and not has_prose(cells, 2)
            return adjoins and full and not _NOTE.match(label) and not self._shares_names(cells)
        if not self._by_value:  # Total is a category, not a summary, if it labels several rows
            repeated = any(first_filled(earlier) == label for _, earlier in self.below[-1:])
            whole = adjoins and filled(cells) >= filled(self.first[1])
            named = whole and bool(MAY_BE_NAME.fullmatch(label))  # its numbers will tell
            return repeated or named or not (self.below or IS_SUMMARY.fullmatch(label))
        if all(stands_for_value(cell) for cell in cells if tidy(cell)) and not self.below:
            return True
        if self.below or _HAS_SUMMARY.search(label) or _NOTE.match(label.lstrip("#(")):
            return False
        # Totals may have no label, and then stand apart and leave other cells blank too.
        return adjoins or bool(self._label_of(cells)) or filled(cells) >= filled(self.first[1]) - 1

    def _shares_names(self, cells: list[str]) -> bool:
        return bool((set(map(bare, cells)) & set(map(bare, self._names))) - {""})

    def follower(self, row: Row, names: Names) -> "TableExtent | None":
        """The new table that starts at `row`, if the rows since this one's last make a header."""
        worded = [x for x in self.below if not is_data(x[1]) or self.repeats_header(x[1])]
        main = best_header(worded, names, filled(row[1]))
        parted = row[0] - self.last - 1 > len(self.below)
        if main and (parted or len(worded) > 1 or self._shares_names(main[1])):
            position = self.below.index(main)
            header, _ = header_at(self.below, position)
        elif parted and worded and filled(worded[-1][1]) == 1 < filled(row[1]):
            position, header = self.below.index(worded[-1]) + 1, self.header  # only a new title
        else:
            return None
        before = self.below[: position - (len(header.above) if main else 0)]
        title = before.pop() if before and not is_data(before[-1][1]) else None
        self.below = before
        return TableExtent(header, row, title=first_filled(title[1]) if title else "")


def blocks_from(first: TableExtent, rows: Iterable[Row], names: Names) -> list[TableExtent]:
    """The first table and those that follow it, given the rows after its first."""
    blocks = [first]
    for row in rows:
        block = blocks[-1]
        if is_comment(row[1]):
            block.comments += is_data(row[1])
        elif not block.holds(row):
            block.below.append(row)
        elif block.below and (follower := block.follower(row, names)):
            blocks.append(follower)
        else:
            parted = row[0] - block.last - 1 > len(block.below)
            block.apart = 1 if parted else block.apart + bool(block.apart)
            block.last, block.below = row[0], []
    return blocks


def sums_up_by_year(blocks: list[TableExtent]) -> bool:
    """Whether the first table goes by month or day, and the others only repeat it by year."""
    first, *others = (first_filled(block.first[1]) for block in blocks)
    dated = is_value(first) and len(first) > 5 and bool(re.search(r"(1[6-9]|20)\d\d", first))
    return dated and all(re.fullmatch(r"(1[6-9]|20)\d\d", label) for label in others)
