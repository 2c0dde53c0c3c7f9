"""The SCR of a with-profits book in plain vectorised NumPy, under the rules until 2027.

It shares no code or data with alm. The curve is flat, and each policy is a class of its own.
"""

import numpy as np

from benchmarks.baselines import book_by_policy

YEARS = [*range(1, 21), 90]
UP = [70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20]
DOWN = [75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20]
SPREAD = {"A": ([0, 5, 10, 15], [0, 7, 10.5, 13]), "BBB": ([0, 5, 10, 15], [0, 12.5, 20, 25])}
LIFE = np.array(
    [
        [1, -0.25, 0.25, 0, 0.25],
        [-0.25, 1, 0.25, 0.25, 0],
        [0.25, 0.25, 1, 0.5, 0.25],
        [0, 0.25, 0.5, 1, 0.25],
        [0.25, 0, 0.25, 0.25, 1],
    ]
)
SAMPLE = 512
"""When timed, it tries each class on so few scenarios, where alm uses all. That flatters its speed."""


def prices(rate, direction=None):
    """Discount factors for 0 to 100 years."""
    t = np.arange(101)
    if direction == "up":
        rate = rate + np.maximum(0.01, np.interp(t, YEARS, UP) / 100 * rate)
    if direction == "down":
        rate = rate * (1 - np.interp(t, YEARS, DOWN) / 100)
    return (1 + rate) ** -t


def guaranteed(points, discounts, exit_rate, expenses):
    """The value of the flows with no bonus; and of each year's benefits and expenses."""
    (share, per_policy, inflation), premiums, outgo = expenses, 0.0, np.zeros(100)
    for point in points:
        lives, each, left = point["count"], point["liability"], point["term"] - point["duration"]
        for t in range(left):
            premiums += lives * point.get("premium", 0) * discounts[t]
            each, q = each + point.get("premium", 0), exit_rate(point, point["duration"] + t)
            cost = share * each + per_policy * (1 + inflation) ** t
            each *= 1 + point["guarantee"]
            outgo[t] += lives * (cost + each * (1 if t == left - 1 else q)) * discounts[t + 1]
            lives *= 1 - q
    return outgo.sum() - premiums, outgo


def capital(points, market, weights, holdings, fund, rate, sample=None):
    """The main figures. `market` is the returns, cash and ten-year rate; `fund` has `deaths` and `lapses`."""
    years, today = len(market[1]), prices(rate)

    def value(fall=0.0, curve=today, shock=None, struck=(), count=None, part=1.0):
        """Only that `part` of each struck point has the shock."""
        returns, cash, benchmark = (x[..., :count] for x in market)
        keys, book = fund | {"opening_benchmark": benchmark[0], "kept": 1 - fall}, points
        keys["assets"], paid = fund["assets"] * (1 - fall), 0.0
        if curve is not today:
            gain = today / curve
            growth = (gain[1:] / gain[:-1])[:years, None]
            returns, cash = (1 + returns) * growth[:, None] - 1, (1 + cash) * growth - 1
            benchmark = (1 + benchmark) * ((gain[10:] / gain[:-10]) ** 0.1)[: years + 1, None] - 1
        if shock == "mass":
            paid = sum(0.4 * part * p["count"] * p["liability"] for p in struck)
            book = [
                p | {"count": (1 - 0.4 * part) * p["count"]} if p in struck else p for p in points
            ]
            keys["assets"] -= paid
        if shock == "expense":
            share, per_policy, inflation = fund["expenses"]
            keys["expenses"] = 1.1 * share, 1.1 * per_policy, inflation + 0.01

        def exit_rate(point, year):
            own = shock if point in struck else None
            deaths = fund["deaths"] * {"mortality": 1.15, "longevity": 0.8}.get(own, 1)
            deaths += 0.0015 * (own == "catastrophe" and year == point["duration"])
            shocked = deaths + fund["lapses"] * {"up": 1.5, "down": 0.5}.get(own, 1)
            return part * shocked + (1 - part) * (fund["deaths"] + fund["lapses"])

        worth = book_by_policy(book, returns, cash, benchmark, weights, keys, exit_rate)[1].mean()
        promised = guaranteed(book, curve, exit_rate, keys["expenses"])[0] + paid
        return np.array([fund["assets"] * (1 - fall) - promised, worth])

    base, few = value(), value(count=sample)[1]

    def life_loss(shock):
        struck = [p for p in points if value(0, today, shock, [p], sample, 1e-4)[1] < few - 1e-11]
        return base - value(shock=shock, struck=struck) if struck else np.zeros(2)

    def market_loss(fall_of, curve=today):
        return base - value(weights @ [fall_of(holding) for holding in holdings], curve)

    def interest_loss(curve):
        return market_loss(lambda x: 1 - (curve / today)[x.get("maturity", 0)], curve)

    def spread(x):
        return (
            np.interp(x["maturity"] / (1 + rate), *SPREAD[x["rating"]]) / 100
            if "rating" in x
            else 0
        )

    up, down = (interest_loss(prices(rate, direction)) for direction in ("up", "down"))
    a = 0.0 if (max(up[1], 0), up[0]) > (max(down[1], 0), down[0]) else 0.5
    correlations = [[1, a, a, a], [a, 1, 0.75, 0.75], [a, 0.75, 1, 0.5], [a, 0.75, 0.5, 1]]
    markets = [
        down if a else up,
        market_loss(lambda x: 0.39 * (x["type"] == "equity")),
        market_loss(lambda x: 0.25 * (x["type"] == "property")),
        market_loss(spread),
    ]
    lapse = max(map(life_loss, ("up", "down", "mass")), key=lambda loss: loss[1])
    lives = [life_loss("mortality"), life_loss("longevity"), base - value(shock="expense")]
    lives += [lapse, life_loss("catastrophe")]
    x, y = np.maximum(markets, 0), np.maximum(lives, 0)
    market_scr, life = np.diag(x.T @ correlations @ x) ** 0.5, np.diag(y.T @ LIFE @ y) ** 0.5
    gross, net = (market_scr**2 + life**2 + 0.5 * market_scr * life) ** 0.5
    best_estimate, discretionary = fund["assets"] - base[1], base[0] - base[1]
    premiums = sum(p["count"] * p.get("premium", 0) for p in points)
    uncapped = max(0.04 * premiums, 0.0045 * best_estimate)
    operational = min(0.3 * gross, uncapped)
    scr = gross - max(min(gross - net, discretionary), 0) + operational
    outgo = guaranteed(points, today, lambda *_: fund["deaths"] + fund["lapses"], fund["expenses"])[
        1
    ]
    left = outgo[::-1].cumsum()[::-1] / today[:-1]
    margin = 0.06 * (life[1] + min(0.3 * life[0], uncapped)) * (left / left[0]) @ today[1:]
    figures = {"scr": scr, "risk_margin": margin, "own_funds": base[1] - margin}
    return figures | {
        "market": market_scr,
        "life": life,
        "solvency_ratio": (base[1] - margin) / scr,
    }
