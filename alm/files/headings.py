"""Names each column, from headings that may be stacked over several rows or repeated."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, pairwise

from alm.files.cells import Unit, bare, key, split_unit, tidy, words
from alm.files.headers import Header, Names
from alm.files.rows import filled, is_units


@dataclass(frozen=True)
class Heading:
    """What stands over one column."""

    position: int
    """Its place in the file, from 0."""
    own: str
    """Its heading in the main row. Empty if it has none."""
    stack: tuple[str, ...]
    """All its headings, from the top."""
    name: str
    """What messages call it: `own` if that tells it from the others, or #3 if it has none."""
    unit: Unit | None = None
    """The unit that a row of units gives it."""
    measure: str = ""
    """Its cells in rows of units, such as (months)."""

    @property
    def full(self) -> str:
        """All its headings, as one name."""
        return " ".join(" ".join(self.stack).split()) or self.name

    @property
    def words(self) -> set[str]:
        """The words of all its headings."""
        return set(words(self.full))

    @property
    def said(self) -> str:
        """The words of its headings and its units, in order and in lower case."""
        return " ".join(words(f"{self.full} {self.measure}"))


def headings_of(header: Header, width: int, names: Names) -> list[Heading]:
    """A heading for each of `width` columns."""

    def padded(cells: list[str]) -> list[str]:
        return [tidy(cell) for cell in cells[:width]] + [""] * (width - len(cells))

    main = padded(header.main[1] if header.main else [])
    above = [padded(cells) for _, cells in header.above if not is_units(cells)]
    below = [padded(cells) for _, cells in header.below if not is_units(cells)]
    units = [padded(cells) for _, cells in (*header.above, *header.below) if is_units(cells)]
    for row in above[:-1]:  # a title, beside the top of a tall stack of headings
        row[0] = ""
    own = list(main)
    for row in (*above, *below):
        # A column may be named in a row of its own, or only in the row above the others' names.
        alone = filled(row) == 1 and row in below
        for i, cell in enumerate(row):
            if cell and (alone or not own[i]) and bare(cell) in names:
                own[i] = cell
    if above:
        above[-1] = _spread(above[-1], own)
    if below and not above and _groups_columns(main, below[0]):
        own = main = _spread(main, below[0])
    headings = []
    for i in range(width):
        stack = tuple(row[i] for row in (*above, main, *below) if row[i] and own[i])
        if own[i] != main[i]:
            stack = (own[i],)
        stated = (split_unit(row[i])[1] for row in units)
        unit = next((each for each in stated if each), None)
        measure = " ".join(row[i] for row in units).strip()
        headings.append(Heading(i, own[i], stack, own[i] or f"#{i + 1}", unit, measure))
    uses = Counter(key(name) for name in own if name)
    return [replace(h, name=h.full) if uses[key(h.own)] > 1 else h for h in headings]


def _groups_columns(row: list[str], under: list[str]) -> bool:
    """Whether the row's headings each stand over several of those in the row under it."""
    return filled(under) > filled(row) and filled(under[1:]) > len(set(under[1:]) - {""})


def _spread(row: list[str], under: list[str]) -> list[str]:
    """Give a heading such as Males, written once, to each column of its group.

    A group ends at a column with no name, or where the names under it start again.
    """
    # Past the headings of the rows' labels, two side by side show that each has only one column.
    past_labels = dropwhile(bool, dropwhile(lambda cell: not cell, row))
    if any(a and b for a, b in pairwise(past_labels)):
        return row
    groups: list[list[int]] = [[]]
    seen: set[str] = set()
    for i, name in enumerate(under):
        if not name or name in seen:
            groups.append([])
            seen = set()
        if name:
            groups[-1].append(i)
            seen.add(name)
    first, *later = ([under[i] for i in group] for group in groups)
    if first[1:] in filter(None, later):  # the rows' labels come once, and belong to no group
        del groups[0][0]
    spread = list(row)
    for group in groups:
        given = [row[i] for i in group if row[i]]
        current = given[0] if len(given) == 1 else ""
        for i in group:
            spread[i] = current = row[i] or current
    return spread


def matching(headings: Sequence[Heading], name: str) -> list[int]:
    """The columns that answer best to a name that the user gave."""
    wanted, asked = set(words(name)), tidy(name)

    def made_of(heading: Heading) -> bool:
        parts = [part for text in heading.stack if (part := set(words(text))) <= wanted]
        return bool(wanted) and set().union(*parts) == wanted

    for answers in (
        lambda h: asked in (h.name, h.own, f"#{h.position + 1}") and asked,
        lambda h: key(name) in (key(h.name), key(h.own), key(h.full)) and asked,
        lambda h: h.own and bare(name) and bare(name) == bare(h.own),
        made_of,
    ):
        if found := [i for i, heading in enumerate(headings) if answers(heading)]:
            return found
    return []
