"""Finds a table's header among titles, notes and other rows of headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from alm.files.cells import bare, is_value, looks_like_date, tidy
from alm.files.rows import Row, filled, first_filled, has_prose, is_comment, is_data, is_units

Names = frozenset[str]
"""Headings that the table is expected to have, each made `bare`."""


@dataclass(frozen=True)
class Header:
    """The rows of headings over a table."""

    main: Row | None
    """The row that names the columns. None if there is no header."""
    above: tuple[Row, ...] = ()
    below: tuple[Row, ...] = ()

    @property
    def rows(self) -> tuple[Row, ...]:
        """All of them, from the top."""
        return (*self.above, self.main, *self.below) if self.main else ()

    @property
    def is_marked(self) -> bool:
        """Whether it starts with !, to show that the rows to read start with *."""
        return self.main is not None and _is_marked(self.main[1])


def expected(cells: list[str], names: Names) -> int:
    """How many of the expected headings a row holds."""
    return len(names & {bare(cell) for cell in cells if not is_value(cell)})


def find_header(
    head: list[Row], names: Names, headerless: bool, from_top: bool
) -> tuple[Header, list[Row]]:
    """The header, and the rows after it.

    A table that lacks the expected headings is passed over for one that has them, unless
    `from_top`. If `headerless`, a header must be nearly as wide as the table.
    """
    plain = [row for row in head if not is_comment(row[1])]
    head = [row for row in head if not is_comment(row[1]) or _heads(row, plain, names)]
    if not head:
        return Header(None), []
    for position, (_, cells) in enumerate(head):
        if _is_marked(cells) and any(tidy(later[0]) == "*" for _, later in head[position:]):
            return header_at(head, position)
    widths = [filled(cells) for _, cells in head]
    usual = sorted(widths)[len(widths) // 2]
    labelled = [
        width >= min(usual, 2) and is_value(first_filled(cells))
        for width, (_, cells) in zip(widths, head, strict=True)
    ]
    body = next((i for i in range(len(head)) if all(labelled[i : i + 2])), len(head))
    counts = {
        i: count
        for i in range(len(head))
        if _may_be_header(head, widths, i, usual) and (count := expected(head[i][1], names))
    }
    # A heading that has labels and their values between it and the table is one of those labels.
    pairs = [
        i for i in range(body - 1) if widths[i] <= 2 and is_data(head[i][1]) and not labelled[i]
    ]
    if pairs and body < len(head) and widths[body - 1] > 1 and not is_data(head[body - 1][1]):
        counts = {i: count for i, count in counts.items() if i > pairs[-1] or widths[i] > 2}
    early = [i for i in counts if i < body]
    if early or (counts and not from_top):
        start = max(early, key=lambda i: counts[i]) if early else next(iter(counts))
        return header_at(head, _best_from(head, start, names))
    least = max(usual - 1, 1) if headerless else min(max(usual - 1, 1), 2)
    start = body
    while start and not is_data(head[start - 1][1]):
        start -= 1
    if body < len(head) and all(widths[i] <= 2 or not is_data(head[i][1]) for i in range(start)):
        best = best_header(head[start:body], names, usual)
        if best and filled(best[1]) >= least and (filled(best[1]) > 1 or usual < 3):
            return header_at(head, head.index(best))
    full = next(position for position, width in enumerate(widths) if width >= usual)
    # A header may leave a cell or two blank, such as the one over the row labels.
    if full and widths[full - 1] >= max(usual - 1, 2) and is_data(head[full][1]):
        worded = not is_data(head[full - 1][1]) and not tidy(head[full - 1][1][0])
        if worded or _is_all_values(head[full][1]):
            return header_at(head, full - 1)
    if _is_all_values(head[full][1]):
        return Header(None), head[full:]
    return header_at(head, _best_from(head, full, names))


def header_at(head: list[Row], position: int) -> tuple[Header, list[Row]]:
    """The header whose main row is at this position, and the rows after it."""
    top, end = position, position + 1
    marked = _is_marked(head[position][1])
    while top and not marked and head[top - 1][0] == head[top][0] - 1:
        cells = head[top - 1][1]
        if not filled(cells[1:]) or is_comment(cells) or (top > 1 and is_data(cells)):
            break
        top -= 1
    while end < len(head) and (is_comment(head[end][1]) or not is_data(head[end][1])):
        end += 1
    below = tuple(row for row in head[position + 1 : end] if not is_comment(row[1]))
    if marked:
        below = ()
    return Header(head[position], tuple(head[top:position]), below), head[end:]


def best_header(rows: Sequence[Row], names: Names, width: int) -> Row | None:
    """Of some rows that stand over a table of this width, the one that best names its columns."""
    rows = [row for row in rows if (width == 1 or filled(row[1][1:])) and not is_units(row[1])]
    rows = [row for row in rows if not has_prose(row[1], 7)] or [
        row for row in rows if filled(row[1]) >= width - 1
    ]
    widest = max((filled(cells) for _, cells in rows), default=0)

    def merit(row: Row) -> tuple[int, bool, int, int]:
        number, cells = row
        return expected(cells, names), not is_data(cells), len(set(map(tidy, cells)) - {""}), number

    return max((row for row in rows if 2 * filled(row[1]) >= widest), key=merit, default=None)


def _best_from(head: list[Row], start: int, names: Names) -> int:
    """The position of the best header between `start` and the next row of data."""
    end = next((i for i in range(start + 1, len(head)) if is_data(head[i][1])), len(head))
    width, known = filled(head[start][1]), expected(head[start][1], names)
    rivals = [
        row
        for row in head[start + 1 : end]
        if expected(row[1], names) or (not known and filled(row[1]) >= width)
    ]
    best = best_header([head[start], *rivals], names, width) if rivals else None
    return head.index(best) if best else start


def _is_marked(cells: list[str]) -> bool:
    return bool(re.fullmatch(r"!\d*", tidy(cells[0])))


def _heads(comment: Row, plain: list[Row], names: Names) -> bool:
    """Whether a row that starts with # is the header all the same, as "# of policies" may."""
    following = next((cells for number, cells in plain if number > comment[0]), [])
    return (
        bool(expected(comment[1], names))
        and _is_all_values(following or ["none"])
        and filled(comment[1]) == filled(following)
        and not any(number < comment[0] and filled(cells) > 1 for number, cells in plain)
    )


def _may_be_header(head: list[Row], widths: list[int], position: int, usual: int) -> bool:
    """A row with values is no header if it is a label with its value, or follows one like it."""
    if widths[position] < min(usual, 2):
        return False
    if not is_data(head[position][1]):
        return True
    if widths[position] == 2:
        return usual == 2 and all(is_data(cells) for _, cells in head[position + 1 : position + 2])
    return not (position and widths[position - 1] >= usual > 2 and is_data(head[position - 1][1]))


def _is_all_values(cells: list[str]) -> bool:
    """Whether a row is all values, and not a header of steps 0, 1, 2..., years, months or dates."""
    cells = [tidy(cell) for cell in cells if tidy(cell)]
    if not all(is_data([cell]) for cell in cells):
        return False
    if len(cells) == 1:
        return True
    months = all(re.fullmatch(r"(19|20|21)\d\d(0[1-9]|1[0-2])", cell) for cell in cells)
    if all(map(looks_like_date, cells)) or (months and cells == sorted(set(cells))):
        return False
    if not re.fullmatch(r"[01]|20\d\d", cells[0]):
        return True
    return cells != [str(int(cells[0]) + i) for i in range(len(cells))]
