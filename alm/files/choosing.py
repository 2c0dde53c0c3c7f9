"""Chooses a table's rows by `where`, and its columns by `columns`."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from alm.errors import unknown
from alm.files.cells import PLAIN, key
from alm.files.headings import matching
from alm.files.table import InputTable


def rows_where(table: InputTable, where: Mapping[str, Any]) -> InputTable:
    """The rows that have the wanted value, or one of them, in each of these columns."""
    for name, given in where.items():
        column = table.column(name)
        texts, codes = table.categories(column)
        found = [_comparable(text) for text in texts]
        wanted = given if isinstance(given, tuple) else (given,)
        for value in wanted or ("",):
            if _comparable(str(value)) not in found or not wanted:
                shown = texts if len(texts) <= 12 else [*texts[:6], "...", *texts[-3:]]
                cause = f"where: no row has {value!r}. There are: {', '.join(shown)}."
                raise table.error(cause, column=column)
        allowed = {_comparable(str(value)) for value in wanted}
        table = table.take(np.flatnonzero(np.array([text in allowed for text in found])[codes]))
        table.remarks.append(
            f"where {table.names[column]} = {json.dumps(given, ensure_ascii=False)}"
        )
    return table


def _comparable(text: str) -> str | float:
    """2020 is 2020.0, m is M, and a date is that date at midnight."""
    number = text.strip().replace(",", ".")
    if re.match(PLAIN, number) and len(number) < 16:
        return float(number)
    return key(re.sub(r"[T ]00:00:00(\.0+)?$", "", text))


def where_cure(table: InputTable, places: Sequence[Any], others: Iterable[int]) -> str:
    """For rows that repeat their `places`: the `where` that would part them, as a sentence."""
    groups, needed = list(places), {}
    columns = {column: table.categories(column) for column in others}
    for column in sorted(columns, key=lambda column: len(columns[column][0])):
        texts, codes = columns[column]
        finer = list(zip(groups, codes.tolist(), strict=True))
        if len(set(finer)) > len(set(groups)) and 2 * len(texts) <= len(table):
            groups, needed[column] = finer, texts[-1]
    if not needed or len(set(groups)) < len(groups):
        return ""
    pairs = (
        f"{toml_key(table.choices([column])[0])} = {text if text.isdecimal() else json.dumps(text)}"
        for column, text in sorted(needed.items())
    )
    return f" Choose the rows to read, as in where = {{ {', '.join(pairs)} }}."


def counts_rows(table: InputTable, column: int) -> bool:
    """Whether a column holds consecutive whole numbers, once each and in any order."""
    if len(table) < 2 or not table.is_numeric(column):
        return False
    values = table.numbers(column, blanks=True)
    return not values[0] % 1 and bool((np.diff(np.sort(values)) == 1).all())


def toml_key(name: str) -> str:
    """A name as the user must write it on the left of an equals sign."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def roles_of(
    table: InputTable, columns: Mapping[str, str] | None, roles: Iterable[str]
) -> dict[str, int]:
    """The column that `columns` gives to each role. Roles are our names, as `key` spells them."""
    roles, found = list(roles), {}
    for theirs, ours in (columns or {}).items():
        if key(ours) not in roles:
            hint = ""
            if key(theirs) in roles or matching(table.headings, ours):
                hint = " The file's name goes on the left, and ours on the right."
            raise table.error(f"columns: {unknown('name', ours, roles)}{hint}")
        if key(ours) in found:
            raise table.error(f"columns: two columns are given as {ours!r}.")
        found[key(ours)] = table.column(theirs)
    return found
