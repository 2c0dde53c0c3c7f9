"""Warnings that a mix's figures do not mean what they seem to."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from alm.estimates import Estimate
from alm.notes import Note, no_effect, remark, warning
from alm.with_profits.accounts import CohortYear
from alm.with_profits.book import grouped
from alm.with_profits.book_accounts import BookAccounts
from alm.with_profits.fund import Fund
from alm.with_profits.in_force import is_open_ended, kinds_of
from alm.with_profits.portfolio import COEFFICIENT_RANGES, free_keys
from alm.with_profits.projection import Projection
from alm.with_profits.rules import TargetTerminal
from alm.with_profits.run_off import Policies
from alm.with_profits.stages.assets import COEFFICIENTS

_MATTERS = 0.0005
"""A twentieth of a point of yearly return, or of the opening liability, is worth a warning."""
_HIGH_GUARANTEE = 0.08
_MANY_LEAVERS = 0.25
_UNEARNED = 0.02
_NUDGE, _FLAT = 0.1, 1e-8


def deficits(mix: Projection, figures: Mapping[str, Estimate]) -> Iterator[Note]:
    """What a fund that ends short of money costs, beyond what its leading figures show."""
    chance, value = (figures[name].value for name in ("deficit_chance", "deficit_value"))
    if value >= _MATTERS:
        yield warning(
            "final-deficit",
            "fund.reserving",
            f"In {chance:.1%} of scenarios the assets end below the liability. That final deficit "
            f"is worth {value:.2%} of the opening liability, on top of the cost of the guarantee, "
            'and no limit counts it. With fund.reserving = "solvency" it is made good as it arises.',
        )
    equations = mix.model.equations
    if equations.objective.wealth == "shareholder-share":
        objective = equations.objective.replace(wealth="residual")
        model = replace(mix.model, equations=equations.replace(objective=objective))
        outcomes, scale, _ = model.conclude(mix.final)
        residual, _ = model.annual(float(outcomes.utility.mean()), scale)
        if (gap := mix.ce_annual.value - residual) >= _MATTERS:
            yield warning(
                "shortfall-not-charged",
                "objective.wealth",
                "The paper's measure of wealth charges shareholders only "
                f"{1 - equations.terms.participation:.0%} of any final shortfall of the assets "
                "below the liability and their equity, and nobody the rest. Charged all of it, "
                f"their excess return with this mix is {100 * gap:.2f} points lower, at "
                f'{residual:.2%}. Set objective.wealth = "residual" to choose the mix on that basis.',
            )


def leavers(mix: Projection) -> Iterator[Note]:
    """Many exits leave their part of the surplus to the few who stay."""
    model, gone = mix.model, 0.0
    for number, share in enumerate(model.policies.shares):
        for year in map(CohortYear._make, model.policies.run_off[:, number]):
            gone += share * year.exit_rate
            share *= (1 - year.exit_rate) * (1 - year.maturing)
    shared = model.equations.objective.wealth != "surplus"
    if gone >= _MANY_LEAVERS and shared and not model.fund.terminal_bonus_on_exit:
        yield warning(
            "leavers-surplus",
            "fund.terminal_bonus_on_exit",
            f"{gone:.0%} of the policies leave before maturity, with no terminal bonus. Their part "
            "of the surplus stays in the fund, which flatters its solvency and shareholders' return. "
            "See fund.terminal_bonus_on_exit.",
        )


def indifference(mix: Projection) -> dict[str, bool]:
    """For each asset that is not nearly all of the mix: whether moving towards it changes nothing."""
    model, portfolios = mix.model.sample, mix.portfolios
    others = np.flatnonzero(portfolios.min(axis=0) < 0.9)
    moved = np.tile(mix.decisions, (1 + len(others), 1))
    vertices = np.tile(np.eye(model.equations.assets)[others], len(portfolios))
    moved[1:, : portfolios.size] += _NUDGE * (vertices - portfolios.ravel())
    scale = mix.ending.scale
    own, *nudged = (model.annual(x.utility, scale)[0] for x in model.means(moved, scale))
    names = (model.scenarios.assets[position] for position in others)
    return {name: abs(other - own) < _FLAT for name, other in zip(names, nudged, strict=True)}


def flatness(towards: Mapping[str, bool]) -> Iterator[Note]:
    """Say that the objective leaves the mix open, given the result of `indifference`."""
    flat = [name for name, same in towards.items() if same]
    if flat and len(flat) == len(towards):
        yield warning(
            "flat-objective",
            "objective",
            "The objective is flat: shareholders' excess return does not depend on the mix here, "
            "so the weights shown are arbitrary, and so are the other figures.",
        )
    elif flat:
        yield warning(
            "flat-towards",
            "objective",
            f"The objective is flat towards {', '.join(flat)}: a mix with more of that does just "
            "as well, so these weights are not the only best ones.",
        )


def bounded_coefficients(mix: Projection) -> Iterator[Note]:
    """A dynamic strategy's coefficients that the search left on the ends of their ranges."""
    if (strategy := mix.dynamic) is None:
        return
    for name, reach in zip(COEFFICIENTS, COEFFICIENT_RANGES, strict=True):
        value = getattr(strategy, name)
        if (
            name in free_keys(mix.model.portfolio.dynamic or strategy)
            and abs(value) > 0.999 * reach
        ):
            yield warning(
                "on-bound",
                f"portfolio.dynamic.{name}",
                f"portfolio.dynamic.{name} ends on its bound of {value:.0f}, so a value beyond it "
                "may do better. Give it one to find out.",
            )


def classes(fund: Fund, policies: Policies) -> Iterator[Note]:
    """Where putting policies into one class changes what they get."""
    cohort, years_left, *_ = policies.kinds
    if isinstance(fund.bonus, TargetTerminal) and len(
        {*zip(cohort, years_left, strict=True)}
    ) > len({*cohort}):
        yield remark(
            "mean-term-bonus",
            "fund.bonus",
            "The target-terminal rule declares one bonus for each guarantee, by its policies' mean years "
            "left. If your fund declares one for each maturity, give each a guarantee "
            "that differs slightly.",
        )
    if fund.book and fund.book.round_guarantees:
        kinds = kinds_of(fund)
        moved = 100 * (kinds["rounded"] - kinds["guarantee"]).abs().max()
        yield remark(
            "rounded",
            "fund.book.round_guarantees",
            f"{kinds['guarantee'].nunique():,} guarantees are rounded into {len(policies.guarantees)} "
            f"classes. None moves by more than {moved:.3f} points, and their mean stays. The balance "
            "sheet gives what that costs.",
        )
    for name in ("participation", "retained") if fund.book and not fund.at_book_value else ():
        if fund.book and any(getattr(x, name) is not None for x in fund.book.points):
            yield no_effect(f"fund.book.points.{name}", 'it is for fund.accounts = "book"')
    if fund.book and fund.at_book_value and (least := policies.classes[1].min()) < 0.05:
        yield warning(
            "per-cent",
            "fund.book",
            f"fund.book has a participation of {least:.2%}. Its unit applies to all its rates.",
        )
    if is_open_ended(fund):
        kinds = kinds_of(fund)
        if (cut := kinds["term"] - kinds["duration"] > policies.years).any():
            yield warning(
                "terms-cut",
                "scenarios.years",
                f"scenarios.years ends the fund after {policies.years} years, which is before the "
                f"term of {kinds['liability'][cut].sum() / policies.unit:.1%} of the liability.",
            )


def ledger(books: BookAccounts) -> Iterator[Note]:
    """Holdings that do not fit the policies, or their assets' premiums."""
    if books.equity > 0.5:
        yield warning(
            "opening-unit",
            "fund.holdings",
            f"The book equity is {books.equity:,.1f} times the liability of {books.unit:,.6g}. Are all "
            "the policies there, and in the holdings' unit of money?",
        )
    model, years = books.market.model, np.arange(1, books.opened.flows.shape[1] + 1)
    prices = model.curve.discount_factor(years)
    for (name, asset), flows, promised in zip(
        model.assets.items(), books.opened.flows, books.opened.promised, strict=True
    ):
        if not flows.any():
            continue
        duration = (years * flows) @ prices / (flows @ prices)
        spread = np.log(promised @ prices / (flows @ prices)) / duration
        if abs(gap := (asset.premium - spread) * duration) > _UNEARNED:
            yield warning(
                "spread-not-premium",
                f"scenarios.assets.{name}.premium",
                f"The holdings of {name} have a spread of about {spread:.2%}, but its premium is "
                f"{asset.premium:.2%}. So in the real world they are expected to pay {abs(gap):.0%} "
                f"{'more' if gap > 0 else 'less'} than they promise, which shows in the book yield as "
                "they mature. The premium should be the spread, less expected defaults.",
            )


def opening(fund: Fund, liability: float) -> Iterator[Note]:
    """An opening position, or a guarantee, that looks like a slip. `liability` is in money."""
    assets = None if fund.at_book_value else fund.opening.assets
    equity = fund.opening.equity or fund.equity_ratio * liability
    if assets and assets > 3 * liability:
        yield warning(
            "opening-unit",
            "fund.opening.assets",
            f"fund.opening.assets is {assets / liability:,.1f} times the opening liability of "
            f"{liability:,.6g}. Are the two in one unit?",
        )
    elif assets and assets - liability < equity * (1 - 1e-9):
        yield remark(
            "opening-below-equity",
            "fund.opening.assets",
            f"The opening assets less the liability come to {assets - liability:,.6g}, which is "
            f"below the equity of {equity:,.6g}. No terminal bonus is paid until that is made good.",
        )
    if (
        fund.book
        and (highest := grouped(fund.book, fund.at_book_value)[0]["guarantee"].max())
        > _HIGH_GUARANTEE
    ):
        yield warning(
            "per-cent",
            "fund.book",
            f"fund.book has a guarantee of {highest:.0%} a year. Rates are decimals: 0.25% is 0.0025.",
        )
