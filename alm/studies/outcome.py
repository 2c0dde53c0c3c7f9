"""What running one case gives, in a form that can be saved and sent between processes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from alm.estimates import Estimate
from alm.notes import Note, details

Columns = dict[str, list[Any]]
Figures = dict[str, dict[str, Estimate]]
_FIGURES = ("figures", "kept", "held")
SOLVED = ("optimal", "evaluated")


def _native(cells: list[Any]) -> list[Any]:
    return [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]


def columns_of(frame: pd.DataFrame) -> Columns:
    """A table as lists of Python's own values. `to_dict` is far slower on a wide one."""
    return dict(zip(frame.columns, map(_native, frame.to_numpy(object).T.tolist()), strict=True))


def rows_of(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The same values, row by row."""
    names = list(frame)
    return [dict(zip(names, _native(x), strict=True)) for x in frame.to_numpy(object).tolist()]


@dataclass
class Outcome:
    """One case's tables, and the figures by which it is compared with others."""

    status: str = "evaluated"
    """One of `SOLVED`, or "infeasible", "not solved" or "invalid"."""
    message: str = ""
    iterations: int = 0
    tables: dict[str, Columns] = field(default_factory=dict)
    figures: Figures = field(default_factory=dict)
    """By item (a strategy, a λ, a level; or "" if there is only one) and then by column."""
    notes: list[str] = field(default_factory=list)
    choice: Any = None
    """The optimum that other cases are to keep, for comparison."""
    kept: Figures = field(default_factory=dict)
    """This case's figures with the base case's choice, by item."""
    kept_allowed: bool | None = None
    held: Figures = field(default_factory=dict)
    """Under shocks, the figures with what was chosen without them. `figures` foresees them."""

    @property
    def leading(self) -> Figures:
        """The figures that answer the question: under shocks, those with the mix held."""
        return self.figures | self.held

    def add(self, name: str, table: pd.DataFrame | Iterable[Mapping[str, Any]]) -> None:
        """Add a table, unless it is empty."""
        if isinstance(table, pd.DataFrame):
            columns = columns_of(table)
        else:
            rows = list(table)
            names = dict.fromkeys(name for row in rows for name in row)
            columns = {x: _native([row.get(x, math.nan) for row in rows]) for x in names}
        if any(columns.values()):
            self.tables[name] = columns

    def to_plain(self) -> dict[str, Any]:
        """As data for JSON."""

        def plain(items: Figures) -> dict[str, Any]:
            return {
                item: {name: list(vars(figure).values()) for name, figure in row.items()}
                for item, row in items.items()
            }

        notes = [[note, details(note)] for note in self.notes]
        return (
            vars(self) | {name: plain(getattr(self, name)) for name in _FIGURES} | {"notes": notes}
        )

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Outcome":
        """The reverse of `to_plain`."""

        def estimates(items: Mapping[str, Any]) -> Figures:
            return {
                item: {
                    name: Estimate(x, se, tuple(batches)) for name, (x, se, batches) in row.items()
                }
                for item, row in items.items()
            }

        restored: dict[str, Any] = {name: estimates(data[name]) for name in _FIGURES}
        restored["notes"] = [Note(words, **rest) for words, rest in data["notes"]]
        return cls(**data | restored)
