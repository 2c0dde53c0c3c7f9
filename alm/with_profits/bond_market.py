"""What Hull-White scenarios mean for bonds that are bought and held: a price for every year to come.

One factor moves the curve, so a scenario's benchmark yield gives all its prices. A bond asset's return
is a rolled zero-coupon bond's times a lognormal factor, so that return gives the factor.

Each calendar year's flows stay in one slot until they are paid, and the slot is then used again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm.arithmetic import ModelOps, Value
from alm.regulation.market import ZeroRates
from alm.scenarios.hull_white import Asset, HullWhite, rate_loadings, short_rate
from alm.spec import Array
from alm.with_profits.accounts import BondYear, Market, Tenor


class AssetTerms(NamedTuple):
    """What is known in advance of one asset's year."""

    income: Value
    turnover: Value
    level: Value
    """The log of the rolled bond's growth is this, with the next two times the benchmark's logs."""
    before: Value
    after: Value


class SlotTerms(NamedTuple):
    """Likewise for one slot."""

    live: Value
    held: Value
    """1 if it may hold flows from the year before."""
    due: Value
    level: Value
    """The log of its price at the year's end is this, less `slope` times the log of 1 + B."""
    slope: Value


class BondTerms(NamedTuple):
    """Likewise for one bond asset in one slot. The fields are `BondYear`'s."""

    coupon: Value
    principal: Value
    release: Value
    next_coupon: Value
    next_principal: Value
    covariance: Value
    """What the lognormal factor is multiplied by, for its covariance with this slot's price."""


class Schedule(NamedTuple):
    """One row of `BondMarket.table`: the assets' terms, and each live slot's with its bond assets'."""

    assets: Sequence[Value]
    slots: Mapping[int, Sequence[Value]]


def slot_width(bonds: int) -> int:
    """How many numbers a slot has in a `Schedule`."""
    return len(SlotTerms._fields) + bonds * len(BondTerms._fields)


def _slot(values: Sequence[Value]) -> tuple[SlotTerms, list[BondTerms]]:
    first, size = len(SlotTerms._fields), len(BondTerms._fields)
    bonds = [BondTerms(*values[i : i + size]) for i in range(first, len(values), size)]
    return SlotTerms(*values[:first]), bonds


def with_bonds(
    market: Market,
    types: Sequence[str],
    schedule: Schedule,
    ratios: Mapping[int, Value],
    ops: ModelOps,
) -> Market:
    """A year of a scenario, with its prices. Another curve multiplies each slot's by its ratio."""
    size, tenors = len(AssetTerms._fields), {}
    assets = [AssetTerms(*schedule.assets[i * size : (i + 1) * size]) for i in range(len(types))]
    before, after = ops.log(1 + market.last_benchmark), ops.log(1 + market.benchmark)
    factors = [
        (1 + earned) * ops.exp(-(x.level + x.before * before + x.after * after))
        for x, earned, kind in zip(assets, market.returns, types, strict=True)
        if kind == "bond"
    ]
    for slot, values in schedule.slots.items():
        own, bonds = _slot(values)
        years = (
            BondYear(own.held, own.held, *x[:-1], growth=factor * x.covariance)
            for x, factor in zip(bonds, factors, strict=True)
        )
        price = ratios.get(slot, 1.0) * ops.exp(own.level - own.slope * after)
        tenors[slot] = Tenor(own.due, price, tuple(years))
    return market._replace(tenors=tenors, distributions=[x[:2] for x in assets])


def instant(
    falls: Sequence[Value],
    types: Sequence[str],
    schedule: Schedule,
    shocks: Mapping[int, Sequence[Value]],
) -> Market:
    """A shock, as a year of no length. `falls` and `shocks` are the two parts of `BondMarket.shock`."""
    bought, tenors = [1 - x for x, kind in zip(falls, types, strict=False) if kind == "bond"], {}
    for slot, values in schedule.slots.items():
        (own, bonds), (price, *others) = _slot(values), shocks[slot]
        years = (
            BondYear(
                own.held * (1 - lost),
                own.held,
                x.coupon * kept,
                x.principal * kept,
                *x[2:-1],
                growth,
            )
            for x, kept, growth, lost in zip(bonds, bought, others[::2], others[1::2], strict=True)
        )
        tenors[slot] = Tenor(0.0, price, tuple(years))
    return Market([-x for x in falls], 0.0, 0.0, 0.0, tenors, [(0.0, 0.0)] * len(falls))


@dataclass(frozen=True, eq=False)
class BondMarket:
    """A market model, seen from the end of `year` by a fund whose longest bond had `longest` years."""

    model: HullWhite
    longest: int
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
        slots = max([self.longest, *self._maturities.astype(int)]) if self.bonds else 0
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
        first = 1 + len(self.types) * len(AssetTerms._fields)
        slots = self.table[row, first:].reshape(-1, slot_width(len(self.bonds))).tolist()
        return Schedule(
            self.table[row, 1:first].tolist(), {i: x for i, x in enumerate(slots) if x[0]}
        )

    def shock(
        self, falls: Array, rates: ZeroRates, growth: Array | float = 1.0, lost: Array | float = 0.0
    ) -> Array:
        """What each asset loses at once; and by slot its price and each bond asset's `growth` and `lost`.

        A bond asset's `falls` strike only what is bought on the first day. The flows that were held
        before lose the share `lost`, and then all are multiplied by `growth`. Both are (slots, bonds).
        """
        terms = self.terms[0]
        own = np.empty((len(terms), 1 + 2 * len(self.bonds)))
        own[:, 0], own[:, 1::2], own[:, 2::2] = (1 + rates(terms)) ** -terms, growth, lost
        return np.append(falls, own)

    def instant(self, shock: Sequence[Value]) -> Market:
        """That shock as a market."""
        first, size, schedule = len(self.types), 1 + 2 * len(self.bonds), self.schedule(0)
        own = {slot: shock[first + slot * size :][:size] for slot in schedule.slots}
        return instant(shock[:first], self.types, schedule, own)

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

        maturities, left = self._maturities, self.longest - self.year - starts
        reach = maturities.max(initial=0)
        live, held = first <= np.maximum(reach + 1, left), first <= np.maximum(reach, left)
        slots = SlotTerms(live, held, (first == 1) & (ends > 0), *price(ends, terms))

        def par_bond(years: Array) -> tuple[Array, Array]:
            kept = np.exp(-years * [x.premium for x in self.bonds.values()])
            return kept * (years <= maturities), kept * (years == maturities)

        now, loadings = first[..., None], rate_loadings(self.model)
        exposure = rates.duration(now - 1) - rates.duration(maturities - 1)
        covariance = np.exp(exposure * rates.sd(1.0) * [loadings.get(x, 0.0) for x in self.bonds])
        bonds = BondTerms(
            *par_bond(now), now == maturities, *par_bond(terms[..., None]), covariance
        )
        by_slot = np.concatenate([_side_by_side(slots, 2), _side_by_side(bonds, 2)], axis=-1)
        size = np.full_like(ends, terms.shape[1])
        return np.hstack([size, _side_by_side(assets, 1), by_slot.reshape(len(ends), -1)])


def _side_by_side(fields: Sequence[Array], kept: int) -> Array:
    """The fields on a last axis, which is merged with all but the first `kept`."""
    stacked = np.stack(np.broadcast_arrays(*fields), axis=-1, dtype=float)
    return stacked.reshape(*stacked.shape[:kept], np.prod(stacked.shape[kept:]))
