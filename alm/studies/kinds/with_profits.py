"""kind = "with-profits"."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, Self

import pandas as pd
from pydantic import model_validator

from alm.curves.curve import Curve
from alm.errors import InfeasibleError, InputError
from alm.estimates import Estimate, columns, weight_columns, with_interval
from alm.files.reading import cached_per_run
from alm.notes import Note
from alm.scenarios import HullWhite
from alm.scenarios.expectations import doubts, expectations
from alm.scenarios.shocks import is_neutral
from alm.studies.kinds.fund_capital import capital_cautions
from alm.studies.kinds.fund_sizes import check_counts, seconds_by_key
from alm.studies.kinds.fund_study import FundStudy
from alm.studies.outcome import Figures, Outcome
from alm.studies.regimes import base_position, regime_steps
from alm.with_profits import (
    Capital,
    Dynamic,
    Portfolio,
    Result,
    Validation,
    ValidationResult,
    Valuation,
    cautions,
)
from alm.with_profits.objective import settled
from alm.with_profits.projection import NO_EXCESS_RETURN
from alm.with_profits.solving.task import Task
from alm.with_profits.solving.validation import Samples, draw_samples, validate
from alm.with_profits.stages.assets import COEFFICIENTS
from alm.with_profits.valuation.appraiser import Appraiser
from alm.with_profits.valuation.balance_sheet import FIGURES


class WithProfitsStudy(FundStudy):
    """The best asset mix for a with-profits fund."""

    main_table: ClassVar[str] = "optimum"
    compared: ClassVar[tuple[str, ...]] = (
        "ce_annual",
        "guarantee_cost",
        "injection_chance",
        "injection_cvar",
        "payout",
        "policyholder_return",
        "shareholder_value",
        "best_estimate",
        "time_value",
        "solvency_ratio",
        "own_funds",
        "scr",
    )
    following: ClassVar[tuple[str, ...]] = ("objective.wealth",)

    kind: str = "with-profits"

    @model_validator(mode="after")
    def _settle_wealth(self) -> Self:
        """The record must name the measure of wealth that was used."""
        vars(self)["objective"] = settled(self.objective, self.fund)
        return self

    @model_validator(mode="after")
    def _check_goal(self) -> Self:
        if self.solve and self.solve.key.startswith("shocks.") and self.solve.figure in FIGURES:
            raise ValueError(
                f"solve.key: [shocks] do not reach {self.solve.figure}, which is today's. For a "
                "reverse stress test, solve for a key of capital.stresses."
            )
        return self

    def task(self) -> Task:
        """The problem that the keys describe."""
        appraiser, parts = None, (self.objective, self.portfolio, self.limits, self.solver)
        if self.is_valued:
            valuation = self.valuation or Valuation()
            appraiser = Appraiser(self.fund, self.scenarios, valuation, self.capital)
        return Task(self.fund, self.source, *parts, appraiser)

    def check(self) -> None:
        if self.validation and self.fund.at_book_value:
            raise InputError(
                f"validation: {NO_EXCESS_RETURN} So no mix is chosen that could be tested."
            )
        check_counts(self)
        self.task().check()

    def work(self) -> dict[str, float]:
        return seconds_by_key(self)

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        task, samples = _frontier().task(self), None
        if self._validation:
            replications = self._validation.replications if self.validation and not brief else 0
            samples = draw_samples(self._validation, task, replications)
            task = samples.fitting
        holding = self.held_choice(keep) if self.optimises else None
        held = _evaluate(task, holding)
        if brief:
            outcome = self._headline(found := held or self._best(task), holding)
            self._add_valuation(outcome, task, found)
            return outcome
        try:
            outcome, result = self._optimum(task, samples, holding)
            self._add_valuation(outcome, task, held or result)
            if self.capital:
                self._add_comparisons(outcome, task, held or result, keep)
        except InfeasibleError as error:
            if held is None:
                raise
            outcome, result = Outcome("infeasible", f"Even with the shocks foreseen: {error}"), None
            outcome.choice = self.choice(None, holding)
            outcome.add("assets", held.assets())
        if held:
            outcome.held[""] = outcome.figures.get("", {}) | _figures(held)
            outcome.add("held_optimum", [self._row(held)])
            outcome.add("held_limits", held.limits())
            outcome.add("held_accounts", held.accounts())
        self.add_calibration(outcome)
        outcome.notes[:0] = self._notes(result, held)
        if (
            keep
            and result
            and (kept := held if keep["chosen"] == holding else _evaluate(task, keep["chosen"]))
        ):
            outcome.kept[""] = kept.figures
            if task.appraiser and not held:
                sheet = task.balance_sheet(kept.dynamic or kept.weights)
                outcome.kept = {"": sheet.figures | kept.figures} | sheet.stressed
            outcome.kept_allowed = all(kept.limits().get("met", []))
        return outcome

    @property
    def _validation(self) -> Validation | None:
        if self.validation is None and self.portfolio.dynamic and self.optimises:
            return Validation()
        return self.validation

    def _notes(self, result: Result | None, held: Result | None) -> list[Note]:
        """The notes on the optimum and on the mix held, saying which is meant where they differ."""
        notes = result.notes if result else []
        if self.validation:  # which has measured what this one only fears
            notes = [note for note in notes if note.code != "may-fit-noise"]
        if held:
            own = held.notes
            notes = [x if x in notes else x.prefixed("With the mix held: ") for x in own] + [
                x.prefixed("With the shocks foreseen: ") for x in notes if x not in own
            ]
        if is_neutral(self.shocks):
            return notes
        # A stress is meant to be implausible, so only the returns before it are doubted.
        before = doubts(expectations(self.unshocked().task().yearly))
        return [*(note for note in notes if note.code != "implausible-return"), *before]

    def _best(self, task: Task) -> Result:
        """The optimum. It does not foresee the stresses, so a search among them finds it only once."""
        if self.capital and self.solve and self.solve.key.startswith("capital.stresses."):
            calm = {"solve": None, "capital": self.capital.replace(stresses={})}
            return _evaluate(task, _chosen(self.model_copy(update=calm))) or Result(task.solve())
        return Result(task.solve())

    def _headline(self, result: Result, holding: Any) -> Outcome:
        outcome = Outcome(result.status, iterations=result.iterations)
        outcome.figures[""] = _figures(result)
        dynamic = result.dynamic
        chosen = {"dynamic": dynamic.model_dump()} if dynamic else {"weights": result.weights}
        outcome.choice = self.choice(chosen, holding)
        return outcome

    def _row(self, result: Result) -> dict[str, Any]:
        more = {"ruined": result.ruined, "flat": result.flat, "cvar_level": self.limits.cvar_level}
        return columns(result.figures) | weight_columns(result.weights) | more

    def _optimum(self, task: Task, samples: Samples | None, holding: Any) -> tuple[Outcome, Result]:
        checked = validate(self._validation, samples) if self._validation and samples else None
        result = checked.fitted if checked else Result(task.solve())
        outcome = self._headline(result, holding)
        outcome.add("optimum", [self._row(result)])
        outcome.add("assets", result.assets())
        outcome.add("limits", result.limits())
        outcome.add("rivals", (_rival(result, rival) for rival in result.rivals))
        if result.dynamic:
            gain = checked.dynamic_gain if checked else None
            outcome.add("dynamic", [_strategy(result.dynamic, gain)])
        if checked and samples:
            self._add_validation(outcome, checked, len(samples.testing.yearly))
        outcome.add("accounts", accounts := result.accounts())
        if task.books:
            outcome.add("first_years", _first_years(accounts, task.books.unit))
        return outcome, result

    def _add_valuation(self, outcome: Outcome, task: Task, result: Result) -> None:
        if task.appraiser is None:
            return
        sheet = task.balance_sheet(result.dynamic or result.weights)
        outcome.figures = {"": sheet.figures | outcome.figures[""]} | sheet.stressed
        outcome.add("balance_sheet", sheet.summary())
        tables = sheet.tables()
        if "trades" in tables and not tables["trades"]["bought"].any():
            del tables["trades"]
        for name, table in tables.items():
            if name == "stress_capital":
                outcome.add("stresses", sheet.stresses())
            outcome.add(name, table)
        outcome.notes += sheet.notes

    def _add_comparisons(self, outcome: Outcome, task: Task, result: Result, keep: Any) -> None:
        """The mix beside today's and the unlimited one; and the way here from the base's regime."""
        assert self.capital is not None
        current = None if task.books and task.current == result.weights else task.current
        today = current and Result(task.evaluate(current))
        mixes = {
            "today": today,
            "best" if self.optimises else "given": result,
            "without the solvency limit": result.without_solvency_limit,
        }
        if sum(map(bool, mixes.values())) > 1:
            sheets = {result: outcome.figures}
            if today:
                sheet = task.todays_sheet
                sheets[today] = {"": sheet.figures} | sheet.stressed
            rows = (_beside(name, x, result, sheets.get(x)) for name, x in mixes.items() if x)
            outcome.add("mixes", rows)
        figures, curve = outcome.figures[""] | result.figures, self._curve
        outcome.choice["base_position"] = base_position(self.capital, curve, figures)
        base = keep and keep.get("base_position")
        if (
            base
            and base["capital"]["regime"] != self.capital.regime
            and _evaluate(task, keep["held"])
        ):
            held = partial(self._figures_under, keep["held"])
            outcome.add("regime_steps", regime_steps(base, self.capital, curve, held, figures))

    @property
    def _curve(self) -> Curve | None:
        return self.scenarios.curve if isinstance(self.scenarios, HullWhite) else None

    def _figures_under(
        self, choice: Any, capital: Capital, curve: Curve | None
    ) -> dict[str, Estimate]:
        """The return and the capital of a mix, with other rules and another curve."""
        scenarios = self.scenarios.model_copy(update={"curve": curve} if curve else {})
        task = self.model_copy(update={"capital": capital, "scenarios": scenarios}).task()
        assert task.appraiser is not None
        mix = task.project(_mix(choice))
        assessed = task.appraiser.assessment(mix.model).assess(mix.decisions)
        return assessed.figures | ({} if task.books else {"ce_annual": mix.ce_annual})

    def _add_validation(self, outcome: Outcome, checked: ValidationResult, count: int) -> None:
        figures = {"ce_in_sample": checked.fitted.ce_annual} | checked.fresh.figures
        row: dict[str, float] = {"scenarios": count} | columns(figures)
        if self.validation:
            row |= columns({"gap": checked.gap}) | {"gap_bound": checked.gap_bound}
            row["gap_confidence"] = self.validation.confidence
        outcome.add("validation", [row])
        outcome.notes += checked.notes
        if len(checked.replications) > 1:
            found = pd.DataFrame(result.weights for result in checked.replications)
            spread = {
                "weight": pd.Series(checked.fitted.weights),
                "weight_mean": found.mean(),
                "weight_sd": found.std(),
                "weight_min": found.min(),
                "weight_max": found.max(),
            }
            outcome.add("weight_spread", pd.DataFrame(spread).reset_index(names="asset"))

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        task, portfolio = self.task(), self.portfolio
        if task.books:
            yield from cautions.ledger(task.books)
            portfolio = Portfolio(weights=portfolio.weights or task.current, current=task.current)
        if self.capital and task.appraiser:
            yield from capital_cautions(self.capital, task.appraiser, portfolio)


def _figures(result: Result) -> dict[str, Estimate]:
    return result.figures | {
        name: Estimate(x) for name, x in weight_columns(result.weights).items()
    }


def _beside(name: str, mix: Result, own: Result, sheet: Figures | None) -> dict[str, Any]:
    figures = {"solvency_ratio": mix.figures["solvency_ratio"]}
    if "ce_annual" in mix.figures:
        figures |= {"ce_annual": mix.ce_annual, "return_change": mix.ce_annual - own.ce_annual}
    if sheet:
        figures["shareholder_value"] = sheet[""]["shareholder_value"]
        if ratios := [row["solvency_ratio"] for stress, row in sheet.items() if stress]:
            figures["lowest_stressed_ratio"] = min(ratios, key=lambda ratio: ratio.value)
    return {"mix": name} | columns(figures) | weight_columns(mix.weights)


def _first_years(accounts: pd.DataFrame, unit: float) -> Iterator[dict[str, float]]:
    """The means of a ledger's accounts, with the amounts in money."""
    rates, amounts = (
        ("book_yield", "credited_rate"),
        ("unrealised_gains", "profit_reserve", "gains_reserve", "result"),
    )
    for year in range(1, min(accounts["year"].max(), 10) + 1):
        own = accounts[accounts["year"] == year].set_index("account").round(12) + 0.0
        means = {x: Estimate(own["mean"][x], own["mean_se"][x]) for x in (*rates, *amounts)}
        yield {"year": year} | columns(means | {x: means[x].times(unit) for x in amounts})


class _Frontier:
    """Hands a case the work of the one before, if they differ only in their limit on the ratio."""

    _last: tuple[WithProfitsStudy, Task] | None = None

    def task(self, study: WithProfitsStudy) -> Task:
        if (ratio := study.limits.solvency_ratio) is None:
            return study.task()
        rest = study.model_copy(update={"limits": study.limits.replace(solvency_ratio=None)})
        last = self._last
        task = last[1].limited_to(ratio) if last and last[0] == rest else study.task()
        self._last = rest, task
        return task

    def __getstate__(self) -> None:
        """Each worker keeps its own."""


@cached_per_run
def _frontier() -> _Frontier:
    return _Frontier()


@cached_per_run
def _chosen(study: WithProfitsStudy) -> Any:
    return study.run(brief=True).choice["chosen"]


def _mix(choice: Any) -> dict[str, float] | Dynamic:
    return choice.get("weights") or Dynamic(**choice["dynamic"])


def _evaluate(task: Task, choice: Any) -> Result | None:
    """The figures with another case's mix, provided that its assets still exist."""
    if choice is None:
        return None
    if set(choice.get("weights") or choice["dynamic"]["safe"]) <= set(task.yearly.assets):
        return Result(task.evaluate(_mix(choice)))
    return None


def _rival(best: Result, rival: Result) -> dict[str, float]:
    figures = {"behind": best.ce_annual - rival.ce_annual, "ce_annual": rival.ce_annual}
    figures["guarantee_cost"] = rival.guarantee_cost
    return columns(figures) | weight_columns(rival.weights)


def _strategy(strategy: Dynamic, gain: Estimate | None) -> dict[str, float]:
    row = with_interval("gain", gain) if gain else {}
    row |= {name: getattr(strategy, name) for name in COEFFICIENTS}
    for side in ("safe", "growth"):
        row |= weight_columns(getattr(strategy, side), side)
    return row
