"""The keys that say how to read a table file. They are the same for every reader."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator

from alm.applicability import OnlyIf
from alm.files.cells import DecimalMark, Unit
from alm.spec import Count, Name, Spec


def _as_text(given: Any) -> Any:
    """A sheet or a column may be named 2020, which TOML takes for a number."""
    return str(given) if type(given) in (int, float, date) else given


def _date_as_text(given: Any) -> Any:
    return str(given) if isinstance(given, date) else given


Label = Annotated[str, BeforeValidator(_as_text)]
Cell = Annotated[int | float | str, BeforeValidator(_date_as_text)]
Wanted = Annotated[
    Cell | tuple[Cell, ...],
    BeforeValidator(lambda given: str(given) if isinstance(given, bool) else given),
]


class TableOptions(Spec):
    """Keys that settle how a table file is read, where the file itself leaves doubt."""

    sheet: Label | None = None
    """The sheet of a workbook that has several tables."""
    part: Count | None = None
    """Which table of a file or sheet that holds several, counting from 1."""
    header_row: Count | None = None
    """The number of the row that holds the headings, if it is not found."""
    column: Label | None = None
    """The one column of values to read: its heading, or "#3" for the third."""
    columns: dict[Label, Name] | None = None
    """The file's headings mapped to our names."""
    where: dict[Label, Wanted] | None = None
    """Read only the rows that have these values, as in { Year = 2020, Sex = "M" }. A list
    allows any of its values."""
    decimal: DecimalMark | None = None
    """The decimal mark, needed only if every number could be read both ways."""

    def __hash__(self) -> int:
        """Leaves out the tables of keys, which cannot be hashed."""
        return hash(tuple(value for _, value in self if not isinstance(value, Mapping)))


class RateOptions(TableOptions):
    """Keys for a table file that holds rates."""

    unit: Unit | None = None
    """How rates without a % sign are written. Decimals are assumed if they look like decimals."""


READING_KEYS = (*RateOptions.model_fields, "ages", "sex_codes", "basis_points")
WITH_FILE = OnlyIf(lambda x: x.file, "it says how to read {section}.file", READING_KEYS)
"""For a field `file`: without one, the keys that say how to read it have no effect."""
