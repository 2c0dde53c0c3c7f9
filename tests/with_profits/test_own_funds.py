"""Free assets, deferred tax, the volatility adjustment, government spreads and given modules."""

import numpy as np
import pytest

from alm.curves import Curve
from alm.regulation.interest import adjustment_rates
from tests.with_profits.test_capital import ASSETS, FUND, MARKET, MIX, OLD, by_risk, problem


def sheet(fund=FUND, market=MARKET, **keys):
    return problem(fund, market, OLD.replace(**keys)).balance_sheet(MIX)


def values(found):
    return {name: x.value for name, x in found.figures.items()}


@pytest.fixture(scope="module")
def plain():
    return sheet()


def test_free_assets_add_to_own_funds_and_bear_no_shock(plain):
    more = sheet(FUND.replace(opening=FUND.opening.replace(free_assets=25)))
    for name, before in values(plain).items():
        if name != "solvency_ratio":
            gain = 25 * (name in ("assets", "shareholder_value", "own_funds"))
            assert values(more)[name] == pytest.approx(before + gain, abs=1e-9), name
    assert np.allclose(more.contributions()["net"], plain.contributions()["net"])


@pytest.mark.parametrize(("equity", "recoverable"), [(20, 0), (20, 500), (170, 0), (170, 3)])
def test_deferred_tax_and_its_relief_by_hand(equity, recoverable):
    fund = FUND.replace(opening={"assets": 1180, "equity": equity, "free_assets": 5})
    before = values(sheet(fund))
    taxed = sheet(fund, tax={"rate": 0.24, "recoverable": recoverable})
    deferred = max(0.24 * (before["own_funds"] - equity - 5), -recoverable)
    relief = min(0.24 * before["scr"], deferred + recoverable)
    assert (deferred > 0) == (equity == 20)
    assert values(taxed)["deferred_tax"] == pytest.approx(deferred, abs=1e-9)
    assert values(taxed)["own_funds"] == pytest.approx(before["own_funds"] - deferred)
    assert values(taxed)["scr"] == pytest.approx(before["scr"] - relief)
    assert by_risk(taxed).get("tax_adjustment", (0, 0))[1] == pytest.approx(-relief, abs=1e-9)


def test_the_volatility_adjustment_values_the_same_assets_on_a_higher_curve():
    fund = FUND.replace(opening=FUND.opening.replace(bonus=0.01))
    stresses = {"none": {"volatility_adjustment": 0}}
    adjusted = sheet(fund, volatility_adjustment=0.003, stresses=stresses)
    plain, higher = sheet(fund), sheet(fund, MARKET.replace(curve=0.028))
    for name in ("assets", "best_estimate", "guaranteed_benefits", "time_value"):
        assert values(adjusted)[name] == pytest.approx(values(higher)[name], rel=1e-9)
    # The shocks are sized on the curve without it, and so are smaller than the higher curve's.
    assert by_risk(adjusted)["interest"][0] < 0.97 * by_risk(higher)["interest"][0]
    assert adjusted.stressed["none"]["scr"].value == pytest.approx(values(plain)["scr"])


def test_the_adjustment_fades_beyond_the_liquid_rates():
    added = adjustment_rates(Curve(calibration="eur-2025-12-31"), 0.0014, np.array([1.0, 20, 60]))
    assert added[:2] == pytest.approx(0.0014) and 0 < added[2] < 0.0008


def test_a_government_s_spread_earns_and_can_be_stressed_but_bears_no_capital(plain):
    bonds = ASSETS["bonds"] | {"premium": 0.005}
    market = MARKET.replace(assets=ASSETS | {"bonds": bonds})
    assert np.allclose(
        np.log1p(market.generate().returns[..., 0]) - np.log1p(MARKET.generate().returns[..., 0]),
        0.005,
    )
    found = sheet(market=market, stresses={"wider": {"government_spreads": 0.01}})
    assert by_risk(found) == by_risk(plain)
    fall = 0.5 * (1 - (1.025 / 1.035) ** 12)
    assert found.stressed["wider"]["assets"].value == pytest.approx(1180 * (1 - fall))


def test_given_modules_join_the_basic_scr(plain):
    found, before = by_risk(sheet(default=8, health=3)), by_risk(plain)
    modules = np.array([before["market"][0], before["life"][0], 8, 3])
    assert found["default"] == pytest.approx((8, 8)) and "default" not in before
    assert found["basic"][0] ** 2 == pytest.approx(modules @ (0.25 + 0.75 * np.eye(4)) @ modules)
