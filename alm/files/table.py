"""A table that has been found: its columns by name, as numbers or text, and its faults by place."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from alm.errors import InputError, unknown
from alm.files.cells import (
    MISSING,
    PADDING,
    DecimalMark,
    Unit,
    bare,
    decimal_evidence,
    key,
    looks_numeric,
    parse_numbers,
    tidy,
)
from alm.files.headings import Heading, matching
from alm.files.reading import report, warn
from alm.files.rows import is_data
from alm.files.units import DIVISORS, in_words, units_of_headings, units_of_titles
from alm.spec import Array


@dataclass(frozen=True)
class Cells:
    """A table's content, as Arrow columns of numbers or of text."""

    columns: list[Any]
    written: Callable[[int], Any]
    """A column as the text that the file has, which may mean reading it again."""
    row_numbers: Callable[[], Iterable[int]]
    """The rows' numbers in the file, which may mean reading it again."""

    def row_number(self, index: int) -> int:
        """One row's number in the file."""
        return next(islice(self.row_numbers(), index, None))


@dataclass(frozen=True)
class Origin:
    """Where in its file a table was found."""

    file: str
    sheet: str | None = None
    place: str = ""
    mark: DecimalMark | None = None
    """The decimal mark, if the user or the first rows gave it."""
    semicolons: bool = False


@dataclass
class InputTable:
    """Named columns, whose faults are reported with the file, the row and the column."""

    origin: Origin
    headings: list[Heading]
    cells: Cells
    kept: np.ndarray | None = None
    """Which of the cells' rows it has, if not all."""
    remarks: list[str] = field(default_factory=list)
    """What was done to find its rows."""
    doubts: list[str] = field(default_factory=list)
    titles: tuple[str, ...] = ()
    """The lines above its headings."""

    @property
    def file(self) -> str:
        """The file's name."""
        return self.origin.file

    @cached_property
    def names(self) -> list[str]:
        """The columns' names. One that has none is named by its place, as #3."""
        return [heading.name for heading in self.headings]

    @property
    def named(self) -> list[int]:
        """The columns that have a name."""
        return [i for i, heading in enumerate(self.headings) if heading.own]

    def __len__(self) -> int:
        return len(self.cells.columns[0] if self.kept is None else self.kept)

    def take(self, rows: np.ndarray) -> Self:
        """The table of these rows, given by position."""
        return replace(self, kept=rows if self.kept is None else self.kept[rows])

    def row_numbers(self) -> np.ndarray:
        """Each row's number in the file."""
        numbers = np.fromiter(self.cells.row_numbers(), int, len(self.cells.columns[0]))
        return numbers if self.kept is None else numbers[self.kept]

    def _own(self, cells: Any) -> Any:
        return cells if self.kept is None else cells.take(pa.array(self.kept, pa.int64()))

    def _cells(self, column: int) -> Any:
        return self._own(self.cells.columns[self.headings[column].position])

    def _written(self, column: int) -> Any:
        written = self._own(self.cells.written(self.headings[column].position))
        return pc.utf8_trim(pc.fill_null(written, ""), PADDING)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the place. `row` and `column` count the table's own, from 0."""
        place = [self.file]
        if row is not None:
            index = row if self.kept is None else self.kept[row]
            place.append(f"row {self.cells.row_number(int(index))}")
        if column is not None:
            place.append(f"column {self.names[column]!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def refuse(self, faulty: np.ndarray, column: int, cause: str) -> None:
        """Raise an error for the first faulty row. `cause` follows the cell's content."""
        if faulty.any():
            row = int(faulty.argmax())
            cell = self._written(column)[row].as_py()
            raise self.error(f"{repr(cell) if cell else 'a blank'} {cause}", row, column)

    def doubt(self, text: str) -> None:
        """Keep a warning, for `report` to give."""
        self.doubts.append(f"{self.file}: {text}")

    def label(self, column: int) -> str:
        """A column's name in quotes, with all its headings if some columns need them."""
        stacked = any(heading.name != heading.own for heading in self.headings if heading.own)
        return repr(self.headings[column].full if stacked else self.names[column])

    def report(self, *meanings: str) -> None:
        """Tell the run which rows were read, what they were taken as, and any doubts."""
        sheet = f", sheet {self.origin.sheet!r}" if self.origin.sheet else ""
        rows = f"{counted(len(self), 'row')}{self.origin.place}"
        report(f"{self.file}{sheet}: {'; '.join([rows, *self.remarks, *meanings])}.")
        for text in self.doubts:
            warn(text)

    def all_named(self, *spellings: str) -> list[int]:
        """The columns with the first of these names that there is, however it is punctuated."""
        for spell in (key, bare):
            own = [spell(heading.own) for heading in self.headings]
            for wanted in map(spell, spellings):
                if wanted in own:
                    return [i for i, name in enumerate(own) if name == wanted]
        return []

    def find(self, *spellings: str) -> int | None:
        """The one column with the first of these names that there is."""
        found = self.all_named(*spellings)
        return self.only(found) if found else None

    def matching(self, name: str) -> list[int]:
        """The columns that answer to a name that the user gave. There must be some."""
        if found := matching(self.headings, name):
            return found
        raise self.error(unknown("column", name, self.choices(range(len(self.names)), None)))

    def column(self, name: str) -> int:
        """The one column that answers to a name that the user gave."""
        return self.only(self.matching(name))

    def only(self, columns: Sequence[int], cure: str = "column or columns") -> int:
        """The one column among some that answer to a name. Copies of it do no harm."""
        first = columns[0]
        if all(self._cells(first).equals(self._cells(other)) for other in columns[1:]):
            return first
        own = {key(self.headings[i].own) for i in columns}
        cause = "several columns answer to that name"
        if len(own) == 1:
            cause = f"two columns are named {self.headings[columns[-1]].own!r}"
        raise self.error(f"{cause}. Choose in {cure}, from {self.choices(columns)}.")

    def refuse_twins(self, columns: Sequence[int]) -> None:
        """Refuse two columns of one name among those that are all to be read."""
        seen: dict[str, int] = {}
        for column in columns:
            if (twin := seen.setdefault(key(self.names[column]), column)) != column:
                raise self.error(
                    f"two columns are named {self.names[column]!r}. Choose in columns, from "
                    f"{self.choices([twin, column])}."
                )

    def choices(self, columns: Iterable[int], most: int | None = 30) -> list[str]:
        """What the user can call each of these columns."""
        uses = Counter(self.names)
        return [
            self.names[i] if uses[self.names[i]] == 1 else f"#{self.headings[i].position + 1}"
            for i in list(columns)[:most]
        ]

    def numbers(self, column: int, unit: Unit | None = None, blanks: bool = False) -> Array:
        """A column of finite numbers as decimals; NaN for a missing one, if `blanks` allows it."""
        cells, divisor, parsed = self._cells(column), DIVISORS[unit], None
        if cells.type == pa.string():
            parsed = parse_numbers(cells, self._mark(cells))
            self.refuse(parsed.faulty.to_numpy(), column, "is not a number.")
            cells = parsed.numbers
        values: Array = cells.to_numpy().astype(float, copy=False)
        if not np.isfinite(values).all():
            faulty = np.isinf(values) if blanks else ~np.isfinite(values)
            self.refuse(faulty, column, "is not a number.")
        if parsed is None:
            return values if divisor == 1 else values / divisor
        signed, shown = parsed.signed.to_numpy(), parsed.shown.to_numpy()
        if unit is None and signed.any():
            unsigned = ~signed & ~shown & (abs(values) >= 0.5)
            self.refuse(unsigned, column, "has no % sign, unlike others.")
        return np.asarray(values / np.select([signed, shown], [100, 1], divisor))

    def _mark(self, cells: Any) -> DecimalMark:
        if self.origin.mark:
            return self.origin.mark
        marks = "[.,]" if self.origin.semicolons else ","
        marked = pc.match_substring_regex(cells, marks)
        if not pc.any(marked).as_py():
            return "."
        pointed = cells.filter(pc.match_substring_regex(cells, "[.,]"))
        mark, doubtful = decimal_evidence(pointed[:1000].to_pylist())
        if doubtful and not mark:
            raise self.error(f'{doubtful} can be read two ways. Set decimal = "." or ",".')
        return mark or "."

    def unit(self, column: int, given: Unit | None) -> Unit | None:
        """The unit of a column of rates: the user's, or else one that its headings or title state."""
        heading = self.headings[column]
        if given or heading.unit:
            return given or heading.unit
        source, stated = "heading", units_of_headings(heading)
        if not stated and "decimal" not in heading.said:
            source, stated = "title", units_of_titles(self.titles)
        if not stated or self.has_percent_signs(column):
            return None
        if len(stated) > 1 or not (abs(self.numbers(column, blanks=True)) > 1).any():
            units = " or ".join(f'"{unit}"' for unit in (*stated, "decimal"))
            cause = f"its numbers could be decimals. Set unit = {units}."
            raise self.error(f"the {source} gives a unit, but {cause}", column=column)
        return stated[0]

    def written_as(self, column: int, unit: Unit | None) -> str:
        """How a column's rates were taken to be written, in words."""
        return in_words("percent" if self.has_percent_signs(column) else unit)

    def integers(self, column: int) -> np.ndarray:
        """A column of whole numbers."""
        values = self.numbers(column)
        if values.max(initial=0) > 2**53 or values.min(initial=0) < -(2**53):
            self.refuse(abs(values) > 2**53, column, "is not a whole number.")
        whole = values.astype(np.int64)
        self.refuse(whole != values, column, "is not a whole number.")
        return whole

    def texts(self, column: int) -> np.ndarray:
        """A column of text, without padding."""
        return np.asarray(self._written(column).to_numpy())

    def categories(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column's distinct texts in order of appearance, and each row's place among them."""
        written = self._written(column)
        distinct = pc.unique(written)
        return distinct.to_pylist(), pc.index_in(written, distinct).to_numpy()

    def _sample(self, column: int) -> list[str]:
        if not self.is_text(column):
            return []
        cells = self._cells(column)[:200].to_pylist()
        return [cell for cell in map(tidy, cells) if cell not in MISSING]

    def is_text(self, column: int) -> bool:
        """Whether the column is held as text, whatever that text says."""
        return bool(self.cells.columns[self.headings[column].position].type == pa.string())

    def is_numeric(self, column: int) -> bool:
        """Whether the column's first cells are mostly numbers."""
        cells = self._sample(column)
        return 2 * sum(map(looks_numeric, cells)) >= len(cells)

    def without_words(self, columns: Iterable[int]) -> list[int]:
        """Those of these columns that are not all words, such as remarks. The rest are noted."""
        samples = {column: self._sample(column) for column in columns}
        worded = [column for column, cells in samples.items() if cells and not is_data(cells)]
        if worded:
            self.remarks.append(f"{', '.join(map(self.label, worded))} left out as text")
        return [column for column in samples if column not in worded]

    def has_percent_signs(self, column: int) -> bool:
        """Whether the column says for itself that it is in per cent."""
        return any("%" in cell for cell in self._sample(column))


def counted(count: int, thing: str) -> str:
    """A number of things, in words."""
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"
