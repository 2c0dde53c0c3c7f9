import numpy as np
import pytest

import alm
from alm.scenarios import HullWhite, write_scenarios
from alm.scenarios.set import paths_of
from alm.with_profits import (
    Capital,
    Dynamic,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Problem,
    Solver,
    Validation,
    Valuation,
)
from alm.with_profits.solving.problem import task_of
from alm.with_profits.solving.search import Search
from benchmarks import plain_capital

ASSETS = {
    "bonds": {"type": "bond", "maturity": 12},
    "credit": {"type": "bond", "maturity": 4, "rating": "A", "premium": 0.006, "volatility": 0.03},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
MARKET = HullWhite(
    curve=0.025,
    mean_reversion=0.05,
    rate_volatility=0.008,
    term_premium=0.004,
    assets=ASSETS,
    count=256,
)
POINTS = [
    {"guarantee": 0.035, "term": 20, "duration": 12, "liability": 400, "count": 1},
    {"guarantee": 0.005, "term": 12, "duration": 0, "liability": 300, "count": 2, "premium": 20},
]
FUND = Fund(
    book={"points": POINTS},
    reserving="solvency",
    mortality=0.01,
    lapse=0.04,
    expenses={"share": 0.003, "per_policy": 1, "inflation": 0.02},
    opening={"assets": 1180, "equity": 90},
)
OLD, NEW = Capital(regime="solvency-ii-2016"), Capital(regime="solvency-ii-2027")
MIX = {"bonds": 0.5, "credit": 0.3, "shares": 0.2}
FEW = Valuation(count=300)
STUDY = {"kind": "with-profits", "scenarios": MARKET, "fund": FUND, "valuation": FEW}
STUDY |= {"capital": {"regime": "solvency-ii-2016"}}


def problem(fund=FUND, market=MARKET, capital=OLD, valuation=FEW, ratio=None, **keys):
    limits = Limits(solvency_ratio=ratio, **keys.pop("limits", {}))
    return Problem(fund, market, limits=limits, valuation=valuation, capital=capital, **keys)


def by_risk(sheet):
    return {row.risk: (row.gross, row.net) for row in sheet.capital().itertuples()}


def test_a_one_year_fund_by_hand():
    # 1,000 is due to grow by 1%, and gets 80% of any return above that. Nothing is random, and so
    # all earns 3%. Leavers and those who mature get the same, so deaths and lapses cost nothing.
    assets = {"bonds": ASSETS["bonds"], "credit": ASSETS["credit"] | {"volatility": 0}}
    assets |= {
        x: {"type": y, "volatility": 0} for x, y in (("shares", "equity"), ("land", "property"))
    }
    market = HullWhite(curve=0.03, mean_reversion=0, rate_volatility=0, assets=assets, count=2)
    fund = FUND.replace(
        book={"points": [{"guarantee": 0.01, "term": 1, "liability": 1000}]},
        bonus="italian",
        participation=0.8,
        expenses={"per_policy": 20},
        opening={"assets": 1200},
    )
    mix = {"bonds": 0.5, "credit": 0.2, "shares": 0.2, "land": 0.1}
    keys = {"valuation": Valuation(count=4), "objective": Objective(wealth="surplus")}
    sheet = problem(
        fund, market, OLD.replace(premiums=100, earlier_premiums=50), **keys
    ).balance_sheet(mix)

    guaranteed, best = 1030 / 1.03, 1044 / 1.03
    lost = 600 * (1 - (1.03 / 1.0411) ** 12) + 240 * (1 - (1.03 / 1.0477) ** 4)
    interest = np.array([lost + 1030 / 1.051 - guaranteed, lost + 1060.8 / 1.051 - best])
    equity, land, spread = 0.39 * 240, 0.25 * 120, 0.014 * 4 / 1.03 * 240
    rest = equity**2 + land**2 + spread**2 + 1.5 * equity * (land + spread) + land * spread
    market_risk = np.sqrt(interest**2 + rest)
    lapse, expense = 0.4 * (1000 - np.array([guaranteed, best])), 2 / 1.03
    assert lapse[1] < 0  # so a mass lapse would gain, and is not applied
    basic = np.sqrt(market_risk**2 + expense**2 + 0.5 * market_risk * expense)
    operational = 0.04 * 100 + 0.04 * (100 - 1.2 * 50)
    assert basic[1] > basic[0]  # so bonuses absorb nothing
    scr, margin = basic[0] + operational, 0.06 * (expense + 0.3 * expense) / 1.03
    assert 0.3 * expense < operational < 0.3 * basic[0]  # the margin's cap binds, and the SCR's not
    expected = {"interest": interest, "equity": equity, "property": land, "spread": spread}
    expected |= {"market": market_risk, "expense": expense, "life": expense, "basic": basic}
    expected |= {"operational": operational, "scr": scr}
    for risk, found in by_risk(sheet).items():
        assert found == pytest.approx(np.zeros(2) + expected.get(risk, 0), abs=1e-8), risk
    figures = {name: x.value for name, x in sheet.figures.items()}
    assert figures["risk_margin"] == pytest.approx(margin)
    assert figures["solvency_ratio"] == pytest.approx((1200 - best - margin) / scr)
    assert figures["mcr"] == pytest.approx(max(0.037 * guaranteed - 0.052 * 14 / 1.03, 0.25 * scr))


def test_life_shocks_and_loss_absorption_by_hand():
    # At no interest and no guarantee, a policy costs 1,000 whenever it ends, and 30 for each year
    # that it starts. All that is left at the end of the second year is shared 90:10.
    assets = {"shares": {"type": "equity", "volatility": 0}}
    market = HullWhite(curve=0, mean_reversion=0, rate_volatility=0, assets=assets, count=2)
    fund = FUND.replace(
        book={"points": [{"guarantee": 0, "term": 2, "liability": 1000}]},
        bonus={"rule": "working-party", "market_weight": 0},
        mortality=0.1,
        lapse=0.2,
        expenses={"per_policy": 30},
        opening={"assets": 2000, "equity": 100},
    )
    sheet = problem(fund, market, valuation=Valuation(count=4)).balance_sheet({"shares": 1})
    found = by_risk(sheet)
    gross = {"equity": 780, "longevity": 30 * 0.02, "lapse": 30 * 0.1}
    gross["expense"] = 3 + 0.7 * (33 * 1.01 - 30)
    for risk, loss in gross.items():
        assert found[risk] == pytest.approx((loss, loss / 10)), risk
    assert found["mortality"] == found["catastrophe"] == (0, 0)
    assert found["adjustment"][0] == pytest.approx(-0.9 * found["basic"][0])
    assert sheet.figures["discretionary_benefits"].value == pytest.approx(0.9 * (900 - 51))


@pytest.mark.parametrize("weights", [(0.5, 0.3, 0.2), (0.95, 0, 0.05), (0, 0.4, 0.6)])
def test_a_stochastic_fund_agrees_with_plain_numpy(weights):
    own = problem(valuation=Valuation(count=700))
    sheet = own.balance_sheet(dict(zip(ASSETS, weights, strict=True)))
    keys = {"participation": 0.9, "equity_ratio": 0.04, "assets": 1180, "equity": 90}
    keys |= {"deaths": 0.01, "lapses": 0.04, "expenses": (0.003, 1, 0.02)}
    paths = paths_of(task_of(own).appraiser.market.stream.collect())
    plain = plain_capital.capital(POINTS, paths, np.array(weights), ASSETS.values(), keys, 0.025)
    found = {name: x.value for name, x in sheet.figures.items()} | by_risk(sheet)
    for name, expected in plain.items():
        assert np.allclose(found[name], expected, rtol=1e-9, atol=0), name
    parts = sheet.contributions()[["gross", "net"]].sum()
    assert list(parts) == pytest.approx(found["market"])


def test_a_mass_lapse_is_a_smaller_fund_that_has_paid_its_leavers():
    fund = FUND.replace(book={"points": POINTS[1:]}, terminal_bonus_on_exit=0.5, expenses=None)
    fund = fund.replace(opening={"assets": 800, "equity": 50})
    sheet = problem(fund, MARKET.replace(assets={"cash": {"type": "cash"}})).balance_sheet(
        {"cash": 1}
    )
    released = 0.5 * 0.4 * 150
    smaller = fund.replace(
        book={"points": [POINTS[1] | {"count": 1.2}]},
        opening={"assets": 800 - 240 - released, "equity": 50},
    )
    after = problem(smaller, MARKET.replace(assets={"cash": {"type": "cash"}}), None).balance_sheet(
        {"cash": 1}
    )
    loss = (
        sheet.figures["shareholder_value"] - after.figures["shareholder_value"]
    ).value - 0.1 * released
    losses = sheet.losses().set_index("shock")["net"]
    assert losses["mass_lapse"] == pytest.approx(loss)


def test_a_stress_is_the_same_fund_on_the_new_curve_with_fewer_assets():
    market = MARKET.replace(
        curve={"calibration": "eur-2025-12-31", "extrapolation": "solvency-ii-2027"}
    )
    stress = {
        "fall": {"shares": 0.3},
        "rates": -0.01,
        "spreads": 0.02,
        "symmetric_adjustment": -0.1,
    }
    fund = FUND.replace(opening={"assets": 1180, "equity": 90, "bonus": 0.01}, dynamic_lapse={})
    stressed = (
        problem(fund, market, NEW.replace(stresses={"x": stress})).balance_sheet(MIX).stressed["x"]
    )
    old, new = market.curve, market.curve.replace(credit_adjustment=0.011)
    credit = (1 + new.zero_rate(4) + 0.02) ** -4 / old.discount_factor(4)
    kept = float(0.5 * new.discount_factor(12) / old.discount_factor(12) + 0.3 * credit + 0.2 * 0.7)
    opening = fund.opening.replace(assets=1180 * kept, reduced_share=1000 * kept)
    capital = NEW.replace(symmetric_adjustment=-0.1)
    expected = problem(
        fund.replace(opening=opening), market.replace(curve=new), capital
    ).balance_sheet(MIX)
    for name, figure in stressed.items():
        assert figure.value == pytest.approx(expected.figures[name].value, rel=1e-9), name


def test_standard_errors_match_the_spread_over_seeds():
    found = [problem(market=MARKET.replace(seed=seed, count=2)).evaluate(MIX) for seed in range(30)]
    ratios = [result.figures["solvency_ratio"] for result in found]
    spread = np.std([x.value for x in ratios], ddof=1)
    assert 0.65 < np.mean([x.standard_error for x in ratios]) / spread < 1.5


def test_a_vendor_s_scenarios_give_the_capital_of_the_model_that_drew_them(tmp_path):
    own = problem(valuation=Valuation(count=1000))
    neutral = task_of(own).appraiser.market.stream.collect()
    write_scenarios(neutral, tmp_path / "vendor.parquet")
    real = MARKET.replace(years=12).generate()
    valuation = Valuation(scenarios={"file": tmp_path / "vendor.parquet"})
    with pytest.raises(alm.InputError, match=r"capital\.assets: say what these are: bonds, credit"):
        problem(market=real, valuation=valuation).balance_sheet(MIX)
    types = {
        name: {k: x[k] for k in x.keys() & {"type", "maturity", "rating"}}
        for name, x in ASSETS.items()
    }
    expected = own.balance_sheet(MIX).figures["solvency_ratio"].value
    for curve in (0.025, None):
        vendor = problem(
            market=real, valuation=valuation, capital=OLD.replace(assets=types, curve=curve)
        )
        assert vendor.balance_sheet(MIX).figures["solvency_ratio"].value == pytest.approx(
            expected, rel=0.01
        )


@pytest.mark.parametrize("dynamic", [False, True])
def test_gradients_match_finite_differences(dynamic):
    mix, fund, portfolio = MIX, FUND, Portfolio()
    if dynamic:
        mix = Dynamic(
            safe=MIX,
            growth={"bonds": 0.2, "credit": 0.2, "shares": 0.6},
            intercept=-1,
            solvency_slope=4,
            time_slope=0.5,
        )
        fund = Fund(reserving="solvency", lapse=0.03, dynamic_lapse={}, opening={"assets": 1.2})
        portfolio = Portfolio(rebalancing_cost=0.002)
    task = task_of(problem(fund, portfolio=portfolio))
    chosen = task.project(mix)
    assessment, x = task.appraiser.assessment(chosen.model), chosen.decisions
    figures, worst, runs = assessment.assess(x)
    gradients = assessment.linearised(x, runs, worst, figures).gradients
    assert gradients.keys() == figures.keys()
    for step in 1e-7 * np.eye(len(x)):
        ahead, behind = (
            assessment.linearised(x + d, runs, worst, figures).values for d in (step, -step)
        )
        for name, gradient in gradients.items():
            slope = (ahead[name] - behind[name]) / 2e-7
            assert gradient @ step / 1e-7 == pytest.approx(slope, rel=1e-4, abs=1e-5), name


@pytest.fixture(scope="module")
def grid():
    own, steps = problem(), 25
    pairs = [(i / steps, j / steps / 2) for i in range(steps + 1) for j in range(steps + 1)]
    mixes = [{"bonds": x, "credit": 1 - x - y, "shares": y} for x, y in pairs if x + y <= 1]
    task = task_of(own)
    answers = [task.evaluate(mix | {"credit": max(mix["credit"], 0)}) for mix in mixes]
    return np.array([(x.projection.ce_annual.value, x.solvency_ratio.value) for x in answers]).T


@pytest.mark.parametrize("level", [1.4, 2.0, 4.0])
def test_no_allowed_point_of_a_grid_or_near_the_optimum_beats_it(grid, level):
    own = problem(ratio=level)
    best, (returns, ratios) = own.solve(), grid
    assert best.figures["solvency_ratio"].value >= level - 1e-6
    assert best.ce_annual.value > returns[ratios >= level].max() - 2e-6
    random = np.random.default_rng(0)
    for size in np.geomspace(1e-4, 3e-2, 40):
        near = np.maximum([*best.weights.values()] + size * random.standard_normal(3), 0)
        other = own.evaluate(dict(zip(ASSETS, near / near.sum(), strict=True))).figures
        assert (
            other["solvency_ratio"].value < level
            or other["ce_annual"].value < best.ce_annual.value + 2e-6
        )


@pytest.mark.parametrize("level", [1.5, 4.0])
def test_exploring_on_a_sample_leads_to_the_same_optimum(monkeypatch, level):
    def solve(sample):
        monkeypatch.setattr("alm.with_profits.valuation.valuer.SAMPLE", sample)
        return problem(ratio=level).solve()

    direct, explored = solve(256), solve(64)
    assert explored.iterations != direct.iterations
    assert explored.ce_annual.value == pytest.approx(direct.ce_annual.value, abs=1e-6)


def test_the_points_of_a_frontier_share_work_but_not_answers(monkeypatch):
    def frontier(*levels):
        results = alm.run(STUDY | {"sweep": {"limits.solvency_ratio": levels}}, workers=1)
        return results["optimum"].set_index("limits.solvency_ratio").sort_index()

    searches, optimum = [], Search.optimum
    monkeypatch.setattr(Search, "optimum", lambda self: searches.append(1) or optimum(self))
    rising = frontier(1.5, 2.0)
    assert len(searches) == 1
    assert rising.equals(frontier(2.0, 1.5))
    assert rising["solvency_ratio"].tolist() == pytest.approx([1.5, 2.0], abs=1e-5)


def test_shadow_prices_match_a_second_solve():
    def solve(level, cap):
        return problem(ratio=level, portfolio=Portfolio(max={"credit": cap})).solve()

    prices = solve(1.5, 0.1).limits().set_index("limit")["shadow_price"]
    for name, step in (("limits.solvency_ratio", (0.01, 0)), ("portfolio.max.credit", (0, 0.01))):
        above, below = (solve(*np.add((1.5, 0.1), sign * np.array(step))) for sign in (1, -1))
        assert prices[name] == pytest.approx(
            (above.ce_annual - below.ce_annual).value / 0.02, rel=0.03
        )


def test_a_limit_that_does_not_bind_changes_nothing():
    portfolio = Portfolio(max={"shares": 0.1})
    free, loose = (
        problem(capital=None, portfolio=portfolio).solve(),
        problem(ratio=0.5, portfolio=portfolio).solve(),
    )
    assert (loose.weights, loose.ce_annual) == (free.weights, free.ce_annual)
    assert loose.without_solvency_limit is None and not loose.limits()["binding"].iloc[-1]


def test_a_limit_out_of_reach_reports_the_highest_ratio(grid):
    with pytest.raises(alm.InfeasibleError, match="highest ratio that was found") as error:
        problem(ratio=20).solve()
    assert float(str(error.value).split("found is ")[1].split("%")[0]) / 100 >= grid[1].max() - 1e-3


def test_it_joins_other_limits_and_a_dynamic_mix():
    alone = problem(ratio=1.2).solve()
    cost = 0.9 * alone.guarantee_cost.value
    both = problem(ratio=1.2, limits={"guarantee_cost": cost}).solve()
    assert both.limits()["met"].all() and both.ce_annual.value < alone.ce_annual.value
    dynamic = Portfolio(dynamic={"safe": {"bonds": 0.6, "credit": 0.4}, "growth": {"shares": 1}})
    fund = Fund(
        reserving="solvency",
        lapse=0.03,
        guarantee=0.01,
        dynamic_lapse={},
        opening={"assets": 1.2, "equity": 0.1},
    )
    dynamic = dynamic.replace(rebalancing_cost=0.002)
    moving = problem(fund, ratio=3, portfolio=dynamic, solver=Solver(points=32, starts=1)).solve()
    assert moving.limits()["met"].all() and moving.limits()["binding"].all()


def test_validation_finds_the_ratio_on_fresh_scenarios():
    checked = Validation(count=500, replications=2).run(problem(ratio=1.5))
    fitted, fresh = (x.figures["solvency_ratio"] for x in (checked.fitted, checked.fresh))
    assert 1e-4 < abs(fresh.value - fitted.value) < 5 * fresh.standard_error


def test_what_cannot_take_the_limit_says_why():
    with pytest.raises(alm.InputError, match="full program cannot take this limit"):
        problem(ratio=1.5, solver=Solver(method="pyomo")).solve()
    with pytest.raises(alm.InputError, match=r"needs \[capital\]"):
        problem(ratio=1.5, capital=None).solve()


def test_a_reverse_stress_test():
    goal = {"key": "capital.stresses.crash.fall.shares", "between": [0, 0.9]}
    study = STUDY | {"limits": {"solvency_ratio": 2}}
    results = alm.run(study | {"solve": goal | {"figure": "solvency_ratio", "at_least": 1}})
    assert results["stresses"]["solvency_ratio"][0] == pytest.approx(1, abs=1e-3)
    assert results["optimum"]["solvency_ratio"][0] == pytest.approx(2, abs=1e-4)
    assert 0.05 < results["solution"]["solution"][0] < 0.8


def test_the_steps_between_regimes_add_up_and_the_study_reruns(tmp_path):
    study = STUDY | {"limits": {"solvency_ratio": 1.5}}
    results = alm.run(
        study | {"cases": {"new": {"capital.regime": "solvency-ii-2027"}}}, out=tmp_path
    )
    steps = results["regime_steps"].set_index("step")
    assert list(steps.index) == [
        "base",
        "curve",
        "interest shocks",
        "correlations",
        "risk margin",
        "re-optimising",
    ]
    assert steps["ratio_change"].sum() == pytest.approx(0, abs=1e-4)
    assert steps["ratio_change"]["curve"] == 0 and steps["ratio_change"]["risk margin"] > 0
    (change,) = results["changes"].query("figure == 'solvency_ratio'").itertuples()
    assert change.old_mix == pytest.approx(-steps["ratio_change"]["re-optimising"], abs=1e-4)
    assert "extrapolates by" in " ".join(results.cases[1]["notes"])
    assert alm.run(results.files["resolved-study.toml"])["regime_steps"].equals(
        results["regime_steps"]
    )


def test_near_the_highest_ratio_the_better_branch_is_still_found():
    assets = ASSETS | {
        "bonds": {"type": "bond", "maturity": 20},
        "credit": ASSETS["credit"] | {"maturity": 5},
    }
    market = MARKET.replace(curve="eur-2025-12-31", term_premium=0.005, assets=assets, count=300)
    points = [{"guarantee": g, "term": 20, "liability": 500} for g in (0.025, 0.026)]
    fund = FUND.replace(book={"points": points}, mortality=0, lapse=0, expenses={"share": 0.002})
    own = problem(
        fund.replace(opening={"assets": 1100, "equity": 80}),
        market,
        valuation=Valuation(count=400),
        ratio=3.1,
    )
    known = own.evaluate({"bonds": 0.846, "credit": 0.14, "shares": 0.014})
    assert known.limits()["met"].all() and own.solve().ce_annual.value >= known.ce_annual.value


def test_a_mix_that_only_the_edge_of_a_branch_holds_back_is_no_rival():
    assert problem(ratio=1.5).solve().rivals == ()
