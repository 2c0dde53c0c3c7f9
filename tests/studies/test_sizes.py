"""Sizes that cannot run are refused by their own key, and long runs are announced."""

import numpy as np
import pytest

import alm
from alm import InputError, machine
from alm.curves import Curve
from alm.scenarios import ScenarioSet
from alm.studies import runner
from alm.studies.plan import Plan

MARKET = {"model": "hull-white", "curve": 0.03, "mean_reversion": 0.05, "rate_volatility": 0.01}
MARKET |= {"count": 20, "assets": {"bonds": {"type": "bond", "maturity": 5}}}
STUDY = {"kind": "with-profits", "scenarios": MARKET, "capital": {"regime": "solvency-ii-2016"}}
SMITH_WILSON = {"extrapolation": "smith-wilson", "ultimate_rate": 0.033}


def shares(count):
    return {f"e{i}": {"type": "equity", "volatility": 0.2} for i in range(count)}


def quotes(count, key):
    return {"maturities": np.linspace(1, 100, count).tolist(), key: [0.03] * count}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios.count": 10**11}, "scenarios.count: .* GB"),
        ({"valuation.count": 10**11}, "valuation.count: .* GB"),
        ({"validation.count": 10**11}, "validation.count: .* GB"),
        ({"valuation.scenarios": MARKET | {"count": 10**11}}, "valuation.scenarios.count: .* GB"),
        ({"scenarios.assets": shares(1000)}, "scenarios: assets: 1,001 assets .* limit of 1,000"),
        ({"capital.stresses": {f"s{i}": {} for i in range(1001)}}, "capital: stresses: 1,001 are"),
        ({"scenarios.curve": quotes(1201, "zero_rates") | SMITH_WILSON}, "scenarios.curve: matur"),
    ],
)
def test_a_study_that_is_too_large_is_refused_before_it_runs(changes, message):
    with pytest.raises(InputError, match=f"^{message}"):
        Plan(STUDY, changes).check()


def test_the_limits_of_a_curve():
    monthly = {"swap_rates": [0.03] * 3, "coupons_per_year": 12, "alpha": 0.1} | SMITH_WILSON
    assert Curve(maturities=[1, 10, 100], **monthly).zero_rate(1) == pytest.approx(0.0304, abs=1e-4)
    assert Curve(maturities=[1, 10, 101], last_liquid=10, **monthly).zero_rate(1) > 0.03
    for keys, message in (
        (monthly | {"maturities": [1, 10, 101]}, "coupons_per_year: .* 1,212 dates"),
        (quotes(2401, "swap_rates"), "maturities: 2,401 par rates"),
        (quotes(100_001, "zero_rates"), "maturities: 100,001 quotes"),
    ):
        with pytest.raises(InputError, match=message):
            Curve(**keys)


def test_scenarios_in_memory_have_the_same_limit_on_assets():
    with pytest.raises(InputError, match="1,001 assets"):
        ScenarioSet(np.zeros((2, 1, 1001)), [*shares(1001)])


def test_a_book_whose_run_off_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e6)
    points = [{"liability": 1, "term": 100, "age": age} for age in range(100)]
    with pytest.raises(InputError, match=r"^fund\.book: 100 kinds .* Group the points"):
        Plan(STUDY, {"fund.book.points": points}).check()


class StartedError(Exception):
    pass


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({}, None),
        ({"scenarios.assets": shares(400)}, "cut scenarios.assets."),
        ({"scenarios.assets": shares(400), "portfolio.weights": {"bonds": 1}}, None),
        ({"solver.method": "pyomo", "scenarios.count": 5000}, "cut scenarios.count."),
        (
            {"valuation.count": 10**6, "limits.solvency_ratio": 2, "sweep.fund.guarantee": [0] * 5},
            "cut valuation.count, or its 5 cases.",
        ),
    ],
)
def test_a_long_run_says_so_before_its_first_case(changes, advice, monkeypatch, caplog):
    def stop(*_):
        raise StartedError

    monkeypatch.setattr(runner, "LocalWorkers", stop)
    with pytest.raises(StartedError):
        alm.run(STUDY, changes)
    assert [line.endswith(advice) for line in caplog.messages] == ([True] if advice else [])
