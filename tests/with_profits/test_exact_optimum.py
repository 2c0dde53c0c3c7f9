"""The compiled optimum against an optimiser of the exact equations that shares nothing with it."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize

from alm.scenarios import Lognormal, Wilkie
from alm.scenarios.set import paths_of
from alm.with_profits import Fund, Limits, Objective, Portfolio, Problem
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.polish import Polish
from benchmarks.baselines import with_profits_wealth

GAMMA, RHO = 0.9, 0.04


@dataclass
class Case:
    bonus: str
    reserving: str
    assets: int
    count: int
    limit: str | None = None
    seed: int = 1
    guarantee: float = 0.03

    def __post_init__(self):
        sds = np.linspace(0.01, 0.25, self.assets)
        lognormal = Lognormal(
            assets=[f"a{i}" for i in range(self.assets)],
            log_mean=(0.03 + sds / 5).tolist(),
            volatility=sds.tolist(),
            risk_free=0.03,
            benchmark=0.045,
        )
        source = Wilkie() if self.assets == 5 else lognormal
        self.scenarios = source.replace(count=self.count, seed=self.seed).generate()
        self.returns, self.risk_free, self.benchmark = paths_of(self.scenarios)[:3]
        self.level = None
        if self.limit:  # a level that binds
            free = self.problem().solve()
            if self.limit == "max":
                self.level = max(0.7 * max(free.weights.values()), 1.5 / self.assets)
            else:
                self.level = 0.85 * free.figures[self.limit].value

    def problem(self):
        fund = Fund(guarantee=self.guarantee, bonus=self.bonus, reserving=self.reserving)
        objective = Objective(wealth="surplus") if self.bonus == "italian" else Objective()
        keys = {}
        if self.level is not None and self.limit == "max":
            caps = dict.fromkeys(self.scenarios.assets, self.level)
            keys["portfolio"] = Portfolio(max=caps)
        elif self.level is not None:
            keys["limits"] = Limits(**{self.limit: self.level})
        return Problem(fund, self.scenarios, objective, **keys)

    def project(self, earned, width):
        """Wealth and injections by scenario. Each corner is a parabola within `width` of it."""

        def plus(x):
            corner = (x + width) ** 2 / (4 * width) if width else 0.0
            return np.where(x.real >= width, x, np.where(x.real > -width, corner, 0.0))

        g, years, yields = self.guarantee, len(earned), self.benchmark
        assets, liability, equity, reduced, cash, injected = 1 + RHO, 1.0, RHO, 1.0, 1.0, 0.0
        matching = np.maximum((yields - g) / (1 + g), 0)
        rate = matching[0]
        for t, r in enumerate(earned):
            if self.bonus == "working-party":
                rate = (
                    rate / 2 + matching[t + 1] / 2 - (plus(liability / reduced - 1) / 4 if t else 0)
                )
                reduced = reduced * (1 + 4 / 3 * r - 7 / 12 * plus(r))
            elif self.bonus == "italian":
                rate = (GAMMA * r - g) / (1 + g)
            else:
                aim = (GAMMA / (1 + GAMMA) * assets / liability) ** (1 / (years - t))
                rate = (1 + yields[t]) / (1 + g) * aim - 1
            last, liability = liability, liability * (1 + g) * (1 + plus(rate))
            assets = assets * (1 + r)
            if self.reserving == "solvency":
                injection = plus((1 + RHO) * liability - assets)
            else:
                injection = plus(g - GAMMA * r) * last
            assets, equity = assets + injection, equity * (1 + self.risk_free[t]) + injection
            cash = cash * (1 + self.risk_free[t])
            injected = injected + injection / cash
        surplus = (assets - liability) / equity
        return surplus if self.bonus == "italian" else (1 - GAMMA) * surplus + GAMMA, injected

    def measures(self, weights, width=0.0):
        """The mean utility and the limited risk, with their gradients by complex steps."""
        earned = weights @ self.returns
        steps = 1e-30j * np.eye(len(earned))[:, :, None]
        wealth, injected = self.project(earned[:, None] + steps, width)
        ruined = wealth.real < 0.01
        utility = np.where(
            ruined, np.log(0.01) + wealth / 0.01 - 1, np.log(np.where(ruined, 1, wealth))
        )
        shares = np.full(self.count, 1 / self.count)
        if self.limit == "injection_cvar":
            ranks = (-injected[0].real).argsort().argsort()
            shares = np.clip(0.05 * self.count - ranks, 0, 1) / (0.05 * self.count)
        terms = utility / self.count, injected * shares
        return [
            (x[0].real.sum(), np.einsum("tn,tan->a", x.imag / 1e-30, self.returns)) for x in terms
        ]

    def annual(self, weights):
        return np.expm1(self.measures(weights)[0][0] / len(self.returns))

    def optimum(self, start, widths=(1e-4, 1e-5, 0.0), iterations=150):
        """The best `ce_annual` that SLSQP meets on the exact equations, within the limit."""
        best = -np.inf
        risky = self.limit in ("guarantee_cost", "injection_cvar")
        cap = self.level if self.limit == "max" else 1.0
        for width in widths:
            seen = {}

            def at(x, width=width, seen=seen):
                nonlocal best
                if x.tobytes() not in seen:
                    (utility, _), (risk, _) = seen[x.tobytes()] = self.measures(x, width)
                    allowed = abs(x.sum() - 1) < 1e-9 and not (risky and risk > self.level + 1e-8)
                    if allowed and not width:
                        best = max(best, np.expm1(utility / len(self.returns)))
                return seen[x.tobytes()]

            rows = [{"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like}]
            if risky:
                fun, jac = lambda x: self.level - at(x)[1][0], lambda x: -at(x)[1][1]
                rows.append({"type": "ineq", "fun": fun, "jac": jac})
            start = minimize(
                lambda x: -at(x)[0][0],
                start,
                jac=lambda x: -at(x)[0][1],
                method="SLSQP",
                bounds=[(0, cap)] * len(start),
                constraints=rows,
                options={"maxiter": iterations, "ftol": 1e-11},
            ).x
        return best


def weights_of(result):
    return np.array(list(result.weights.values()))


@pytest.mark.parametrize("bonus", ["working-party", "target-terminal"])
@pytest.mark.parametrize("reserving", ["underperformance", "solvency"])
def test_the_reference_is_the_plain_numpy_model(bonus, reserving):
    case, weights = Case(bonus, reserving, 5, 50), np.full(5, 0.2)
    plain = with_profits_wealth(
        weights, case.returns, case.risk_free, case.benchmark, 0.03, bonus, reserving
    )
    assert np.allclose(case.project(weights @ case.returns, 0.0)[0], plain, rtol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        ("italian", "underperformance", 30, 100, None, 18, 0.04),
        ("italian", "underperformance", 30, 60, "max", 1, 0.03),
        ("working-party", "underperformance", 5, 20, "injection_cvar", 1, 0.03),
        ("working-party", "underperformance", 5, 20, None, 3, 0.03),
    ],
    ids=str,
)
def test_the_optimum_is_within_a_millionth_of_the_exact_one(keys, monkeypatch):
    case = Case(*keys)
    best = case.problem().solve()
    monkeypatch.setattr(Polish, "improvements", lambda polish: [])
    rough = case.problem().solve()
    exact = case.optimum(weights_of(rough))
    assert case.annual(weights_of(best)) == pytest.approx(best.ce_annual.value, abs=1e-12)
    assert rough.ce_annual.value < exact - 1e-6 < best.ce_annual.value
    assert all(best.limits().get("met", []))


def test_the_polish_crosses_ripples_along_a_group_cap():
    """At this cap Ipopt stops on a ripple that is 1.2e-4 lower, with 12% in shares for 18%."""
    fund = Fund(guarantee=0.042, bonus="target-terminal", reserving="solvency", lapse=0.02)
    risky = {"assets": ["shares", "property"], "max": 0.6761069678640074}
    scenarios = Wilkie(count=37, years=45, seed=13).generate()
    best = Problem(fund, scenarios, limits=Limits(groups={"risky": risky})).solve()
    assert best.ce_annual.value == pytest.approx(0.0466484, abs=1e-6)  # the full program's answer


def test_on_few_scenarios_a_start_beside_the_ridge_is_not_skipped():
    """The way from each start to an optimum that is 4e-5 lower, with 2% in cash, only rises."""
    risky = {"assets": ["shares", "property"], "max": 0.5092824058303138}
    fund, scenarios = Fund(guarantee=0.045, bonus="italian"), Wilkie(count=56, years=13, seed=242)
    best = Problem(fund, scenarios, limits=Limits(groups={"risky": risky})).solve()
    assert best.ce_annual.value == pytest.approx(0.018114, abs=1e-6)  # the full program's answer


def test_a_limit_is_priced_at_the_optimum_that_the_polish_moves_to(monkeypatch):
    case = Case("working-party", "underperformance", 5, 20, "injection_cvar", 13)
    best, rough = case.problem().solve(), case.problem()
    level, slopes = case.level, []
    for step in (1e-3, -1e-3):  # a price is of the smoothed equations, so it spans nearby corners
        case.level = level + step
        slopes.append((case.optimum(weights_of(best)) - best.ce_annual.value) / step)
    assert 0 < slopes[0] < best.limits()["shadow_price"][0] < slopes[1]
    monkeypatch.setattr(Polish, "improvements", lambda polish: [])
    assert abs(weights_of(rough.solve()) - weights_of(best)).max() > 0.05


def test_a_polish_that_does_worse_or_breaks_a_limit_is_not_taken(monkeypatch):
    scenarios, fund = Wilkie(count=20).generate(), Fund()
    free = Problem(fund, scenarios).solve()
    limits = Limits(groups={"g": {"assets": ["shares", "property"], "max": 0.2}})
    grouped = Problem(fund, scenarios, limits=limits)
    monkeypatch.setattr(Polish, "_likely_gain", lambda polish: 0.0)
    rough = grouped.solve()
    assert rough.ce_annual.value < free.ce_annual.value - 1e-3
    monkeypatch.setattr(Polish, "_likely_gain", lambda polish: 1.0)
    beyond = 0.999 * weights_of(rough) + 0.001 * weights_of(free)
    worse = 0.999 * weights_of(rough) + 0.001 * np.eye(5)[0]
    for wrong in (beyond, worse):
        monkeypatch.setattr(Polish, "_follow", lambda *_, x=wrong: np.append(x, 0.0))
        assert grouped.solve().weights == rough.weights


def test_the_polish_is_skipped_where_it_would_gain_little(wilkie, monkeypatch):
    slopes, points = Means.slopes, []

    def counted(means, x, *others, **keys):
        points.append(len(np.atleast_2d(x)))
        return slopes(means, x, *others, **keys)

    monkeypatch.setattr(Means, "slopes", counted)
    Problem(Fund(guarantee=0.04), wilkie).solve()
    with_polish = sum(points)
    points.clear()
    monkeypatch.setattr(Polish, "improvements", lambda polish: [])
    Problem(Fund(guarantee=0.04), wilkie).solve()
    assert with_polish - sum(points) <= 12  # four at the optimum, and two along each free direction
