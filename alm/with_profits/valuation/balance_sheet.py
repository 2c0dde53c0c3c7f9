"""Values a fund's policies, and its shareholders' interest, on risk-neutral scenarios."""

from dataclasses import dataclass

import pandas as pd

from alm.errors import InputError
from alm.estimates import Estimate, Estimator, columns
from alm.with_profits.projection import Projection
from alm.with_profits.valuation import capital_tables, cautions
from alm.with_profits.valuation.appraiser import Appraiser

FIGURES = (
    *("assets", "best_estimate", "guaranteed_benefits", "discretionary_benefits", "time_value"),
    *("shareholder_value", "leakage", *capital_tables.HEADLINE),
)


@dataclass(frozen=True, repr=False, eq=False)
class BalanceSheet:
    """What the assets, the policies and shareholders' interest are worth today, in money."""

    figures: dict[str, Estimate]
    """Each figure, under its column's name."""
    notes: tuple[str, ...]
    """Warnings."""
    stressed: dict[str, dict[str, Estimate]]
    """The main figures after each of `Capital.stresses`."""
    _tables: dict[str, pd.DataFrame]

    def summary(self) -> pd.DataFrame:
        """One row, with the standard errors."""
        return pd.DataFrame([columns(self.figures)])

    def run_off(self) -> pd.DataFrame:
        """By year: the liability with no more bonuses, and the present value of the net outgo."""
        return self._table("run_off")

    def capital(self) -> pd.DataFrame:
        """The capital for each risk, gross and net of cuts in bonuses, down to the SCR."""
        return self._table("capital")

    def losses(self) -> pd.DataFrame:
        """The gross and net loss under each of the formula's shocks. A gain is negative."""
        return self._table("losses")

    def contributions(self) -> pd.DataFrame:
        """Each asset's contribution to market capital, and the policies'."""
        return self._table("contributions")

    def stresses(self) -> pd.DataFrame:
        """`stressed` as a table."""
        return pd.DataFrame({"stress": name} | columns(x) for name, x in self.stressed.items())

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise InputError(f"There is no table {name!r}, because the problem has no capital.")
        return self._tables[name].copy()

    def __repr__(self) -> str:
        return f"BalanceSheet\n{self.summary().iloc[0].to_string()}"


def balance_sheet(mix: Projection, appraiser: Appraiser) -> BalanceSheet:
    """Value a fund that keeps to this mix, with its capital if that is asked for."""
    sheet = _valued(mix, appraiser)
    if appraiser.capital is None:
        return sheet
    assessment = appraiser.assessment(mix.model)
    assessed = assessment.assess(mix.decisions)
    notes = tuple(cautions.of_capital(assessment, assessed, mix.decisions))
    tables = {
        "run_off": sheet.run_off(),
        "capital": capital_tables.by_risk(assessed),
        "losses": capital_tables.by_shock(assessed),
        "contributions": capital_tables.contributions(
            assessment, assessed, mix.weights, mix.decisions
        ),
    }
    return BalanceSheet(
        sheet.figures | {name: assessed.figures[name] for name in capital_tables.HEADLINE},
        sheet.notes + notes,
        capital_tables.after_stresses(assessment, mix.decisions),
        tables,
    )


def _valued(mix: Projection, appraiser: Appraiser) -> BalanceSheet:
    market, valuer, opening = appraiser.market, appraiser.valuer(mix.model), mix.model.opening()
    unit, estimator = valuer.policies.unit, Estimator(market.stream.sampling)
    runs = valuer.runs(opening, [valuer.no_shock])
    shareholders, outgo, yearly, intrinsic = valuer.simulate(runs, mix.decisions)
    (flows,) = valuer.promised(runs)
    guaranteed = market.guaranteed(flows).times(unit)
    assets = Estimate(unit * opening.position.assets)
    value = estimator.mean(unit * shareholders)
    figures = {
        "assets": assets,
        "best_estimate": assets - value,
        "guaranteed_benefits": guaranteed,
        "discretionary_benefits": assets - value - guaranteed,
        "time_value": assets - value - Estimate(unit * intrinsic),
        "shareholder_value": value,
        "leakage": estimator.mean(assets.value - unit * (shareholders + outgo)),
    }
    rows = (
        {"year": t + 1, "guaranteed_liability": unit * flows.liability[t]}
        | {"guaranteed_outgo": unit * (flows.at_start[t] + flows.at_end[t])}
        | columns({"outgo": estimator.mean_of_batches(unit * totals, len(outgo))})
        for t, totals in enumerate(yearly)
    )
    notes = tuple(cautions.of_figures(figures, market))
    if appraiser.valuation.scenarios is not None:
        notes += tuple(cautions.of_scenarios(market, appraiser.source))
    return BalanceSheet(figures, notes, {}, {"run_off": pd.DataFrame(rows)})
