"""The keys of a with-profits study: when each applies, and what among them looks like a slip."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np

from alm.applicability import OnlyIf
from alm.decrements.lives import goes_by_age
from alm.errors import InputError
from alm.notes import Note, remark, warning
from alm.scenarios.shocks import is_neutral
from alm.scenarios.stream import Stream, fresh, stream_of
from alm.studies.kinds.scenario_study import ScenarioStudy
from alm.with_profits import (
    Capital,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Solver,
    Validation,
    Valuation,
    cautions,
)
from alm.with_profits.fund import exit_rates, rules_read
from alm.with_profits.in_force import horizon, is_open_ended, policies_of
from alm.with_profits.portfolio import free_keys, may_hold
from alm.with_profits.rules import BonusRule, Italian
from alm.with_profits.run_off import Policies

_NO_TERMINAL_BONUS = 'objective.wealth = "surplus" pays no terminal bonus'


def _policies(study: "FundStudy") -> Policies:
    return policies_of(study.fund, study.stream().cut(None, 1).steps)


def _has_exits(study: "FundStudy", years: int | None = None) -> bool:
    """Whether anybody leaves, in so many years or at all."""
    expected = bool(_policies(study).expected.leaving[:years].any())
    return expected or study.fund.dynamic_lapse is not None


def _duration_applies(study: "FundStudy") -> bool:
    fund, years = study.fund, study.stream().cut(None, 1).steps
    if fund.book or goes_by_age(fund):
        return True
    new = fund.model_copy(update={"opening": fund.opening.replace(duration=0)})
    return not np.array_equal(exit_rates(fund, years), exit_rates(new, years))


def _liability_applies(study: "FundStudy") -> bool:
    fund, opening = study.fund, study.fund.opening
    amounts = opening.assets, opening.equity, opening.reduced_share
    return any(
        (
            *amounts,
            fund.expenses and (fund.expenses.per_policy or fund.expenses.overhead),
            fund.book,
            study.is_valued,
        )
    )


def _opening_bonus_applies(study: "FundStudy") -> bool:
    fund = study.fund
    paid_on_exit = type(fund.bonus).exit_bonus is BonusRule.exit_bonus and _has_exits(study, 1)
    return rules_read(fund, "bonus") or paid_on_exit or fund.dynamic_lapse is not None


class FundStudy(ScenarioStudy):
    """A with-profits fund on its scenarios."""

    fund: Annotated[
        Fund,
        OnlyIf(
            lambda x: not x.fund.book or is_open_ended(x.fund),
            "the horizon is the last maturity in fund.book",
            ("scenarios.years",),
        ),
        OnlyIf(
            _duration_applies,
            "it only moves along the rates of exit, and the term left is scenarios.years",
            ("fund.opening.duration",),
        ),
        OnlyIf(
            _liability_applies,
            "it is only the unit of fund.opening.assets and fund.opening.equity",
            ("fund.opening.liability",),
        ),
        OnlyIf(
            _opening_bonus_applies,
            "this fund.bonus does not look back at it, and no exit depends on it",
            ("fund.opening.bonus", "fund.opening.credited"),
        ),
        OnlyIf(
            lambda x: _policies(x).kinds.lapses.any() or x.fund.dynamic_lapse or x.capital,
            "nobody lapses until fund.lapse is set",
            ("fund.surrender_charge",),
        ),
        OnlyIf(
            lambda x: x.is_valued,
            "they are outside the fund, and show only with [valuation] or [capital]",
            ("fund.opening.free_assets",),
        ),
        OnlyIf(
            lambda x: x.objective.wealth != "surplus",
            _NO_TERMINAL_BONUS,
            ("fund.terminal_bonus_on_exit",),
        ),
        OnlyIf(
            _has_exits,
            "nobody leaves until fund.lapse or fund.mortality is set",
            ("fund.terminal_bonus_on_exit",),
        ),
    ] = Fund()
    objective: Annotated[
        Objective,
        OnlyIf(
            lambda x: x.objective.wealth != "surplus" or rules_read(x.fund, "participation"),
            f"these rules do not use it, and {_NO_TERMINAL_BONUS}",
            ("fund.participation",),
        ),
        OnlyIf(
            lambda x: not x.fund.at_book_value,
            "accounts at book value have no excess return",
            ("objective.risk_aversion", "objective.tax"),
        ),
        OnlyIf(
            lambda x: not x.fund.at_book_value or x.objective.wealth == "residual",
            "at book value, shareholders get all that policyholders do not",
            ("objective.wealth",),
        ),
    ] = Objective()
    portfolio: Annotated[
        Portfolio,
        OnlyIf(
            lambda x: not (x.fund.at_book_value and x.fund.holdings),
            "fund.holdings give today's mix",
            ("portfolio.current",),
        ),
        OnlyIf(
            lambda x: x.portfolio.rebalancing_cost or x.capital or x.fund.at_book_value,
            "trading is free until portfolio.rebalancing_cost is set",
            ("portfolio.current",),
        ),
    ] = Portfolio()
    limits: Limits = Limits()
    solver: Annotated[
        Solver,
        OnlyIf(
            lambda x: x.optimises or x.validation,
            "the study's mix is given, and is not searched for",
            tuple(f"solver.{name}" for name in Solver.model_fields),
        ),
    ] = Solver()
    validation: Annotated[
        Validation | None,
        OnlyIf(
            lambda x: fresh(x.source, 1) is not None,
            "a file has no more scenarios to draw, so validation.holdout sets their number",
            ("validation.count",),
        ),
        OnlyIf(
            lambda x: fresh(x.source, 1) is None,
            "a model draws fresh scenarios, as many as validation.count",
            ("validation.holdout",),
        ),
    ] = None
    """Test the solution out of sample. A dynamic strategy is always tested."""
    valuation: Valuation | None = None
    """Add the market-consistent balance sheet of the mix."""
    capital: Capital | None = None
    """Add its Solvency II capital too."""

    @property
    def at_book_value(self) -> bool:
        return self.fund.at_book_value

    def stream(self) -> Stream:
        return stream_of(self.source, horizon(self.fund, self.source))

    @property
    def optimises(self) -> bool:
        """Whether the keys leave anything of the mix to choose."""
        dynamic = self.portfolio.dynamic
        if dynamic:
            return bool(free_keys(dynamic))
        return not (self.portfolio.weights or self.fund.at_book_value)

    @property
    def is_valued(self) -> bool:
        """Whether the mix gets a balance sheet."""
        return bool(self.valuation or self.capital or self.fund.at_book_value)

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield from cautions.opening(self.fund, (policies := _policies(self)).unit)
        yield from cautions.classes(self.fund, policies)
        yield from self._of_accounts()
        if not self.fund.bonus.needs_benchmark and not self.fund.dynamic_lapse:
            yield from self.idle_rates(("benchmark",), "this fund.bonus does not follow a yield")
        if self.is_valued and self.objective.wealth == "surplus" and not self.fund.at_book_value:
            yield remark(
                "no-terminal-bonus",
                "objective.wealth",
                'Under objective.wealth = "surplus" the best estimate has no terminal bonus.',
            )
        if self.is_valued and not is_neutral(self.shocks):
            yield remark(
                "shocks-not-valued",
                "shocks",
                "The balance sheet is today's, with the mix held: the shocks do not reach it.",
            )
        if isinstance(self.shocks.shift, dict) and self.shocks.shift.get("risk_free"):
            yield warning(
                "cash-shifted",
                "shocks.shift.risk_free",
                "shocks.shift.risk_free moves the cash return that the excess return is measured "
                "above, so a fall can raise that figure without making shareholders better off. "
                "Nothing is revalued: no asset's price or return moves unless the shocks name it.",
            )
        if self.optimises and getattr(self.scenarios, "measure", "") == "risk-neutral":
            yield warning(
                "risk-not-rewarded",
                "scenarios.measure",
                "The mix is chosen on risk-neutral scenarios, in which no risk is rewarded. Leave "
                "scenarios.measure out: [valuation] draws risk-neutral ones of its own.",
            )

    def _of_accounts(self) -> Iterator[Note]:
        portfolio, described = self.portfolio, getattr(self.scenarios, "assets", None)
        if self.fund.at_book_value:
            bounded = portfolio.min or portfolio.max or self.limits != Limits()
            if bounded and not (portfolio.weights or portfolio.dynamic):
                yield remark(
                    "mix-not-chosen",
                    "fund.accounts",
                    "At book value the study values today's holdings, and only tests them against "
                    "the limits. To value another mix, give portfolio.weights.",
                )
            return
        if self.fund.holdings and not self.fund.opening.assets:
            yield warning(
                "holdings-not-used",
                "fund.opening.assets",
                "Market accounts do not use fund.holdings, so the assets are taken as the liability "
                "plus the equity. Give their market value as fund.opening.assets.",
            )
        if isinstance(self.fund.bonus, Italian) and isinstance(described, dict):
            bonds = [name for name, x in described.items() if x.type == "bond"]
            if may_hold(portfolio, bonds):
                yield warning(
                    "market-accounts",
                    "fund.accounts",
                    "With market accounts, the Italian rule credits each year's market gain on the "
                    "bonds and shareholders bear each loss, which makes cash look best. A real gestione "
                    'separata credits the yield at book value: for that, set fund.accounts = "book".',
                )

    def contrasts(self, first: Self) -> Iterator[Note]:
        if self.at_book_value != first.at_book_value and any(
            "bonus" not in x.fund.model_fields_set for x in (self, first)
        ):
            raise InputError(
                "fund.bonus: its default differs between the two kinds of accounts. Set it."
            )
        curves = [getattr(study.scenarios, "curve", None) for study in (self, first)]
        rates = [curve.zero_rate([1, 5, 10]) for curve in curves if curve]  # not its extrapolation
        moves = len(rates) == 2 and abs(rates[0] - rates[1]).max() > 1e-4
        assets = self.fund.opening.assets
        valued_apart = self.valuation and self.valuation.scenarios is not None
        holdings = self.fund.at_book_value and self.fund.holdings
        if moves and holdings and holdings == first.fund.holdings:
            yield warning(
                "assets-not-revalued",
                "fund.holdings",
                "The curve changes but the holdings' market values do not, so their spreads take the "
                "opposite move. For a move in rates, use capital.stresses.",
            )
        elif moves and not valued_apart and assets and assets == first.fund.opening.assets:
            yield warning(
                "assets-not-revalued",
                "fund.opening.assets",
                "The curve changes but fund.opening.assets does not, so the fund's bonds neither "
                "gain nor lose. For a move in rates, use capital.stresses, or give the assets' new value.",
            )
