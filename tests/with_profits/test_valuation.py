import math

import numpy as np
import pytest
from scipy.stats import norm

import alm
from alm.curves import Curve
from alm.scenarios import HullWhite, ScenarioFile, Wilkie, write_scenarios
from alm.scenarios.set import paths_of
from alm.studies.plan import Plan
from alm.with_profits import Dynamic, Fund, Objective, Portfolio, Problem, Valuation
from benchmarks.baselines import book_by_policy

CURVE = Curve(maturities=[1, 5, 20], zero_rates=[0.01, 0.025, 0.035])
ASSETS = {
    "bonds": {"type": "bond", "maturity": 7},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.15},
}
MARKET = HullWhite(
    curve=CURVE,
    mean_reversion=0.05,
    rate_volatility=0.01,
    term_premium=0.005,
    assets=ASSETS,
    count=200,
)
CALM = MARKET.replace(
    rate_volatility=0, assets=ASSETS | {"shares": {"type": "equity", "volatility": 0}}
)
MIX = {"bonds": 0.7, "shares": 0.3}
POINTS = [
    {"guarantee": 0.03, "term": 12, "duration": 8, "liability": 400, "count": 1},
    {"guarantee": 0.01, "term": 15, "duration": 0, "liability": 300, "count": 2, "premium": 20},
]
OPENING = {"assets": 1100, "equity": 50}
PLAIN = Fund(book={"points": POINTS}, lapse=0.04, reserving="solvency", opening=OPENING)
FULL = PLAIN.replace(
    expenses={"share": 0.003, "per_policy": 1, "inflation": 0.02},
    terminal_bonus_on_exit=0.7,
    dynamic_lapse={"threshold": 0},
)
MOVING = Dynamic(safe={"bonds": 1}, growth=MIX, intercept=0, solvency_slope=5, time_slope=1)
SETTINGS = [
    (FULL.replace(bonus="working-party"), Objective(), Portfolio(rebalancing_cost=0.01), MOVING),
    (
        FULL.replace(bonus="target-terminal", reserving="underperformance"),
        Objective(),
        Portfolio(),
        MIX,
    ),
    (FULL.replace(bonus="italian"), Objective(wealth="surplus"), Portfolio(), MIX),
    (Fund(lapse=0.05, bonus="italian"), Objective(), Portfolio(), MIX),
]


def sheet(fund, market=MARKET, mix=MIX, valuation=None, **keys):
    return Problem(fund, market, valuation=valuation or Valuation(), **keys).balance_sheet(mix)


@pytest.mark.parametrize(("fund", "objective", "portfolio", "mix"), SETTINGS)
def test_nothing_leaks(fund, objective, portfolio, mix):
    keys = {"mix": mix, "objective": objective, "portfolio": portfolio}
    risky, calm = sheet(fund, **keys), sheet(fund, CALM, valuation=Valuation(count=4), **keys)
    leakage, assets = risky.figures["leakage"], risky.figures["assets"].value
    assert abs(leakage.value) < 3 * leakage.standard_error < 0.01 * assets and not risky.notes
    assert calm.figures["leakage"].value == pytest.approx(0, abs=1e-12 * assets)
    assert calm.figures["time_value"].value == pytest.approx(0, abs=1e-12 * assets)
    best = risky.figures["best_estimate"].value
    assert risky.figures["time_value"].value == pytest.approx(
        best - calm.figures["best_estimate"].value
    )
    assert risky.run_off()["outgo"].sum() == pytest.approx(best - leakage.value)


def test_the_italian_policy_has_its_closed_form():
    strike = 1 + 0.03 / 0.8
    d1 = (0.05 + 0.15**2 / 2 - math.log(strike)) / 0.15
    call = norm.cdf(d1) - strike * math.exp(-0.05) * norm.cdf(d1 - 0.15)
    exact = (math.exp(-0.05) * 1.03 + 0.8 * call) ** 10
    fund = Fund(guarantee=0.03, participation=0.8, bonus="italian")
    market = MARKET.replace(curve=math.expm1(0.05), rate_volatility=0)
    valuation = Valuation(count=65_536, sampling="sobol")
    figures = sheet(
        fund, market, {"shares": 1}, valuation, objective=Objective(wealth="surplus")
    ).figures
    assert exact == pytest.approx(1.379620, abs=1e-6)
    assert (
        abs(figures["best_estimate"].value - exact)
        < 3 * figures["best_estimate"].standard_error
        < 2e-3
    )
    assert figures["guaranteed_benefits"].value == pytest.approx((1.03 * math.exp(-0.05)) ** 10)


def test_guaranteed_benefits_are_the_flows_without_bonus_on_the_curve():
    expected, prices = 0.0, CURVE.discount_factor(np.arange(16))
    for point in POINTS:
        lives, each, left = point["count"], point["liability"], point["term"] - point["duration"]
        for t in range(left):
            each += point.get("premium", 0)
            expected += lives * (
                (0.003 * each + 1.02**t) * prices[t + 1] - point.get("premium", 0) * prices[t]
            )
            each *= 1 + point["guarantee"]
            expected += lives * each * (1 if t == left - 1 else 0.04) * prices[t + 1]
            lives *= 0.96
    found = sheet(
        FULL.replace(dynamic_lapse=None), portfolio=Portfolio(rebalancing_cost=0.01), mix=MOVING
    )
    assert found.figures["guaranteed_benefits"] == alm.Estimate(pytest.approx(expected))
    assert found.run_off()["guaranteed_outgo"].sum() == pytest.approx(expected)


def test_a_vendor_s_file_gives_what_a_projection_policy_by_policy_does(tmp_path):
    assets = {"shares": ASSETS["shares"], "cash": {"type": "cash"}, "bonds": ASSETS["bonds"]}
    vendor = MARKET.replace(measure="risk-neutral", assets=assets, count=1500, years=16).generate()
    write_scenarios(vendor, tmp_path / "vendor.parquet")
    figures = sheet(
        PLAIN, valuation=Valuation(scenarios=ScenarioFile(file=tmp_path / "vendor.parquet"))
    ).figures
    keys = {"participation": 0.9, "equity_ratio": 0.04} | OPENING
    _, values = book_by_policy(
        POINTS, *paths_of(vendor), np.array([0.3, 0, 0.7]), keys, lambda *_: 0.04
    )
    assert figures["shareholder_value"].value == pytest.approx(values.mean(), rel=1e-10)
    assert figures["shareholder_value"].standard_error == pytest.approx(
        values.std(ddof=1) / 1500**0.5
    )
    own = sheet(PLAIN).figures
    for name in ("guaranteed_benefits", "time_value"):
        assert abs(figures[name].value - own[name].value) < 4 * figures[name].standard_error


def test_scenarios_that_cannot_value_the_fund_are_refused():
    neutral = MARKET.replace(measure="risk-neutral", count=500)
    for scenarios, message in (
        (MARKET.replace(years=15), r"valuation.scenarios: .*not risk-neutral.*shares \+[34]"),
        (neutral.generate(), "valuation.scenarios: they cover 10 years, but the study needs 15"),
        (neutral.replace(assets={"bonds": ASSETS["bonds"]}), "every asset.*'shares'"),
    ):
        with pytest.raises(alm.InputError, match=message):
            sheet(PLAIN, valuation=Valuation(scenarios=scenarios))
    with pytest.raises(alm.InputError, match=r"only scenarios\.model"):
        sheet(PLAIN, Wilkie(), {"cash": 1})


def test_a_small_premium_gets_past_the_test_but_not_past_the_leakage():
    shares = {"type": "equity", "premium": 0.001, "volatility": 0.001}
    nearly = CALM.replace(term_premium=0, assets=ASSETS | {"shares": shares})
    notes = " ".join(sheet(PLAIN, valuation=Valuation(scenarios=nearly)).notes)
    assert "leaks" in notes and "may not be risk-neutral: 1 in shares" in notes
    assert "too few to show" in notes


def test_scenarios_of_another_market_are_said_to_be_so():
    other = MARKET.replace(measure="risk-neutral", curve=0.05, years=15)
    note = sheet(PLAIN, valuation=Valuation(scenarios=other)).notes[-1]
    assert "zero rate is 5.00%" in note and "not of one market" in note


def test_a_fund_that_pays_no_bonus_has_no_discretionary_benefits_whatever_its_lapses():
    fund = FULL.replace(bonus="italian", participation=1e-6)
    figures = sheet(fund, CALM, objective=Objective(wealth="surplus")).figures
    assert figures["discretionary_benefits"].value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"fund.opening.equity": 2000}, "below the equity of 2,000"),
        ({"fund.opening.assets": 1.1e6}, "1,100.0 times the opening liability"),
        ({"fund.book.points": [POINTS[0] | {"guarantee": 0.25}]}, "a guarantee of 25%"),
        ({"scenarios.curve": {"rate": 0.13, "credit_adjustment": 0.1}}, "10 bp is 0.001"),
        (
            {"scenarios.curve": {"maturities": [1, 9, 10], "zero_rates": [0, 0.03, 0.003]}},
            "in year 10",
        ),
    ],
)
def test_a_likely_slip_gets_a_note(changes, note):
    plan = Plan({"kind": "with-profits", "scenarios": MARKET, "fund": PLAIN}, changes)
    plan.check()
    assert note in " ".join(plan.cases[0].cautions)


def test_shocks_are_refused_as_a_reverse_stress_test_of_the_balance_sheet():
    goal = {"key": "shocks.crash.shares", "between": [0, 0.9], "figure": "shareholder_value"}
    study = {"kind": "with-profits", "scenarios": MARKET, "valuation": {}}
    with pytest.raises(alm.InputError, match=r"solve for a key of capital\.stresses"):
        Plan(study, {"solve": goal | {"at_least": 0}})


def test_the_fair_participation_is_a_study_that_reruns(tmp_path):
    results = alm.run(
        "fair-participation", {"fund.guarantee": 0.01, "valuation.count": 2000}, out=tmp_path
    )
    (row,) = results["balance_sheet"].itertuples()
    assert (row.best_estimate, row.shareholder_value) == pytest.approx((1000, 40), abs=0.02)
    assert 0.5 < results["solution"]["solution"][0] < 0.9
    assert {"balance_sheet", "run_off"} <= set(results.charts())
    assert alm.run(results.files["resolved-study.toml"])["balance_sheet"].equals(
        results["balance_sheet"]
    )


def test_cases_are_valued_on_the_same_random_numbers_and_shocks_do_not_reach_them():
    study = {
        "kind": "with-profits",
        "scenarios": MARKET,
        "fund": PLAIN,
        "valuation": {"count": 2000},
    }
    cases = {"less": {"fund.participation": 0.8}, "crash": {"shocks.crash.shares": 0.4}}
    results = alm.run(study | {"portfolio": {"weights": MIX}, "cases": cases})
    less, crash = results["changes"].query("figure == 'shareholder_value'").itertuples()
    assert (
        less.change_low > 0
        and less.change_se < results["balance_sheet"]["shareholder_value_se"][0] / 2
    )
    assert crash.change == 0 and any(
        "do not reach it" in note for note in results.cases[2]["notes"]
    )


def test_a_new_curve_is_not_taken_for_a_move_in_rates():
    study = {"kind": "with-profits", "scenarios": MARKET, "fund": PLAIN}
    study["portfolio"] = {"weights": MIX}
    revalued = {"scenarios.curve": 0.01, "fund.opening.assets": 1200}
    results = alm.run(study | {"cases": {"low": {"scenarios.curve": 0.01}, "moved": revalued}})
    noted = ["neither gain nor lose" in " ".join(case["notes"]) for case in results.cases]
    assert noted == [False, True, False]


def test_the_default_wealth_of_a_book_is_one_for_all_cases_and_is_stored():
    study = {"kind": "with-profits", "scenarios": MARKET, "portfolio": {"weights": MIX}}
    with pytest.raises(alm.InputError, match=r"objective\.wealth: its default is 'residual' in"):
        alm.run(study | {"cases": {"book": {"fund.book.points": POINTS}}})
    swept = Plan(study | {"sweep": {"fund.book": [{"points": POINTS}]}}, {})
    assert swept.resolved()["objective"]["wealth"] == "residual"
