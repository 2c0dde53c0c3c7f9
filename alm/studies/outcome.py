"""What running one case gives, in a form that can be saved and sent between processes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from alm.estimates import Estimate

Columns = dict[str, list[Any]]
SOLVED = ("optimal", "evaluated")


@dataclass
class Outcome:
    """One case's tables, and the figures by which it is compared with others."""

    status: str = "evaluated"
    """One of `SOLVED`, or "infeasible", "not solved" or "invalid"."""
    message: str = ""
    iterations: int = 0
    tables: dict[str, Columns] = field(default_factory=dict)
    figures: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    """By item (a strategy, a λ, a level; or "" if there is only one) and then by column."""
    notes: list[str] = field(default_factory=list)
    choice: Any = None
    """The optimum that other cases are to keep, for comparison."""
    kept: dict[str, Estimate] = field(default_factory=dict)
    """This case's figures with the base case's choice."""
    kept_allowed: bool | None = None

    def add(self, name: str, table: pd.DataFrame | Iterable[Mapping[str, Any]]) -> None:
        """Add a table, unless it is empty."""
        frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
        if len(frame):
            self.tables[name] = frame.to_dict("list")

    def to_plain(self) -> dict[str, Any]:
        """As data for JSON."""

        def plain(figures: Mapping[str, Estimate]) -> dict[str, Any]:
            return {name: list(vars(figure).values()) for name, figure in figures.items()}

        figures = {item: plain(row) for item, row in self.figures.items()}
        return vars(self) | {"figures": figures, "kept": plain(self.kept)}

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Outcome":
        """The reverse of `to_plain`."""

        def estimates(row: Mapping[str, Any]) -> dict[str, Estimate]:
            return {name: Estimate(x, se, tuple(batches)) for name, (x, se, batches) in row.items()}

        figures = {item: estimates(row) for item, row in data["figures"].items()}
        return replace(cls(**data), figures=figures, kept=estimates(data["kept"]))
