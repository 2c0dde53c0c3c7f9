import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from alm import InputError
from alm.unit_linked import Basis, Contract, price
from alm.unit_linked.pricing import puts
from benchmarks.baselines import quantlib_guarantee

BASIS = Basis(rate=0.04, volatility=math.sqrt(0.01846))


def black_scholes_put(spot, strike, years, r, sigma):
    d1 = (math.log(spot / strike) + (r + sigma**2 / 2) * years) / (sigma * years**0.5)
    return strike * math.exp(-r * years) * special.ndtr(
        sigma * years**0.5 - d1
    ) - spot * special.ndtr(-d1)


@pytest.mark.parametrize(
    ("term", "put"), [(1, 3.578), (5, 14.984), (10, 23.280), (15, 26.096), (20, 25.595)]
)
def test_the_1976_example_matches_an_independent_trial(term, put):
    assert price(Contract(premium="annual", term=term), BASIS).guarantee_value == pytest.approx(
        put, abs=5e-4
    )


@pytest.mark.parametrize(
    ("term", "rate", "sigma"), [(5, 0.04, 0.14), (6, 0.0, 0.3), (4, -0.02, 0.1), (8, 0.08, 0.2)]
)
def test_annual_premiums_match_quantlib_s_asian_put(term, rate, sigma):
    theirs = quantlib_guarantee(
        term, rate, sigma, lambda ql, process: ql.ChoiAsianEngine(process, 20.0, 2**22)
    )
    ours = price(Contract(premium="annual", term=term), Basis(rate=rate, volatility=sigma))
    assert ours.guarantee_value == pytest.approx(theirs, rel=1e-5)


def test_two_premiums_match_quadrature():
    def later(z):
        return stats.norm.pdf(z) * black_scholes_put(
            100 * math.exp(0.02 + 0.2 * z) + 100, 200, 1, 0.04, 0.2
        )

    exact = math.exp(-0.04) * integrate.quad(later, -9, 9)[0]
    assert price(
        Contract(premium="annual", term=2), Basis(rate=0.04, volatility=0.2)
    ).guarantee_value == pytest.approx(exact, rel=1e-6)


@given(
    premium=st.sampled_from(["annual", "monthly"]),
    term=st.integers(1, 30),
    rate=st.floats(-0.03, 0.08),
    sigma=st.floats(0.05, 0.6),
    share=st.floats(0.7, 1.5),
)
def test_a_finer_grid_changes_the_value_by_less_than_1e_5(premium, term, rate, sigma, share):
    terms = (
        Contract(premium=premium, term=term, guarantee_share=share, mortality=0.01),
        Basis(rate=rate, volatility=sigma),
    )
    usual = price(*terms).guarantee_value
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(puts, "_NODES_PER_SD", 8)
        assert usual == pytest.approx(price(*terms).guarantee_value, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("death_guarantee", [True, False])
def test_a_contract_with_everything_matches_monte_carlo(death_guarantee):
    keys = {"guarantee_share": 0.9, "guarantee_growth": 0.03, "load": 0.05, "fund_charge": 0.01}
    contract = Contract(
        premium="monthly",
        term=4,
        mortality=0.1,
        lapse=0.05,
        death_guarantee=death_guarantee,
        **keys,
    )
    value = price(contract, Basis(rate=-0.01, volatility=0.25))
    random, fund, guarantee, alive, claims, funds, annuity = (
        np.random.default_rng(1),
        0,
        0,
        1,
        0,
        0,
        0,
    )
    for month in range(1, 49):
        annuity += alive * math.exp(0.01 * (month - 1) / 12)
        growth = np.exp(random.normal((-0.01 - 0.25**2 / 2) / 12, 0.25 / 12**0.5, 200_000))
        fund, guarantee = (
            (fund + 95) * growth * 0.99 ** (1 / 12),
            (guarantee + 90) * math.exp(0.03 / 12),
        )
        if month % 12 == 0:
            weight, last = alive * math.exp(0.01 * month / 12), month == 48
            claims = claims + weight * (0.1 * death_guarantee + 0.85 * last) * np.maximum(
                guarantee - fund, 0
            )
            funds, alive = funds + weight * (0.15 + 0.85 * last) * fund, alive * 0.85
    assert value.guarantee_value == pytest.approx(claims.mean(), abs=3 * stats.sem(claims))
    assert value.fund_value == pytest.approx(funds.mean(), abs=3 * stats.sem(funds))
    assert value.annuity == pytest.approx(annuity)


def test_a_single_premium_with_deaths_and_costs_by_hand():
    value = price(
        Contract(term=2, mortality=0.1), Basis(rate=0.0, volatility=0.2, transaction_cost=0.02)
    )
    put = 0.1 * black_scholes_put(100, 100, 1, 0, 0.2) + 0.9 * black_scholes_put(
        100, 100, 2, 0, 0.2
    )
    assert (value.guarantee_value, value.call_value, value.premium) == pytest.approx(
        (put, put, (100 + put) / 0.98 + 2)
    )


def test_no_volatility_and_no_guarantee():
    contract = Contract(premium="annual", term=2, guarantee_growth=0.05)
    certain = 100 * (math.exp(0.1) + math.exp(0.05)) - 200
    assert price(contract, Basis(rate=0, volatility=0)).guarantee_value == pytest.approx(certain)
    assert price(contract, Basis(rate=0, volatility=0.002)).guarantee_value == pytest.approx(
        certain
    )
    assert price(contract, Basis(rate=0.06, volatility=0)).guarantee_value == 0
    assert price(contract.replace(guarantee_share=0), BASIS).premium == pytest.approx(100)


@pytest.mark.parametrize("premium", ["single", "annual", "monthly"])
@given(time=st.floats(0, 4.99), fund=st.floats(1, 900))
def test_delta_is_the_slope_and_the_put_obeys_black_and_scholes_s_equation(premium, time, fund):
    value = price(
        Contract(premium=premium, term=5, mortality=0.02), Basis(rate=0.04, volatility=0.2)
    )
    time, h = (math.floor(time * 12) + 0.5) / 12, fund * 1e-3
    low, put, high = value.put(time, [fund - h, fund, fund + h])
    slope, curve = (high - low) / (2 * h), (high - 2 * put + low) / h**2
    assert value.delta(time, fund) == pytest.approx(1 + slope, abs=3e-5)
    ageing = (value.put(time + 1e-4, fund) - value.put(time - 1e-4, fund)) / 2e-4
    assert ageing + 0.04 * fund * slope + 0.02 * fund**2 * curve == pytest.approx(
        0.04 * put, abs=0.01
    )


def test_the_riskless_strategy_matches_the_1976_tables_and_invests_the_first_premium():
    value = price(Contract(premium="annual", age=40, mortality="soa:400"), BASIS)
    assert value.holding(0, 100) + value.net_lending(0, 100) == pytest.approx(value.premium)
    assert (100 * value.delta(3, 400), value.net_lending(3, 400)) == pytest.approx(
        (83, 84), abs=0.5
    )
    with pytest.raises(InputError, match="term's end"):
        value.delta(10, 100)
