"""Decides which column of a plain table holds the rates, and which rows are those of one sex."""

import re
from collections.abc import Collection

import numpy as np

from alm.errors import InputError
from alm.files.cells import bare, split_unit, words
from alm.files.choosing import toml_key
from alm.files.headings import matching
from alm.files.sexes import Sex, asking_for_sex, sex_named, sex_within
from alm.files.table import InputTable

_BY_CAUSE = {
    "mortality": (
        *("qx", "q", "mortality", "mortality rate", "mort rate"),
        *("death probability", "probability of death", "probability of dying"),
    ),
    "lapse": ("lapse", "lapse rate", "wx", "w", "surrender rate", "withdrawal rate"),
}
RATE_NAMES = (*_BY_CAUSE["mortality"], "rate", *_BY_CAUSE["lapse"])
_FUNCTION = re.compile(r"(n|\d+)?([lpdemat]|mu|μ)[xy]|mu|survivors|lives|deaths")
_OTHER_MEASURES = re.compile(
    r"\b(surviv(al|ing|orship)|persisten\w+|retention|improvements?|reduction|force of|hazard"
    r"|central (death|mortality|rates?)|expect(ancy|ation)|exposures?|number of|[lpm]x)\b"
)
_OTHER_TITLES = re.compile(
    r"(survival|persistency|(mortality )?improvement|central (death|mortality)) "
    r"(rates|probabilities|factors|scale)"
)
_SHORT = r"(monthly|quarterly|weekly|daily|half yearly|per (month|quarter))"
_NOT_YEARLY = re.compile(rf"\b{_SHORT}\b(?! (prem|pay))")
_NOT_YEARLY_TITLE = re.compile(
    rf"\b{_SHORT} (lapse|surrender|withdrawal|mortality|death|decrement|rates|probabilities)"
    r"|\b(rates|probabilities) (per month|per quarter|monthly$|quarterly$)"
)


def rows_of_sex(table: InputTable, column: int | None, sex: Sex | None) -> InputTable:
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


def _named(table: InputTable, spellings: tuple[str, ...]) -> list[int]:
    """The columns with any of these names. In q[x], the brackets mean a select rate."""
    names = set(map(bare, spellings))
    found = [i for i in table.named if bare(table.headings[i].own) in names]
    return [i for i in found if "[" not in table.names[i]] or found


def named_rates(table: InputTable, cause: str | None = None) -> list[int]:
    """The columns whose names say that they are rates: of this cause, if there are any such."""
    other = "mortality" if cause == "lapse" else "lapse"
    tiers = _BY_CAUSE[cause or "mortality"], ("rate",), _BY_CAUSE[other]
    return next(filter(None, (_named(table, names) for names in tiers)), [])


def choose_rates(
    table: InputTable,
    name: str | None,
    skip: Collection[int | None],
    cause: str | None,
    sex: Sex | None,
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
        unnamed = [i for i in table.named if i not in skip]
        if not found and len(unnamed) == 1:
            raise _not_rates(table, unnamed[0])
        if not named and len(found) == 1 and any(_is_other(table, i) for i in table.named):
            found = []  # such as the last of a life table's functions
        if sex and len(found) == 1:
            found = _for_sex(table, found[0], skip, sex)
    sexes = {i: _sex_of(table, i) for i in found}
    both = {"male", "female"} <= set(sexes.values())
    if sex and both:
        found = [i for i in found if sexes[i] == sex]
    if len(found) != 1:
        choices = table.choices(found or [i for i in table.named if i not in skip])
        error = table.error(f"set column to the one with the yearly rates, from {choices}.")
        raise asking_for_sex(error) if both and not sex else error
    (column,) = found
    label = table.label(column)
    rivals = [i for i in table.named if i != column and _is_rival(table, i, column)]
    if _is_other(table, column) or _is_titled_otherwise(table, column):
        raise _not_rates(table, column)
    if not name and cause == "mortality" and column in _named(table, _BY_CAUSE["lapse"]):
        table.doubt(f"{label} is taken as mortality, despite its name.")
    elif not name and rivals and not both:
        table.doubt(f"read {label}, and not {table.choices(rivals)}. See column.")
    if sex and sexes[column] not in (None, sex):
        table.doubt(f"{label} is used for a {sex} life.")
    return column


def _sex_of(table: InputTable, column: int) -> Sex | None:
    """The sex that a column's headings give. Of qx and qy, y is a woman's age."""
    heading = table.headings[column]
    by_letter: dict[str, Sex] = {"qx": "male", "qy": "female"} if table.all_named("qy") else {}
    return sex_within(heading.full) or by_letter.get(bare(heading.own))


def _for_sex(table: InputTable, column: int, skip: Collection[int | None], sex: Sex) -> list[int]:
    """The columns that may hold one sex's rates, given the one that is named as the rates."""
    own = [
        i
        for i in table.named
        if i not in skip
        and _sex_of(table, i) == sex
        and table.is_numeric(i)
        and not _is_other(table, i)
    ]
    if not own or column in own:
        return [column]
    alike = [i for i in own if _is_rival(table, i, column)]
    if alike:
        return alike
    raise table.error(
        f"{table.label(column)} may not be the rates of a {sex} life. Set column to the one with "
        f"the yearly rates, from {table.choices([column, *own])}."
    )


def _not_rates(table: InputTable, column: int) -> InputError:
    source = "heading" if _is_other(table, column) else "title"
    return table.error(
        f"by its {source}, it is not the chance of leaving within a year, and it is not converted. "
        f'If it is that chance, set columns = {{ {toml_key(table.choices([column])[0])} = "rate" }}.',
        column=column,
    )


def _answering(table: InputTable, name: str) -> list[int]:
    """The columns that answer to a name. Any name for a sex answers to any other."""
    sex = sex_named(name)
    alike = [i for i in table.named if sex and _sex_of(table, i) == sex]
    alike = [i for i in alike if not _is_other(table, i)]
    return matching(table.headings, name) or alike or table.matching(name)


def _is_called(table: InputTable, column: int, name: str) -> bool:
    heading = table.headings[column]
    return bare(heading.own) in bare(name) or name == f"#{heading.position + 1}"


def _is_other(table: InputTable, column: int) -> bool:
    """Whether a column's headings say that it is not a yearly rate of exit."""
    heading = table.headings[column]
    if _NOT_YEARLY.search(heading.said) or _FUNCTION.fullmatch(bare(heading.own)):
        return True
    said = words(heading.full if sex_named(heading.own) else split_unit(heading.own)[0])
    return not {"q", "qx"} & set(said) and bool(_OTHER_MEASURES.search(" ".join(said)))


def _is_titled_otherwise(table: InputTable, column: int) -> bool:
    """Whether the title says so, of a column whose own heading does not say the contrary."""
    heading = table.headings[column]
    titles = [" ".join(words(title)) for title in table.titles]
    if not {"annual", "yearly"} & heading.words and any(map(_NOT_YEARLY_TITLE.search, titles)):
        return True
    return not {"q", "qx"} & heading.words and any(map(_OTHER_TITLES.match, titles))


def _is_rival(table: InputTable, column: int, chosen: int) -> bool:
    own, name = (bare(table.headings[i].own) for i in (column, chosen))
    paired = (own, name) == ("qy", "qx")
    return paired or own == "rate" or (len(name) > 1 and name in own and table.is_numeric(column))
