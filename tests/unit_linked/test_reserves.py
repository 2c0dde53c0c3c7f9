import math

import numpy as np
import pytest
from scipy import stats

from alm import InfeasibleError
from alm.scenarios import Lognormal, ScenarioSet
from alm.unit_linked import Basis, Contract, ReserveBasis, Reserves, price

FALLING = ScenarioSet([[[-0.2], [0.05]]] * 2, ["fund"])
TWO_YEARS = Contract(
    premium="annual", term=2, load=0.1, fund_charge=0.01, mortality=0.02, lapse=0.08
)
MARKET = Lognormal(log_mean=0.06, volatility=0.2, count=100_000)


def premium(contract, scenarios=FALLING, **basis):
    return Reserves().run(contract, ReserveBasis(**basis), scenarios).net_risk_premium.value


def test_turner_s_formulas_by_hand():
    fund, risk_fund = (90 * 0.79 + 90) * 1.04, (90 * 1.045 / 0.9 + 90) * 1.045 / 0.9
    assert premium(TWO_YEARS) == pytest.approx((200 - fund) / (risk_fund - 200))
    assert premium(TWO_YEARS.replace(guarantee_amount=180)) == pytest.approx(
        (180 - fund) / risk_fund
    )
    rolled = 103 + 106.09
    assert premium(TWO_YEARS.replace(guarantee_growth=math.log(1.03))) == pytest.approx(
        (rolled - fund) / (risk_fund - rolled)
    )
    taxed = (90 * (1 - 0.25 * 0.75 + 0.02) + 90) * 1.02
    found = premium(TWO_YEARS, capital_gains_tax=0.25, dividend_tax=0.5, dividend_yield=0.04)
    assert found == pytest.approx((200 - taxed) / (risk_fund - 200))


def test_with_a_death_guarantee_the_risk_fund_ends_at_zero():
    p = premium(TWO_YEARS.replace(death_guarantee=True))
    after_one = 90 * p * 1.045 - 0.02 * (100 * (1 + p) - 71.1)
    assert (after_one + 0.9 * 90 * p) * 1.045 == pytest.approx(
        0.9 * 0.92 * (200 * (1 + p) - 161.1 * 1.04)
    )


def test_it_says_when_no_premium_suffices():
    with pytest.raises(InfeasibleError, match="No risk premium suffices"):
        premium(TWO_YEARS.replace(lapse=0, mortality=0))


def test_quantile_and_cte_match_their_closed_forms():
    result = Reserves(duration=4, fund=80).run(Contract(lapse=0.03), ReserveBasis(), MARKET)
    for row in result.reserves().itertuples():
        years, fund, z = 10 - row.duration, row.fund or 100, stats.norm.ppf(1 - row.level)
        mean, sd, scale = 0.06 * years, 0.2 * years**0.5, (0.97 / 1.045) ** years
        tail = fund * math.exp(mean + sd**2 / 2) * stats.norm.cdf(z - sd) / (1 - row.level)
        assert row.quantile == pytest.approx(
            scale * (100 - fund * math.exp(mean + sd * z)), abs=3 * row.quantile_se
        )
        assert row.cte == pytest.approx(scale * (100 - tail), abs=3 * row.cte_se)


def test_the_chance_of_falling_short_matches_its_closed_form():
    result = Reserves(risk_premium=0.05).run(Contract(guarantee_amount=110), ReserveBasis(), MARKET)
    chance = result.figures["shortfall_chance"]
    exact = stats.norm.cdf(math.log((110 - 5 * 1.045**10) / 100), 0.6, 0.2 * 10**0.5)
    assert chance.value == pytest.approx(exact, abs=3 * chance.standard_error)
    assert result.figures["positive_sd"].value == pytest.approx(
        result.trials[result.trials > 0].std(ddof=1)
    )


def test_on_risk_neutral_paths_the_risk_premium_is_the_option_price():
    contract = Contract(
        premium="monthly", term=5, load=0.05, guarantee_amount=6000, mortality=0.02, lapse=0.05
    )
    result = Reserves().run(
        contract, ReserveBasis(), MARKET.replace(log_mean=math.log(1.045) - 0.02)
    )
    assert result.option_basis.volatility == pytest.approx(0.2, abs=0.001)
    assert result.net_risk_premium.value == pytest.approx(
        result.option_price, abs=3 * result.net_risk_premium.standard_error
    )


def test_the_option_price_pays_for_a_guarantee_that_covers_it():
    p = (
        Reserves()
        .run(Contract(), ReserveBasis(rate=0.05, volatility=0.2), MARKET.replace(count=10))
        .option_price
    )
    assert price(
        Contract(guarantee_share=1 + p), Basis(rate=0.05, volatility=0.2)
    ).guarantee_value == pytest.approx(100 * p)


def test_the_effects_of_decrements_match_an_independent_trial():
    basic = Contract(
        premium="annual",
        term=20,
        load=0.085,
        fund_charge=0.005,
        age=35,
        mortality="soa:355",
        lapse="soa:752",
    )
    others = (
        basic.replace(mortality="none", lapse="none"),
        basic.replace(lapse={"table": "soa:752", "multiplier": 2}),
    )
    market = MARKET.replace(count=2000)
    assert np.allclose(
        [premium(c, market) / premium(basic, market) for c in others], [2.42, 0.55], atol=0.01
    )
