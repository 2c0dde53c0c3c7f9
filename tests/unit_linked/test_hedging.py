import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from alm import InputError
from alm.reproduce import sator
from alm.scenarios import Lognormal, ScenarioSet
from alm.unit_linked import (
    Band,
    Basis,
    Book,
    Contract,
    Delta,
    Filter,
    Hedging,
    Leland,
    Naive,
    Tuning,
    price,
)
from benchmarks.baselines import hedge, single_premium_delta

BASIS = Basis(rate=0.06, volatility=0.2, transaction_cost=0.02)
FREE = BASIS.replace(transaction_cost=0)
FIVE = [Naive(), *(Delta(name=str(m), months=m) for m in (12, 6, 3, 1))]
ALL = [*FIVE, Filter(), Leland(months=2), Band()]
SINGLE = Contract(investment=1000, mortality=1 - 0.9873**0.1)
MONTHLY = Contract(premium="monthly", investment=100 / 12, age=35, mortality="soa:400")


def paths(count, **keys):
    return Lognormal(
        **{"log_mean": 0.08, "volatility": 0.2, "count": count, "steps_per_year": 12} | keys
    )


@pytest.mark.parametrize("monthly", [False, True])
def test_profits_match_a_plain_numpy_simulator_path_by_path(monthly):
    deaths, scenarios = [0.02, 0.05, 0.1], paths(300, years=3).generate()
    contract = Contract(premium="monthly" if monthly else "single", term=3, mortality=deaths)
    value, alive = price(contract, BASIS), np.cumprod([1, 0.98, 0.95])

    def tabulated(month, fund):
        return alive[month // 12] * value.delta(month / 12, fund)

    delta = tabulated if monthly else single_premium_delta(100, deaths)
    expected = hedge(
        1 + scenarios.returns[..., 0].T, 100, monthly, value.premium, deaths, delta, [12, 6, 3, 1]
    )
    found = Hedging(contract, BASIS, scenarios, FIVE).simulate().profits.to_numpy().T
    assert abs(found - expected).max() < 1e-4 * 100 * (36 if monthly else 1)


@pytest.mark.parametrize(
    ("contract", "premium", "trial"),
    [
        (
            SINGLE,
            1083.06,
            {
                "mean": [52.7, -10.4, -14.6, -21.6, -40.1],
                "sd": [88.6, 53.7, 39.3, 30.7, 30.5],
                "transaction_costs": [75.6, 80.7, 85.0, 90.7, 104.8],
            },
        ),
        (
            MONTHLY,
            8.9828,
            {"mean": [32.2, -1.2, -2.2, -4.6, -11.7], "sd": [63.3, 37.9, 29.1, 21.9, 17.6]},
        ),
    ],
)
def test_independent_trials_hold_within_sampling_error(contract, premium, trial):
    summary = Hedging(contract, BASIS, paths(20_000), FIVE).simulate().summary()
    assert price(contract, BASIS).premium == pytest.approx(premium, rel=3e-5)
    for name, figures in trial.items():  # the trials have errors of their own, taken to be as large
        assert (abs(summary[name] - figures) < 3 * 2**0.5 * summary[f"{name}_se"] + 0.05).all(), (
            name
        )


def test_sator_s_paths_replay_within_a_cent():
    rows = [row for row in sator.paths() if row["column"] == "profit"]
    assert len(rows) == 6
    assert max(abs(row["ours"] - row["published"]) for row in rows) < 0.01


def test_sator_s_convention_overstates_costs_at_any_step_size():
    basis = Basis(rate=0.06, volatility=sator.VOLATILITY, transaction_cost=0.01)
    monthly = paths(4000, volatility=sator.VOLATILITY).generate()
    yearly = ScenarioSet((1 + monthly.returns).reshape(-1, 10, 12, 1).prod(axis=2) - 1, ["fund"])
    fine, coarse = (
        Hedging(Contract(), basis, s, [Delta(months=12)], as_published="sator-1976").simulate()
        for s in (monthly, yearly)
    )
    assert np.allclose(fine.profits, coarse.profits, atol=0.02)
    assert coarse.figures["delta"]["mean"].value == pytest.approx(-6.9, abs=0.2)


@pytest.mark.parametrize(
    "contract", [SINGLE, MONTHLY.replace(lapse=0.05, fund_charge=0.01, load=0.03)]
)
def test_without_costs_the_sd_falls_as_the_square_root_of_the_interval(contract):
    strategies = [Delta(name=str(n), steps=n) for n in (1, 4)]
    result = (
        Hedging(contract.replace(term=3), FREE, paths(10_000, steps_per_year=96), strategies)
        .simulate()
        .summary()
    )
    assert result["sd"][1] / result["sd"][0] == pytest.approx(2, rel=0.06)


def test_on_risk_neutral_paths_every_strategy_breaks_even_without_costs():
    contract = Contract(
        premium="annual", mortality=0.03, lapse=0.04, guarantee_growth=0.02, fund_charge=0.01
    )
    summary = Hedging(contract, FREE, paths(40_000, log_mean=0.04), ALL).simulate().summary()
    assert (abs(summary["mean"]) < 3.5 * summary["mean_se"]).all()


def test_with_no_volatility_nothing_is_gained_or_lost():
    basis = Basis(rate=0.02, volatility=0)
    hedging = Hedging(
        MONTHLY.replace(guarantee_growth=0.04), basis, paths(2, log_mean=0.02, volatility=0), ALL
    )
    assert np.allclose(hedging.simulate().profits, 0, atol=1e-8)


@pytest.mark.parametrize("convention", [None, "brennan-schwartz-1979", "sator-1976"])
def test_the_ledger_ends_at_the_profit(convention):
    hedging = Hedging(MONTHLY, BASIS, paths(1100), ALL[4:], as_published=convention)
    ledger = hedging.ledger(1030).groupby("strategy", sort=False)
    assert np.allclose(ledger["cash"].last(), hedging.simulate().profits.iloc[1029])
    if convention is None:
        assert np.allclose(ledger["cost"].sum(), 0.02 * ledger["trade"].agg(lambda x: abs(x).sum()))


def test_the_figures_describe_the_profits():
    scenarios = paths(3000).generate()
    result = Hedging(SINGLE, BASIS, scenarios, FIVE, losses=[150]).simulate()
    profits, row = result.profits["3"], result.summary().iloc[3]
    below = (1 + scenarios.returns).prod(axis=(1, 2)) < 1
    expected = (
        profits.quantile(0.05),
        profits.nsmallest(150).mean(),
        (profits < -150).mean(),
        profits[below].mean(),
        below.mean(),
        40,
        0,
    )
    assert tuple(
        row[
            [
                "q05",
                "tail_mean05",
                "loss_chance.150",
                "exercised_mean",
                "exercise_chance",
                "revisions",
                "revisions_sd",
            ]
        ]
    ) == pytest.approx(expected)
    assert result.correlations()["correlation"][0] == pytest.approx(
        result.profits.corr().iloc[0, 1]
    )


def test_threads_do_not_change_the_result(monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("ALM_THREADS", threads)
        found.append(Hedging(MONTHLY, BASIS, paths(9000), FIVE).simulate().summary())
    assert found[0].equals(found[1])


def test_later_returns_never_change_an_earlier_trade():
    first = paths(2).generate().returns
    second = np.where(np.arange(120)[:, None] < 50, first, -first)
    old, new = (
        Hedging(MONTHLY, BASIS, ScenarioSet(r, ["f"], steps_per_year=12), ALL).ledger()
        for r in (first, second)
    )
    assert old[old["step"] <= 50].equals(new[new["step"] <= 50])
    assert not old[old["step"] == 51].equals(new[new["step"] == 51])


def test_leland_s_volatility_and_the_band_s_edge_match_their_formulas():
    leland = 0.2 * math.sqrt(1 + math.sqrt(2 / math.pi) * 0.04 / (0.2 * 0.5))
    assert Leland(months=3).hedge_volatility(BASIS, 12) == pytest.approx(leland)
    first = Hedging(Contract(term=2), BASIS, paths(2), [Band(risk_aversion=50)]).ledger().iloc[0]
    gamma = stats.norm.pdf(0.08 * 2 / (0.2 * 2**0.5)) / (100 * 0.2 * 2**0.5) / 0.98
    width = 100 * (1.5 * 0.02 * math.exp(-0.12) * 100 * gamma**2 / 0.5) ** (1 / 3)
    assert first["target"] - first["holding"] == pytest.approx(width, rel=1e-3)


def test_strategies_reduce_to_monthly_deltas_in_their_limits():
    strategies = [Delta(), Filter(threshold=0), Leland(scale=0), Band(risk_aversion=1e18)]
    profits = Hedging(MONTHLY, BASIS, paths(200), strategies).simulate().profits
    assert np.allclose(profits.sub(profits["delta"], axis=0), 0, atol=1e-3)


def test_tuning_finds_a_minimum_on_paths_of_its_own():
    hedging = Hedging(SINGLE, BASIS, paths(500), [Leland(tune={"scale": (0, 3)})])
    training, reported = Tuning(count=3000).run(hedging)
    assert reported.scenarios is hedging.scenarios
    assert not np.allclose(
        training.scenarios.generate().returns[:500], hedging.scenarios.generate().returns
    )
    scale = reported.strategies[0].scale
    near = replace(
        training, strategies=[Leland(name=str(d), scale=scale + d) for d in (-0.15, 0, 0.15)]
    )
    assert near.simulate().profits.var().argmin() == 1


@pytest.mark.parametrize(
    ("contract", "point"),
    [
        (MONTHLY, {"premium": 100 / 12}),
        (SINGLE, {"premium": 1000}),
        (SINGLE, {"fund": 1000, "guarantee": 1000}),
    ],
)
def test_a_book_of_one_policy_is_the_single_contract(contract, point):
    alone = Hedging(contract, BASIS, paths(1500), ALL)
    book = replace(alone, book=Book(points=[{"term": 10, "count": 3} | point])).simulate()
    assert np.allclose(book.profits, 3 * alone.simulate().profits)
    assert np.allclose(book.netting()["saving"], 0)


BOOK = """Age,Term,Duration so far,Fund value,Guarantee,Premium,Count
30,5,0,0,0,10,7
40,8,6.5,900,800,10,2
50,10,6,700,1000,0,3
"""


def test_a_book_in_force_breaks_even_and_adds_up_without_costs(write, monkeypatch):
    monkeypatch.setattr("alm.unit_linked.hedging.simulator._WAVE_BYTES", 5_000_000)
    contract, book = MONTHLY.replace(mortality=0.05), Book(file=write("book.csv", BOOK))
    hedging = Hedging(contract, FREE, paths(10_000, log_mean=0.04), FIVE, book)
    result = hedging.simulate()
    summary = result.summary()
    assert (abs(summary["mean"]) < 3.5 * summary["mean_se"]).all()
    assert summary["sd"][4] < summary["sd"][0] / 5
    assert result.netting()["mean_gain"][4] == pytest.approx(0, abs=1e-7)
    assert hedging.ledger(7)["cash"].iloc[-1] == pytest.approx(result.profits["1"][6])
    assert (replace(hedging, basis=BASIS).simulate().netting()["saving"] > 0).all()


def test_faults_are_named(write):
    with pytest.raises(InputError, match="row 3: the duration"):
        Book(file=write("book.csv", BOOK.replace("6.5", "8"))).read()
    with pytest.raises(InputError, match="not a whole number of the scenarios' steps"):
        Hedging(SINGLE, BASIS, paths(2, steps_per_year=2), FIVE).simulate()
    with pytest.raises(InputError, match="monthly premiums need monthly steps"):
        Hedging(MONTHLY, BASIS, paths(2, steps_per_year=1), [Naive()]).simulate()
    with pytest.raises(InputError, match="cover 5 years"):
        Hedging(SINGLE, BASIS, paths(2, years=5), FIVE).simulate()


@pytest.mark.parametrize("premium", ["single", "annual", "monthly"])
def test_the_simulator_s_tables_match_the_pricer(premium):
    contract = Contract(premium=premium, term=4, lapse=0.1, guarantee_growth=0.05, fund_charge=0.02)
    ledger = Hedging(contract, FREE, paths(2, volatility=0.4), [Delta()]).ledger()[:-1]
    value = price(contract, FREE)
    exact = [0.9 ** (x.step // 12) * value.delta(x.time, x.fund) for x in ledger.itertuples()]
    assert np.allclose(ledger["target"] / ledger["fund"], exact, rtol=0, atol=2e-4)
    assert ledger["premium"][0] == pytest.approx(value.premium, rel=1e-7)
