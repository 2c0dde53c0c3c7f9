"""The two shapes of scenario file: time down the rows, and time across the columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from alm.files.cells import Unit, key, tidy
from alm.files.headings import matching
from alm.files.table import InputTable
from alm.scenarios.series_names import choose_series
from alm.scenarios.steps import STEP_NAMES, Timing, step_column, step_headings, time_columns
from alm.spec import Array

SCENARIO_NAMES = ("scenario", "scen", "trial", "simulation", "sim", "path")
AXES = ("scenario", "year", "month", "step", "date")


@dataclass
class Series:
    """One series of a file as (scenarios, steps), with NaN for blanks, and where it came from."""

    label: str
    values: Array
    unit: Unit | None
    """How it is written, if the user or the file says."""
    table: InputTable
    cell: Callable[[int, int], tuple[int, int]]

    def refuse(self, faulty: np.ndarray, cause: str, skip: int = 0) -> None:
        """Raise an error for the first faulty value. `faulty` leaves out the first `skip` steps."""
        if faulty.any():
            scenario, step = np.unravel_index(faulty.argmax(), faulty.shape)
            row, column = self.cell(int(scenario), int(step) + skip)
            self.table.refuse(np.arange(len(self.table)) == row, column, cause)


@dataclass
class Layout:
    """A file's series under our names."""

    table: InputTable
    series: dict[str, list[Series]]
    timing: Timing
    axes: str
    """Where its scenarios and steps are, in words."""

    @property
    def file(self) -> str:
        """The file's name."""
        return self.table.file


def arrange(table: InputTable, columns: Mapping[str, str], unit: Unit | None) -> Layout:
    """Find the series of a file that holds them all."""
    axes = {ours: table.column(theirs) for theirs, ours in columns.items() if ours in AXES}
    columns = {theirs: ours for theirs, ours in columns.items() if ours not in AXES}
    scenario = axes.pop("scenario") if "scenario" in axes else table.find(*SCENARIO_NAMES)
    if scenario is None:
        raise table.error(
            'no column numbers the scenarios. Name it, as in columns = { Run = "scenario" }.'
        )
    axes = axes or {name: at for name in STEP_NAMES if (at := table.find(name)) is not None}
    if {"year", "month"} <= set(axes):
        raise table.error("it has both year and month. Say which counts the steps, in columns.")
    if not axes and not step_headings(table) and (dated := table.find("date", "t")) is not None:
        axes = {"date": dated}
    if axes:
        name, step = next(iter(axes.items()))
        return _down(table, scenario, step, STEP_NAMES.get(name), columns, unit)
    return _across(table, scenario, columns, unit)


def arrange_one_asset(
    table: InputTable, name: str, columns: Mapping[str, str], unit: Unit | None
) -> Layout:
    """A file with a row for each scenario of one asset, which may have no header."""
    given = [theirs for theirs, ours in columns.items() if ours == "scenario"]
    labelled = [i for theirs in given for i in matching(table.headings, theirs)]
    scenario = labelled[0] if labelled else table.find(*SCENARIO_NAMES)
    times, timing = [i for i in range(len(table.names)) if i != scenario], Timing(None, None)
    if table.named:
        times, timing = time_columns(table)
    rows = np.arange(len(table))
    if scenario is not None:
        rows = _rows_by_scenario(table, *_ranks(table, scenario), rows, name)
    series = _row_series(table, name, rows, times, unit)
    if scenario is None and len(table) > 2 and (np.diff(series.values[:, 0]) == 1).all():
        raise table.error(
            'it seems to number the scenarios. Say so: columns = { "#1" = "scenario" }.', column=0
        )
    return Layout(table, {name: [series]}, timing, _across_axes(table, scenario, times))


def _across_axes(table: InputTable, scenario: int | None, times: list[int]) -> str:
    rows = "a scenario in each row" if scenario is None else f"{table.label(scenario)} as scenarios"
    return f"{rows}; {table.label(times[0])} to {table.label(times[-1])} as steps"


def _ranks(table: InputTable, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The scenarios' labels in order, and each row's place among them."""
    if table.is_numeric(column):
        distinct, ranks = np.unique(table.integers(column), return_inverse=True)
        return distinct, ranks
    texts, places = table.categories(column)
    table.refuse(
        np.array([not text for text in texts])[places], column, "does not name a scenario."
    )
    width = max(map(len, texts))  # padded, so that S2 comes before S10
    distinct, ranks = np.unique(
        [text.casefold().rjust(width) for text in texts], return_inverse=True
    )
    return distinct, ranks[places]


def _down(
    table: InputTable,
    scenario: int,
    step: int,
    per_year: int | None,
    columns: Mapping[str, str],
    unit: Unit | None,
) -> Layout:
    free = [i for i in table.named if i not in (scenario, step)]
    if not columns:
        free = table.without_words(free)
    others = {table.names[i]: i for i in free}
    for theirs in columns:  # a column may go by its place, or by the headings above its own
        if answering := matching(table.headings, theirs):
            column = table.only(answering, "columns")
            others = {n: i for n, i in others.items() if key(n) != key(theirs)} | {theirs: column}
    paired = any(key(name).endswith("_income") for name in others)
    steps, timing = step_column(table, step, per_year)
    if not (columns or paired or timing.steps_per_year or key(table.names[step]) == "step"):
        raise table.error(
            "say which columns are assets, as in "
            f'columns = {{ "{next(iter(others), "Equity")}" = "shares" }}.'
        )
    chosen = choose_series(table, {name: [name] for name in others}, columns)
    used = {key(name) for names in chosen.values() for name in names} - set(map(key, columns))
    table.refuse_twins([i for i in free if key(table.names[i]) in used])
    first, length = int(steps.min()), int(steps.max() - steps.min() + 1)
    order = None
    if not _in_order(table, scenario, steps, first, length):
        order = _order(table, scenario, step, steps - first, length)

    def series(name: str) -> Series:
        column = others[name]
        if not table.is_numeric(column):
            raise table.error(
                "it holds text. To leave it out, list the assets in columns.", column=column
            )
        stated = table.unit(column, unit)
        values = table.numbers(column, stated, blanks=True)
        values = (values if order is None else values[order]).reshape(-1, length)

        def cell(scenario: int, step: int) -> tuple[int, int]:
            place = scenario * length + step
            return (place if order is None else int(order[place])), column

        return Series(
            name, values, "percent" if table.has_percent_signs(column) else stated, table, cell
        )

    found = {ours: [series(name) for name in theirs] for ours, theirs in chosen.items()}
    if paired and key(table.names[step]) == "time" and key(table.names[scenario]) == "scen":
        timing = Timing(timing.opens, timing.steps_per_year or 12)  # the NAIC's generator
    axes = f"{table.label(scenario)} as scenarios; {table.label(step)} as steps"
    return Layout(table, found, timing, axes)


def _in_order(table: InputTable, scenario: int, steps: np.ndarray, first: int, length: int) -> bool:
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
    table: InputTable, scenario: int, step: int, steps: np.ndarray, length: int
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
            f"{table.texts(step)[row]} twice. If it holds several series or runs, see where.",
            row,
        )
    if len(places) < len(labels) * length:
        gaps = places != np.arange(len(places))
        rank, missing = divmod(int(gaps.argmax()) if gaps.any() else len(places), length)
        name = table.texts(step)[steps == missing]
        which = name[0] if len(name) else f"{missing} steps after the first"
        raise table.error(
            f"scenario {str(labels[rank]).strip()} has no row for {table.names[step]} {which}."
        )
    return order


def _across(
    table: InputTable, scenario: int, columns: Mapping[str, str], unit: Unit | None
) -> Layout:
    times, timing = time_columns(table)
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
    chosen = choose_series(
        table, {label: list(parts) for label, parts in parts_of.items()}, columns
    )
    labels, ranks = _ranks(table, scenario)

    def series(label: str) -> Series:
        rows = _rows_by_scenario(table, labels, ranks, np.array(rows_of[parts_of[label]]), label)
        return _row_series(table, label, rows, times, unit)

    found = {ours: [series(label) for label in theirs] for ours, theirs in chosen.items()}
    return Layout(table, found, timing, _across_axes(table, scenario, times))


def _rows_by_scenario(
    table: InputTable, labels: np.ndarray, ranks: np.ndarray, rows: np.ndarray, series: str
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
    table: InputTable, label: str, rows: np.ndarray, times: list[int], unit: Unit | None
) -> Series:
    """One series from its own rows, so that those of other series need not be clean."""
    own = table if np.array_equal(rows, np.arange(len(table))) else table.take(rows)
    unit = own.unit(times[-1], unit)
    values = np.empty((len(times), len(rows)))
    for step, column in enumerate(times):
        values[step] = own.numbers(column, unit, blanks=True)
    stated = "percent" if own.has_percent_signs(times[-1]) else unit
    return Series(label, values.T, stated, own, lambda at, step: (at, times[step]))
