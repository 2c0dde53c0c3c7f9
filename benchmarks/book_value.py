"""A fund at book value: ten classes, three bond assets and 40 years; and many lines of holdings."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from alm.files.reading import reading_once
from alm.scenarios import HullWhite
from alm.scenarios.paths import take
from alm.scenarios.set import paths_of
from alm.with_profits import Capital, Fund, Portfolio, Problem, Valuation
from alm.with_profits.solving.problem import task_of
from benchmarks.plain_capital import SAMPLE, prices
from benchmarks.timing import once, peak_memory, race, seconds

RATE, REVERSION, VOLATILITY, YEARS = 0.03, 0.05, 0.008, 40
BONDS = {
    "short": {"type": "bond", "maturity": 5},
    "long": {"type": "bond", "maturity": 20, "premium": 0.004, "volatility": 0.02},
    "credit": {"type": "bond", "maturity": 8, "rating": "A", "premium": 0.006, "volatility": 0.03},
}
SHARES = {"type": "equity", "premium": 0.04, "volatility": 0.18, "income": 0.025, "turnover": 0.1}
MARKET = HullWhite(
    curve=RATE,
    mean_reversion=REVERSION,
    rate_volatility=VOLATILITY,
    assets=BONDS | {"shares": SHARES},
    count=2,
)
MIX = {"short": 0.2, "long": 0.45, "credit": 0.25, "shares": 0.1}
GUARANTEES = np.arange(10) / 800
KEYS = {
    "accounts": "book",
    "participation": 0.9,
    "retained": 0.012,
    "mortality": 0.005,
    "lapse": 0.04,
}
KEYS |= {
    "book": {"points": [{"guarantee": g, "term": YEARS, "liability": 100} for g in GUARANTEES]}
}
KEYS |= {"expenses": {"share": 0.002}}
LADDERS = Fund(opening={"book_yield": 0.032, "assets": 1060}, **KEYS)


def task(fund=LADDERS, count=10_000):
    keys = {"valuation": Valuation(count=count), "capital": Capital(regime="solvency-ii-2016")}
    return task_of(Problem(fund, MARKET, portfolio=Portfolio(current=MIX), **keys))


@reading_once()
def scr(fund=LADDERS):
    """From the keys to the SCR, with the scenarios drawn."""
    own = task(fund)
    return own.appraiser.assessment(own.model).assess(np.array([*MIX.values()]))


def plain_value(paths, curve=None, fall=0.0, spread=0.0, exits=0.045, leaving=0.0, expenses=0.002):
    """The value to shareholders in vectorised NumPy, with a row of flows for each year to come."""
    today, k = prices(RATE), np.arange(1, 21)[:, None]
    gain = (today if curve is None else curve) / today
    slopes = (1 - np.exp(-REVERSION * k)) / REVERSION

    def own_prices(t):
        drift, variance = (1 - np.exp(-REVERSION * t)) ** 2, (1 - np.exp(-2 * REVERSION * t)) / 2
        convexity = VOLATILITY**2 / REVERSION * slopes * (drift / REVERSION + slopes * variance) / 2
        level = np.log(today[k]) - convexity
        return np.exp(level - slopes / slopes[9] * (level[9] + 10 * np.log1p(paths.benchmark[t])))

    flows, releases, own = [], [], own_prices(0)
    for name, bond in BONDS.items():
        term, ones = bond["maturity"], np.ones(own.shape[1])
        ladder = (1 + 0.032 * (term - k[:term] + 1)) * np.exp(-bond.get("premium", 0) * k[:term])
        nominal = 1060 * MIX[name] / (ladder * today[k[:term]]).sum()
        flows.append(nominal * ladder * ones * (1 - spread * ("rating" in bond)))
        releases.append(nominal * np.ones((term, 1)) * ones)
    shares, cost = 106 * (1 - fall), 106.0
    equity = sum(x.sum(axis=0) for x in releases) + cost - 1000
    liability = np.full((10, 1), 100.0) * (1 - leaving)
    ratio, cash = equity / 1000, liability.sum() - 1000
    value, discount, price = 0.0, 1.0, own * gain[k]
    for t in range(YEARS):
        worth = [(x * price[: len(x)]).sum(axis=0) for x in flows]
        assets, later = cash + shares + sum(worth), own_prices(t + 1)
        invested = np.maximum(assets, 0)
        cash = (assets - invested) / price[0]
        profit = cash - (assets - invested)
        for i, (name, bond) in enumerate(BONDS.items()):
            term, target = bond["maturity"], MIX[name] * invested
            kept = np.minimum(target / np.maximum(worth[i], 1e-30), 1)
            profit += (1 - kept) * (worth[i] - releases[i].sum(axis=0))
            bought, less = target - kept * worth[i], np.exp(-bond.get("premium", 0) * k[:term])
            coupon = (1 - less[-1] * price[term - 1]) / (less * price[:term]).sum(axis=0)
            flows[i], releases[i] = kept * flows[i] + less * (bought * coupon), kept * releases[i]
            flows[i][-1] += bought * less[-1]
            releases[i][-1] += bought
            flows[i] *= (1 + paths.returns[t, i]) * own[term - 1] / later[term - 2]
            cash, profit = cash + flows[i][0], profit + flows[i][0] - releases[i][0]
            for rows in (flows[i], releases[i]):
                rows[:-1], rows[-1] = rows[1:], 0
        target = MIX["shares"] * invested
        kept = np.minimum(target / np.maximum(shares, 1e-30), 1)
        profit, cost = profit + (1 - kept) * (shares - cost), kept * cost + target - kept * shares
        shares = target * ((1 + paths.returns[t, 3]) * gain[t] / gain[t + 1] - 0.025)
        profit, cash = profit + 0.025 * target + 0.1 * (shares - cost), cash + 0.025 * target
        cost, discount = cost + 0.1 * (shares - cost), discount * price[0]
        own, price = later, later * gain[t + 1 + k] / gain[t + 1]
        book, opening = cost + sum(x.sum(axis=0) for x in releases), liability.sum(axis=0)
        if last := t == YEARS - 1:
            market = shares + sum((x * price[: len(x)]).sum(axis=0) for x in flows)
            profit, book = profit + np.maximum(market - book, 0), market
        earned = profit / (opening + equity)
        rate = np.maximum(np.minimum(0.9 * earned, earned - 0.012), GUARANTEES[:, None])
        liability = liability * (1 + rate)
        cash = cash - ((1 if last else exits) * liability).sum(axis=0) - expenses * opening
        liability = liability * (0 if last else 1 - exits)
        equity = ratio * liability.sum(axis=0)
        taken = book + cash - liability.sum(axis=0) - equity
        cash, value = cash - taken, value + taken * discount
    return value.mean()


def plain_losses(shocks, trials=True):
    """One valuation for each shock that alm runs, after trying six life shocks on each class."""
    paths = paths_of(task().appraiser.market.stream.collect())
    for struck in 1e-4 * np.eye(10)[..., None] if trials else ():
        for keys in (
            *({"exits": 0.045 + x * struck} for x in (1, -1, 2, 3, -3)),
            {"leaving": struck},
        ):
            plain_value(take(paths, slice(SAMPLE)), **keys)
    keys = {
        "interest_up": {"curve": prices(RATE, "up")},
        "interest_down": {"curve": prices(RATE, "down")},
        "equity_listed": {"fall": 0.39},
        "spread": {"spread": 0.05},
        "lapse_up": {"exits": 0.065},
        "lapse_down": {"exits": 0.025},
        "mass_lapse": {"leaving": 0.4},
        "expense": {"expenses": 0.0022},
    }
    values = {name: plain_value(paths, **keys.get(name, {})) for name in shocks}
    return {name: values["base"] - x for name, x in values.items()}


def capital():
    figures, _, needed = scr()
    losses = plain_losses(needed.shocks)
    for name in ("interest_up", "interest_down", "equity_listed", "expense"):
        assert abs(losses[name] - figures[f"net_loss.{name}"].value) < 1e-7, name
    works = (partial(plain_losses, needed.shocks, trials) for trials in (True, False))
    ours, plain, bare = race(scr, *works, rounds=3)
    what = "A full SCR at book value against plain NumPy"
    yield what, seconds(ours, plain), f"{plain / ours:.1f}× faster", "10×"
    what = "The same, if NumPy is told which policies the life shocks strike"
    yield what, seconds(ours, bare), f"{bare / ours:.1f}× faster", ""
    yield "Memory for it", "", f"{peak_memory(__name__, 'scr()'):,.0f} MB", "1,000 MB"


def holdings(count):
    """Invented lines, with the same ladders of maturities whatever their number."""
    random, places = np.random.default_rng(0), np.arange(count)
    names = np.array([*BONDS])[places % 3]
    maturity = np.array([BONDS[x]["maturity"] for x in names]) * (1 + places // 3 % 20) / 20
    bonds = {
        "asset": names,
        "nominal": 950 / count,
        "book_value": 950 / count,
        "maturity": maturity,
    }
    bonds |= {"coupon": random.uniform(0.03, 0.04, count), "market_value": 950 / count}
    shares = pd.DataFrame([{"asset": "shares", "market_value": 110, "book_value": 100}])
    return pd.concat([pd.DataFrame(bonds), shares])


def lines():
    with tempfile.TemporaryDirectory() as folder, reading_once():
        funds, times = {}, {}
        for count in (100, 10_000, 100_000):
            holdings(count).to_csv(path := Path(folder) / f"{count}.csv", index=False)
            funds[count] = fund = Fund(holdings={"file": path}, **KEYS)
            times[count] = once(lambda fund=fund: task(fund, 4).books)
        ratio = f"{times[100_000] / times[10_000]:.1f}×"
        what = "Reading and pricing 100,000 lines against 10,000"
        yield what, seconds(times[100_000], times[10_000]), ratio, "at most 11×"
        many, few = race(lambda: scr(funds[100_000]), lambda: scr(funds[100]), rounds=7)
    what = "Then their SCR, against that of 100 lines"
    yield what, seconds(many, few), f"{many / few:.2f}×", "at most 1.2×"


def rows():
    yield from capital()
    yield from lines()
