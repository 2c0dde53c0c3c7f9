"""What all the policies and strategies of a simulation share: conventions, interest, and what rules read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm.scenarios.stream import BLOCK, Stream, full_block
from alm.spec import Array
from alm.unit_linked.contract import Basis, is_plain_endowment
from alm.unit_linked.hedging.account import DATED, SATOR, looks_at
from alm.unit_linked.hedging.optimal_rule import Optimal
from alm.unit_linked.hedging.strategies import Naive, Strategy
from alm.unit_linked.policy import Policy
from alm.unit_linked.pricing.pricer import Pricer


class Row(NamedTuple):
    """A field of `DateInputs` by date and path, under the volatility that it rests on."""

    name: str
    volatility: float | None = None


class Scheduled(NamedTuple):
    """Some policies' amounts by date, at the tables' own rates of exit. They add up over policies.

    Those that differ by path are given again as rows, to the rules that read them.
    """

    premium: Array
    deposit: Array
    maturing: Array
    guarantee: Array
    invested: Array


class Block(NamedTuple):
    """The market on a block of paths. Both are (steps, BLOCK)."""

    returns: Array
    interest: Array | None
    """What 1 of cash grows to over each step, if that differs by path."""


@dataclass(frozen=True)
class HedgeSetup:
    """A simulation, apart from its paths."""

    policies: Sequence[Policy]
    basis: Basis
    pricer: Pricer
    strategies: Sequence[Strategy]
    steps_per_year: int
    cash_by_path: bool = False
    """Whether cash earns the scenarios' risk-free return, and not the basis's."""
    convention: str | None = None
    premium_paid: float | None = None
    reserve_interest: float | None = None
    """What a surplus earns in a year, if not the rate at which hedges are financed."""
    shows_target: bool = False
    """Whether to find the target even for a strategy that does not look at it."""

    @cached_property
    def plain_endowment(self) -> bool:
        """Whether the premiums and the guarantee are `Scheduled`, and the deltas those of puts."""
        return all(is_plain_endowment(policy.contract, self.basis) for policy in self.policies)

    @property
    def for_fee(self) -> bool:
        """Whether the account is the guarantee's alone, and holds no policy's fund."""
        return self.policies[0].contract.guarantee_fee is not None

    @property
    def in_todays_money(self) -> bool:
        """Whether profits are best read as present values, and not at the horizon as in the papers."""
        return self.for_fee or self.cash_by_path or self.policies[0].contract.for_life

    @property
    def sator(self) -> bool:
        """Whether Sator's conventions apply."""
        return self.convention == SATOR

    @property
    def loaded_for(self) -> float:
        """The transaction cost that premiums and holdings allow for."""
        return 0.0 if self.sator or self.for_fee else self.basis.transaction_cost

    @cached_property
    def needs(self) -> list[dict[str, Row]]:
        """For each strategy, the rows that it reads beside the returns and the benefits."""
        always = [] if self.plain_endowment else ["fees" if self.for_fee else "premium"]
        if_seen = {"fund": "fund", "profit": "liability"}
        if self.policies[0].contract.fund_charge:
            if_seen["charges"] = "charges"
        if not self.plain_endowment:
            if_seen |= {"guarantee": "guarantee"} | ({} if self.for_fee else {"deposit": "deposit"})
        found = []
        for strategy in self.strategies:
            volatility = strategy.hedge_volatility(self.basis, self.steps_per_year)
            seen, rows = looks_at(strategy), [Row(name) for name in always]
            releases = "released" in seen and self.for_fee and len(self.policies) > 1
            if "target" in seen or strategy.needs_gamma or releases or self.shows_target:
                rows.append(Row("target", volatility))
            if strategy.needs_gamma:
                rows.append(Row("gamma", volatility))
            if releases:
                rows.append(Row("released", volatility))
            rows += [Row(name) for field, name in if_seen.items() if field in seen]
            if isinstance(strategy, Optimal):
                rows += [Row("fund"), Row("liability", volatility)]
            found.append({row.name: row for row in rows})
        return found

    @cached_property
    def rows(self) -> list[Row]:
        """The benefits, and then the rows that any strategy reads."""
        needed = (row for rows in self.needs for row in rows.values())
        return [Row("benefit"), *dict.fromkeys(needed)]

    def block(self, stream: Stream, index: int) -> Block:
        """One block of the fund's scenarios, as the loops need it."""
        paths = stream.block(index)
        returns = full_block(paths.returns[:, 0])
        if not self.cash_by_path:
            return Block(returns, None)
        assert paths.risk_free is not None
        return Block(returns, 1 + full_block(paths.risk_free))

    def _growth(self, dates: int) -> tuple[Array, Array]:
        """The log of what 1 has grown to by each date: at the basis's rates, and as a surplus."""
        times = np.arange(dates) / self.steps_per_year
        basis = self.pricer.growth(times)
        if self.reserve_interest is None:
            return basis, basis
        return basis, np.log1p(self.reserve_interest) * times

    def deflators(self, block: Block) -> Array:
        """The value at the start of 1 in cash at each date: (dates, BLOCK), or (dates, 1)."""
        if block.interest is None:
            return np.exp(-self._growth(len(block.returns) + 1)[1])[:, None]
        grown = np.ones((len(block.interest) + 1, BLOCK))
        for step, interest in enumerate(block.interest):  # NumPy's cumprod is slow along this axis
            np.multiply(grown[step], interest, out=grown[step + 1])
        return np.reciprocal(grown, out=grown)

    def dates(self, scheduled: Scheduled, strategy: Strategy) -> Array:
        """A row for each date, with a column for each of `DATED`."""
        step = np.arange(len(scheduled.premium))
        basis, surplus = self._growth(len(step))
        financing, interest = np.exp(np.diff([basis, surplus], prepend=0.0))
        # Sator's naive insurer charges nothing for the guarantee.
        uncharged = self.sator and isinstance(strategy, Naive) and self.premium_paid is None
        columns = {
            "premium": scheduled.deposit if uncharged else scheduled.premium,
            "deposit": scheduled.deposit,
            "maturing": scheduled.maturing > 0,
            "step": step,
            "steps_per_year": self.steps_per_year,
            "discount": np.exp(basis - basis[-1]),
            "cost": self.basis.transaction_cost,
            "loading": 1 / (1 - self.loaded_for),
            "size": scheduled.invested.sum(),
            "guarantee": scheduled.guarantee,
            "years_left": step[::-1] / self.steps_per_year,
            "interest": interest,
            "carry": 0.0 if self.cash_by_path else interest - financing,
            "running": step < step[-1],
        }
        table = np.empty((len(step), len(DATED)))
        for place, name in enumerate(DATED):
            table[:, place] = columns[name]
        return table
