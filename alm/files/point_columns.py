"""Decides which column of a book holds each key of a model point, and how it is measured."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from alm.files.cells import MISSING, words
from alm.files.choosing import counts_rows, roles_of, toml_key
from alm.files.sexes import COLUMN_NAMES
from alm.files.table import InputTable

_SPELLINGS = {
    "age": ("age", "issue age", "age at issue", "age at entry", "entry age"),
    "term": ("term", "policy term", "term months"),
    "duration": ("duration", "duration so far", "duration months", "duration mth"),
    "count": ("count", "policies", "policy count"),
    "sex": COLUMN_NAMES,
}
_HINTS = {
    "age": r"\bage\b|birth|\bdob\b",
    "term": r"term|maturity",
    "duration": (
        r"\bdur|elapsed|\b(issue|entry|start|inception) (date|year)|\b(years|months) in ?force"
    ),
    "premium": r"\bprem|contribution",
    "count": r"\bcount|\bpols\b|policies|\blives\b|\bweight|\b(num|number|no|n) (of|pol)",
    "sex": r"\bsex|gender",
}
_UNLIKE = {
    "age": r"maturity|retire|expiry",
    "term": r"\bprem|\b(age|value|benefit|date|bonus)\b",
    "premium": r"freq|\b(term|mode|total|paid|cum\w*|type|rate)\b",
}
"""Headings that mention a key, and hold something else."""
_FROM_TODAY = {
    "term": (
        "remaining_term",
        r"\b(remain\w*|rem|outstanding|o ?s|unexpired|residual|left|to (run|go|maturity))\b",
    ),
    "age": ("attained_age", r"\b(attained|att|current|now|today|valuation)\b"),
}
"""For the keys that count from issue: our name for one that counts from today, and its signs."""
_ENDS = r"\bterm|maturit|expir|\bend\b"
_IN_MONTHS = ("duration_months", "term_months", "remaining_term_months")
_IDENTIFIER = re.compile(r"\bid\b|\bref|code\b|\b(policy|pol|point|contract) (no|num|number)$")
_UNUSED, _THE_REST = "unused", "*"


@dataclass(frozen=True)
class PointKeys:
    """The keys that one kind of model point has, beside its age, term, duration, count and sex."""

    spellings: Mapping[str, tuple[str, ...]]
    hints: Mapping[str, str]
    """A column that is missing takes its default, unless a heading like this suggests that it is there."""
    defaults: Mapping[str, str]
    """The defaults other than 0, in words."""
    rates: tuple[str, ...] = ()
    """The keys that are rates, and so have a unit."""
    optional: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Keys whose absence needs no remark. They are looked for if they are wanted, if the first of them
    has a column, or if `columns` names one."""
    owner: str = "contract"
    """Whose value a blank among them takes."""
    wants_optional: bool = False
    periods: tuple[str, ...] = ()
    """Those of them that are in years, unless their headings say months."""
    terms: str = "$^"
    """Headings like this suggest a term of the contract, so that it is worth a warning not to read them."""
    unread: str = ""
    """Why they are not read, if it is not that every point has the contract's."""
    needs_term: bool = True
    open_ended: bool = False
    """Whether a point may have no term."""
    whole_years: bool = True
    """Whether a term must be whole years."""

    @property
    def every(self) -> dict[str, tuple[str, ...]]:
        """The spellings of all the keys."""
        first = {name: _SPELLINGS[name] for name in ("age", "term", "duration")}
        return first | dict(self.spellings) | _SPELLINGS


@dataclass(frozen=True)
class Place:
    """The column of one key."""

    column: int
    in_months: bool
    from_today: bool
    """Whether it is the term that is left, or the age now."""


def places_of(table: InputTable, columns: Mapping[str, str], keys: PointKeys) -> dict[str, Place]:
    """The column for each key of a model point that the file has."""
    dismissed = [name for name, ours in columns.items() if ours == _UNUSED]
    unused = {i for name in dismissed if name != _THE_REST for i in table.matching(name)}
    mapped = {name: ours for name, ours in columns.items() if ours != _UNUSED}
    variants = (*_IN_MONTHS, *(role for role, _ in _FROM_TODAY.values()))
    given = roles_of(table, mapped, (*keys.every, *keys.optional, *variants, _UNUSED))
    roles = {_key_of(role) if role in variants else role: role for role in given}
    if len(roles) < len(given):
        raise table.error("columns: an age, a duration or a term is given in two ways.")
    found = {name: given[role] for name, role in roles.items()}
    opened = any(table.all_named(*names) for names in list(keys.optional.values())[:1])
    wanted = keys.wants_optional or opened or found.keys() & keys.optional
    every = keys.every | (dict(keys.optional) if wanted else {})
    if not keys.needs_term:
        unused |= {found.get("term", -1), *table.all_named(*every.pop("term"))}
    for name, spellings in every.items():
        named = (set(table.all_named(each)) - unused - set(found.values()) for each in spellings)
        if name not in found and (free := next(filter(None, named), None)):
            found[name] = table.only(sorted(free), "columns")
    spare = [i for i in table.named if i not in unused and i not in found.values()]
    missing = [name for name in every if name not in found]
    _check_missing(table, missing, [] if _THE_REST in dismissed else spare, keys)
    if _THE_REST not in dismissed:
        _note_unread(table, spare, keys)
    return {
        name: _place(table, name, roles.get(name, name), found[name], keys)
        for name in every
        if name in found
    }


def _note_unread(table: InputTable, spare: list[int], keys: PointKeys) -> None:
    spelt = {i: " ".join(words(table.headings[i].own)) for i in spare}
    if unread := [i for i in spare if re.search(keys.terms, spelt[i])]:
        why = keys.unread or (
            "every point has the contract's. In columns, a heading can be mapped to "
            f'{", ".join(keys.optional)} or "{_UNUSED}".'
        )
        table.doubt(f"it has {table.choices(unread)}, which is not read: {why}")


def _key_of(role: str) -> str:
    return role.removesuffix("_months").rpartition("_")[2]


def _role_of(table: InputTable, name: str, column: int) -> str:
    """Our name for a column that holds this key, in the way that its heading says."""
    if name in _FROM_TODAY:
        role, signs = _FROM_TODAY[name]
        if re.search(signs, " ".join(words(table.headings[column].own))):
            return role
    return name


def _place(table: InputTable, name: str, role: str, column: int, keys: PointKeys) -> Place:
    if name not in ("age", "term", "duration", *keys.periods):
        return Place(column, False, False)
    heading, months = table.headings[column], role in _IN_MONTHS
    if not months:
        if other := re.search(r"\b(days|weeks|quarters)\b", heading.said):
            cause = f"it counts {other[0]}. In columns, give one in years or months as {name}."
            raise table.error(cause, column=column)
        short = name != "age" and {"m", "mo"} & set(words(heading.own))
        months = bool(short or re.search(r"\b(month|mth)s?\b", heading.said))
    return Place(
        column,
        months,
        role.removesuffix("_months") != name or _role_of(table, name, column) != name,
    )


def _likely(
    table: InputTable, missing: list[str], spare: list[int], hints: Mapping[str, str]
) -> dict[int, str]:
    """The missing key that each of some spare columns seems to hold."""
    likely: dict[int, str] = {}
    for name in missing:
        fitting = []
        for column in spare:
            spelt = " ".join(words(table.headings[column].own))
            fits = table.is_numeric(column) or name in ("age", "duration", "sex")
            unlike = name in _UNLIKE and re.search(_UNLIKE[name], spelt)
            if fits and not unlike and column not in likely and re.search(hints[name], spelt):
                fitting.append(column)
        if fitting:
            from_issue = [i for i in fitting if _role_of(table, name, i) == name]
            likely[(from_issue or fitting)[0]] = name
    return likely


def _holds_figures(table: InputTable, column: int) -> bool:
    """Whether a column has numbers that could be those of a key."""
    if not table.is_numeric(column) or _IDENTIFIER.search(table.headings[column].said):
        return False
    empty = set(table.categories(column)[0]) <= {*MISSING, "0", "0.0"}
    numbering = column == 0 and counts_rows(table, column) and table.numbers(column).min() <= 1
    return not empty and not numbering


def _check_missing(
    table: InputTable, missing: list[str], spare: list[int], keys: PointKeys
) -> None:
    """Ask for `columns` where a default could hide a column that the file has."""
    likely = _likely(table, missing, spare, _HINTS | dict(keys.hints))
    needed = {*likely.values(), *(() if keys.open_ended else ("term",))}
    if needed.intersection(missing) - {"sex"}:
        lacking = [name for name in missing if name in needed]
        pairs = [
            f'{toml_key(table.choices([i])[0])} = "{_role_of(table, name, i)}"'
            for i, name in likely.items()
        ]
        raise table.error(
            f"no column is named {' or '.join(lacking)}. Say which is which, as in "
            f"""columns = {{ {", ".join(pairs) or 'Length = "term"'} }}, """
            f'with "{_UNUSED}" for one that is not meant. The others are {table.choices(spare)}.'
        )
    missing = [name for name in missing if name not in keys.optional]
    if "term" in missing and (
        dates := [i for i in spare if re.search(_ENDS, table.headings[i].said)]
    ):
        raise table.error(
            f"no column is named term, but {table.choices(dates)} may say when the policies end. Give "
            f'their term in years. If they have none, map that heading to "{_UNUSED}" in columns.'
        )
    lacking = [name for name in missing if name != "sex"]
    if lacking and (figures := [i for i in spare if _holds_figures(table, i)]):
        raise table.error(
            f"no column is named {' or '.join(lacking)}, and the numbers under "
            f"{table.choices(figures)} would not be read. In columns, map each to what it holds, "
            f'or to "{_UNUSED}". "{_THE_REST}" = "{_UNUSED}" dismisses all the rest.'
        )
    if likely or "guarantee" in missing:
        unread = f" Not read: {table.choices(spare)}. See columns." if spare else ""
        defaults = ", ".join(missing if likely else lacking)
        table.doubt(f"it has no column for {defaults}, so the default applies.{unread}")
