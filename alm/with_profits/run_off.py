"""What is known of the policies in advance: each class's premiums, exits and maturities by year.

Policies with one guarantee are credited alike, so they make one class, with one set of accounts.
Running a class off once at its guaranteed rate gives the shares of it that leave and mature.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from alm.arithmetic import Value
from alm.decrements.decrement import exits
from alm.errors import InputError
from alm.files.reading import cached_per_run, reading_once
from alm.regulation.life import Experience
from alm.spec import Array
from alm.with_profits.fund import Fund, exit_rates

MAX_CLASSES = 40
EXPECTED = Experience()


class ClassYear(NamedTuple):
    """One class in one year. Amounts are for each unit of the fund's opening liability."""

    guarantee: Value
    exit_rate: Value
    """Λ, the share of its liability that leaves by death or lapse."""
    years_left: Value
    """The mean years to maturity, counting this one and weighted by liability."""
    expenses: Value
    """Those that go by the number of policies."""
    premiums: Value = 0.0
    maturing: Value = 0.0
    """M, the share of the rest that matures. At the horizon it is 0, since the fund is wound up."""
    in_force: Value = 1.0
    """1 while the class has any policies, and then 0."""
    expense_scale: Value = 1.0
    """Under a shock: the multiple of the expenses that go by the liability."""
    lapse_scale: Value = 1.0
    """Under a shock: the multiple of the dynamic lapses."""


class RunOff(NamedTuple):
    """The fund's opening liability in money, each class's share of it, and the classes by year."""

    unit: float
    shares: tuple[float, ...]
    years: tuple[tuple[ClassYear, ...], ...]


def horizon(fund: Fund) -> int | None:
    """The years to a book's last maturity. One cohort matures when its scenarios end."""
    return len(run_off(fund, 0).years) if fund.book else None


def run_off(fund: Fund, years: int) -> RunOff:
    """The run-off of a book, or of one cohort that matures after `years`."""
    return run_offs(fund, years, EXPECTED)[0]


def run_offs(fund: Fund, years: int, *experiences: Experience) -> list[RunOff]:
    """The run-off under each experience."""
    if fund.book:
        return _of_book(_for_run_off(fund), *experiences)
    return [_of_cohort(fund, years, experience) for experience in experiences]


def _of_cohort(fund: Fund, years: int, experience: Experience) -> RunOff:
    unit, rates = fund.opening.liability, experience.exits(*exit_rates(fund, years))
    staying = (1 - experience.leaving_at_once) * np.append(1, (1 - rates[:-1]).cumprod())
    expenses = _per_policy(fund, years, experience) * staying / unit
    scales = {"expense_scale": experience.expenses, "lapse_scale": experience.lapses}
    each = enumerate(zip(rates.tolist(), expenses.tolist(), strict=True))
    found = (ClassYear(fund.guarantee, rate, years - t, cost, **scales) for t, (rate, cost) in each)
    return RunOff(unit, (1.0,), tuple((year,) for year in found))


def _per_policy(fund: Fund, years: int, experience: Experience) -> Array:
    if fund.expenses is None:
        return np.zeros(years)
    growth = (1 + fund.expenses.inflation + experience.inflation) ** np.arange(years)
    return np.asarray(experience.expenses * fund.expenses.per_policy * growth)


def _for_run_off(fund: Fund) -> Fund:
    """The fund with only the keys that its run-off depends on, so that cases share one."""
    keys = ("book", "guarantee", "age", "sex", "mortality", "lapse", "expenses")
    return Fund.model_construct(**{name: getattr(fund, name) for name in keys})


@cached_per_run
def _of_book(fund: Fund, *experiences: Experience) -> list[RunOff]:
    assert fund.book is not None
    kinds = fund.book.totals()
    rates = _exit_rates(fund, kinds)
    return [_of_kinds(fund, kinds, x.exits(*rates), x) for x in experiences]


def _of_kinds(fund: Fund, kinds: pd.DataFrame, rates: Array, experience: Experience) -> RunOff:
    guarantees, classes = np.unique(kinds["guarantee"].fillna(fund.guarantee), return_inverse=True)
    if len(guarantees) > MAX_CLASSES:
        raise InputError(
            f"fund.book: it has {len(guarantees):,} different guarantees, and the limit is "
            f"{MAX_CLASSES}. Round them, say to quarters of a point."
        )

    def by_class(amounts: Array) -> Array:
        """The totals of each row's amounts for the kinds of policy."""
        return np.add.reduceat(amounts[..., order], firsts, axis=-1)

    def share(part: Array, whole: Array) -> Array:
        return by_class(part) / np.maximum(by_class(whole), 1e-300)

    order = np.argsort(classes, kind="stable")
    firsts = np.searchsorted(classes[order], range(len(guarantees)))
    liability, premium, count = kinds[["liability", "premium", "count"]].to_numpy().T
    if not (unit := float(liability.sum())):
        raise InputError(
            "fund.book: no policy has a liability yet, and results are for each unit of it."
        )
    shares, left = by_class(liability) / unit, (kinds["term"] - kinds["duration"]).to_numpy(int)
    to_run = left - np.arange(left.max())[:, None]  # by year and kind, as are the arrays below
    due = (to_run == 1) & (left < left.max())
    going_on = np.where(due, 0, 1 - rates)
    staying = np.vstack([np.full(len(kinds), 1 - experience.leaving_at_once), going_on[:-1]])
    staying = staying.cumprod(axis=0)
    growth, opening = 1 + guarantees[classes], premium * staying
    opening[0] += liability * staying[0]
    for t in range(1, len(opening)):
        opening[t] += opening[t - 1] * growth * going_on[t - 1]
    closing = opening * growth * (1 - rates)
    if (gone := closing.sum(axis=1) <= 1e-9 * opening.sum(axis=1)).any():
        raise InputError(
            f"fund: deaths and lapses leave no policy after year {gone.argmax() + 1}, before the last "
            "maturity. Shorten the terms. Rates are decimals: 1% is 0.01."
        )
    columns = ClassYear(
        guarantee=guarantees,
        exit_rate=share(opening * rates, opening),
        years_left=np.maximum(share(opening * to_run, opening), 1),
        expenses=_per_policy(fund, len(opening), experience)[:, None]
        * by_class(count * staying)
        / unit,
        premiums=by_class(premium * staying) / unit,
        maturing=share(closing * due, closing),
        in_force=by_class(opening) > 0,
        expense_scale=experience.expenses,
        lapse_scale=experience.lapses,
    )
    table = np.stack(np.broadcast_arrays(*columns), axis=-1).tolist()
    years = tuple(tuple(map(ClassYear._make, year)) for year in table)
    return RunOff(unit, tuple(shares.tolist()), years)


def _exit_rates(fund: Fund, kinds: pd.DataFrame) -> Array:
    """The rates of death and of lapse, (2, years, kinds of policy). Each age and sex is looked up once."""
    years = int((kinds["term"] - kinds["duration"]).max())
    rates, ahead = np.zeros((2, years, len(kinds))), np.arange(years)[:, None]
    with reading_once():
        for (age, sex), same in kinds.groupby(["age", "sex"], dropna=False, sort=False):
            first, last = int(same["duration"].min()), int(same["term"].max())
            age, sex = fund.age if pd.isna(age) else int(age), fund.sex if pd.isna(sex) else sex
            known = sex if sex in ("male", "female") else None
            try:
                yearly = np.array(exits(fund.mortality, fund.lapse, last, age, first, known))
            except InputError as error:
                fault = f" {sex}" if sex != known and "sex" in str(error) else ""
                raise InputError(f"fund.{error}{fault}") from None
            places = same["duration"].to_numpy(int) - first + ahead
            rates[:, :, same.index] = yearly[:, places.clip(max=yearly.shape[1] - 1)]
    return rates
