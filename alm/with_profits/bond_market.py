"""What Hull-White scenarios mean for bonds that are bought and held: a price for every year to come.

One factor moves the curve, so a scenario's benchmark yield gives all its prices. A bond asset's return
is a rolled zero-coupon bond's times a lognormal factor, so that return gives the factor.

Each calendar year's flows stay in one slot until they are paid, and the slot is then used again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Value
from alm.regulation.market import ZeroRates
from alm.scenarios.hull_white import Asset, HullWhite, rate_loadings, short_rate
from alm.spec import Array
from alm.with_profits.accounts import BondYear, Market


class AssetTerms(NamedTuple):
    """What is known in advance of one asset's year."""

    income: Value
    turnover: Value
    level: Value
    """The log of the rolled bond's growth is this, with the next two times the benchmark's logs."""
    before: Value
    after: Value


class SlotTerms(NamedTuple):
    """Likewise for one slot's price."""

    live: Value
    level: Value
    """The log of its price at the year's end is this, less `slope` times the log of 1 + B."""
    slope: Value

    def price(self, benchmark: Value, ops: ModelOps) -> Value:
        """P at the year's end, given the benchmark yield then."""
        return ops.exp(self.level - self.slope * ops.log(1 + benchmark))


class BondTerms(NamedTuple):
    """Likewise for one bond asset in one slot. Most of the fields are `BondYear`'s."""

    live: Value
    due: Value
    held: Value
    coupon: Value
    principal: Value
    release: Value
    next_coupon: Value
    next_principal: Value
    covariance: Value
    """What the lognormal factor is multiplied by, for its covariance with this slot's price."""


class Schedule(NamedTuple):
    """One row of `BondMarket.table`, with the slots that are live."""

    assets: Sequence[AssetTerms]
    slots: Mapping[int, SlotTerms]
    bonds: Sequence[Mapping[int, BondTerms]]


def with_bonds(
    market: Market,
    types: Sequence[str],
    schedule: Schedule,
    prices: Sequence[Mapping[int, Value]],
    ops: ModelOps,
) -> Market:
    """A year of a scenario, with what it does to each bond asset, given the prices of its slots."""
    before, after = ops.log(1 + market.last_benchmark), ops.log(1 + market.benchmark)
    factors = (
        (1 + earned) * ops.exp(-(x.level + x.before * before + x.after * after))
        for x, earned, kind in zip(schedule.assets, market.returns, types, strict=True)
        if kind == "bond"
    )
    bonds = [
        {
            slot: BondYear(x.due, own[slot], x.held, *x[2:-1], growth=factor * x.covariance)
            for slot, x in slots.items()
        }
        for slots, own, factor in zip(schedule.bonds, prices, factors, strict=True)
    ]
    return market._replace(bonds=bonds, distributions=[x[:2] for x in schedule.assets])


def instant(
    falls: Sequence[Value],
    types: Sequence[str],
    schedule: Schedule,
    shocks: Sequence[Mapping[int, Sequence[Value]]],
) -> Market:
    """A shock, as a year of no length. `falls` and `shocks` are the two parts of `BondMarket.shock`."""

    def year(x: BondTerms, fall: Value, price: Value, growth: Value, lost: Value) -> BondYear:
        bought = x.coupon * (1 - fall), x.principal * (1 - fall)
        return BondYear(0.0, price, x.held * (1 - lost), x.held, *bought, *x[5:-1], growth=growth)

    of_bonds = (x for x, kind in zip(falls, types, strict=False) if kind == "bond")
    bonds = [
        {slot: year(x, fall, *own[slot]) for slot, x in slots.items()}
        for slots, own, fall in zip(schedule.bonds, shocks, of_bonds, strict=True)
    ]
    return Market([-x for x in falls], 0.0, 0.0, 0.0, bonds, [(0.0, 0.0)] * len(falls))


@dataclass(frozen=True, eq=False)
class BondMarket:
    """A market model, seen from the end of `year` by a fund with some bonds."""

    model: HullWhite
    longest: tuple[int, ...]
    """For each bond asset, the years that its longest line had at the start."""
    years: int
    year: int = 0

    def after(self, year: int) -> "BondMarket":
        """The same for scenarios that start at the end of a later year."""
        return replace(self, years=self.years - year, year=year) if year else self

    @cached_property
    def bonds(self) -> dict[str, Asset]:
        """The bond assets."""
        return {name: x for name, x in self.model.assets.items() if x.type == "bond"}

    @cached_property
    def types(self) -> tuple[str, ...]:
        """Each asset's."""
        return tuple(x.type for x in self.model.assets.values())

    @cached_property
    def terms(self) -> Array:
        """The years from each date to each slot's payment, (years + 1, slots)."""
        slots = max([0, *self.longest, *self._maturities.astype(int)])
        dates = self.year + np.arange(self.years + 1)[:, None]
        return np.asarray((np.arange(slots) - dates) % max(slots, 1) + 1.0)

    @cached_property
    def table(self) -> Array:
        """A row for the opening instant, and one for each year. It starts with the number of slots."""
        return self._table(certain=False)

    @cached_property
    def forward_table(self) -> Array:
        """That for the path of forward rates, which has no volatility."""
        return self._table(certain=True)

    def schedule(self, row: int) -> Schedule:
        """One row of the table."""
        first, count = 1 + len(self.types) * len(AssetTerms._fields), len(SlotTerms._fields)
        assets = self.table[row, 1:first].reshape(len(self.types), -1).tolist()
        slots = self.table[row, first:].reshape(
            -1, count + len(self.bonds) * len(BondTerms._fields)
        )

        def live(kind: Any, rows: Array) -> dict[int, Any]:
            return {slot: kind(*x) for slot, x in enumerate(rows.tolist()) if x[0]}

        bonds = np.hsplit(slots[:, count:], len(self.bonds)) if self.bonds else []
        return Schedule(
            [AssetTerms(*x) for x in assets],
            live(SlotTerms, slots[:, :count]),
            [live(BondTerms, x) for x in bonds],
        )

    def with_bonds(self, market: Market, year: int) -> Market:
        """A year of some scenarios, counting from 0, with its bonds."""
        schedule = self.schedule(year + 1)
        prices = {slot: x.price(market.benchmark, EXACT) for slot, x in schedule.slots.items()}
        return with_bonds(market, self.types, schedule, [prices] * len(self.bonds), EXACT)

    def shock(
        self, falls: Array, rates: ZeroRates, growth: Array | float = 1.0, lost: Array | float = 0.0
    ) -> Array:
        """What each asset loses at once; and by slot and bond asset, the price, `growth` and `lost`.

        A bond asset's `falls` strike only what is bought on the first day. The flows that were held
        before lose the share `lost`, and then all are multiplied by `growth`. Both are (slots, bonds).
        """
        terms = self.terms[0]
        own = np.empty((len(terms), len(self.bonds), 3))
        own[..., 0], own[..., 1], own[..., 2] = (
            ((1 + rates(terms)) ** -terms)[:, None],
            growth,
            lost,
        )
        return np.append(falls, own)

    def instant(self, shock: Array) -> Market:
        """That shock as a market. It may have further axes, for several shocks."""
        first, shape = len(self.types), (self.terms.shape[1], len(self.bonds), 3, *shock.shape[1:])
        by_bond = [dict(enumerate(x)) for x in shock[first:].reshape(shape).swapaxes(0, 1)]
        return instant(list(shock[:first]), self.types, self.schedule(0), by_bond)

    def price_ratios(self, gain: Callable[[Array], Array]) -> Array:
        """By year and slot, for a curve whose discount factors are the model's times e^(-`gain`)."""
        dates = np.arange(1.0, self.years + 1)[:, None]
        gains = gain(np.arange(self.years + self.terms.shape[1] + 1.0))
        return np.asarray(
            np.exp(gains[dates.astype(int)] - gains[(dates + self.terms[1:]).astype(int)])
        )

    @cached_property
    def _maturities(self) -> Array:
        return np.array([x.maturity for x in self.bonds.values()], dtype=float)

    def _table(self, certain: bool) -> Array:
        rates, long = short_rate(self.model), self.model.benchmark_maturity
        rates = replace(rates, volatility=0.0) if certain else rates
        ends = np.arange(self.years + 1.0)[:, None]
        starts, terms = np.maximum(ends - 1, 0), self.terms
        first = terms[starts[:, 0].astype(int)]

        def price(dates: Array, years: Array) -> tuple[Array, Array]:
            share = rates.duration(years) / rates.duration(long)
            return rates.log_price(dates, years) - share * rates.log_price(
                dates, long
            ), share * long

        every = self.model.assets.values()
        rolled = np.array([x.maturity or 1.0 for x in every])
        (bought, before), (sold, after) = price(starts, rolled), price(ends, rolled - 1)
        incomes, turnovers = np.array([(x.income, x.turnover) for x in every]).T
        assets = AssetTerms(incomes, turnovers, sold - bought, before, -after)

        maturities, now = self._maturities, first[..., None]
        left = np.array(self.longest) - self.year - starts[..., None]
        live, held = now <= np.maximum(maturities + 1, left), now <= np.maximum(maturities, left)
        slots = SlotTerms(live.any(axis=-1), *price(ends, terms))

        def par_bond(years: Array) -> tuple[Array, Array]:
            kept = np.exp(-years * [x.premium for x in self.bonds.values()])
            return kept * (years <= maturities), kept * (years == maturities)

        due, loadings = (now == 1) & (ends[..., None] > 0), rate_loadings(self.model)
        exposure = rates.duration(now - 1) - rates.duration(maturities - 1)
        covariance = np.exp(exposure * rates.sd(1.0) * [loadings.get(x, 0.0) for x in self.bonds])
        purchase = *par_bond(now), now == maturities, *par_bond(terms[..., None])
        bonds = BondTerms(live, due, held, *purchase, covariance)
        by_slot = np.concatenate([_side_by_side(slots, 2), _side_by_side(bonds, 2)], axis=-1)
        size = np.full_like(ends, terms.shape[1])
        return np.hstack([size, _side_by_side(assets, 1), by_slot.reshape(len(ends), -1)])


def _side_by_side(fields: Sequence[Array], kept: int) -> Array:
    """The fields on a last axis, which is merged with all but the first `kept`."""
    stacked = np.stack(np.broadcast_arrays(*fields), axis=-1, dtype=float)
    return stacked.reshape(*stacked.shape[:kept], np.prod(stacked.shape[kept:]))
