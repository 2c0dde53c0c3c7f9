"""Tables of rates by age, by policy year, or select and ultimate."""

import re
from dataclasses import dataclass, field

from alm.errors import InputError

_MORTALITY = re.compile(r"mortality|cso|life table|group life", re.IGNORECASE)
_ROWS_BY_ATTAINED_AGE = {"2360"}  # AM92, which unlike the rest of its series does not say so


@dataclass(frozen=True)
class SoaMetadata:
    """What one of the SOA's files says of itself."""

    number: str = ""
    title: str = ""
    content: str = ""

    def cause(self, name: str) -> str | None:
        """The cause of exit that the table measures, if it says."""
        if not self.content:
            return None
        if re.search(r"\b(adjustment|out) factors\b", self.title, re.IGNORECASE):
            raise InputError(f"{name} holds factors, not rates of death or lapse.")
        if _MORTALITY.search(self.content):
            return "mortality"
        if "voluntary" in self.content.casefold():
            return "lapse"
        raise InputError(f"{name} holds {self.content!r}, not rates of death or lapse.")


@dataclass
class RateGrid:
    """One table of a file as it stands: its axes' names, and a rate for each filled cell."""

    description: str
    axes: list[str]
    cells: dict[tuple[int, ...], float]
    only_duration: int | None = None
    """A duration that is declared as an axis, but has one value and is not in the cells."""
    attained: bool = False
    """Whether the ages of a select table are attained ages, and not ages at issue."""


@dataclass(frozen=True)
class RateTable:
    """Rates to look up. Policy years count from 0, whatever the file did."""

    name: str
    cause: str | None = None
    select: dict[int, dict[int, float]] = field(default_factory=dict)
    select_years: int = 0
    by_age: dict[int, float] = field(default_factory=dict)
    by_year: dict[int, float] = field(default_factory=dict)

    def rate(self, age: int | None, year: int) -> float:
        """The rate in a policy year, for a life aged `age` at issue."""
        if self.by_year:
            if year > max(self.by_year):  # as with a list of rates, the last continues
                year = max(self.by_year)
            return self._find(self.by_year, year, f"policy year {year + 1}")
        if age is None:
            raise InputError(f"{self.name} goes by age, so the key age is required.")
        if year < self.select_years:
            if age not in self.select:
                raise InputError(
                    f"{self.name} has no select rates for issue age {age}. It covers "
                    f"{min(self.select)} to {max(self.select)}."
                )
            return self._find(self.select[age], year, f"issue age {age} in policy year {year + 1}")
        if not self.by_age:
            raise InputError(
                f"{self.name} has no rate for age {age + year}: it has no ultimate rates after "
                f"policy year {self.select_years}."
            )
        return self._find(self.by_age, age + year, f"age {age + year}")

    def describe(self) -> str:
        """What it covers, in words."""
        parts = []
        if self.by_year:
            parts.append(f"policy years {min(self.by_year) + 1} to {max(self.by_year) + 1}")
        if self.select:
            ages = f"{max(0, min(self.select))} to {max(self.select)}"
            parts.append(f"select rates to policy year {self.select_years} for issue ages {ages}")
        if self.by_age:
            parts.append(f"attained ages {min(self.by_age)} to {max(self.by_age)}")
        return ", then ".join(parts)

    def _find(self, rates: dict[int, float], at: int, what: str) -> float:
        if at not in rates:
            ages = rates is self.by_age and rates
            covers = f" It covers {min(rates)} to {max(rates)}." if ages else ""
            raise InputError(f"{self.name} has no rate for {what}.{covers}")
        return rates[at]


def _axis(name: str) -> str:
    """What an axis counts. Some of the SOA's files spell duration without its r."""
    name = name.strip().casefold()
    return "duration" if re.fullmatch(r"dur?ation", name) else name


def assemble(
    name: str, metadata: SoaMetadata, grids: list[RateGrid], part: int | None
) -> RateTable:
    """Make one table of a file's grids, or say why they do not make one."""
    cause = metadata.cause(name)
    if part is not None:
        if part > len(grids):
            raise InputError(f"{name} has {len(grids)} tables, so part = {part} is not one.")
        grids = [grids[part - 1]]
    shapes = [tuple(map(_axis, grid.axes)) for grid in grids]
    for grid, shape in zip(grids, shapes, strict=True):
        if shape not in (("age",), ("duration",), ("age", "duration")):
            raise InputError(
                f"{name} goes by {' and '.join(grid.axes)}, not by age or policy year alone."
            )
        if not grid.cells:
            raise InputError(f"{name} has a table with no rates.")
        for place, rate in grid.cells.items():
            if not 0 <= rate <= 1:
                where = ", ".join(f"{axis} {at}" for axis, at in zip(shape, place, strict=True))
                raise InputError(f"{name}, {where}: {rate:g} is not a rate between 0 and 1.")
    if shapes == [("duration",)]:
        origin = min(1, *(duration for (duration,) in grids[0].cells))
        by_year = {duration - origin: rate for (duration,), rate in grids[0].cells.items()}
        return RateTable(name, cause, by_year=by_year)
    if len(grids) == 2 and [grid.only_duration for grid in grids] == [1, 2]:
        first: dict[tuple[int, ...], float] = {
            (age, 1): rate for (age,), rate in grids[0].cells.items()
        }
        grids, shapes = [RateGrid("", [], first), grids[1]], [("age", "duration"), ("age",)]
    selects = [grid for grid, shape in zip(grids, shapes, strict=True) if len(shape) == 2]
    ultimates = [grid for grid, shape in zip(grids, shapes, strict=True) if shape == ("age",)]
    issue_ages = [age for grid in selects for age in {age for age, _ in grid.cells}]
    alternatives = len(ultimates) > 1 or len(set(issue_ages)) < len(issue_ages)
    if alternatives or ("duration",) in shapes:
        listed = "; ".join(f"{i}: {g.description[-90:]}" for i, g in enumerate(grids[:4], 1))
        raise InputError(f"{name} holds {len(grids)} tables. Set part to choose one. {listed}")
    by_age = {age: rate for grid in ultimates for (age,), rate in grid.cells.items()}
    if not selects:
        if metadata.content and len(by_age) < (max(by_age) - min(by_age)) / 2:
            raise InputError(f"{name} is abridged: it does not give a rate for each year of age.")
        return RateTable(name, cause, by_age=by_age)
    attained = metadata.number in _ROWS_BY_ATTAINED_AGE or any(
        grid.attained or "q[x-t]+t" in grid.description.replace(" ", "") for grid in selects
    )
    select, years = _select_rates(selects, attained)
    jumps = [
        by_age[age + years] > 3 * row[years - 1]
        for age, row in select.items()
        if years - 1 in row and age + years in by_age
    ]
    if cause == "mortality" and 2 * sum(jumps) > len(jumps):
        raise InputError(
            f"{name}: its ultimate rates are over three times the select rates a year earlier, "
            "so they cannot be by attained age."
        )
    return RateTable(name, cause, select, years, by_age)


def _select_rates(grids: list[RateGrid], attained: bool) -> tuple[dict[int, dict[int, float]], int]:
    """The rates by issue age and policy year, and the length of the select period."""
    cells = {place: rate for grid in grids for place, rate in grid.cells.items()}
    origin = min(1, *(duration for _, duration in cells))
    rows: dict[int, dict[int, float]] = {}
    for (age, duration), rate in cells.items():
        rows.setdefault(age, {})[duration - origin] = rate
    years = max(year for row in rows.values() for year in row) + 1
    if attained:
        # The rows are attained ages, so an issue age's rates run down a diagonal.
        by_attained, rows = rows, {}
        for age, row in by_attained.items():
            for year, rate in row.items():
                rows.setdefault(age - year, {})[year] = rate
    # A row labelled 35 or 37 in steps of five stands for the band of issue ages 35 to 39.
    select = dict(rows)
    for label, row in rows.items():
        band = range(label - label % 5, label - label % 5 + 5)
        in_fives = any(
            label + 5 * way in rows and not any(label + i * way in rows for i in range(1, 5))
            for way in (-1, 1)
        )
        if label % 5 in (0, 2) and in_fives:
            members = [age for age in band if age >= label or label >= 5]
            if not any(age in rows for age in members if age != label):
                select |= dict.fromkeys(members, row)
    return select, years
