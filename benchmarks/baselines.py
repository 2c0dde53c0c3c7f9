"""Plain NumPy and QuantLib versions of the models. They share no equations with `alm`.

The benchmarks time them, and the tests use them as independent answers.
"""

import math

import numpy as np
from scipy.special import ndtr


def with_profits_wealth(
    weights, returns, risk_free, benchmark, g, bonus, reserving, lapse=0.0, share=0.5
):
    """Shareholders' W by scenario. Arrays have years first and scenarios last."""
    years, gamma, rho = len(returns), 0.9, 0.04
    liability = reduced = 1.0
    equity, assets = rho, 1 + rho
    rate = np.maximum((benchmark[0] - g) / (1 + g), 0)
    for t in range(years):
        earned = weights @ returns[t]
        payout = lapse and lapse * liability * (1 + g) * (1 + np.maximum(rate, 0))
        if bonus == "working-party":
            cut = np.maximum(liability / reduced - 1, 0)
            rate = rate / 2 + np.maximum((benchmark[t + 1] - g) / (1 + g), 0) / 2 - cut / 4
            growth = 1 + 0.75 * np.maximum(earned, 0) + 4 / 3 * np.minimum(earned, 0)
            reduced = (1 - lapse) * reduced * growth
        else:
            k = gamma * (1 - share) / (share + gamma * (1 - share))
            rate = (1 + benchmark[t]) / (1 + g) * (k * assets / liability) ** (1 / (years - t)) - 1
        last, liability = liability, (1 - lapse) * (1 + g) * liability * (1 + np.maximum(rate, 0))
        assets = assets * (1 + earned) - payout
        if reserving == "solvency":
            injection = np.maximum((1 + rho) * liability - assets, 0)
        else:
            injection = np.maximum(g - gamma * earned, 0) * last
        assets, equity = assets + injection, equity * (1 + risk_free[t]) + injection
    return (1 - gamma) * (assets - liability) / equity + gamma


def hedge(growths, investment, monthly, premium, deaths, delta, intervals, r=0.06, cost=0.02):
    """Profits of the naive strategy, then of each interval, on monthly growth factors.

    `growths` yields an array for each month. `delta(month, fund)` is for each policy sold.
    """
    months, alive, loading = 12 * len(deaths), 1.0, 1 / (1 - cost)
    fund = invested = investment
    target = fund * delta(0, np.array([fund])) * loading
    holdings = [investment * loading] + [target] * len(intervals)
    cash = [premium - (1 + cost) * holding for holding in holdings]
    for month, growth in enumerate(growths, 1):
        fund, benefit = fund * growth, 0.0
        if month % 12 == 0:
            leaving = alive if month == months else alive * deaths[month // 12 - 1]
            benefit, alive = leaving * np.maximum(fund, invested), alive - leaving
        paying = alive * monthly
        fund, invested = fund + investment * monthly, invested + investment * monthly
        if month < months:
            target = fund * delta(month, fund) * loading
        for s, interval in enumerate([None, *intervals]):
            held = holdings[s] * growth
            if month == months:
                new = 0.0
            elif interval is None:
                new = np.maximum(held + (paying * investment - benefit) * loading, 0)
            elif month % interval == 0:
                new = target
            else:
                new = (
                    held + np.clip(target - held, 0, paying * premium / (1 + cost))
                    if monthly
                    else held
                )
            trade = new - held
            cash[s] = (
                cash[s] * math.exp(r / 12)
                + (paying * premium - benefit)
                - trade
                - cost * abs(trade)
            )
            holdings[s] = new
    return np.array(cash)


def single_premium_delta(strike, deaths, r=0.06, sigma=0.2):
    """Σ α(0, t)·N(d₁) over the years still to come."""
    alive = np.cumprod([1.0, *(1 - np.array(deaths))])
    ending = np.append(-np.diff(alive)[:-1], alive[-2])

    def delta(month, fund):
        moneyness, total = np.log(fund / strike), 0.0
        for year in range(month // 12 + 1, len(deaths) + 1):
            left = year - month / 12
            if ending[year - 1]:
                total += ending[year - 1] * ndtr(
                    (moneyness + (r + sigma**2 / 2) * left) / (sigma * left**0.5)
                )
        return total

    return delta


def quantlib_guarantee(years, rate, sigma, engine):
    """The guarantee on 100 a year. Reversing time makes it `years` Asian puts on 100."""
    import QuantLib as ql

    today, counting = ql.Date(1, 1, 2001), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, counting)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), sigma, counting)
        ),
    )
    dates = [ql.Date(1, 1, 2001 + year) for year in range(1, years + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Put, 100.0), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    option.setPricingEngine(engine(ql, process))
    return years * option.NPV()


def book_by_policy(points, returns, risk_free, benchmark, weights, fund, exit_rate):
    """A book under the working party's bonus and reserving for solvency, policy by policy.

    `returns` is (years, assets, scenarios). Policies with one guarantee get one bonus, from their
    totals. `exit_rate(point, policy_year)` is a number. Gives, in money and for each scenario,
    shareholders' wealth over their equity, and the present value of their interest.
    """
    gamma, rho, count = fund["participation"], fund["equity_ratio"], returns.shape[2]
    share, per_policy, inflation = fund.get("expenses", (0, 0, 0))
    liability = [np.full(count, float(p["liability"] * p["count"])) for p in points]
    reduced, lives = [x * fund.get("kept", 1) for x in liability], [p["count"] for p in points]
    assets, equity = np.full(count, float(fund["assets"])), np.full(count, float(fund["equity"]))
    classes = {p["guarantee"] for p in points}
    opening = fund.get("opening_benchmark", benchmark[0])
    bonus = {g: np.maximum((opening - g) / (1 + g), 0) for g in classes}
    cash, injected, taken, released = np.ones(count), 0.0, 0.0, 0.0
    years = max(p["term"] - p["duration"] for p in points)
    for t in range(years):
        alive = [i for i, p in enumerate(points) if p["term"] - p["duration"] > t]
        for i in alive:
            premium = points[i].get("premium", 0) * lives[i]
            liability[i], reduced[i], assets = (
                liability[i] + premium,
                reduced[i] + premium,
                assets + premium,
            )
        earned = weights @ returns[t]
        growth = np.maximum(1 + 0.75 * np.maximum(earned, 0) + 4 / 3 * np.minimum(earned, 0), 0)
        assets = assets * (1 + earned)
        last = dict(bonus)
        for g in {points[i]["guarantee"] for i in alive}:
            own, theirs = (
                sum(x[i] for i in alive if points[i]["guarantee"] == g)
                for x in (liability, reduced)
            )
            cut = np.maximum(own / np.maximum(theirs, 0.01 * own) - 1, 0)
            bonus[g] = last[g] / 2 + np.maximum((benchmark[t + 1] - g) / (1 + g), 0) / 2 - cut / 4
        for i in alive:
            g, q = points[i]["guarantee"], exit_rate(points[i], points[i]["duration"] + t)
            assets = assets - share * liability[i] - per_policy * (1 + inflation) ** t * lives[i]
            assets = assets - q * liability[i] * (1 + g) * (1 + np.maximum(last[g], 0))
            liability[i] = (1 - q) * liability[i] * (1 + g) * (1 + np.maximum(bonus[g], 0))
            reduced[i], lives[i] = (1 - q) * reduced[i] * growth, (1 - q) * lives[i]
        total = sum(liability[i] for i in alive)
        injection = np.maximum((1 + rho) * total - assets, 0)
        cash = cash * (1 + risk_free[t])
        assets, equity = assets + injection, equity * (1 + risk_free[t]) + injection
        injected = injected + injection / cash
        surplus = np.maximum(assets - equity - total, 0)
        due = [i for i in alive if points[i]["term"] - points[i]["duration"] == t + 1]
        if due:
            part = sum(liability[i] for i in due) / total
            taken = taken + part * (assets - total - gamma * surplus) / cash
            released = released + part * equity / cash
            assets, equity = (1 - part) * assets, (1 - part) * equity
    return taken / released, taken - injected


def hull_white(rate, a, sigma, maturity, volatility, years, count):
    """Risk-neutral yearly returns on a bond and on shares, with cash and the ten-year rate."""
    normals = np.random.default_rng(0).standard_normal((2, years, count))

    def b(u, a=a):
        return (1 - np.exp(-a * u)) / a

    def price(t, u, x):
        convexity = sigma**2 / 2 * b(u) * (b(t) ** 2 + b(u) * b(t, 2 * a))
        return (1 + rate) ** -u * np.exp(-b(u) * x - convexity)

    x, t = np.zeros((years + 1, count)), np.arange(years + 1.0)[:, None]
    for now in range(years):
        x[now + 1] = (
            np.exp(-a) * x[now]
            - (sigma * b(1)) ** 2 / 2
            + sigma * b(1, 2 * a) ** 0.5 * normals[0, now]
        )
    cash = 1 / price(t[:-1], 1, x[:-1])
    bond = price(t[1:], maturity - 1, x[1:]) / price(t[:-1], maturity, x[:-1])
    shares = cash * np.exp(volatility * normals[1] - volatility**2 / 2)
    return np.stack([bond, shares], axis=1) - 1, cash - 1, price(t, 10, x) ** -0.1 - 1
