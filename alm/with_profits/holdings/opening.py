"""Adds up the holdings into each asset's values, and each bond asset's flows by year.

A bond with m years left has the share w = clip(m - k + 1, 0, 1) of its nominal outstanding in year k.
That splits a maturity that is not whole between the two years beside it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from alm.curves.curve import Curve
from alm.errors import require_known
from alm.files.reading import cached_per_run
from alm.regulation.market import rated_fall
from alm.regulation.regime import Rules
from alm.scenarios.hull_white import Asset, Rating
from alm.spec import Array
from alm.with_profits.holdings.keys import Holdings, Line
from alm.with_profits.holdings.lines import SECTION, Lines, Types, check, listed
from alm.with_profits.holdings.reader import read_lines

Assets = Mapping[str, Asset]

POSSIBLE_PRICES = (0.01, 3.0)
"""A bond's market or book value over its nominal. A century's zero-coupon bond is near 0.03."""
POSSIBLE_SPREADS = (-0.05, 0.3)
USUAL_SPREADS = (-0.015, 0.1)
_CHUNK = 2048
_MOST_STEPS = 50


class Opened(NamedTuple):
    """The holdings in money, with a row for each asset and a column for each year to come."""

    market: Array
    """The market values, (assets,)."""
    book: Array
    """The book values, (assets,)."""
    flows: Array
    """F, the bonds' cash flows, whose value on the curve is their market value, (assets, years)."""
    releases: Array
    """R, the book value that each year releases, (assets, years)."""
    promised: Array
    """The coupons and redemptions, before any spread is taken off, (assets, years)."""


class Ladders(Holdings):
    """Holdings that are priced from the curve, so that their prices need no check."""


@cached_per_run
def opened(holdings: Holdings, assets: Assets, curve: Curve) -> Opened:
    """The opening values, cash flows and releases of book value."""
    lines, bonds = _lines(holdings, _types(assets)), _priced(holdings, _types(assets), curve)
    years = _years(bonds)
    flows, releases, promised = np.zeros((3, len(assets), len(years)))
    for chunk in _chunks(bonds):
        owner, due = _owners(chunk, assets), _promised(chunk, years)
        np.add.at(promised, owner, due)
        np.add.at(flows, owner, _less_spread(due, chunk["spread"]))
        np.add.at(releases, owner, _releases(chunk, years))
    held = np.where(lines["type"] == "cash", lines["market_value"], lines["book_value"])
    market, book = np.zeros((2, len(assets)))
    np.add.at(market, _owners(lines, assets), lines["market_value"])
    np.add.at(book, _owners(lines, assets), held)
    return Opened(market, book, flows, releases, promised)


@cached_per_run
def spread_losses(holdings: Holdings, assets: Assets, curve: Curve, spread_rules: Rules) -> Array:
    """The part of F that Article 176 takes, (assets, years), by each line's rating and duration."""
    bonds = _rated(_priced(holdings, _types(assets), curve), holdings, assets)
    years = _years(bonds)
    losses = np.zeros((len(assets), len(years)))
    for chunk in _chunks(bonds.take(bonds["rating"] != "")):
        due = _promised(chunk, years)
        rate, macaulay = _rate_and_duration(due, chunk["market_value"])
        duration = macaulay * np.exp(-rate) * np.minimum(chunk["maturity"], 1)
        falls = np.zeros(len(due))
        for rating in set(chunk["rating"]):
            own = chunk["rating"] == rating
            falls[own] = np.clip(rated_fall(spread_rules, rating, duration[own]), 0, 1)
        lost = falls[:, None] * _less_spread(due, chunk["spread"])
        np.add.at(losses, _owners(chunk, assets), lost)
    return losses


@cached_per_run
def rating_shares(
    holdings: Holdings, assets: Assets, year: int = 0
) -> dict[str, dict[Rating | None, float]]:
    """Each bond asset's ratings by today's market values. What matures by `year` has the asset's own."""
    bonds = _rated(_lines(holdings, _types(assets)).bonds, holdings, assets)
    shares = {name: {x.rating: 1.0} for name, x in assets.items() if x.type == "bond"}
    for name, own in bonds.frame.groupby("asset", observed=True):
        ratings = own["rating"].where(own["maturity"] > year, assets[str(name)].rating or "")
        values = own["market_value"].groupby(ratings).sum()
        shares[str(name)] = {x or None: float(values[x] / values.sum()) for x in values.index}
    return shares


@cached_per_run
def ladders(
    assets: Assets, curve: Curve, weights: Mapping[str, float], book_yield: float
) -> Holdings:
    """Holdings worth 1, in which each bond asset is an even ladder of bonds that are held at par."""
    require_known("weights", "asset", weights, assets)
    lines = []
    for name, weight in weights.items():
        if not weight:
            continue
        if (longest := assets[name].maturity) is None:
            lines.append(Line(asset=name, market_value=weight, book_value=weight))
            continue
        years = np.arange(1.0, math.ceil(longest) + 1)
        terms = np.minimum(years, longest)
        rungs = Lines(pd.DataFrame({"nominal": 1.0, "coupon": book_yield, "maturity": terms}))
        spreads = assets[name].premium - _idle_interest(rungs, curve)
        prices = _less_spread(_promised(rungs, years), spreads) @ curve.discount_factor(years)
        par = weight / prices.sum()
        each = Line(asset=name, market_value=par, book_value=par, nominal=par, coupon=book_yield)
        lines += [
            each.replace(market_value=par * price, maturity=term)
            for price, term in zip(prices, terms, strict=True)
        ]
    return Ladders(lines=tuple(lines))


def _outstanding(bonds: Lines, years: Array) -> Array:
    """w, (lines, years)."""
    return np.asarray(np.clip(bonds["maturity"][:, None] - years + 1, 0, 1))


def _redemptions(bonds: Lines, years: Array) -> Array:
    """What is repaid of each nominal. A bond with under a year left is all repaid in year 1."""
    repaid = -np.diff(_outstanding(bonds, years + 1), prepend=1)
    return np.asarray(bonds["nominal"][:, None] * repaid)


def _promised(bonds: Lines, years: Array) -> Array:
    coupons = (bonds["coupon"] * bonds["nominal"])[:, None] * _outstanding(bonds, years)
    return np.asarray(coupons + _redemptions(bonds, years))


def _releases(bonds: Lines, years: Array) -> Array:
    """R: the redemptions, and the premium or discount in a straight line."""
    yearly = (bonds["book_value"] - bonds["nominal"]) / bonds["maturity"]
    return np.asarray(yearly[:, None] * _outstanding(bonds, years) + _redemptions(bonds, years))


def _less_spread(flows: Array, spreads: Array) -> Array:
    """Each line's flows times e^(-sk)."""
    return flows * np.exp(-np.outer(spreads, np.arange(1, flows.shape[1] + 1)))


def _rate_and_duration(flows: Array, values: Array) -> tuple[Array, Array]:
    """The continuous rate that gives each line's flows its value, and their mean term at that rate.

    The logarithm of the value is convex in the rate, so Newton's method converges from anywhere.
    """
    rate = np.zeros(len(values))
    for _ in range(_MOST_STEPS):
        discounted = _less_spread(flows, rate)
        worth = discounted.sum(1)
        duration = (discounted * np.arange(1, flows.shape[1] + 1)).sum(1) / worth
        step = np.log(worth / values) / duration
        rate += step
        if abs(step).max() < 1e-13:
            break
    return rate, duration


def _idle_interest(bonds: Lines, curve: Curve) -> Array:
    """The risk-free interest from a maturity within year 1 to that year's end.

    It is in the bond's F but is not promised, so it lowers s without being a spread.
    """
    return np.asarray(np.maximum(1 - bonds["maturity"], 0) * -np.log(curve.discount_factor(1.0)))


def _types(assets: Assets) -> Types:
    return {name: asset.type for name, asset in assets.items()}


def _years(bonds: Lines) -> Array:
    return np.arange(1.0, math.ceil(bonds["maturity"].max(initial=1)) + 1)


def _chunks(lines: Lines) -> Iterator[Lines]:
    return (lines.take(slice(i, i + _CHUNK)) for i in range(0, len(lines.frame), _CHUNK))


def _owners(lines: Lines, assets: Assets) -> np.ndarray:
    """The place of each line's asset."""
    return np.asarray(pd.Index(list(assets)).get_indexer(pd.Index(lines["asset"])))


@cached_per_run
def _lines(holdings: Holdings, types: Types) -> Lines:
    require_known(f"{SECTION}.ignore_ratings", "asset", holdings.ignore_ratings, types)
    lines = read_lines(holdings, types) if holdings.file else listed(holdings, types)
    check(lines)
    if not isinstance(holdings, Ladders):
        _check_prices(lines.bonds)
    return lines.having(**{x: pd.Categorical(lines[x]) for x in ("asset", "type", "rating")})


def _priced(holdings: Holdings, types: Types, curve: Curve) -> Lines:
    return _lines(holdings, types).bonds.having(spread=_spreads(holdings, types, curve))


@cached_per_run
def _spreads(holdings: Holdings, types: Types, curve: Curve) -> Array:
    """For each bond, the s that gives its market value."""
    bonds = _lines(holdings, types).bonds
    years = _years(bonds)
    prices = curve.discount_factor(years)
    found = [
        _rate_and_duration(_promised(chunk, years) * prices, chunk["market_value"])[0]
        for chunk in _chunks(bonds)
    ]
    spreads = np.concatenate([[], *found])
    if not isinstance(holdings, Ladders):
        _check_spreads(bonds.having(spread=spreads + _idle_interest(bonds, curve)))
    return spreads


def _rated(bonds: Lines, holdings: Holdings, assets: Assets) -> Lines:
    """The bonds with the `rating` that counts, which is blank for those that bear no capital."""
    usual = np.array([x.rating or "" for x in assets.values()])[_owners(bonds, assets)]
    own = (bonds["rating"] != "") & ~np.isin(bonds["asset"], holdings.ignore_ratings)
    bonds.doubt(
        own & (usual == ""),
        "rating",
        "the line is rated, so it bears spread capital, although {asset!r} has no rating. For "
        'member states\' bonds, which bear none, set ignore_ratings = ["{asset}"].',
    )
    return bonds.having(rating=np.where(own, bonds["rating"], usual))


def _check_prices(bonds: Lines) -> None:
    low, high = POSSIBLE_PRICES
    for name in ("market_value", "book_value"):
        bonds.refuse(
            (bonds[name] < low * bonds["nominal"]) | (bonds[name] > high * bonds["nominal"]),
            name,
            f"{{{name}:,.10g}} is not between {low:.0%} and {high:.0%} of the nominal, "
            "{nominal:,.10g}. Give the whole holding's value, not a price, in the nominal's unit.",
        )


def _check_spreads(bonds: Lines) -> None:
    """A value may hold up to a year's accrued interest, which is not to count against it."""
    accrued = bonds["coupon"] / np.maximum(bonds["maturity"], 1)
    said = (
        "{market_value:,.10g} for a nominal of {nominal:,.10g}, with a coupon of {coupon:.2%} and "
        "{maturity:.3g} years left, means a spread of {spread:.1%} over the curve, which is "
    )
    cure = "Check those figures and the curve, and that the value is not a price."
    for (low, high), verdict, voice in (
        (POSSIBLE_SPREADS, "not credible", bonds.refuse),
        (USUAL_SPREADS, "unusual", bonds.doubt),
    ):
        cause = f"{said}{verdict}. {cure}"
        indexed = "An index-linked bond needs its indexed nominal."
        voice(bonds["spread"] + accrued < low, "market_value", f"{cause} {indexed}")
        defaulted = "A bond in default belongs to an asset that is not a bond."
        voice(bonds["spread"] > high, "market_value", f"{cause} {defaulted}")
