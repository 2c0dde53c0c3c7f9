"""kind = "mix": strategies whose profits, or moments, come from elsewhere."""

import re
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from alm.applicability import OnlyIf
from alm.estimates import Estimate, weight_columns
from alm.files.cells import key, looks_numeric
from alm.files.choosing import counts_rows
from alm.files.options import READING_KEYS
from alm.files.reading import cached_per_run
from alm.files.table import InputTable
from alm.files.tables import TableOptions, read_table
from alm.optimise import Mix, MixResult
from alm.optimise.mixing import covariance_factor, strategy_bounds
from alm.spec import Array, FilePath, Money, Name, Number, unit
from alm.studies.kinds.base import Study
from alm.studies.outcome import Outcome

_ROW_LABELS = ("path", "scenario", "trial", "simulation")
_NUMBERING = re.compile(
    r"((path|scenario|scen|trial|simulation|sim|run|iteration|iter|row|seed|index) ?)?"
    r"(id|no|nr|num|number|n|i)?"
)


class OutsideMix(Mix, TableOptions):
    """The keys of a mix, and the strategies to mix."""

    profits: Annotated[
        FilePath | None,
        OnlyIf(lambda x: x.profits, "it says how to read {section}.profits", READING_KEYS),
        OnlyIf(
            lambda x: x.profits, "a CVaR needs {section}.profits, path by path", ("cvar_level",)
        ),
    ] = None
    """A table with a column for each strategy and a row for each path."""
    names: tuple[Name, ...] = ()
    """The strategies' names. With `profits`, the columns to use, if not all."""
    means: tuple[Annotated[Number, unit("money")], ...] = ()
    """In place of `profits`: their mean profits."""
    sds: tuple[Money, ...] = ()
    """The standard deviations of their profits."""
    correlations: tuple[tuple[Number, ...], ...] = ()
    """The matrix of their correlations."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.profits) == any(self.moments[1:]):
            raise ValueError("give either profits, or names, means, sds and correlations.")
        return self

    @property
    def moments(self) -> tuple[Any, Any, Any, Any]:
        """The arguments of `solve_moments`."""
        return self.names, self.means, self.sds, self.correlations

    def read(self) -> dict[str, Array]:
        """The profits in the file, by strategy."""
        keys = {name: getattr(self, name) for name in TableOptions.model_fields}
        return _read_profits(str(self.profits), TableOptions(**keys), self.names)


@cached_per_run
def _read_profits(path: str, options: TableOptions, names: tuple[str, ...]) -> dict[str, Array]:
    table = read_table(path, options, (*_ROW_LABELS, *names))
    chosen = _strategies(table, options, names)
    found = {name: table.numbers(column) for name, column in chosen.items()}
    if not found or len(table) < 2:
        raise table.error("it needs a column of profits on two or more paths.")
    labels = table.all_named(*_ROW_LABELS)
    if labels and table.is_text(labels[0]) and table.is_numeric(labels[0]):
        odd = [text for text in table.categories(labels[0])[0] if not looks_numeric(text)]
        if odd:
            table.doubt(f"the row labelled {odd[0]!r} is taken as a path, like the numbered ones.")
    meanings = (
        table.label(column) if table.names[column] == name else f"{table.label(column)} ({name})"
        for name, column in chosen.items()
    )
    table.report(f"{', '.join(meanings)} as strategies' profits, with a path in each row")
    return found


def _strategies(table: InputTable, options: TableOptions, names: tuple[str, ...]) -> dict[str, int]:
    """Each strategy's column: those that the keys name, or else all but the paths' labels."""
    renamed = {ours: table.column(theirs) for theirs, ours in (options.columns or {}).items()}
    if len(renamed) < len(options.columns or ()):
        raise table.error("columns: two columns are given the same name.")
    labels = [renamed.pop(name) for name in _ROW_LABELS if name in renamed]
    if options.column:
        renamed[options.column] = table.column(options.column)
    if names:
        return {name: renamed[name] if name in renamed else table.column(name) for name in names}
    if renamed:
        return renamed
    columns = [i for i in table.named if i not in labels and key(table.names[i]) not in _ROW_LABELS]
    columns = table.without_words(columns)
    table.refuse_twins(columns)
    numbering = [column for column in columns if _numbers_paths(table, column)]
    table.remarks += [f"{table.label(i)} left out as numbering the paths" for i in numbering]
    columns = [column for column in columns if column not in numbering]
    return {table.names[column]: column for column in columns}


def _numbers_paths(table: InputTable, column: int) -> bool:
    """Whether a column only tells the paths apart. If its heading and numbers disagree, ask."""
    counting = counts_rows(table, column)
    if _NUMBERING.fullmatch(table.headings[column].said):
        values = table.numbers(column)
        distinct = len(np.unique(values)) == len(values) and not (values % 1).any()
        return counting or (distinct and len(table) > 4 and values.min() >= 0)
    if counting and len(table) > 4:
        raise table.error(
            "it counts the rows, so may not be a strategy. List the strategies in names.",
            column=column,
        )
    return False


def add_mix(outcome: Outcome, result: MixResult) -> None:
    """Put a frontier in an outcome."""
    outcome.status = "optimal"
    outcome.add("mix", result.summary())
    for blend in result.blends:
        item = f"λ = {blend.trade_off:g}" if blend.target is None else f"mean ≥ {blend.target:g}"
        weights = {name: Estimate(x) for name, x in weight_columns(blend.weights).items()}
        outcome.figures[item] = blend.figures | weights


class MixStudy(Study):
    """The best mix of strategies that were simulated elsewhere."""

    main_table: ClassVar[str] = "mix"
    compared: ClassVar[tuple[str, ...]] = ("mean", "sd", "cvar")

    kind: str = "mix"
    mix: OutsideMix

    def check(self) -> None:
        if not self.mix.profits:
            covariance_factor(self.mix, *self.mix.moments)
        names = list(self.mix.read()) if self.mix.profits else self.mix.names
        strategy_bounds(self.mix, names)

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        outcome, mix = Outcome(), self.mix
        add_mix(outcome, mix.solve(mix.read()) if mix.profits else mix.solve_moments(*mix.moments))
        return outcome
