"""The opening accounts at book value: the holdings in their market, and the equity that they leave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alm.arithmetic import EXACT
from alm.errors import InputError
from alm.scenarios import HullWhite
from alm.scenarios.shocks import moves_rates, without_shocks
from alm.scenarios.stream import Source
from alm.with_profits.accounts import Flow, Holding, Ledger
from alm.with_profits.bond_market import BondMarket
from alm.with_profits.fund import Fund
from alm.with_profits.holdings.keys import Holdings
from alm.with_profits.holdings.opening import Opened, ladders, opened
from alm.with_profits.portfolio import Portfolio
from alm.with_profits.run_off import Policies
from alm.with_profits.stages.ledger import invest

NEEDS = 'fund.accounts = "book" needs'


@dataclass(frozen=True, eq=False)
class BookAccounts:
    """A fund's holdings. `scale` turns their amounts into units of the opening liability."""

    fund: Fund
    holdings: Holdings
    opened: Opened
    scale: float
    unit: float
    market: BondMarket

    @property
    def assets(self) -> float:
        """A."""
        return float(self.opened.market.sum() * self.scale)

    @property
    def equity(self) -> float:
        """E: the book assets, less L, Q and G."""
        reserves = self.fund.opening.profit_reserve + self.fund.opening.gains_reserve
        return float(self.opened.book.sum() * self.scale - 1 - reserves / self.unit)

    @property
    def mix(self) -> dict[str, float]:
        """Today's weights. An overdraft is left to the first day's trade."""
        values = np.maximum(self.opened.market, 0)
        return dict(zip(self.market.model.assets, (values / values.sum()).tolist(), strict=True))

    def by_slot(self, amounts: np.ndarray) -> np.ndarray:
        """Amounts by asset and year to come, as (slots, bond assets)."""
        bonds, slots = amounts[np.array(self.market.types) == "bond"].T, self.market.terms.shape[1]
        return np.pad(bonds[:slots], [(0, max(slots - len(bonds), 0)), (0, 0)])

    @cached_property
    def ledger(self) -> Ledger:
        """The opening ledger."""
        market, book, flows, releases, _ = (x * self.scale for x in self.opened)
        pairs = zip(self.by_slot(flows).T.tolist(), self.by_slot(releases).T.tolist(), strict=True)
        ledger = Ledger(
            holdings=tuple(map(Holding, market.tolist(), book.tolist())),
            par_coupons=(0.0,) * len(self.market.bonds),
            flows=tuple(dict(enumerate(map(Flow, *pair))) for pair in pairs),
            profit_reserve=self.fund.opening.profit_reserve / self.unit,
            gains_reserve=self.fund.opening.gains_reserve / self.unit,
            equity_share=self.equity,
        )
        calm = self.market.shock(0 * market, self.market.model.curve.zero_rate)
        today, types = self.market.instant(calm), self.market.types
        priced = invest(ledger, types, list(self.mix.values()), self.assets, today, 0.0, EXACT)
        return ledger._replace(par_coupons=priced.ledger.par_coupons)


def book_accounts(
    fund: Fund, source: Source, portfolio: Portfolio, policies: Policies
) -> BookAccounts:
    """Open the accounts, once the scenarios are known to give the prices of bonds."""
    model, unit, opening = market_model(source), policies.unit, fund.opening
    holdings = fund.holdings or _ladders(fund, model, portfolio)
    found = opened(holdings, model.assets, model.curve)
    reserves = opening.profit_reserve + opening.gains_reserve
    if fund.holdings:
        scale = 1.0
    elif opening.assets:
        scale = opening.assets
    else:
        scale = (unit + reserves + (opening.equity or fund.equity_ratio * unit)) / found.book.sum()
    rows = (
        x for x, asset in zip(found.flows, model.assets.values(), strict=True) if asset.maturity
    )
    market = BondMarket(model, tuple(len(np.trim_zeros(x, "b")) for x in rows), policies.years)
    accounts = BookAccounts(fund, holdings, found, scale / unit, unit, market)
    if accounts.equity < -1e-12:
        raise InputError(
            f"fund.{'holdings' if fund.holdings else 'opening.assets'}: book equity would be "
            f"{unit * accounts.equity:,.10g}, which is below zero. The assets' book value is "
            f"{scale * found.book.sum():,.10g}, the liability {unit:,.10g}, the profit reserve "
            f"{opening.profit_reserve:,.10g} and the gains reserve {opening.gains_reserve:,.10g}. Are "
            "all the holdings there, and in the policies' unit of money?"
        )
    return accounts


def _ladders(fund: Fund, model: HullWhite, portfolio: Portfolio) -> Holdings:
    if fund.opening.book_yield is None:
        raise InputError(
            f"{NEEDS} fund.holdings; or fund.opening.book_yield, for even ladders of bonds at that yield."
        )
    if not (weights := portfolio.current or portfolio.weights):
        raise InputError(f"Without fund.holdings, {NEEDS} today's mix as portfolio.current.")
    return ladders(model.assets, model.curve, weights, fund.opening.book_yield)


def check_shocks(source: Source) -> None:
    """Refuse shocks to the rates, which would not fit the bonds' returns."""
    if moves_rates(source):
        raise InputError(
            f"shocks.shift: {NEEDS} rates that fit the bonds' prices. To move rates, use capital.stresses."
        )


def market_model(source: Source) -> HullWhite:
    """The model behind some scenarios, if it can price the bonds."""
    if not isinstance(model := without_shocks(source), HullWhite):
        raise InputError(
            f'scenarios: {NEEDS} the price of every maturity, which only model = "hull-white" '
            "gives. A scenario file has returns alone."
        )
    if model.benchmark is not None:
        raise InputError(f"scenarios.benchmark: {NEEDS} the model's own. Use benchmark_maturity.")
    if (model.steps_per_year or 1) != 1:
        raise InputError(f"scenarios.steps_per_year: {NEEDS} yearly steps.")
    for name, asset in model.assets.items():
        if (asset.maturity or 1) % 1:
            raise InputError(
                f"scenarios.assets.{name}.maturity: {NEEDS} whole years, to buy bonds at."
            )
    return model
