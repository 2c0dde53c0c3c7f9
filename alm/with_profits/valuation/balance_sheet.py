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
    *("shareholder_value", "leakage", "rounding_error", *capital_tables.HEADLINE),
)
_AT_MARKET = "the fund's accounts are at market value"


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

    def stress_capital(self) -> pd.DataFrame:
        """The capital for each risk after each stress."""
        return self._table("stress_capital")

    def reconciliation(self) -> pd.DataFrame:
        """At book value: from the opening assets down to the book equity."""
        return self._table("reconciliation", _AT_MARKET)

    def trades(self) -> pd.DataFrame:
        """At book value: what is bought and sold to reach the mix, and the gains that this realises."""
        return self._table("trades", _AT_MARKET)

    def durations(self) -> pd.DataFrame:
        """At book value: the effective durations of the assets and of the policies."""
        return self._table("durations", _AT_MARKET)

    def cash_flows(self) -> pd.DataFrame:
        """At book value: what today's bonds promise each year, beside the policies' expected outgo."""
        return self._table("cash_flows", _AT_MARKET)

    def tables(self) -> dict[str, pd.DataFrame]:
        """All the tables that there are, by name, but for the summary and the stresses."""
        return {name: table.copy() for name, table in self._tables.items()}

    def _table(self, name: str, why: str = "the problem has no capital") -> pd.DataFrame:
        if name not in self._tables:
            raise InputError(f"There is no table {name!r}, because {why}.")
        return self._tables[name].copy()

    def __repr__(self) -> str:
        return f"BalanceSheet\n{self.summary().iloc[0].to_string()}"


def balance_sheet(mix: Projection, appraiser: Appraiser) -> BalanceSheet:
    """Value a fund that keeps to this mix, with its capital if that is asked for."""
    if appraiser.capital is None:
        return _valued(mix, appraiser)
    assessment = appraiser.assessment(mix.model)
    assessed, sheet = assessment.assess(mix.decisions), _valued(mix, appraiser)
    notes = tuple(cautions.of_capital(assessment, assessed, mix.decisions))
    tables = sheet.tables() | {
        "capital": capital_tables.by_risk(assessed),
        "losses": capital_tables.by_shock(assessed),
        "contributions": capital_tables.contributions(
            assessment, assessed, mix.weights, mix.decisions
        ),
    }
    stressed = {
        name: assessment.after(stress, mix.decisions).assess(mix.decisions)
        for name, stress in appraiser.capital.stresses.items()
    }
    notes += tuple(
        note.prefixed(f"After “{name}”: ")
        for name, x in stressed.items()
        for note in cautions.of_absorption(x)
    )
    tables["stress_capital"] = capital_tables.by_stress_and_risk(stressed)
    return BalanceSheet(
        sheet.figures | {name: assessed.figures[name] for name in capital_tables.HEADLINE},
        sheet.notes + notes,
        {
            name: {x: each.figures[x] for x in capital_tables.STRESSED}
            for name, each in stressed.items()
        },
        tables,
    )


def _valued(mix: Projection, appraiser: Appraiser) -> BalanceSheet:
    from alm.with_profits.valuation import matching, rounding
    from alm.with_profits.valuation.valuer import estimated_benefits

    market, valuer, opening = appraiser.market, appraiser.valuer(mix.model), mix.model.opening()
    unit, estimator = valuer.policies.unit, Estimator(market.stream.sampling)
    basis = appraiser.moves(mix.model).unshocked if appraiser.capital else None
    runs, free = (
        valuer.runs(opening, [basis or valuer.no_shock]),
        mix.model.fund.opening.free_assets,
    )
    found, (flows,) = valuer.simulate(runs, mix.decisions), valuer.promised(runs)
    assets, count = Estimate(unit * opening.position.assets), market.stream.count
    value, guaranteed, bonuses = (estimator.mean(unit * x) for x in found.values[:3])
    outgo = [estimator.mean_of_batches(unit * x, count) for x in found.outgo]
    promised = [estimator.mean_of_batches(unit * x, count) for x in found.guaranteed_outgo]
    if valuer.knows_guaranteed_flows:
        guaranteed = market.guaranteed(flows).times(unit)
        promised = list(map(Estimate, unit * (flows.at_start + flows.at_end)))
    discretionary = estimated_benefits(assets - value, guaranteed, bonuses)
    if discretionary.value != (assets - value - guaranteed).value:
        guaranteed = assets - value - discretionary
    figures = {
        "assets": assets + Estimate(free),
        "best_estimate": assets - value,
        "guaranteed_benefits": guaranteed,
        "discretionary_benefits": discretionary,
        "time_value": assets - value - Estimate(unit * found.forward_outgo),
        "shareholder_value": value + Estimate(free),
        "leakage": estimator.mean(
            assets.value - unit * (found.values.shareholders + found.values.outgo)
        ),
    }
    rows = (
        {"year": t + 1, "guaranteed_liability": unit * liability}
        | columns({"guaranteed_outgo": promised[t], "outgo": outgo[t]})
        for t, liability in enumerate(flows.liability)
    )
    notes = tuple(cautions.of_figures(figures, market))
    if appraiser.valuation.scenarios is not None:
        notes += tuple(cautions.of_scenarios(market, appraiser.source))
    tables = {"run_off": pd.DataFrame(rows)}
    if books := mix.model.books:
        tables["reconciliation"] = matching.reconciliation(books)
        tables["trades"] = matching.trades(books, mix)
        tables["durations"] = matching.durations(appraiser.moves(mix.model), mix.decisions)
        tables["cash_flows"] = matching.cash_flows(books, mix)
    if (book := mix.model.fund.book) and book.round_guarantees:
        figures["rounding_error"] = rounding.rounding_error(mix, appraiser)
        notes += (cautions.of_rounding(figures),)
    return BalanceSheet(figures, notes, {}, tables)
