import math

import numpy as np
import pytest

import alm
from alm.scenarios import (
    Lognormal,
    ScenarioFile,
    ScenarioSet,
    Shocks,
    TwoRegime,
    Wilkie,
    summarise,
    with_expected_returns,
    write_scenarios,
)
from alm.scenarios.expectations import doubts, expectations
from alm.scenarios.wilkie import drifts

TODAY = {
    "inflation": 0.025,
    "dividend_yield": 0.035,
    "consol_yield": 0.045,
    "short_rate": 0.04,
    "real_yield": 0.015,
    "property_yield": 0.05,
}
CALM = dict.fromkeys(("QSD", "YSD", "DSD", "CSD", "BSD", "RSD", "ZSD", "ESD"), 0)


def test_a_lognormal_asset_s_return_and_volatility_match_their_formulas():
    scenarios = Lognormal(log_mean=0.05, volatility=0.2, risk_free=0.03, count=20_000).generate()
    (found,) = expectations(scenarios).values()
    growth = math.exp(0.05 + 0.2**2 / 2)
    truths = growth - 1, growth * math.sqrt(math.expm1(0.2**2)), growth - 1.03
    for figure, truth in zip(found, truths, strict=True):
        assert abs(figure.value - truth) < 3 * figure.standard_error < 0.002


def test_a_known_crash_is_not_volatility():
    calm = ScenarioSet(np.full((4, 5, 1), 0.05), ["fund"])
    (row,) = summarise(Shocks(crash=0.4).apply(calm))["moments"].itertuples()
    assert row.volatility == 0 and row.sd > 0.15


def test_a_known_crash_leaves_the_price_of_the_option_alone():
    paths = {"model": "lognormal", "log_mean": 0.06, "volatility": 0.18, "count": 5000}
    study = {"kind": "reserves", "contract": {}, "scenarios": paths}
    base, crash = alm.run(study | {"cases": {"crash": {"shocks.crash": 0.39}}})[
        "risk_premium"
    ].itertuples()
    assert crash.option_volatility == base.option_volatility == pytest.approx(0.18, abs=0.002)
    assert crash.option_price == base.option_price
    assert crash.net_risk_premium > 2 * base.net_risk_premium


@pytest.mark.parametrize(
    ("source", "asset"),
    [
        (Wilkie(start={"real_yield": 0.015}), "index_linked"),
        (Lognormal(log_mean=0.1, volatility=0.2, steps_per_year=4), "fund"),
        (TwoRegime(log_mean=(0.15, -0.2), volatility=(0.12, 0.27), switch=(0.04, 0.2)), "fund"),
    ],
)
def test_any_generator_can_be_given_expected_returns_for_every_year(source, asset):
    source = source.replace(count=20_000, years=3, seed=5)
    before, after = source.generate(), source.replace(expected_returns={asset: 0.04}).generate()
    at = before.assets.index(asset)
    yearly = (1 + after.returns[..., at]).reshape(20_000, 3, -1).prod(axis=2)
    assert (abs(yearly.mean(axis=0) - 1.04) < 4 * yearly.std(axis=0) / math.sqrt(20_000)).all()
    assert np.allclose(np.log1p(after.returns).std(axis=0), np.log1p(before.returns).std(axis=0))
    assert np.array_equal(np.delete(after.returns, at, 2), np.delete(before.returns, at, 2))
    fewer = source.replace(expected_returns={asset: 0.04}, count=100).generate()
    assert np.array_equal(fewer.returns, after.returns[:100])


def test_a_file_and_a_set_get_their_expected_returns_exactly(tmp_path):
    scenarios, wanted = Wilkie(count=50).generate(), {"cash": 0.02, "shares": 0.06}
    write_scenarios(scenarios, tmp_path / "s.csv")
    from_file = ScenarioFile(file=tmp_path / "s.csv", expected_returns=wanted).read()
    for centred in (from_file, with_expected_returns(scenarios, wanted)):
        assert np.allclose(centred.returns.mean(axis=0)[:, [0, 3]], [0.02, 0.06])
        assert np.array_equal(centred.risk_free, centred.returns[..., 0])  # cash is still risk free
    with pytest.raises(alm.InputError, match="Did you mean 'shares'"):
        with_expected_returns(scenarios, {"share": 0.06})
    with pytest.raises(alm.InputError, match="decimals"):
        with_expected_returns(scenarios, {"shares": 6})


def test_implausible_returns_are_doubted_and_ordinary_ones_are_not():
    keys = {"log_mean": [0.03, 0.06, 0.11, -0.02], "volatility": [0.03, 0.18, 0.1, 0.05]}
    source = Lognormal(assets=["bonds", "shares", "rich", "poor"], risk_free=0.025, **keys)
    rich, poor = doubts(expectations(source.generate()))
    assert "from rich" in rich and "points above" in rich and "expected_returns" in rich
    assert "from poor" in poor and "points below" in poor


def test_wilkie_centred_on_the_start_stays_there_when_nothing_is_random():
    centred = Wilkie(start=TODAY, long_run="start", parameters=CALM, count=2)
    scenarios, inflation = centred.generate(), math.exp(0.025)
    expected = [
        0.04,
        0.045,
        inflation * 1.015 - 1,
        inflation * math.exp(0.016) * 1.035 - 1,  # DMU, the real growth of dividends
        inflation * math.exp(0.003) * 1.05 - 1,  # EMU, that of rents
    ]
    assert np.allclose(scenarios.returns, expected) and np.allclose(scenarios.benchmark, 0.045)
    assert not list(drifts(centred)) and not list(drifts(Wilkie()))


def test_wilkie_warns_when_it_is_not_centred():
    loose = Wilkie(start={"real_yield": 0.015})
    assert np.median(loose.generate().returns[:, 0, 2]) < -0.25
    (note,) = drifts(loose)
    assert "real_yield from 1.5% to 4.0%" in note and 'long_run = "start"' in note
    (note,) = drifts(loose.replace(long_run="start", parameters={"RMU": 0.03}))
    assert "to 3.0%" in note and "scenarios.parameters" in note
    with pytest.raises(alm.InputError, match=r"start\.inflation"):
        Wilkie(start={"consol_yield": 0.03}, long_run="start")


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_scenarios_extend_as_the_manual_says(sampling):
    source = Lognormal(log_mean=0.08, volatility=0.2, sampling=sampling, count=2048, years=3)
    first, more, longer = (
        source.replace(**keys).generate().returns for keys in ({}, {"count": 4096}, {"years": 6})
    )
    assert np.array_equal(first, more[:2048])
    assert np.array_equal(first, longer[:, :3]) == (sampling != "sobol")
