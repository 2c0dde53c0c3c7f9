"""Decides which column of a plain table holds the rates, and which rows are those of one sex."""

from collections.abc import Collection

import numpy as np

from alm.files.cells import bare
from alm.files.headings import matching
from alm.files.sexes import Sex, sex_named, sex_within
from alm.files.table import Table

_BY_CAUSE = {
    "mortality": (
        *("qx", "q", "mortality", "mortality rate", "mort rate"),
        *("death probability", "probability of death", "probability of dying"),
    ),
    "lapse": ("lapse", "lapse rate", "wx", "w", "surrender rate", "withdrawal rate"),
}
RATE_NAMES = (*_BY_CAUSE["mortality"], "rate", *_BY_CAUSE["lapse"])
_OTHER_FUNCTIONS = (
    *("lx", "px", "dx", "ex", "mx", "ax", "tx", "mux", "mu", "μx", "forceofmortality"),
    *("survival", "survivors", "lives", "deaths", "lifeexpectancy", "centraldeathrate"),
)


def rows_of_sex(table: Table, column: int | None, sex: Sex | None) -> Table:
    """The rows for one sex, of a table that has both."""
    if column is None or sex is None:
        return table
    texts, places = table.categories(column)
    found = [sex_named(text) for text in texts]
    if not {"male", "female"} <= set(found):
        if len(texts) == 1 and found[0] not in (None, sex):
            table.doubt(f"its rates for {texts[0]!r} are used for a {sex} life.")
        return table
    table.remarks.append(f"where {table.names[column]} = {texts[found.index(sex)]!r}")
    return table.take(np.flatnonzero(np.array([each == sex for each in found])[places]))


def _named(table: Table, spellings: tuple[str, ...]) -> list[int]:
    """The columns with any of these names. In q[x], the brackets mean a select rate."""
    names = set(map(bare, spellings))
    found = [i for i in table.named if bare(table.headings[i].own) in names]
    return [i for i in found if "[" not in table.names[i]] or found


def named_rates(table: Table, cause: str | None = None) -> list[int]:
    """The columns whose names say that they are rates: of this cause, if there are any such."""
    other = "mortality" if cause == "lapse" else "lapse"
    tiers = _BY_CAUSE[cause or "mortality"], ("rate",), _BY_CAUSE[other]
    return next(filter(None, (_named(table, names) for names in tiers)), [])


def choose_rates(
    table: Table, name: str | None, skip: Collection[int | None], cause: str | None, sex: Sex | None
) -> int:
    """The column that the user named, or else the one that its headings or the sex pick out."""
    named = named_rates(table, cause)
    if name:
        found = _answering(table, name)
        found = [i for i in found if i in named] or found
        if named and all(_is_other(table, i) and not _is_called(table, i, name) for i in found):
            found = []  # a group's heading that stands over only the first of its columns
    else:
        found = named or [i for i in table.named if i not in skip and not _is_other(table, i)]
        found = [i for i in found if table.is_numeric(i)] or found
        if not named and len(found) == 1 and any(_is_other(table, i) for i in table.named):
            found = []  # such as the last of a life table's functions
    sexes = {i: sex_within(table.headings[i].full) for i in found}
    both = {"male", "female"} <= set(sexes.values())
    if sex and both:
        found = [i for i in found if sexes[i] == sex]
    if len(found) != 1:
        choices = table.choices(found or [i for i in table.named if i not in skip])
        by_sex = " A life's sex, if given, chooses between the sexes." if both and not sex else ""
        raise table.error(f"set column to the one with the yearly rates, from {choices}.{by_sex}")
    (column,) = found
    label = table.label(column)
    rivals = [i for i in table.named if i != column and _is_rival(table, i, column)]
    if _is_other(table, column):
        table.doubt(f"{label} is taken as the chance of leaving within a year, despite its name.")
    elif not name and cause == "mortality" and column in _named(table, _BY_CAUSE["lapse"]):
        table.doubt(f"{label} is taken as mortality, despite its name.")
    elif not name and rivals and not both:
        table.doubt(f"read {label}, and not {table.choices(rivals)}. See column.")
    if sex and sexes[column] not in (None, sex):
        table.doubt(f"{label} is used for a {sex} life.")
    return column


def _answering(table: Table, name: str) -> list[int]:
    """The columns that answer to a name. Any name for a sex answers to any other."""
    sex = sex_named(name)
    alike = [i for i in table.named if sex and sex_within(table.headings[i].full) == sex]
    alike = [i for i in alike if not _is_other(table, i)]
    return matching(table.headings, name) or alike or table.matching(name)


def _is_called(table: Table, column: int, name: str) -> bool:
    heading = table.headings[column]
    return bare(heading.own) in bare(name) or name == f"#{heading.position + 1}"


def _is_other(table: Table, column: int) -> bool:
    return bare(table.headings[column].own) in _OTHER_FUNCTIONS


def _is_rival(table: Table, column: int, chosen: int) -> bool:
    own, name = (bare(table.headings[i].own) for i in (column, chosen))
    return own == "rate" or (len(name) > 1 and name in own and table.is_numeric(column))
