"""The two shapes of scenario file: time down the rows, and time across the columns."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from alm.errors import unknown
from alm.files.cells import key, tidy
from alm.files.tables import Table, Unit
from alm.scenarios.paths import RATES
from alm.spec import Array

SCENARIO_NAMES = ("scenario", "scen", "trial", "simulation", "sim", "path")
_STEP_NAMES = {"year": 1, "month": 12, "step": None, "timestep": None, "time": None, "period": None}
_STEP_HEADING = re.compile(
    r"(year|month|step|timestep|time|period|t)?_?(\d+(?:\.\d+)?(?:e\+?\d+)?)"
)
_AXES = ("scenario", "year", "month", "step")


@dataclass
class Series:
    """One series of a file as (scenarios, steps), with NaN for blanks, and where it came from."""

    label: str
    values: Array
    signed: bool
    table: Table
    cell: Callable[[int, int], tuple[int, int]]

    def refuse(self, faulty: np.ndarray, cause: str, skip: int = 0) -> None:
        """Raise an error for the first faulty value. `faulty` leaves out the first `skip` steps."""
        if faulty.any():
            scenario, step = np.unravel_index(faulty.argmax(), faulty.shape)
            row, column = self.cell(int(scenario), int(step) + skip)
            self.table.refuse(np.arange(len(self.table)) == row, column, cause)


@dataclass
class Layout:
    """A file's series under our names. `opens` says whether their first step is step 0."""

    file: str
    series: dict[str, list[Series]]
    opens: bool | None
    steps_per_year: int | None


def arrange(table: Table, columns: Mapping[str, str], unit: Unit | None) -> Layout:
    """Find the series of a file that holds them all."""
    axes = {ours: table.column(theirs) for theirs, ours in columns.items() if ours in _AXES}
    columns = {theirs: ours for theirs, ours in columns.items() if ours not in _AXES}
    scenario = axes.pop("scenario") if "scenario" in axes else table.find(*SCENARIO_NAMES)
    if scenario is None:
        raise table.error(
            'no column numbers the scenarios. Name it, as in columns = { Run = "scenario" }.'
        )
    axes = axes or {name: at for name in _STEP_NAMES if (at := table.find(name)) is not None}
    if {"year", "month"} <= set(axes):
        raise table.error("it has both year and month. Say which counts the steps, in columns.")
    if axes:
        name, step = next(iter(axes.items()))
        return _down(table, scenario, step, _STEP_NAMES[name], columns, unit)
    return _across(table, scenario, columns, unit)


def arrange_one_asset(table: Table, name: str, unit: Unit | None) -> Layout:
    """A file with a row for each scenario of one asset, which may have no header."""
    opens: bool | None = None
    times, per_year = list(range(len(table.names))), None
    if not all(heading.startswith("#") for heading in table.names):
        times, opens, per_year = _time_columns(table)
    rows = np.arange(len(table))
    if (scenario := table.find(*SCENARIO_NAMES)) is not None:
        rows = _rows_by_scenario(table, *_ranks(table, scenario), rows, name)
    grid = np.column_stack([table.numbers(column, unit, blanks=True) for column in times])
    return Layout(
        table.file, {name: [_row_series(table, name, grid, rows, times)]}, opens, per_year
    )


def _ranks(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The scenarios' labels in order, and each row's place among them."""
    if table.is_numeric(column):
        labels = table.integers(column)
    else:
        labels = table.texts(column)
        table.refuse(labels == "", column, "does not name a scenario.")
        width = max(map(len, labels))  # padded, so that S2 comes before S10
        labels = np.array([label.casefold().rjust(width) for label in labels])
    distinct, ranks = np.unique(labels, return_inverse=True)
    return distinct, ranks


def _down(
    table: Table,
    scenario: int,
    step: int,
    per_year: int | None,
    columns: Mapping[str, str],
    unit: Unit | None,
) -> Layout:
    others = {n: i for i, n in enumerate(table.names) if i not in (scenario, step) and n[0] != "#"}
    paired = any(key(name).endswith("_income") for name in others)
    if not (columns or paired or per_year or key(table.names[step]) == "step"):
        raise table.error(
            "say which columns are assets, as in "
            f'columns = {{ "{next(iter(others), "Equity")}" = "shares" }}.'
        )
    chosen = _choose(table, {name: [name] for name in others}, columns)
    steps = table.integers(step)
    table.refuse(steps < 0, step, "is not a step: they count from 0.")
    first, length = int(steps.min()), int(steps.max() - steps.min() + 1)
    if first > 1:
        raise table.error(f"the steps should start at 0 or 1, not at {first}.", column=step)
    order = None
    if not _in_order(table, scenario, steps, first, length):
        order = _order(table, scenario, step, steps - first, first, length)

    def series(name: str) -> Series:
        column = others[name]
        if not table.is_numeric(column):
            raise table.error(
                "it holds text. To leave it out, list the assets in columns.", column=column
            )
        values = table.numbers(column, unit, blanks=True)
        values = (values if order is None else values[order]).reshape(-1, length)

        def cell(scenario: int, step: int) -> tuple[int, int]:
            place = scenario * length + step
            return (place if order is None else int(order[place])), column

        return Series(name, values, table.has_percent_signs(column), table, cell)

    found = {ours: [series(name) for name in theirs] for ours, theirs in chosen.items()}
    if paired and key(table.names[step]) == "time" and key(table.names[scenario]) == "scen":
        per_year = 12  # the NAIC's generator
    return Layout(table.file, found, first == 0, per_year)


def _in_order(table: Table, scenario: int, steps: np.ndarray, first: int, length: int) -> bool:
    """Whether the rows run through each scenario's steps in turn, which saves sorting them."""
    if len(table) % length or not table.is_numeric(scenario):
        return False
    labels = table.integers(scenario).reshape(-1, length)
    return bool(
        (steps.reshape(-1, length) == np.arange(first, first + length)).all()
        and (labels == labels[:, :1]).all()
        and (np.diff(labels[:, 0]) > 0).all()
    )


def _order(
    table: Table, scenario: int, step: int, steps: np.ndarray, first: int, length: int
) -> np.ndarray:
    """The rows in order of scenario and step, once each is known to be there exactly once."""
    labels, ranks = _ranks(table, scenario)
    table.refuse(steps > len(table), step, "is beyond any step that the file could reach.")
    places = ranks * length + steps
    order = np.argsort(places, kind="stable")
    places = places[order]
    if (repeats := places[1:] == places[:-1]).any():
        row = order[repeats.argmax() + 1]
        raise table.error(
            f"scenario {str(labels[ranks[row]]).strip()} has {table.names[step]} "
            f"{steps[row] + first} twice.",
            row,
        )
    if len(places) < len(labels) * length:
        gaps = places != np.arange(len(places))
        rank, missing = divmod(int(gaps.argmax()) if gaps.any() else len(places), length)
        raise table.error(
            f"scenario {str(labels[rank]).strip()} has no row for "
            f"{table.names[step]} {missing + first}."
        )
    return order


def _time_columns(table: Table) -> tuple[list[int], bool, int | None]:
    """The columns headed by a step or a yyyymm date, whether the first is step 0, and its length."""
    matches = {i: _STEP_HEADING.fullmatch(key(name)) for i, name in enumerate(table.names)}
    times = {i: float(match[2]) for i, match in matches.items() if match}
    if not times:
        raise table.error(
            "found neither a column of steps (year, month or step) nor columns headed by steps."
        )
    if fractional := [column for column, time in times.items() if time % 1]:
        raise table.error("steps should be whole numbers.", column=fractional[0])
    ordered = sorted(times, key=lambda column: times[column])
    numbers = np.array([times[column] for column in ordered])
    first, stride = int(numbers[0]), 1
    per_year = _STEP_NAMES.get(next(match[1] for match in matches.values() if match))
    if first > 100_000:
        numbers = numbers // 100 * 12 + numbers % 100
        stride = int(np.diff(numbers).min(initial=12)) or 1
        if 12 % stride:
            raise table.error(f"steps of {stride} months do not divide a year.")
        first, per_year = 0, 12 // stride
    elif first > 1:
        raise table.error(f"the steps should start at 0 or 1, not at {first}.")
    if (gaps := np.diff(numbers) != stride).any():
        raise table.error("the next step is missing or repeated.", column=ordered[gaps.argmax()])
    return ordered, first == 0, per_year


def _across(table: Table, scenario: int, columns: Mapping[str, str], unit: Unit | None) -> Layout:
    times, opens, per_year = _time_columns(table)
    # Prophet's first column, headed like !6, only marks the rows.
    naming = [
        i
        for i, name in enumerate(table.names)
        if i not in (*times, scenario) and name[0] not in "!#"
    ]
    rows_of: dict[tuple[str, ...], list[int]] = {}
    spelt: dict[tuple[str, ...], tuple[str, ...]] = {}
    named = (
        zip(*(table.texts(i) for i in naming), strict=True) if naming else [("fund",)] * len(table)
    )
    for row, parts in enumerate(named):
        if parts not in spelt:
            keyed = tuple(map(key, parts))
            spelt[parts] = next((p for p in spelt.values() if tuple(map(key, p)) == keyed), parts)
        rows_of.setdefault(spelt[parts], []).append(row)
    parts_of = {".".join(map(tidy, parts)): parts for parts in rows_of}
    if not columns and len(naming) > 1:
        raise table.error(
            f'say which series are assets, as in columns = {{ "{next(iter(parts_of))}" = "shares" }}.'
        )
    chosen = _choose(table, {label: list(parts) for label, parts in parts_of.items()}, columns)
    labels, ranks = _ranks(table, scenario)
    grid = np.column_stack([table.numbers(column, unit, blanks=True) for column in times])

    def series(label: str) -> Series:
        rows = _rows_by_scenario(table, labels, ranks, np.array(rows_of[parts_of[label]]), label)
        return _row_series(table, label, grid, rows, times)

    found = {ours: [series(label) for label in theirs] for ours, theirs in chosen.items()}
    return Layout(table.file, found, opens, per_year)


def _rows_by_scenario(
    table: Table, labels: np.ndarray, ranks: np.ndarray, rows: np.ndarray, series: str
) -> np.ndarray:
    """The rows of one series in order of scenario, once each is known to have exactly one."""
    seen = np.bincount(ranks[rows], minlength=len(labels))
    if (seen != 1).any():
        rank = int((seen != 1).argmax())
        which = f"scenario {str(labels[rank]).strip()}"
        if seen[rank]:
            raise table.error(f"{which} has {series!r} twice.", rows[ranks[rows] == rank][1])
        raise table.error(f"{which} has no row for {series!r}.")
    return rows[np.argsort(ranks[rows])]


def _row_series(
    table: Table, label: str, grid: Array, rows: np.ndarray, times: list[int]
) -> Series:
    signed = table.has_percent_signs(times[-1])
    return Series(label, grid[rows], signed, table, lambda at, step: (int(rows[at]), times[step]))


def _choose(
    table: Table, available: Mapping[str, list[str]], columns: Mapping[str, str]
) -> dict[str, list[str]]:
    """For each of our names, the file's series that add up to it.

    A series answers to its whole name, or to some of the parts of it joined by dots. `<fund>`
    stands for `<fund> Price` with `<fund> Income`.
    """
    by_key = {key(label): label for label in available}
    pairs = {
        name.removesuffix("_price"): [label, by_key[income]]
        for name, label in by_key.items()
        if name.endswith("_price") and (income := name.removesuffix("price") + "income") in by_key
    }
    rates = {name: [by_key[name]] for name in RATES if name in by_key}
    if not columns:
        # Names keep their case in our own files. Elsewhere capitals are taken to be decoration.
        spell = str if "scenario" in table.names else str.lower
        plain = {spell(label): [label] for name, label in by_key.items() if name not in RATES}
        return (pairs or plain) | rates
    chosen: dict[str, list[str]] = {}
    for theirs, ours in columns.items():
        wanted = set(key(theirs).split("."))
        matches = [label for label, parts in available.items() if wanted <= set(map(key, parts))]
        if key(theirs) in by_key:
            matches = [by_key[key(theirs)]]
        elif key(theirs) in pairs:
            matches = pairs[key(theirs)]
        elif len(matches) > 1:
            raise table.error(f"columns: {theirs!r} could be any of {matches[:6]}.")
        elif not matches:
            hint = " The file's name goes on the left, and ours on the right." * (
                key(ours) in by_key
            )
            raise table.error(f"columns: {unknown('series', theirs, available)}{hint}")
        chosen.setdefault(ours, []).extend(matches)
    used = {label for labels in chosen.values() for label in labels}
    return {name: labels for name, labels in rates.items() if labels[0] not in used} | chosen
