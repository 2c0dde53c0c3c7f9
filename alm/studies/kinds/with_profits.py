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
    Problem,
    Result,
    Solver,
    Validation,
    ValidationResult,
)
from alm.with_profits.equations import COEFFICIENTS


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

    def _problem(self) -> Problem:
        return Problem(
            self.fund, self.source, self.objective, self.portfolio, self.limits, self.solver
        )

    def check(self) -> None:
        self._problem()._check()

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        problem, checked = self._problem(), None
        dynamic = self.portfolio.dynamic and self.portfolio.dynamic._free
        validation = self.validation or (Validation() if dynamic else None)
        if validation and brief:
            problem = validation._samples(problem, 0)[0]
        elif validation:
            checked = validation._run(problem, replicate=self.validation is not None)
        result = checked.fitted if checked else problem.solve()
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
            self._add_validation(outcome, checked)
        outcome.add("accounts", result.accounts())
        if keep:
            self._add_kept(outcome, problem._on(result._model.scenarios), keep)
        return outcome

    def _add_validation(self, outcome: Outcome, checked: ValidationResult) -> None:
        figures = {"ce_in_sample": checked.fitted.ce_annual} | checked.fresh.figures
        row = {"scenarios": len(checked.fresh._model.scenarios)} | columns(figures)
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
    def _add_kept(outcome: Outcome, problem: Problem, keep: dict[str, Any]) -> None:
        """The figures with the base case's mix, provided that its assets still exist."""
        mix = keep.get("weights") or Dynamic(**keep["dynamic"])
        if set(keep.get("weights") or keep["dynamic"]["safe"]) <= set(problem._yearly.assets):
            kept = problem.evaluate(mix)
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
