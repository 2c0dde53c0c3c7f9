"""The optimal hedge, and the comparisons of strategies."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import alm
from alm import InputError
from alm.scenarios import Lognormal
from alm.unit_linked import Band, Basis, Book, Contract, Delta, Hedging, Naive, Optimal, price

BASIS = Basis(rate=0.06, volatility=0.2, transaction_cost=0.02)
FREE = BASIS.replace(transaction_cost=0)
PATHS = Lognormal(log_mean=0.08, volatility=0.2, count=40_000)
SINGLE = Contract(investment=1000, term=2)
CONTRACTS = [
    SINGLE,
    Contract(premium="monthly", investment=40, term=2, mortality=0.05),
    Contract(premium="annual", investment=400, term=3, mortality=0.03, lapse=0.1, fund_charge=0.01),
]


def study(contract, *strategies, basis=BASIS, scenarios=PATHS, wrong_paths=20, **options):
    parts = {"contract": contract, "basis": basis, "scenarios": scenarios, "strategies": strategies}
    parts |= {"wrong_model": {"count": wrong_paths}} if len(strategies) > 1 else {}
    return alm.run({"kind": "hedging", "hedging": {"frontier": False} | options} | parts)


@pytest.mark.parametrize("contract", CONTRACTS)
def test_the_program_s_value_is_the_simulated_one_and_no_rule_beats_it(contract):
    aimed = Optimal(name="aimed", target=5, log_mean=0.08)
    averse = Optimal(name="averse", risk_aversion=30, log_mean=0.08)
    bands = [Band(name=f"{x}", risk_aversion=x) for x in (30, 100, 300)]
    results = study(contract, aimed, averse, Naive(), Delta(months=3), *bands)
    programs = results["programs"]
    gaps = (programs["program_value"] - programs["simulated_value"]).abs()
    assert (
        gaps < 3 * programs["simulated_value_se"] + 0.01 * programs["program_value"].abs()
    ).all()
    hedging = Hedging(contract, BASIS, PATHS, [aimed, averse, Naive(), Delta(months=3), *bands])
    profits = hedging.simulate().profits
    assert np.square(profits - 5).mean().idxmin() == "aimed"
    assert np.exp(-0.03 * profits).mean().idxmin() == "averse"
    last = hedging.ledger(9).groupby("strategy", sort=False)["cash"].last()
    assert np.allclose(last, profits.iloc[8])


@pytest.mark.parametrize("keys", [{"target": 10}, {"risk_aversion": 8}])
def test_a_single_step_is_solved_as_by_direct_search(keys):
    contract = SINGLE.replace(term=1)
    normals = np.linspace(-6, 6, 24_001)
    growths, chances = np.exp(0.08 + 0.2 * normals), norm.pdf(normals) / norm.pdf(normals).sum()

    def loss(holding):
        cash = (price(contract, BASIS).premium - 1.02 * holding) * math.exp(0.06)
        profits = cash + 0.98 * holding * growths - 1000 * np.maximum(growths, 1)
        return chances @ (np.square(profits - 10) if "target" in keys else np.exp(-0.008 * profits))

    best = minimize_scalar(loss, bounds=(0, 2000))
    paths = PATHS.replace(count=100, steps_per_year=1)
    results = study(contract, Optimal(log_mean=0.08, **keys), scenarios=paths, ledger=1)
    value = math.sqrt(best.fun) if "target" in keys else -math.log(best.fun) / 0.008
    assert results["ledger"]["holding"][0] == pytest.approx(best.x, rel=0.01)
    assert results["programs"]["program_value"][0] == pytest.approx(value, abs=0.5)


@pytest.mark.parametrize("keys", [{"target": 0}, {"risk_aversion": 10}])
def test_with_no_costs_it_tends_to_delta_hedging(keys):
    gaps = []
    for steps in (6, 24):
        paths = Lognormal(log_mean=0.04, volatility=0.2, count=2000, steps_per_year=steps)
        hedging = Hedging(SINGLE, FREE, paths, [Optimal(**keys), Delta()])
        profits = hedging.simulate().profits
        gaps.append((profits["optimal"] - profits["delta"]).std() / profits["delta"].std())
    assert gaps[1] < 0.6 * gaps[0] < 0.1


def test_with_no_costs_a_utility_holds_merton_s_amount_beyond_the_hedge():
    hedging = Hedging(SINGLE, FREE, PATHS, [Optimal(risk_aversion=5, log_mean=0.08)])
    first = hedging.ledger().iloc[0]
    merton = (0.08 + 0.02 - 0.06) / 0.04 / 0.005 * math.exp(-0.12)
    assert first["holding"] - first["target"] == pytest.approx(merton, rel=0.05)


def test_the_band_is_where_it_stops_trading():
    results = study(SINGLE, Optimal(risk_aversion=30), scenarios=PATHS.replace(count=100))
    band = results["band"]
    assert (band["highest"] > band["lowest"]).all()
    hedging = Hedging(SINGLE, BASIS, PATHS, [Optimal(risk_aversion=30)])
    rows = [hedging.ledger(path).iloc[12] for path in range(1, 25)]
    for row in (x for x in rows if abs(x["trade"]) > 1e-6 and x["fund"] < band["fund"].max()):
        edge = np.interp(
            row["fund"], band["fund"], band["lowest" if row["trade"] > 0 else "highest"]
        )
        assert row["holding"] / row["fund"] == pytest.approx(edge, abs=0.01)
    assert 0 < sum(abs(row["trade"]) > 1e-6 for row in rows) < len(rows)


def test_the_frontier_beats_the_best_mix_and_the_optimal_hedge_joins_it():
    keys = {"contract": SINGLE, "basis": BASIS, "scenarios": PATHS.replace(count=10_000)}
    strategies = [
        Naive(),
        Delta(months=3),
        Band(risk_aversion=100),
        Optimal(target=0, log_mean=0.08),
    ]
    options = {"hedging": {"frontier_targets": [-10, 0]}, "mix": {"lambdas": [15]}}
    options |= {"tuning": {"count": 10_000}, "wrong_model": {"count": 20}}
    results = alm.run({"kind": "hedging", "strategies": strategies} | keys | options)
    frontier = results["frontier"]
    assert (frontier["sd_reduction"] > 3 * frontier["sd_reduction_se"]).all()
    assert frontier["mean"][1] == pytest.approx(results["strategies"]["mean"][3])
    assert results["mix"]["weight.optimal"][0] > 0.5
    assert "% lower at a mean of" in results.summary()


def test_with_no_drift_of_its_own_the_frontier_takes_the_scenarios():
    paths, options = PATHS.replace(count=10_000), {"frontier": True, "frontier_targets": [10]}
    default, told = (
        study(SINGLE, Optimal(risk_aversion=30, log_mean=x), scenarios=paths, **options)["frontier"]
        for x in (None, 0.08)
    )
    assert default["mean"][0] == pytest.approx(told["mean"][0], abs=0.3)


def test_high_costs_do_not_push_the_band_off_the_grid():
    dear = BASIS.replace(transaction_cost=0.1)
    row = study(SINGLE, Optimal(target=0, log_mean=0.08), basis=dear)["programs"].iloc[0]
    assert row["program_value"] == pytest.approx(row["simulated_value"], rel=0.03)


@pytest.mark.parametrize(
    ("keys", "options", "said"),
    [
        ({"target": 0}, {"premium_paid": 1250}, "pays costs on purpose"),
        ({"risk_aversion": 2000}, {}, "a few paths decide"),
        ({"target": 0, "volatility": 0.1}, {}, "If the scenarios are the lognormal ones"),
        ({"target": 0}, {}, ""),
    ],
)
def test_a_hedge_that_wastes_money_or_misses_its_value_gets_a_note(keys, options, said):
    hedge, paths = Optimal(log_mean=0.08, **keys), PATHS.replace(count=10_000)
    notes = study(SINGLE, hedge, scenarios=paths, **options).cases[0]["notes"]
    assert len(notes) == bool(said) and said in "".join(notes)


def test_the_wrong_markets_are_those_that_they_say():
    rules = [Naive(), Delta()]
    paths = PATHS.replace(count=10_000, sampling="antithetic")
    table = study(SINGLE, *rules, scenarios=paths, wrong_paths=10_000)["wrong_model"]
    markets = {
        "volatility": paths.replace(volatility=0.25, log_mean=0.08 - (0.25**2 - 0.2**2) / 2),
        "drift": paths.replace(log_mean=0.04),
    }
    for name, market in markets.items():
        direct = Hedging(SINGLE, BASIS, market, rules).simulate().summary()
        for column in ("mean", "sd", "tail_mean05"):
            assert np.allclose(table[f"wrong_{name}_{column}"], direct[column], atol=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contract": Contract(guarantee_fee=0.01)}, "with contract.guarantee_fee"),
        ({"book": Book(points=[{"term": 2, "fund": 1}])}, "with a book"),
        ({"basis": BASIS.replace(rate="eur-2025-12-31")}, "with a curve"),
        ({"basis": BASIS.replace(volatility=0)}, "volatility below 1%"),
        ({"scenarios": PATHS.replace(steps_per_year=1000)}, "2,000 steps"),
        ({"as_published": "sator-1976"}, 'with rule = "optimal"'),
    ],
)
def test_what_it_does_not_cover_is_refused_by_name(changes, message):
    parts = {"contract": SINGLE, "basis": BASIS, "scenarios": PATHS} | changes
    with pytest.raises(InputError, match=message):
        Hedging(strategies=[Optimal(target=0)], **parts).simulate()


def test_it_needs_one_objective():
    for keys in ({}, {"target": 0, "risk_aversion": 1}):
        with pytest.raises(InputError, match="either target or risk_aversion"):
            Optimal(**keys)
