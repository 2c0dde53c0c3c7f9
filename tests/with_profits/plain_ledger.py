"""A fund at book value, line by line and policy by policy, on a flat curve. It shares no code with alm."""

import math
from copy import deepcopy

import numpy as np
from scipy.optimize import brentq

SPREAD = {"A": [0, 7, 10.5, 13], "BBB": [0, 12.5, 20, 25]}


def spread_fall(rating, duration):
    return np.interp(max(duration, 1), [0, 5, 10, 15], SPREAD[rating]) / 100 if rating else 0.0


def modified_duration(flows, value):
    rate = brentq(
        lambda y: sum(x / (1 + y) ** k for k, x in flows.items()) - value, -0.2, 0.5, xtol=1e-15
    )
    return sum(k * x / (1 + rate) ** (k + 1) for k, x in flows.items()) / value


class Markets:
    """Hull and White's prices on the given paths. `curve` is the discount factor to value on."""

    def __init__(self, keys, paths, curve=None):
        self.keys, self.paths, self.names = keys, paths, list(keys["assets"])
        self.a, self.sigma = keys["mean_reversion"], keys["rate_volatility"]
        self.today = lambda t: (1 + keys["curve"]) ** -t
        self.curve = curve or self.today

    def b(self, k):
        return (1 - math.exp(-self.a * k)) / self.a

    def sd(self, t):
        return self.sigma * math.sqrt((1 - math.exp(-2 * self.a * t)) / (2 * self.a))

    def own_price(self, t, k):
        def level(u):
            convexity = (self.sigma * self.b(t)) ** 2 * self.b(u) + (self.b(u) * self.sd(t)) ** 2
            return self.today(u) * math.exp(-convexity / 2)

        x = np.log(level(10) * (1 + self.paths.benchmark[t]) ** 10) / self.b(10)
        return level(k) * np.exp(-self.b(k) * x)

    def price(self, t, k):
        return self.own_price(t, k) * self.curve(t + k) / self.curve(t) / self.today(k)

    def earned(self, t, name):
        growth = self.own_price(t, 1) / self.price(t, 1)
        return (1 + self.paths.returns[t, self.names.index(name)]) * growth - 1

    def factor(self, t, name, k):
        """What multiplies a flow that is k years off at the start of year t + 1."""
        asset = self.keys["assets"][name]
        rolled = self.own_price(t + 1, asset["maturity"] - 1) / self.own_price(t, asset["maturity"])
        rho = next((x for *pair, x in self.keys["correlations"] if pair == ["rates", name]), 0)
        exposure = self.b(k - 1) - self.b(asset["maturity"] - 1)
        covariance = exposure * self.sd(1) * asset.get("volatility", 0) * rho
        return (1 + self.paths.returns[t, self.names.index(name)]) / rolled * math.exp(covariance)


class Ledger:
    """Each bond is a line with its flows and releases by calendar year."""

    def __init__(self, markets, fund):
        self.markets, self.fund, self.assets = markets, fund, markets.keys["assets"]
        self.lines, self.other, self.cash = [], {}, 0.0
        for name, asset in self.assets.items():
            own = [x for x in fund["holdings"]["lines"] if x["asset"] == name]
            if asset["type"] == "bond":
                self.lines += [self.opened(x, asset) for x in own]
            else:
                self.other[name] = [sum(x[k] for x in own) for k in ("market_value", "book_value")]
        self.points = deepcopy(fund["book"]["points"])
        for point in self.points:
            point.update(staying=1.0, rate=fund["opening"]["credited"])
        self.q, self.g = (fund["opening"].get(x, 0) for x in ("profit_reserve", "gains_reserve"))
        self.equity = self.book() - self.liability() - self.q - self.g
        self.share = self.equity / self.liability()

    def opened(self, line, asset):
        whole, part = divmod(line["maturity"], 1)
        flows, releases, yearly = {}, {}, (line["book_value"] - line["nominal"]) / line["maturity"]
        for term, size in ((int(whole), 1 - part), (int(whole) + 1, part)):
            for k in range(1, term + 1 if size else 0):
                repaid = line["nominal"] * (k == term)
                flows[k] = flows.get(k, 0) + size * (line["coupon"] * line["nominal"] + repaid)
                releases[k] = releases.get(k, 0) + size * (yearly + repaid)

        def gap(s):
            worth = (x * math.exp(-s * k) * self.markets.today(k) for k, x in flows.items())
            return sum(worth) - line["market_value"]

        s, duration = (
            brentq(gap, -0.2, 0.5, xtol=1e-15),
            modified_duration(flows, line["market_value"]),
        )
        return {
            "asset": line["asset"],
            "flows": {k: x * math.exp(-s * k) for k, x in flows.items()},
            "releases": releases,
            "promised": flows,
            "rating": line.get("rating", asset.get("rating")),
            "fall": spread_fall(line.get("rating", asset.get("rating")), duration),
        }

    def liability(self):
        return sum(x["liability"] for x in self.points)

    def book(self):
        bonds = sum(sum(x["releases"].values()) for x in self.lines)
        return bonds + sum(book for _, book in self.other.values()) + self.cash

    def value(self, t, name, price):
        if name in self.other:
            return self.other[name][0]
        own = (x for x in self.lines if x["asset"] == name)
        return sum(x * price(t, due - t) for line in own for due, x in line["flows"].items())

    def total(self, t, price):
        return self.cash + sum(self.value(t, name, price) for name in self.assets)

    def trade(self, t, mix, price):
        total, traded = self.total(t, price), 0.0
        for name, asset in self.assets.items():
            held, target = self.value(t, name, price), mix.get(name, 0) * np.maximum(total, 0)
            sold, bought = np.maximum(held - target, 0), np.maximum(target - held, 0)
            share = sold / np.maximum(held, 1e-200)
            self.cash, traded = self.cash + sold - bought, traded + sold + bought
            if name in self.other:
                book = self.other[name][1]
                self.g = self.g + sold - share * book
                self.other[name] = [target, book * (1 - share) + bought]
                continue
            self.g = self.g + sold
            for line in (x for x in self.lines if x["asset"] == name):
                self.g = self.g - share * sum(line["releases"].values())
                for part in ("flows", "releases"):
                    line[part] = {due: x * (1 - share) for due, x in line[part].items()}
            term, s = asset["maturity"], asset.get("premium", 0)
            prices = [price(t, k) * math.exp(-s * k) for k in range(1, term + 1)]
            coupon = (1 - prices[-1]) / sum(prices)
            par = {k: coupon + (k == term) for k in range(1, term + 1)}
            line = {"asset": name, "releases": {t + term: bought}, "rating": asset.get("rating")}
            line["promised"] = {t + k: x for k, x in par.items()}
            line["flows"] = {t + k: bought * x * math.exp(-s * k) for k, x in par.items()}
            if np.ndim(coupon) == 0:
                line["fall"] = spread_fall(asset.get("rating"), modified_duration(par, 1))
            self.lines.append(line)
        cost = self.fund.get("cost", 0) * traded
        self.cash, self.g = self.cash - cost, self.g - cost

    def shock(self, mix, falls=None, spread=False, priced=None, leaving=0.0):
        """Move to the mix, and take a shock. Bonds are then worth what they are on the curve `priced`."""
        markets = self.markets
        self.trade(0, mix, lambda _, k: markets.today(k))
        for name, fall in (falls or {}).items():
            self.other[name][0] *= 1 - fall
        for line in self.lines:
            for k in line["flows"]:
                line["flows"][k] *= (priced or markets.today)(k) / markets.curve(k)
                line["flows"][k] *= 1 - spread * line["fall"]
        for point in self.points:
            paid, charge = leaving * point["liability"], self.charge(point, 0)
            self.cash, self.equity = self.cash - paid * (1 - charge), self.equity + paid * charge
            point["liability"], point["staying"] = point["liability"] - paid, 1 - leaving
        return self

    def spread_loss(self, t):
        """Line by line, in the first scenario, after year t."""

        def ahead(flows):
            return {due - t: np.ravel(x)[0] for due, x in flows.items() if due > t}

        def worth(flows):
            return sum(x * self.markets.price(t, k)[0] for k, x in ahead(flows).items())

        rated = (x for x in self.lines if x["rating"] and x["flows"])
        return sum(
            worth(x["flows"])
            * spread_fall(
                x["rating"], modified_duration(ahead(x["promised"]), worth(x["promised"]))
            )
            for x in rated
        )

    def charge(self, point, t):
        return [*self.fund.get("surrender_charge", []), *[0] * 99][point.get("duration", 0) + t]

    def earn(self, t):
        """The year's income."""
        markets = self.markets
        income = self.cash * (1 / markets.price(t, 1) - 1)
        self.cash = self.cash + income
        for line in self.lines:
            flows = line["flows"].items()
            line["flows"] = {due: x * markets.factor(t, line["asset"], due - t) for due, x in flows}
            paid = line["flows"].pop(t + 1, 0)
            self.cash, income = self.cash + paid, income + paid - line["releases"].pop(t + 1, 0)
        for name, (value, book) in self.other.items():
            asset, earned = self.assets[name], markets.earned(t, name)
            paid = value * (earned if asset["type"] == "cash" else asset.get("income", 0))
            value = value * (1 + earned) - paid
            gain = asset.get("turnover", 0) * (value - book)
            self.other[name] = [value, book + gain]
            self.cash, income, self.g = self.cash + paid, income + paid, self.g + gain
        return income

    def year(self, t, mix, last):
        """What shareholders take, and the book yield."""
        fund, markets = self.fund, self.markets
        for point in self.points:
            premium = point.get("premium", 0) * point["staying"]
            point["liability"], self.cash = point["liability"] + premium, self.cash + premium
        opening, reserve = self.liability(), self.q
        self.trade(t, mix, markets.price)
        income = self.earn(t)
        if last:
            self.g = self.g + np.maximum(self.total(t + 1, markets.price) - self.book(), 0)
        kept = 0 if last else (1 - 1 / fund.get("gains_years", 1)) * np.maximum(self.g, 0)
        y, self.g = (income + self.g - kept) / (opening + reserve + self.equity), kept
        benchmark, rule, lapse = (
            markets.price(t, 10) ** -0.1 - 1,
            fund["bonus"],
            fund.get("dynamic_lapse"),
        )
        for point in self.points:
            held, g, charge = point["liability"], point["guarantee"], self.charge(point, t)
            share, retained = (point.get(x, fund[x]) for x in ("participation", "retained"))
            rate = due = np.minimum(share * y, y - retained)
            if rule != "italian":
                aim = rule["memory"] * point["rate"] + (1 - rule["memory"]) * (
                    benchmark - rule["spread"]
                )
                available = due + (1 + due) * reserve / opening
                rate = np.clip(aim, available - rule["most"], available)
            lapses, gap = fund["lapse"], benchmark - np.maximum(g, point["rate"])
            if lapse:
                lapses += np.clip(lapse["slope"] * (gap - lapse["threshold"]), 0, lapse["most"])
                fall = lapse["fall_slope"] * (-gap - lapse["fall_threshold"])
                lapses = np.maximum(lapses - np.clip(fall, 0, lapse["most_fall"]), 0)
            interest, leaving = held * np.maximum(g, rate), lapses + fund["mortality"]
            self.q = self.q + due * held * (1 + reserve / opening) - interest
            if point.get("term") == point.get("duration", 0) + t + 1 or last:
                left = 0.0
            else:
                left = (held + interest) * (1 - leaving)
            paid = (held + interest) * (1 - lapses * charge) - left
            self.cash = self.cash - paid - fund["expenses"]["share"] * held
            point.update(
                liability=left, rate=rate, staying=point["staying"] * (1 - leaving) * np.any(left)
            )
        self.q = np.maximum(self.q, 0)
        if last:
            return self.total(t + 1, markets.price) - self.q, y
        self.equity = self.share * self.liability()
        taken = self.book() - self.liability() - self.q - self.g - self.equity
        self.cash = self.cash - taken
        return taken, y

    def run(self, mix):
        """By scenario: the present value to shareholders, and each year's transfers and book yields."""
        years = len(self.markets.paths.risk_free)
        taken, yields = zip(*(self.year(t, mix, t == years - 1) for t in range(years)), strict=True)
        discounts = np.cumprod([self.markets.price(t, 1) for t in range(years)], axis=0)
        return (discounts * taken).sum(axis=0), np.array(taken), np.array(yields)
