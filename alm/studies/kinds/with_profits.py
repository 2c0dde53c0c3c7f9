"""kind = "with-profits"."""

from typing import Any, ClassVar

import pandas as pd

from alm.estimates import Estimate, columns, weight_columns, with_interval
from alm.studies.kinds.base import ScenarioStudy
from alm.studies.outcome import Outcome
from alm.with_profits import (
    Dynamic,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Result,
    Solver,
    Validation,
    ValidationResult,
)
from alm.with_profits.equations import COEFFICIENTS
from alm.with_profits.portfolio import free_keys
from alm.with_profits.solving.task import Task
from alm.with_profits.solving.validation import draw_samples, validate


class WithProfitsStudy(ScenarioStudy):
    """The best asset mix for a with-profits fund."""

    main_table: ClassVar[str] = "optimum"
    compared: ClassVar[tuple[str, ...]] = (
        "ce_annual",
        "guarantee_cost",
        "injection_chance",
        "injection_cvar",
        "payout",
        "policyholder_return",
    )

    kind: str = "with-profits"
    fund: Fund = Fund()
    objective: Objective = Objective()
    portfolio: Portfolio = Portfolio()
    limits: Limits = Limits()
    solver: Solver = Solver()
    validation: Validation | None = None
    """Test the solution out of sample. A dynamic strategy is always tested."""

    def _task(self) -> Task:
        return Task(
            self.fund, self.source, self.objective, self.portfolio, self.limits, self.solver
        )

    def check(self) -> None:
        self._task().check()

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        task, checked = self._task(), None
        dynamic = self.portfolio.dynamic and free_keys(self.portfolio.dynamic)
        validation = self.validation or (Validation() if dynamic else None)
        if validation:
            replications = validation.replications if self.validation and not brief else 0
            samples = draw_samples(validation, task, replications)
            task = samples.fitting
            checked = None if brief else validate(validation, samples)
        result = checked.fitted if checked else Result(task.solve())
        outcome = Outcome(result.status, iterations=result.iterations)
        weights = weight_columns(result.weights)
        outcome.figures[""] = result.figures | {name: Estimate(x) for name, x in weights.items()}
        if brief:
            return outcome
        outcome.notes = self.input_notes() + result.notes
        outcome.choice = {"weights": result.weights}
        outcome.add("optimum", [columns(result.figures) | weights | {"ruined": result.ruined}])
        outcome.add("limits", result.limits())
        outcome.add("rivals", (_rival(result, rival) for rival in result.rivals))
        if result.dynamic:
            outcome.choice = {"dynamic": result.dynamic.model_dump()}
            outcome.add(
                "dynamic", [_strategy(result.dynamic, checked.dynamic_gain if checked else None)]
            )
        if checked:
            self._add_validation(outcome, checked, len(samples.testing.yearly))
        outcome.add("accounts", result.accounts())
        if keep:
            self._add_kept(outcome, task, keep)
        return outcome

    def _add_validation(self, outcome: Outcome, checked: ValidationResult, count: int) -> None:
        figures = {"ce_in_sample": checked.fitted.ce_annual} | checked.fresh.figures
        row = {"scenarios": count} | columns(figures)
        if self.validation:
            row |= columns({"gap": checked.gap}) | {"gap_bound": checked.gap_bound}
            row["gap_confidence"] = self.validation.confidence
        outcome.add("validation", [row])
        outcome.notes += checked.notes
        if len(checked.replications) > 1:
            found = pd.DataFrame(result.weights for result in checked.replications)
            spread = {"weight": pd.Series(checked.fitted.weights), "weight_mean": found.mean()}
            spread |= {
                "weight_sd": found.std(),
                "weight_min": found.min(),
                "weight_max": found.max(),
            }
            outcome.add("weight_spread", pd.DataFrame(spread).reset_index(names="asset"))

    @staticmethod
    def _add_kept(outcome: Outcome, task: Task, keep: dict[str, Any]) -> None:
        """The figures with the base case's mix, provided that its assets still exist."""
        mix = keep.get("weights") or Dynamic(**keep["dynamic"])
        if set(keep.get("weights") or keep["dynamic"]["safe"]) <= set(task.yearly.assets):
            kept = Result(task.evaluate(mix))
            outcome.kept = kept.figures
            outcome.kept_allowed = all(kept.limits().get("met", []))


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
