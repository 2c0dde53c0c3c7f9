"""The policies that a fund's keys describe: their cohorts, their rates of exit and their horizon."""

import numpy as np
import pandas as pd

from alm.decrements.decrement import exits
from alm.errors import InputError
from alm.files.reading import cached_per_run, reading_once
from alm.scenarios.generator import Generator
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import Horizon, Source, stream_of
from alm.spec import Array
from alm.with_profits.book import CLASS, grouped
from alm.with_profits.fund import Expenses, Fund, exit_rates, surrender_charges
from alm.with_profits.run_off import Kinds, Policies

MAX_COHORTS = 40


def horizon(fund: Fund, source: Source) -> int | None:
    """The years to a book's last maturity. One cohort matures when its scenarios end."""
    if not fund.book:
        return None
    policies = policies_of(fund, _own_years(source) if is_open_ended(fund) else 0)
    years = Horizon(policies.years)
    years.material = policies.material_years  # so that a negligible policy changes no Sobol point
    return years


def is_open_ended(fund: Fund) -> bool:
    """Whether some point of its book has no term."""
    return bool(fund.book and grouped(fund.book, fund.at_book_value)[0]["term"].isna().any())


def _own_years(source: Source) -> int:
    if isinstance(model := without_shocks(source), Generator) and model.years is None:
        raise InputError(
            "fund.book: some points have no term. Give each its term, or give scenarios.years, after "
            "which all that is left matures."
        )
    return stream_of(source).cut(None, 1).steps


def policies_of(fund: Fund, years: int) -> Policies:
    """Those of a book; or one policy. What has no term matures after `years`."""
    if fund.book:
        # Only these keys matter, so cases that differ in others share the work.
        keys = [
            "book",
            "guarantee",
            "age",
            "sex",
            "mortality",
            "lapse",
            "surrender_charge",
            "expenses",
        ]
        keys += ["accounts", *CLASS] if fund.at_book_value else []
        part = Fund.model_construct(**{name: getattr(fund, name) for name in keys})
        return _of_book(part, years if is_open_ended(fund) else None)
    unit, first = fund.opening.liability, np.zeros(1, dtype=int)
    rates = (
        *exit_rates(fund, years),
        surrender_charges(fund, fund.opening.duration + np.arange(years)),
    )
    kinds = Kinds(first, first + years, *(x[:, None] for x in rates))
    amounts, terms = (
        np.array([[1.0], [0.0], [1 / unit]]),
        np.array([[getattr(fund, x)] for x in CLASS]),
    )
    return Policies(unit, terms, kinds, first, amounts, fund.expenses or Expenses())


def check_classes(policies: Policies) -> None:
    """Refuse more cohorts than a study could run in good time."""
    if (count := len(policies.guarantees)) > MAX_COHORTS:
        what, pairs = "guarantees", np.unique(policies.classes[1:], axis=1).shape[1]
        cure = "Round them, as with fund.book.round_guarantees = 0.0025, or more coarsely."
        if pairs > 1:
            what = f"classes, from its guarantees and {pairs:,} pairs of participation and retained"
            cure = "Make do with fewer such pairs, or widen fund.book.round_guarantees."
        raise InputError(
            f"fund.book: it has {count:,} different {what}, and the limit is {MAX_COHORTS}. {cure}"
        )


def kinds_of(fund: Fund) -> pd.DataFrame:
    """The book's totals by kind, with the fund's terms filled in, and each `rounded` guarantee."""
    assert fund.book is not None
    kinds = grouped(fund.book, fund.at_book_value)[0].fillna({x: getattr(fund, x) for x in CLASS})
    if (step := fund.book.round_guarantees) is None:
        return kinds.assign(rounded=kinds["guarantee"])
    size = kinds["liability"] + kinds["premium"]
    bands = [np.floor(kinds["guarantee"] / step + 0.5 + 1e-9), *(kinds[x] for x in CLASS[1:])]
    weighted, whole = (x.groupby(bands).transform("sum") for x in (size * kinds["guarantee"], size))
    return kinds.assign(rounded=(weighted / whole).round(10))


@cached_per_run
def _of_book(fund: Fund, years: int | None) -> Policies:
    assert fund.book is not None
    _, kind, amounts = grouped(fund.book, fund.at_book_value)
    kinds = kinds_of(fund).sort_values(terms := ["rounded", *CLASS[1:]], kind="stable")
    kind, kinds = np.argsort(kinds.index)[kind], kinds.reset_index(drop=True)
    kinds["term"] = np.fmin(kinds["term"], kinds["duration"] + (years or np.inf))
    classes, cohort = np.unique(kinds[terms].to_numpy(), axis=0, return_inverse=True)
    rates = _exit_rates(fund, kinds)
    charges = surrender_charges(
        fund, kinds["duration"].to_numpy(int) + np.arange(len(rates[0]))[:, None]
    )
    if not (unit := float(amounts[0].sum())):
        raise InputError(
            "fund.book: no policy has a liability yet, and results are for each unit of it."
        )
    policies = Policies(
        unit,
        classes.T,
        Kinds(
            cohort.ravel(),
            (kinds["term"] - kinds["duration"]).to_numpy(int),
            rates[0],
            rates[1],
            charges,
        ),
        kind,
        amounts / unit,
        fund.expenses or Expenses(),
    )
    flows = policies.expected
    if (gone := flows.closing.sum(axis=1) <= 1e-9 * flows.opening.sum(axis=1)).any():
        raise InputError(
            f"fund: deaths and lapses leave no policy after year {gone.argmax() + 1}, before the last "
            "maturity. Shorten the terms. Rates are decimals: 1% is 0.01."
        )
    return policies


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
