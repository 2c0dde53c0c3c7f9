"""kind = "mix": strategies whose profits, or moments, come from elsewhere."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from alm.estimates import Estimate, weight_columns
from alm.files.cells import key
from alm.files.reading import shelved
from alm.files.tables import TableOptions, read_table
from alm.optimise import Mix, MixResult
from alm.optimise.mixing import covariance_factor, strategy_bounds
from alm.spec import Array, FilePath, Money, Name, Number, unit
from alm.studies.kinds.base import Study
from alm.studies.outcome import Outcome

_ROW_LABELS = ("path", "scenario", "trial", "simulation")


class OutsideMix(Mix, TableOptions):
    """The keys of a mix, and the strategies to mix."""

    profits: FilePath | None = None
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
        return _read_profits(
            str(self.profits), TableOptions(sheet=self.sheet, decimal=self.decimal), self.names
        )


@shelved
def _read_profits(path: str, options: TableOptions, names: tuple[str, ...]) -> dict[str, Array]:
    table = read_table(path, options, _ROW_LABELS)
    names = names or tuple(n for n in table.names if key(n) not in _ROW_LABELS and n[0] != "#")
    found = {name: table.numbers(table.column(name)) for name in names}
    if not found or len(table) < 2:
        raise table.error("it needs a column of profits on two or more paths.")
    return found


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
