import pickle

import numpy as np
import pytest
from scipy import stats

from alm import InputError
from alm.scenarios import Lognormal, Resampled, ScenarioSet, Shocks, TwoRegime, Wilkie, summarise

CALM = {f"{series}SD": 0 for series in "QYDCBRZE"}


def test_wilkie_without_noise_gives_the_hand_worked_returns():
    found = Wilkie(count=2, parameters=CALM).generate()
    assert np.allclose(found.returns, [0.061576, 0.0775, 0.090047, 0.108491, 0.129065], atol=5e-7)
    assert np.allclose(found.benchmark, 0.0775)
    assert np.array_equal(found.risk_free, found.returns[..., 0])


def test_wilkie_moments_match_an_independent_trial():
    moments = summarise(Wilkie(count=40_000).generate())["moments"]
    assert np.allclose(
        100 * moments["annualised_mean"], [6.45, 7.83, 9.06, 11.03, 13.14], atol=0.08
    )
    assert np.allclose(100 * moments["annualised_sd"], [1.29, 1.63, 3.17, 4.92, 2.99], atol=0.07)


@pytest.mark.parametrize("consols", [0.02, 0.09])
def test_wilkie_starts_from_given_yields(consols):
    start = {"inflation": 0.02, "consol_yield": consols, "short_rate": 0.01}
    found = Wilkie(count=2, years=200, start=start, parameters=CALM).generate()
    assert (found.benchmark[0, 0], found.risk_free[0, 0]) == pytest.approx((consols, 0.01))
    assert found.benchmark[0, 1] == pytest.approx(consols, abs=0.004)
    assert found.benchmark[0, -1] == pytest.approx(0.0775, abs=1e-4)


def test_the_2011_calibration_changes_only_its_own_parameters():
    found = Wilkie(count=2, calibration=2011, parameters=CALM).generate()
    assert found.returns[0, 0, 1:3] == pytest.approx([0.043 + 0.0223, np.exp(0.043) * 1.04 - 1])


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_a_seed_gives_the_same_scenarios_whatever_the_count_or_threads(sampling, monkeypatch):
    source = Wilkie(count=2500, years=3, sampling=sampling)
    monkeypatch.setenv("ALM_THREADS", "1")
    first = source.generate().returns
    monkeypatch.setenv("ALM_THREADS", "3")
    assert np.array_equal(source.replace(count=4000).generate().returns[:2500], first)
    assert not np.allclose(source.replace(seed=2).generate().returns, first)
    assert len(np.unique(first[:, 0, 3])) == 2500


@pytest.mark.parametrize("steps", [1, 12, 52])
def test_lognormal_has_its_moments_at_any_step(steps):
    keys = {
        "log_mean": [0.03, 0.08],
        "volatility": [0.05, 0.2],
        "correlations": [[1, -0.6], [-0.6, 1]],
    }
    found = Lognormal(
        assets=["a", "b"], count=20_000, years=1, steps_per_year=steps, **keys
    ).generate()
    logs = np.log1p(found.returns).sum(axis=1)
    assert np.allclose(logs.mean(axis=0), keys["log_mean"], atol=0.005)
    assert np.allclose(logs.std(axis=0), keys["volatility"], rtol=0.02)
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(-0.6, abs=0.015)


def test_antithetic_neighbours_mirror_each_other():
    source = Lognormal(log_mean=0.05, volatility=0.2, sampling="antithetic")
    logs = np.log1p(source.generate().returns)
    assert np.allclose(logs[0::2] + logs[1::2], 0.1)


def test_two_regimes_have_the_chain_s_variance_and_serial_correlation():
    source = TwoRegime(
        log_mean=(0.24, -0.36), volatility=(0.1, 0.25), switch=(0.04, 0.2), count=20_000
    )
    logs, wild = np.log1p(source.generate().returns[..., 0]), 0.04 / 0.24
    between = wild * (1 - wild) * 0.05**2
    variance = ((1 - wild) * 0.1**2 + wild * 0.25**2) / 12 + between
    assert logs.mean() == pytest.approx(0.02 - 0.05 * wild, abs=2e-4)
    assert logs.var() == pytest.approx(variance, rel=0.02)
    serial = np.corrcoef(logs[:, 1:].ravel(), logs[:, :-1].ravel())[0, 1]
    assert serial == pytest.approx(between * 0.76 / variance, abs=0.005)


def test_resampling_shifts_the_mean_and_keeps_blocks_together():
    history = [0.1, -0.2, 0.3, 0.0, 0.05]
    drawn = (
        Resampled(returns=history, mean=0.06, block=3, years=6, count=5000)
        .generate()
        .returns[..., 0]
    )
    places = abs(drawn[..., None] - 0.01 - np.array(history)).argmin(axis=2)
    assert np.allclose(np.array(history)[places] + 0.01, drawn)
    assert (np.diff(places[:, :3]) % 5 == 1).all()
    assert stats.chisquare(np.bincount((places[:, 3] - places[:, 2]) % 5)).pvalue > 0.001


def test_a_set_cannot_be_changed_even_through_its_source_or_a_pickle():
    given = np.zeros((2, 3, 1))
    found = ScenarioSet(given, ["a"], risk_free=0.01)
    given += 1
    for copy in (found, pickle.loads(pickle.dumps(found))):
        assert not copy.returns.any()
        with pytest.raises(ValueError, match="read-only"):
            copy.returns[0, 0, 0] = 1
        with pytest.raises(AttributeError):
            copy.assets = ("b",)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_a_bad_return_is_named(bad):
    returns = np.zeros((4, 3, 2))
    returns[2, 1, 1] = bad
    with pytest.raises(InputError, match="scenario 3, step 2, b"):
        ScenarioSet(returns, ["a", "b"])


def test_shocks_do_what_they_say_and_nothing_else(wilkie):
    shocks = Shocks(
        shift={"cash": -0.02, "benchmark": 0.01},
        scale={"shares": 2},
        crash={"property": 0.3},
        crash_year=3,
    )
    shocked = shocks.apply(wilkie)
    old, new = wilkie.returns, shocked.returns
    assert np.allclose(new[..., 0], old[..., 0] - 0.02)
    assert np.array_equal(new[..., 1:3], old[..., 1:3])
    assert np.allclose(np.log1p(new[..., 3]).std(axis=0), 2 * np.log1p(old[..., 3]).std(axis=0))
    assert np.allclose(np.log1p(new[..., 3]).mean(axis=0), np.log1p(old[..., 3]).mean(axis=0))
    assert np.allclose((1 + new[..., 4]) / (1 + old[..., 4]), np.where(np.arange(10) == 2, 0.7, 1))
    assert np.allclose(shocked.benchmark, wilkie.benchmark + 0.01)
    assert np.array_equal(shocked.risk_free, wilkie.risk_free)


def test_the_summary_s_tails_match_the_lognormal_s():
    source = Lognormal(log_mean=0.06, volatility=0.2, years=20, steps_per_year=4, count=20_000)
    wealth = summarise(source.generate())["wealth"]
    exact = np.exp(0.06 * wealth["year"] + 0.2 * wealth["year"] ** 0.5 * stats.norm.ppf(0.025))
    assert list(wealth["year"]) == [1, 5, 10, 20]
    assert (abs(wealth["q2.5"] - exact) < 3.5 * wealth["q2.5_se"]).all()
