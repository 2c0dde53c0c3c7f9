"""Every key changes a result, is refused, gets a note that it has no effect, or is exempt here.

A new key fails these tests until it has a value to try, or an exemption with its reason.
"""

import json
from pathlib import Path

import pytest

import alm
from alm.scenarios import Wilkie, write_scenarios
from alm.spec import Spec
from alm.studies.kinds import Study
from alm.studies.plan import Plan
from alm.studies.record import plain_columns
from alm.studies.schema import tables_in

READING = "It settles how a file is read, and the run says what it read."
NAME = "It is only a name."
SEARCH = "It steers the search, which should reach the same answer."
EXEMPT = {
    "kind": "It makes another study.",
    "rule": "It chooses the class whose keys are tried.",
    "model": "It chooses the class whose keys are tried.",
    "title": "It only heads the report.",
    "Goal": "Its keys are tried with the values that they solve for, in test_running.py.",
    "ModelPoint": "These are the data of a book, which test_hedging.py varies.",
    "Lognormal.assets": NAME,
    "Resampled.asset": NAME,
    "Swaption": "These are market data, which test_hull_white.py varies.",
    **dict.fromkeys(("Asset.type", "Asset.rating"), "It matters only to capital: test_capital.py."),
    **dict.fromkeys(
        (
            "EquityRules",
            "SpreadRules",
            "LifeRules",
            "OperationalRules",
            "MinimumRules",
            "InterestRules",
        ),
        "Which of a regime's figures bite depends on the fund. A case that changes nothing says so.",
    ),
    "DynamicLapse.most_fall": "It bites only if the fund beats the market: test_book_value.py.",
    "Line": "These are the data of the holdings, which test_book_value.py varies.",
    "Holdings": "These say how the holdings are read, which test_holdings.py varies.",
    "Holding": "These describe an asset, and test_formula.py varies them.",
    "Curve.calibration": "It only supplies other keys.",
    "History": READING,
    "ScenarioFile.files": READING,
    "ScenarioFile.values": READING,
    "ScenarioFile.risk_free_timing": READING,
    "ScenarioFile.risk_free_period": READING,
    "DecrementRates": "These are the keys of a decrement again, for one sex.",
    "ScenarioFile.steps_per_year": READING,
    "Solver.method": SEARCH,
    "Validation.tolerance": "It only decides when to warn.",
}
EXEMPT_WITH_A_FILE = (
    "sheet",
    "decimal",
    "unit",
    "part",
    "header_row",
    "column",
    "columns",
    "where",
    "ages",
    "sex_codes",
)
EXEMPT_WHEN_OPTIMISING = ("points", "starts", "max_iterations")

# By key, or by class and key. The values that differ from the study's own are tried until one tells.
TRIALS = {
    **{"sheet": ["a"], "decimal": [","], "unit": ["percent"], "part": [1], "header_row": [1]},
    **{"column": ["a"], "columns": [{"a": "b"}], "where": [{"a": 1}]},
    **{"count": [40, 50], "years": [3, 4, 20], "steps_per_year": [2, 4], "seed": [2], "draw": [1]},
    **{
        "sampling": ["antithetic", "random"],
        "risk_free": [0.01],
        "benchmark": [0.07],
        "file": ["other.csv"],
    },
    **{"ages": ["issue"], "sex": ["female"], "sex_codes": [{"0": "male"}]},
    "expected_returns": [{"shares": 0.01}],
    **{"calibration": ["2011"], "parameters": [{"ZMU": 0.05}], "long_run": ["start"]},
    **dict.fromkeys(("inflation", "dividend_yield", "consol_yield", "short_rate"), (0.06,)),
    **{"real_yield": [0.02], "property_yield": [0.05]},
    "Lognormal.correlations": [[[1, 0.5], [0.5, 1]]],
    **{
        "log_mean": [0.02, 0.07],
        "volatility": [0.25],
        "switch": [[0.3, 0.3]],
        "TwoRegime.start": [2],
    },
    **{"TwoRegime.log_mean": [[0.0, 0.0]], "TwoRegime.volatility": [[0.3, 0.4]]},
    **{"asset": ["bonds", "shares"], "returns": [[0.1, -0.3]], "mean": [0.0]},
    **{"reinvest": [True], "block": [2]},
    **{
        "scale": [1.5],
        "shift": [{"risk_free": 0.01}],
        "crash": [{"shares": 0.2}],
        "crash_year": [2],
    },
    **{"rates": [[0.07]], "table": ["ages.csv", "other-ages.csv"], "multiplier": [2], "age": [45]},
    **{"guarantee": [0.05], "participation": [0.7], "equity_ratio": [0.08], "share": [0.3]},
    **{"market_weight": [0.3], "solvency_weight": [0.6]},
    **{"liability": [1.1], "equity": [0.07], "Opening.assets": [1.3], "Opening.bonus": [0.1]},
    **dict.fromkeys(("free_assets", "default", "health", "recoverable"), (0.01,)),
    **dict.fromkeys(("volatility_adjustment", "government_spreads"), (0.002,)),
    **dict.fromkeys(("profit_reserve", "gains_reserve", "book_yield", "credited"), (0.01,)),
    **dict.fromkeys(("retained", "surrender_charge", "income", "turnover"), (0.02,)),
    **{"accounts": ["book", "market"], "gains_years": [3], "round_guarantees": [0.01]},
    **{"memory": [0.9], "Smoothed.spread": [0.03], "fall_threshold": [-0.05], "fall_slope": [0.1]},
    **{"reduced_share": [0.8], "duration": [1, 2]},
    **{"risk_aversion": [3], "wealth": ["surplus", "residual"], "tax": [0.3]},
    **{"min": [{"shares": 0.35}], "max": [{"shares": 0.05}], "rebalancing_cost": [0.01]},
    **dict.fromkeys(("weights", "current", "safe", "growth"), ({"shares": 1},)),
    **{"intercept": [1], "solvency_slope": [3], "time_slope": [2]},
    **{"Group.assets": [["cash"]], "Group.min": [0.1], "Group.max": [0.7]},
    **{"guarantee_cost": [0.5], "injection_cvar": [0.9], "cvar_level": [0.8], "payout": [0.5]},
    **{"Solver.points": [16], "starts": [1], "max_iterations": [200]},
    **{"replications": [3], "confidence": [0.8], "holdout": [0.4]},
    **{
        "Contract.premium": ["annual", "single"],
        "investment": [70],
        "term": [3, 5],
        "load": [0.05],
    },
    **{"guarantee_share": [1.05], "guarantee_growth": [0.01], "guarantee_amount": [105]},
    **{"death_guarantee": [True, False], "fund_charge": [0.01]},
    **{"rate": [0.025], "transaction_cost": [0.02], "reserve_interest": [0.03]},
    **{"capital_gains_tax": [0.2], "dividend_tax": [0.3], "dividend_yield": [0.03]},
    **{"times": [[0.5]], "funds": [[77]], "growths": [[0.2]]},
    **{"name": ["renamed"], "tune": [{"volatility": [0.1, 0.15]}], "tune_lambda": [50]},
    **{"months": [24], "steps": [2], "threshold": [0.5]},
    **{"as_published": ["sator-1976"], "losses": [[1]], "ledger": [1], "premium_paid": [90]},
    **{"HedgingOptions.profits": [True], "OutsideMix.profits": ["other-profits.csv"]},
    "Book.file": ["other-book.csv"],
    **{"lambdas": [[3]], "target_mean": [-50], "risk": ["cvar"], "baseline": [["naive"]]},
    **{"StrategyMix.min": [{"naive": 0.9}], "StrategyMix.max": [{"naive": 0.0, "delta": 0.0}]},
    **{
        "OutsideMix.min": [{"a": 0.9}],
        "OutsideMix.max": [{"a": 0.0}],
        "names": [["b", "a"], ["a"]],
    },
    **{"means": [[1, 9]], "sds": [[4, 1]], "correlations": [[[1, 0.5], [0.5, 1]]]},
    **{
        "measure": ["risk-neutral", "real-world"],
        "mean_reversion": [0.2],
        "rate_volatility": [0.02],
    },
    **{"term_premium": [0.01], "benchmark_maturity": [3], "maturity": [4], "rating": ["BBB"]},
    **{"type": ["property"], "Asset.premium": [0.06], "basis_points": [True]},
    "HullWhite.correlations": [[["rates", "shares", 0.5]]],
    **{"maturities": [[1, 4, 20, 30]], "zero_rates": [[0.0] * 4], "swap_rates": [[0.01] * 4]},
    **{"Curve.calibration": ["eur-2025-12-31"], "Curve.name": ["Euro"], "date": ["2025-01-31"]},
    **{"values": ["swap-rates"], "coupons_per_year": [2], "credit_adjustment": [0.002]},
    **{"extrapolation": ["flat-forward", "smith-wilson"], "ultimate_rate": [0.04], "alpha": [0.3]},
    **{"last_liquid": [5], "convergence": [40], "llfr_weights": [[0, 0, 0.5, 0.5]]},
    **{
        "regime": ["solvency-ii-2027", "solvency-ii-2016"],
        "terminal_bonus_on_exit": [1],
        "per_policy": [0.01],
        "overhead": [0.01],
    },
    **{"Expenses.share": [0.01], "DynamicLapse.threshold": [-0.05], "slope": [1], "most": [0.001]},
    **{"solvency_ratio": [2], "symmetric_adjustment": [0.05], "fall": [0.1], "premiums": [0.5]},
    **{"Stress.fall": [{"shares": 0.1}], "Stress.rates": [0.01], "spreads": [0.01], "decay": [0.5]},
    **{"earlier_premiums": [0.01], "cost_of_capital": [0.03], "floor": [1]},
    "Capital.correlations": [{"market_life": 0.9}],
    **{"levels": [[0.8]], "fund": [60], "risk_premium": [0.2]},
    **{"guarantee_fee": [0.01, 0.02], "maturity_guarantee": [False, True], "ratchet": [1, 0.5]},
    **{"withdrawal": [0.3, 0.4], "withdrawals_per_year": [2], "for_life": [True, False]},
    **{
        "exits": ["monthly", "yearly"],
        "least": [0.9],
        "reserve_level": [0.6],
        "capital_level": [0.9],
    },
    "cash": ["scenarios", "basis"],
    **{"drift": [0.02], "WrongModel.count": [25], "WrongModel.volatility": [2], "target": [3]},
    **{"frontier": [False], "frontier_targets": [[2]]},
}

WILKIE = {"model": "wilkie", "count": 30, "years": 4}
LOGNORMAL = {"model": "lognormal", "assets": ["shares", "bonds"], "count": 30, "steps_per_year": 1}
LOGNORMAL |= {"log_mean": 0.03, "volatility": 0.2}
TWO_REGIME = {"model": "two-regime", "asset": "shares", "count": 30, "log_mean": [0.1, -0.1]}
TWO_REGIME |= {"volatility": [0.1, 0.3], "switch": [0.1, 0.2]}
RESAMPLED = {"model": "resampled", "asset": "shares", "count": 30, "returns": [0.3, -0.2, 0.05]}
FILE = {"file": "wilkie.csv", "years": 4}
CURVE = {
    "maturities": [1, 5, 20, 30],
    "swap_rates": [0.02, 0.025, 0.03, 0.028],
    "ultimate_rate": 0.033,
}
SWAPTION = {"expiry": 5, "tenor": 5, "volatility": 0.007}
MARKET = {"model": "hull-white", "count": 30, "curve": 0.03, "mean_reversion": 0.05}
MARKET |= {"rate_volatility": 0.01, "assets": {"cash": {"type": "bond", "maturity": 2}}}
MARKET["assets"] |= {"shares": {"type": "equity", "premium": 0.03, "volatility": 0.2}}
LAND = {"type": "property", "volatility": 0.1}
MIX = {"weights": {"shares": 0.6, "cash": 0.4}}
DYNAMIC = {"safe": {"cash": 1}, "growth": {"property": 0.5, "shares": 0.5}}
DYNAMIC |= {"intercept": 0, "solvency_slope": 1, "time_slope": 1}
GROUP = {"groups": {"risky": {"assets": ["shares"], "max": 0.9}}}
BASIS = {"rate": 0.04, "volatility": 0.2}
COSTLY = BASIS | {"transaction_cost": 0.01}
SHARES = {"asset": "shares", "term": 2}
SOLD = SHARES | {"guarantee_fee": 0.01, "lapse": 0.1, "exits": "monthly", "expenses": {}}
SOLD |= {"dynamic_lapse": {"threshold": 0.9}}
OPTIMISED = {"portfolio": {}, "solver": {"points": 8, "starts": 1}}
OPTIMISED |= {"validation": {"count": 20, "replications": 2}}


def with_profits(**keys):
    return {"kind": "with-profits", "scenarios": WILKIE, "portfolio": MIX} | keys


def hedging(*rules, **keys):
    strategies = [{"rule": rule} if isinstance(rule, str) else rule for rule in rules]
    study = {"kind": "hedging", "scenarios": LOGNORMAL, "contract": SHARES, "basis": BASIS}
    return study | {"strategies": strategies} | keys


STUDIES = {
    "a given mix": with_profits(fund={"lapse": 0.02, "opening": {"equity": 0.05}}, limits=GROUP),
    "the Italian policy": with_profits(
        scenarios=LOGNORMAL | {"risk_free": 0.03, "years": 4},
        fund={"bonus": "italian", "mortality": "ages.csv", "age": 40},
        portfolio={"weights": {"shares": 0.5, "bonds": 0.5}, "rebalancing_cost": 0.002},
    ),
    "a target bonus": with_profits(
        scenarios=FILE,
        fund={"bonus": {"rule": "target-terminal", "share": 0.1}, "reserving": "solvency"},
        portfolio={"dynamic": DYNAMIC},
    ),
    "surplus": with_profits(fund={"reserving": "solvency"}, objective={"wealth": "surplus"}),
    "an optimum": with_profits(**OPTIMISED),
    "an optimum on a file": with_profits(scenarios=FILE, **OPTIMISED),
    "a book, valued": with_profits(
        scenarios=MARKET,
        fund={"book": {"points": [{"liability": 1, "term": 3, "guarantee": 0}]}, "lapse": 0.1}
        | {"expenses": {}, "dynamic_lapse": {"threshold": -0.02}, "opening": {"assets": 1.2}},
        valuation={"count": 20},
    ),
    "at book value": with_profits(
        scenarios=MARKET | {"years": 3},
        fund={"accounts": "book", "book": {"points": [{"liability": 1}]}, "lapse": 0.1}
        | {"bonus": "smoothed", "guarantee": 0, "dynamic_lapse": {"most_fall": 0.05}}
        | {"holdings": {"lines": [{"asset": "shares", "market_value": 1.3, "book_value": 1.2}]}}
        | {"opening": {"credited": 0.05, "profit_reserve": 0.03}},
        valuation={"count": 20},
    ),
    "a risk-neutral market": with_profits(
        scenarios=MARKET | {"measure": "risk-neutral", "swaptions": [SWAPTION], "curve": 0.02},
        valuation={"scenarios": MARKET | {"measure": "risk-neutral", "count": 400}},
    ),
    "capital": with_profits(
        scenarios=MARKET | {"assets": MARKET["assets"] | {"land": LAND}},
        fund={"book": {"points": [{"liability": 1, "term": 3, "guarantee": 0}]}, "lapse": 0.1}
        | {"expenses": {}, "dynamic_lapse": {"threshold": -0.02}, "opening": {"assets": 1.2}},
        portfolio={"weights": {"shares": 0.4, "cash": 0.4, "land": 0.2}},
        valuation={"count": 20},
        capital={"regime": "solvency-ii-2027", "stresses": {"x": {}}, "premiums": 0.2},
    ),
    **{
        method: {
            "kind": "curve",
            "curve": CURVE | {"extrapolation": method},
            "capital": {"regime": "solvency-ii-2016"},
        }
        for method in ("flat-forward", "smith-wilson", "solvency-ii-2027")
    },
    "a price": {"kind": "pricing", "contract": {"term": 2}, "basis": BASIS},
    "the price of a fixed sum": {
        "kind": "pricing",
        "contract": {"term": 2, "guarantee_amount": 90, "mortality": "ages.csv", "age": 40}
        | {"death_guarantee": True},
        "basis": BASIS,
        "positions": {"funds": [100]},
    },
    "a fee": {"kind": "pricing", "contract": SOLD, "basis": BASIS, "simulation": {"count": 64}},
    "a book's price": {
        "kind": "pricing",
        "contract": {"guarantee_fee": 0.01, "withdrawal": 0.3},
        "basis": BASIS,
        "book": {"points": [{"term": 4, "fund": 9, "guarantee": 9}]},
    },
    "a deficiency": {"kind": "reserves", "scenarios": TWO_REGIME, "contract": SOLD},
    "a hedged reserve": hedging("delta", kind="reserves", scenarios=MARKET, contract=SOLD),
    "hedging for free": hedging("naive", "filter", "leland", "band", tuning={}),
    "hedging with costs": hedging(
        "naive",
        {"rule": "delta", "tune": {"volatility": [0.05, 0.4]}},
        "leland",
        "band",
        basis=COSTLY,
        tuning={"count": 30},
        mix={"lambdas": [1]},
    ),
    "an optimal hedge": hedging(
        "delta", {"rule": "optimal", "target": 0}, hedging={"frontier_targets": [1]}
    ),
    "hedging on a file": hedging("naive", "delta", scenarios=FILE, tuning={}, mix={"lambdas": [1]}),
    "a book": hedging("delta", scenarios=WILKIE, book={"file": "book.csv"}, basis=COSTLY),
    "a book of points": hedging("delta", book={"points": [{"term": 2, "fund": 9, "guarantee": 9}]}),
    "reserves": {"kind": "reserves", "scenarios": TWO_REGIME, "contract": SHARES},
    "later reserves": {
        "kind": "reserves",
        "scenarios": RESAMPLED,
        "contract": {"term": 4, "mortality": 0.05},
        "basis": {"dividend_yield": 0.02, "capital_gains_tax": 0.1},
        "reserves": {"duration": 1, "fund": 90},
    },
    "moments": {
        "kind": "mix",
        "mix": {"names": ["a", "b"], "means": [3, 1], "sds": [2, 1], "lambdas": [1]}
        | {"correlations": [[1, 0], [0, 1]]},
    },
    "profits": {
        "kind": "mix",
        "mix": {"profits": "profits.csv", "names": ["b", "a"], "lambdas": [1]},
    },
}
# These studies are slower, and the others cover the rest of their keys.
ONLY = {
    "an optimum": ("portfolio", "solver", "validation"),
    "an optimum on a file": ("validation",),
    "hedging with costs": ("strategies", "tuning", "mix"),
    "hedging on a file": ("tuning", "scenarios"),
    "a book of points": ("book",),
    "an optimal hedge": ("strategies", "hedging"),
    "capital": ("capital",),
    "a deficiency": ("basis", "reserves"),
    "a hedged reserve": ("basis", "reserves", "strategies", "wrong_model"),
    "at book value": ("fund", "objective", "portfolio"),
    "a book, valued": ("scenarios", "fund", "valuation"),
    "a risk-neutral market": ("scenarios", "valuation"),
}


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("wilkie.csv", 1), ("other.csv", 2)):
        write_scenarios(Wilkie(count=60, years=5, seed=seed).generate(), name)
    for prefix, size in (("", 5), ("other-", 8)):
        write(f"{prefix}profits.csv", f"a,b\n{size},1\n-2,0\n3,-1\n1,2\n0,-3\n")
        write(f"{prefix}ages.csv", "age,qx\n" + "".join(f"{x},{size / x}\n" for x in range(30, 70)))
        header = "age,term,duration,fund,guarantee,premium,count"
        write(f"{prefix}book.csv", f"{header}\n40,3,1,100,100,0,{size}\n")


def keys_of(spec, path=()):
    """Each key that holds a value and not a table: its path, its class and its value."""
    for name, value in spec:
        if (*path, name) in (("valuation", "scenarios"), ("capital", "curve")):  # tried elsewhere
            continue
        if isinstance(value, Spec):
            yield from keys_of(value, (*path, name))
        elif name == "strategies":
            for strategy in value:
                yield from keys_of(strategy, (name, strategy.rule))
        elif name in ("groups", "assets", "stresses") and isinstance(value, dict):
            for own_name, keys in value.items():
                yield from keys_of(keys, (*path, name, own_name))
        elif name == "rate" or not tables_in(type(spec).model_fields[name]):
            yield (*path, name), spec, value


def is_exempt(cls, name):
    return bool({name, cls.__name__, f"{cls.__name__}.{name}"} & EXEMPT.keys())


def trials(spec, name, value):
    values = TRIALS.get(f"{type(spec).__name__}.{name}") or TRIALS[name]
    own = Path(value).name if isinstance(value, str) else json.loads(json.dumps(value, default=str))
    return [x for x in values if x != own]


def outcome(study, changes):
    results = alm.run(study, changes, workers=1)
    tables = {name: plain_columns(table) for name, table in results.items()}
    tables.pop("accounts", None)  # its first year only echoes the opening keys
    return tables, results.cases[0]["notes"]


@pytest.mark.parametrize("name", STUDIES)
def test_each_key_changes_a_result_or_says_that_it_does_not(name):
    study, silent, slandered = STUDIES[name], [], []
    before, _ = outcome(study, {})
    for path, spec, value in keys_of(Plan(study, {}).cases[0].study):
        key, last = ".".join(path), path[-1]
        reads = any(getattr(spec, x, None) for x in ("file", "table", "profits"))
        if (
            is_exempt(type(spec), last)
            or (reads and last in EXEMPT_WITH_A_FILE)
            or (name.startswith("an optimum") and last in EXEMPT_WHEN_OPTIMISING)
            or path[0] not in ONLY.get(name, path)
        ):
            continue
        for other in trials(spec, last, value):  # the first may be what a default stands for
            try:
                after, notes = outcome(study, {key: other})
            except (alm.InputError, alm.InfeasibleError):
                break
            noted = any(
                note.startswith((f"{key} ", f"{key}.")) and "has no effect" in note
                for note in notes
            )
            if after != before and noted:
                slandered.append(key)
            if after != before or noted:
                break
        else:
            silent.append(key)
    assert (silent, slandered) == ([], [])


def test_every_key_of_the_schema_is_in_some_study_above():
    tried = {
        (type(spec), path[-1])
        for study in STUDIES.values()
        for path, spec, _ in keys_of(Plan(study, {}).cases[0].study)
    }
    waiting, seen = list(Study.members().values()), set()
    for cls in waiting:
        if cls in seen or not cls.__module__.startswith("alm."):
            continue
        seen.add(cls)
        for name, field in cls.model_fields.items():
            waiting += (inner := tables_in(field))
            assert inner or is_exempt(cls, name) or (cls, name) in tried, (cls, name)


def test_a_case_or_a_sweep_that_changes_no_figure_is_noted():
    study = with_profits(limits={"payout": 0.5}, sweep={"limits.payout": [0.5, 0.6]})
    results = alm.run(
        study | {"cases": {"loose": {"limits.guarantee_cost": 5}, "dear": {"fund.guarantee": 0.1}}}
    )
    notes = {
        (x["labels"]["case"], x["labels"]["limits.payout"]): " ".join(x["notes"])
        for x in results.cases
    }
    assert "none of the figures" in notes["loose", 0.5] and "This case" not in notes["dear", 0.5]
    assert "Sweeping limits.payout changes none" in notes["base", 0.5]
