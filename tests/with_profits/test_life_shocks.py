"""Life shocks go policy by policy, and gross capital keeps policyholders' options."""

import numpy as np
import pytest

from alm.regulation.life import life_shocks
from alm.scenarios import HullWhite
from alm.with_profits import Capital, Fund, Objective, Problem, Valuation
from alm.with_profits.solving.problem import task_of
from alm.with_profits.valuation.adverse import policy_gains

ASSETS = {
    "bonds": {"type": "bond", "maturity": 8},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
MARKET = HullWhite(curve=0.03, mean_reversion=0.05, rate_volatility=0.008, assets=ASSETS, count=2)
CERTAIN = MARKET.replace(rate_volatility=0, assets={"bonds": ASSETS["bonds"]})
MIX, CAPITAL = {"bonds": 0.9, "shares": 0.1}, Capital(regime="solvency-ii-2016")
NO_SHARING = Fund(
    bonus="italian",
    participation=1e-12,
    reserving="solvency",
    lapse=0.03,
    opening={"assets": 1150, "equity": 80},
)


def problem(fund, market=MARKET, capital=CAPITAL, count=256):
    wealth = "surplus" if fund.participation < 1e-9 else "residual"
    keys = {"valuation": Valuation(count=count), "capital": capital}
    return Problem(fund, market, Objective(wealth=wealth), **keys)


def losses(sheet):
    return sheet.losses().set_index("shock")


@pytest.mark.parametrize("dynamic_lapse", [None, {"threshold": 0.005}])
def test_with_no_profit_sharing_gross_is_net_and_nothing_is_discretionary(dynamic_lapse):
    book = {"points": [{"guarantee": 0.02, "term": 15, "liability": 1000}]}
    sheet = problem(NO_SHARING.replace(book=book, dynamic_lapse=dynamic_lapse)).balance_sheet(MIX)
    figures = {name: x.value for name, x in sheet.figures.items()}
    assert figures["discretionary_benefits"] == pytest.approx(0, abs=1e-7)
    assert figures["guaranteed_benefits"] == pytest.approx(figures["best_estimate"], abs=1e-7)
    for table in (sheet.capital(), sheet.losses(), sheet.contributions()):
        assert np.allclose(table["gross"], table["net"], rtol=0, atol=1e-7)
    assert not any(note.code.startswith("net-") for note in sheet.notes)


def test_guaranteed_benefits_have_the_lapses_that_the_bonuses_bring_by_hand():
    # All earns 3%, of which 90% is credited. Nothing was credited last year, so 3·(3% - 1%) more
    # leave in the first year. The second year's rate is within the threshold.
    fund = Fund(
        book={"points": [{"guarantee": 0, "term": 3, "liability": 1000}]},
        bonus="italian",
        dynamic_lapse={"threshold": 0.01, "slope": 3},
        opening={"bonus": 0},
    )
    keys = {"valuation": Valuation(count=4)}
    sheet = Problem(fund, CERTAIN, Objective(wealth="surplus"), **keys).balance_sheet({"bonds": 1})
    promised = np.array([60 / 1.03, 0, 940 / 1.03**3])
    assert sheet.run_off()["guaranteed_outgo"].tolist() == pytest.approx(promised, abs=1e-9)
    assert sheet.figures["guaranteed_benefits"].value == pytest.approx(promised.sum())
    bonuses = promised @ (1.027 ** np.arange(1, 4) - 1)
    assert sheet.figures["discretionary_benefits"].value == pytest.approx(bonuses)


def test_a_mass_lapse_strikes_only_the_policies_whose_leaving_costs_money_by_hand():
    # With nothing guaranteed, at 3%, a policy of 1 for five years earns 0.137. Expenses of 0.05 a
    # year cost 0.229, so only the large policies pay their way. The points differ in nothing else.
    points = [{"liability": 10, "count": 60, "term": 5}, {"liability": 1, "count": 400, "term": 5}]
    fund = NO_SHARING.replace(
        book={"points": points}, guarantee=0, lapse=0, expenses={"per_policy": 0.05}
    )
    found = losses(problem(fund, CERTAIN, count=4).balance_sheet({"bonds": 1}))
    annuity = (1 - 1.03**-5) / 0.03
    assert found["net"]["mass_lapse"] == pytest.approx(0.4 * (600 * 0.03 - 60 * 0.05) * annuity)


@pytest.mark.parametrize("dynamic_lapse", [None, {}])
@pytest.mark.parametrize("keys", [NO_SHARING, Fund(reserving="solvency", lapse=0.03)])
def test_splitting_a_class_in_two_changes_nothing(keys, dynamic_lapse):
    def ratio(moved):
        points = [
            {"guarantee": 0.026, "term": 3, "liability": 600},
            {"guarantee": 0.026 + moved, "term": 20, "liability": 400},
        ]
        fund = keys.replace(
            book={"points": points}, opening=NO_SHARING.opening, dynamic_lapse=dynamic_lapse
        )
        task = task_of(problem(fund, MARKET.replace(curve="eur-2025-12-31")))
        return task.evaluate(MIX).solvency_ratio.value

    assert ratio(1e-9) == pytest.approx(ratio(0), rel=1e-5 if dynamic_lapse is None else 0.005)


def test_each_policy_s_gain_is_that_of_shocking_a_little_of_it():
    points = [
        {"guarantee": 0.03, "term": 4, "liability": 30, "count": 10},
        {"guarantee": 0.03, "term": 9, "liability": 2, "count": 90, "premium": 1},
        {"guarantee": 0.0, "term": 7, "duration": 1, "liability": 500},
    ]
    fund = Fund(
        book={"points": points},
        bonus="target-terminal",
        reserving="solvency",
        mortality=0.01,
        lapse=[0.08, 0.04],
        terminal_bonus_on_exit=0.5,
        expenses={"share": 0.002, "per_policy": 0.1, "overhead": 2, "inflation": 0.02},
        opening=NO_SHARING.opening,
    )
    task = task_of(problem(fund))
    mix = task.project(MIX)
    assessment = task.appraiser.assessment(mix.model)
    valuer, opening = assessment.valuer, mix.model.opening()
    (slopes,) = valuer.slopes_in_policies(valuer.runs(opening, [valuer.no_shock]), mix.decisions)
    shocks = life_shocks(assessment.rules.life)
    del shocks["expense"]
    for name, gains in policy_gains(valuer.policies, slopes, shocks).items():
        run_offs = [valuer.policies.shocked(shocks[name], x) for x in 1e-6 * np.eye(4, 3)]
        runs = valuer.runs(opening, [valuer.no_shock._replace(run_offs=x[None]) for x in run_offs])
        *shocked, base = valuer.revalue(runs, valuer.promised(runs), mix.decisions).means[0]
        assert gains == pytest.approx((shocked - base) / 1e-6, rel=1e-3, abs=1e-9), name


def test_an_overhead_is_fixed_whoever_leaves_by_hand():
    points = [{"liability": 500, "term": 2}, {"liability": 500, "term": 4, "guarantee": 0.01}]
    fund = NO_SHARING.replace(guarantee=0, lapse=0.2, dynamic_lapse={})
    tail = {"liability": 1e-6, "term": 30}
    without, found, longer = (
        problem(fund.replace(book={"points": book}, expenses=x), CERTAIN, count=4).balance_sheet(
            {"bonds": 1}
        )
        for overhead in [{"overhead": 3, "inflation": 0.02}]
        for book, x in ((points, None), (points, overhead), ([*points, tail], overhead))
    )
    cost, shocked = (sum(3 * x**t / 1.03 ** (t + 1) for t in range(4)) for x in (1.02, 1.03))
    for sheet in (found, longer):
        more = sheet.figures["best_estimate"] - without.figures["best_estimate"]
        assert more.value == pytest.approx(cost)
        assert losses(sheet)["net"]["expense"] == pytest.approx(1.1 * shocked - cost)
        for shock in ("mass_lapse", "lapse_up"):
            assert losses(sheet)["net"][shock] == pytest.approx(losses(without)["net"][shock])


def test_each_stress_has_its_capital_by_risk():
    capital = CAPITAL.replace(stresses={"calm": {}, "up": {"rates": 0.02}})
    sheet = problem(Fund(reserving="solvency", lapse=0.03), capital=capital).balance_sheet(MIX)
    table = sheet.stress_capital().set_index(["stress", "risk"])
    assert np.allclose(table.loc["calm"], sheet.capital().set_index("risk"), rtol=1e-9, atol=1e-12)
    up = table.loc["up"]["gross"]
    assert up["basic"] + up["adjustment"] + up["operational"] == pytest.approx(
        sheet.stressed["up"]["scr"].value
    )
