"""Profits in today's money: what is chosen on them, and how they are told."""

import math
import re

import numpy as np
import pytest

import alm
from alm.scenarios import HullWhite, Lognormal, ScenarioSet
from alm.unit_linked import Basis, Contract, Delta, Hedging, Naive, Optimal, Tuning

BASIS = Basis(rate=0.03, volatility=0.15)
WITHDRAWALS = Contract(guarantee_fee=0.005, withdrawal=0.05, term=30)
MOVING = HullWhite(
    curve=math.expm1(0.03),
    mean_reversion=0.05,
    rate_volatility=0.008,
    assets={"fund": {"type": "equity", "premium": 0.04, "volatility": 0.15}},
    count=1000,
    years=30,
    steps_per_year=4,
)
FIXED = Lognormal(log_mean=0.06, volatility=0.15, count=500)


def run(contract, scenarios, **keys):
    parts = {"contract": contract, "basis": BASIS, "scenarios": scenarios}
    return alm.run({"kind": "hedging", "strategies": [Naive(), Delta()]} | parts | keys)


def least_variance_weight(naive, delta):
    return np.cov(delta, delta - naive)[0, 1] / np.var(delta - naive, ddof=1)


def test_on_paths_with_their_own_rates_tails_and_mixes_go_by_present_values():
    mix = {"lambdas": [0], "baseline": ["delta"]}
    results = run(WITHDRAWALS, MOVING, mix=mix, hedging={"profits": True})
    at_horizon = results["profits"][["profit.naive", "profit.delta"]].to_numpy().T
    naive, delta = at_horizon / (1 + MOVING.generate().risk_free).prod(axis=1)
    own, best = results["strategies"].iloc[1], results["mix"].iloc[0]
    assert own["present_value_tail_mean05"] == pytest.approx(np.sort(delta)[:50].mean())
    assert own["tail_mean05"] == pytest.approx(np.sort(at_horizon[1])[:50].mean())
    weight = least_variance_weight(naive, delta)
    assert 0 < weight < least_variance_weight(*at_horizon) - 0.03
    assert best["weight.naive"] == pytest.approx(weight, abs=1e-4)
    mixed = weight * naive + (1 - weight) * delta
    assert best["present_value_q05"] == pytest.approx(np.quantile(mixed, 0.05), rel=1e-3)
    assert best["mean"] == pytest.approx(([weight, 1 - weight] @ at_horizon).mean(), rel=1e-3)
    assert results["comparison"]["present_value_sd_reduction"][0] == pytest.approx(
        1 - mixed.std() / delta.std(), abs=1e-4
    )
    assert f"average {own['present_value_tail_mean05']:.2f} in today's money" in results.summary()
    assert "wrong_model" in results.charts()


def test_on_paths_with_their_own_rates_keys_are_tuned_on_present_values():
    paths = MOVING.replace(rate_volatility=0.015)
    hedging = Hedging(WITHDRAWALS, BASIS, paths, [Delta(tune={"volatility": (0.05, 0.6)})])
    training, _ = Tuning(count=1000).run(hedging)
    tuned = training.strategies[0].volatility
    near = [Delta(name=str(x), volatility=tuned + x) for x in (-0.02, 0, 0.02)]
    result = Hedging(WITHDRAWALS, BASIS, training.scenarios, near).simulate()
    assert result.present_values.var().argmin() == 1 != result.profits.var().argmin()


@pytest.mark.parametrize(
    ("fee", "unit", "discount"), [(None, "at the horizon", 1), (0.02, "in today's money", 0.7408)]
)
def test_every_sentence_has_the_same_unit(fee, unit, discount):
    results = run(Contract(guarantee_fee=fee), FIXED, mix={"lambdas": [0]})
    said = [x for x in results.summary().split(". ") if re.search("profit|deviation", x)]
    assert len(said) == 6 and all(unit in sentence for sentence in said)
    own, best = results["strategies"].iloc[1], results["mix"].iloc[0]
    printed = re.findall(r"(?:deviation(?: of)?|average) (-?\d+\.\d+)", " ".join(said))
    expected = discount * np.array([own["sd"], own["tail_mean05"], best["sd"]])
    assert [float(printed[x]) for x in (0, 2, -1)] == pytest.approx(expected, abs=0.006)


def test_one_path_gives_its_profits_and_no_measure_of_risk():
    path = ScenarioSet([[[-0.2], [-0.1]]], ["fund"])
    results = run(Contract(term=2, guarantee_fee=0), path)
    table, said = results["strategies"], results.summary()
    assert table["mean"][0] == pytest.approx(-28)
    assert table.filter(regex=r"(^|_)(sd|q\d+|tail_mean\d+)$").isna().all(axis=None)
    assert f"is {-28 * math.exp(-0.06):.2f} under “naive” and" in said
    assert not re.search("deviation|risky|worst", said)
    assert "frontier" not in run(Contract(term=2), path, strategies=[Optimal(target=0)])
