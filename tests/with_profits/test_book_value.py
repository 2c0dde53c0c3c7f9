"""Accounts at book value, against a plain projection, closed forms and their own identities."""

import numpy as np
import pytest

import alm
from alm.scenarios import HullWhite, Shocks, Wilkie
from alm.scenarios.set import paths_of
from alm.scenarios.shocks import shocked
from alm.with_profits import BonusRule, Capital, Fund, Portfolio, Problem, Solver, Valuation
from alm.with_profits.solving.problem import task_of
from alm.with_profits.valuation.start import start_along
from benchmarks.plain_capital import prices
from tests.with_profits.plain_ledger import Ledger, Markets

ASSETS = {
    "cash": {"type": "cash"},
    "government": {"type": "bond", "maturity": 6, "premium": 0.004, "volatility": 0.02},
    "credit": {"type": "bond", "maturity": 3, "rating": "A", "premium": 0.006, "volatility": 0.03},
    "shares": {
        "type": "equity",
        "premium": 0.04,
        "volatility": 0.18,
        "income": 0.025,
        "turnover": 0.1,
    },
}
KEYS = {"curve": 0.03, "mean_reversion": 0.05, "rate_volatility": 0.01, "term_premium": 0.004}
KEYS |= {"assets": ASSETS, "count": 70, "years": 12}
KEYS["correlations"] = [
    ["rates", "credit", -0.6],
    ["rates", "shares", 0.2],
    ["credit", "shares", 0.3],
]
MARKET = HullWhite(**KEYS)


def bond(asset, market_value, book_value, nominal, coupon, maturity, **keys):
    values = {"market_value": market_value, "book_value": book_value, "nominal": nominal}
    return {"asset": asset, "coupon": coupon, "maturity": maturity} | values | keys


LINES = [
    {"asset": "cash", "market_value": 30, "book_value": 30},
    bond("government", 330, 390, 400, 0.01, 9),
    bond("government", 310, 306, 300, 0.045, 4.3),
    bond("credit", 140, 152, 150, 0.02, 7.5, rating="BBB"),
    bond("credit", 101, 99, 100, 0.04, 2),
    {"asset": "shares", "market_value": 150, "book_value": 120},
]
POINTS = [
    {"guarantee": 0.025, "term": 9, "duration": 4, "liability": 300},
    {"guarantee": 0.0, "duration": 1, "liability": 450, "participation": 1.0, "retained": 0.013},
    {"guarantee": 0.01, "term": 10, "liability": 250, "premium": 20},
]
ITALIAN = {
    "accounts": "book",
    "holdings": {"lines": LINES},
    "book": {"points": POINTS},
    "participation": 0.85,
    "retained": 0.008,
    "bonus": "italian",
    "gains_years": 3,
    "mortality": 0.01,
    "lapse": 0.03,
    "surrender_charge": [0.03, 0.02, 0.01],
    "dynamic_lapse": {"threshold": 0.005, "slope": 5, "most": 0.2}
    | {"most_fall": 0.04, "fall_threshold": 0.002, "fall_slope": 3},
    "expenses": {"share": 0.002},
    "opening": {"credited": 0.02, "gains_reserve": 6},
}
FRENCH = ITALIAN | {"bonus": {"rule": "smoothed", "memory": 0.6, "spread": 0.005, "most": 0.05}}
FRENCH["opening"] = ITALIAN["opening"] | {"profit_reserve": 35}
MIX = {"cash": 0.05, "government": 0.5, "credit": 0.35, "shares": 0.1}
CAPITAL = Capital(regime="solvency-ii-2016")


def problem(keys=ITALIAN, market=MARKET, count=70, **others):
    return Problem(Fund(**keys), market, valuation=Valuation(count=count), **others)


def value(keys, market=MARKET, mix=MIX, count=70):
    return problem(keys, market, count).balance_sheet(mix).figures["shareholder_value"].value


@pytest.mark.parametrize("keys", [ITALIAN, FRENCH], ids=["italian", "smoothed"])
def test_the_real_world_agrees_with_a_plain_projection(keys):
    found = problem(keys, portfolio=Portfolio(rebalancing_cost=0.002)).evaluate(MIX)
    plain = Ledger(Markets(KEYS, paths_of(MARKET.generate())), keys | {"cost": 0.002})
    _, taken, yields = plain.run(MIX)
    assert 1000 * found.paths("transfer")[:, 1:] == pytest.approx(taken.T, abs=1e-7)
    assert found.paths("book_yield")[:, 1:] == pytest.approx(yields.T, abs=1e-10)


@pytest.mark.parametrize(("keys", "adjustment"), [(ITALIAN, 0), (FRENCH, 0.002)])
def test_every_market_shock_and_the_mass_lapse_agree_with_it(keys, adjustment):
    capital = CAPITAL.replace(volatility_adjustment=adjustment)
    keys = keys | {"opening": keys["opening"] | {"credited": 0.03}, "surrender_charge": [0.002]}
    keys["book"] = {"points": [x | {"guarantee": x["guarantee"] / 5} for x in POINTS]}
    task = task_of(problem(keys, capital=capital, portfolio=Portfolio(rebalancing_cost=0.002)))
    sheet, paths = task.balance_sheet(MIX), paths_of(task.appraiser.market.stream.collect())

    def plain(direction=None, **shock):
        priced = prices(0.03, direction)
        valued = (priced ** (-1 / np.arange(101).clip(1)) + adjustment) ** -np.arange(101.0)
        ledger = Ledger(Markets(KEYS, paths, valued.__getitem__), keys | {"cost": 0.002})
        return ledger.shock(MIX, priced=priced.__getitem__, **shock).run(MIX)[0].mean()

    base, losses = plain(), sheet.losses().set_index("shock")["net"]
    assert sheet.figures["shareholder_value"].value == pytest.approx(base, rel=1e-9)
    for name, shock in {
        "interest_up": {"direction": "up"},
        "interest_down": {"direction": "down"},
        "equity_listed": {"falls": {"shares": 0.39}},
        "spread": {"spread": True},
        "mass_lapse": {"leaving": 0.4},
    }.items():
        assert losses[name] == pytest.approx(base - plain(**shock), abs=1e-9 * base), name


def test_book_assets_are_the_claims_on_every_path_in_every_year():
    points = [{"term": 4, "liability": 900}, {"liability": 100}]  # year 4 winds up most of the fund
    model = task_of(problem(FRENCH | {"book": {"points": points}})).model
    *states, final = model.states(list(MIX.values()))
    for (assets, equity, _), liability, ledger in (
        (x.position, x.position.liability, x.ledger) for x in states
    ):
        claims = liability + ledger.profit_reserve + ledger.gains_reserve + equity
        assert assets - ledger.unrealised_gains + ledger.written_up == pytest.approx(
            claims, abs=1e-12
        )
        for place, held in enumerate(ledger.holdings[1:3]):
            releases = sum(x.release for x in ledger.flows[place].values())
            assert held.book == pytest.approx(releases, abs=1e-12)
    assert final.position.assets == pytest.approx(model.equations.benefit(final), abs=1e-12)


def test_nothing_leaks():
    calm = {name: x | {"volatility": 0} if "volatility" in x else x for name, x in ASSETS.items()}
    market = MARKET.replace(assets=calm, rate_volatility=0, curve="eur-2025-12-31")
    figures = problem(FRENCH, market, 4).balance_sheet(MIX).figures
    assert abs(figures["leakage"].value) < 1e-9 and abs(figures["time_value"].value) < 1e-9
    leakage = problem(FRENCH, count=20_000).balance_sheet(MIX).figures["leakage"]
    assert abs(leakage.value) < 3 * leakage.standard_error < 1


def test_a_held_bond_is_a_martingale_even_if_its_spread_moves_with_rates():
    asset = ASSETS["credit"] | {"volatility": 0.2, "maturity": 1}
    keys = {"assets": {"credit": asset}, "correlations": [["rates", "credit", -0.9]], "years": 1}
    market = MARKET.replace(count=20_000, measure="risk-neutral", sampling="antithetic", **keys)
    lines = [bond("credit", 50, 105, 100, 0.0, 20)]
    fund = {"accounts": "book", "holdings": {"lines": lines}, "opening": {"liability": 100}}
    mix = task_of(problem(fund, market)).project({"credit": 1})
    worth = mix.estimator.mean(mix.final.ledger.holdings[0].market / mix.final.cash)
    assert abs(worth.value - 0.5) < 3 * worth.standard_error < 0.002  # the covariance is 0.011


def test_a_par_bond_that_is_held_yields_its_coupon_and_a_ladder_the_flat_curve():
    market = MARKET.replace(assets={"bonds": {"type": "bond", "maturity": 12}}, correlations=[])
    fund = {
        "accounts": "book",
        "participation": 1,
        "guarantee": 0.04,
        "opening": {"liability": 100},
    }
    held = fund | {
        "holdings": {"lines": [bond("bonds", 100 + (1 - 1.03**-12) / 0.03, 100, 100, 0.04, 12)]}
    }
    held |= {"guarantee": 0.0, "retained": 0.04}  # so that each coupon goes to shareholders
    assert problem(held, market).solve().paths("book_yield")[:, 1:12] == pytest.approx(0.04)
    ladder = fund | {"guarantee": 0.01, "lapse": 0.1, "opening": {"book_yield": 0.03}}
    mix = Portfolio(current={"bonds": 1})
    found = problem(
        ladder, market.replace(rate_volatility=0, term_premium=0), portfolio=mix
    ).solve()
    assert found.paths("book_yield")[:, 1:] == pytest.approx(0.03)
    assert found.paths("equity")[0, 0] == pytest.approx(0.04)


@pytest.mark.parametrize("keys", [ITALIAN, FRENCH], ids=["italian", "smoothed"])
@pytest.mark.parametrize("terms", [range(3, 21), [3], [8]], ids=["in turn", "soon", "at once"])
def test_a_negligible_policy_with_a_long_term_hardly_moves_the_value(keys, terms):
    points = [{"guarantee": 0.01, "term": x, "liability": 1000 / len(terms)} for x in terms]
    tiny = {"guarantee": 0.01, "term": 30, "liability": 0.001}
    short, long = (keys | {"book": {"points": x}} for x in (points, [*points, tiny]))
    market = MARKET.replace(years=None)
    assert value(long, market) == pytest.approx(value(short, market), abs=0.005)
    afterwards = problem(long, market).evaluate(MIX).paths("credited_rate")[:, max(terms) + 1]
    assert afterwards.mean() < 0.1


def test_splitting_a_line_or_a_class_or_changing_the_unit_changes_nothing():
    def times(rows, factor, names):
        return [x | {k: factor * x[k] for k in names if k in x} for x in rows]

    def scaled(factor, copies):
        lines = times(LINES, factor, ("market_value", "book_value", "nominal")) * copies
        points = times(POINTS, factor, ("liability", "premium"))
        points += [x | {"guarantee": x["guarantee"] + 1e-9} for x in points] * (copies - 1)
        opening = FRENCH["opening"] | {"gains_reserve": 6e6, "profit_reserve": 35e6}
        keys = {"holdings": {"lines": lines}, "book": {"points": points}, "opening": opening}
        return problem(FRENCH | keys, capital=CAPITAL).balance_sheet(MIX).figures

    plain = problem(FRENCH, capital=CAPITAL).balance_sheet(MIX).figures
    for figures in (scaled(1e6, 1), scaled(5e5, 2)):
        for name in ("shareholder_value", "scr"):
            assert figures[name].value == pytest.approx(1e6 * plain[name].value, rel=1e-6)


@pytest.mark.parametrize("mix", [MIX, MIX | {"cash": 0.4, "credit": 0.0}])
def test_gradients_match_finite_differences(mix):
    task = task_of(problem(FRENCH, capital=CAPITAL, portfolio=Portfolio(rebalancing_cost=0.002)))
    assessment, x = task.appraiser.assessment(task.model), np.array([*mix.values()])
    figures, worst, runs = assessment.assess(x)
    values, gradients = assessment.linearised(x, runs, worst, figures)
    for step in 1e-9 * np.eye(len(x)):  # forwards only, since a weight may be zero
        ahead = assessment.linearised(x + step, runs, worst, figures).values
        for name, gradient in gradients.items():
            slope = (ahead[name] - values[name]) / 1e-9
            assert gradient @ step / 1e-9 == pytest.approx(slope, rel=1e-4, abs=5e-5), name


def test_a_stress_of_nothing_changes_nothing_and_others_move_only_market_values():
    stresses = {
        "none": {},
        "wider": {"government_spreads": 0.01},
        "crash": {"fall": {"shares": 0.3}},
    }
    sheet = problem(capital=CAPITAL.replace(stresses=stresses)).balance_sheet(MIX)
    for name, figure in sheet.stressed["none"].items():
        assert figure.value == pytest.approx(sheet.figures[name].value, rel=1e-8), name
    assert sheet.stressed["crash"]["assets"].value == pytest.approx(1061 * (1 - 0.03))
    duration = sheet.durations().set_index("item")["duration"]["government"]
    lost = 1061 - sheet.stressed["wider"]["assets"].value
    assert lost == pytest.approx(0.5 * 1061 * 0.01 * duration, rel=0.05)


def test_a_valuation_restarts_from_the_ledger_of_a_later_year():
    calm = {
        name: x | {"volatility": 0, "premium": 0} if "volatility" in x else x
        for name, x in ASSETS.items()
    }
    market = MARKET.replace(
        assets=calm, rate_volatility=0, term_premium=0, curve="eur-2025-12-31", count=2
    )
    keys = FRENCH | {"book": {"points": [x | {"premium": 0} for x in POINTS]}}
    task = task_of(problem(keys, market, 4, capital=CAPITAL))
    mix = task.project(MIX)
    start, today = start_along(mix, market, 4), task.balance_sheet(MIX).figures["shareholder_value"]
    later = task.appraiser.assessment_from(mix.model, start).assess_all(mix.decisions)[0].figures
    paid = 1000 * (start.state.transferred / start.state.cash - start.state.pv_injections)
    left = (later["assets"] - later["best_estimate"]).value / start.state.cash
    assert paid + left == pytest.approx(today.value, rel=1e-9)


@pytest.mark.parametrize("year", [1, 3, 5, 8])
def test_a_later_year_s_spread_shock_is_near_that_of_its_lines(year):
    task = task_of(problem(capital=CAPITAL))
    mix = task.project(MIX)
    start = start_along(mix, MARKET, year)
    shocks = task.appraiser.assessment_from(mix.model, start).shocks
    before, after = (
        shocks.moves.after(x.falls[0], mix.decisions).position.assets[0]
        for x in (shocks.moves.unshocked, shocks.market["spread"])
    )
    plain = Ledger(Markets(KEYS, paths_of(MARKET.generate())), ITALIAN)
    for t in range(year):
        plain.year(t, MIX, False)
    plain.trade(year, MIX, plain.markets.price)
    assert 1000 * (before - after) == pytest.approx(plain.spread_loss(year), rel=0.1)


def test_the_tables_by_hand():
    sheet = problem(FRENCH).balance_sheet(MIX)
    rows = sheet.reconciliation().set_index("item")
    assert rows.loc["all assets"].tolist() == pytest.approx([1097, 1061, -36])
    assert rows["book_value"]["book equity"] == pytest.approx(1097 - 1000 - 35 - 6)
    trades = sheet.trades().set_index("asset")
    assert trades["bought"]["shares"] == pytest.approx(106.1 - 150)
    assert trades["realised_gain"]["shares"] == pytest.approx((150 - 106.1) / 150 * 30)
    assert trades["realised_gain"]["credit"] == 0
    flows = sheet.cash_flows()
    assert flows["bond_flows"][:2].tolist() == pytest.approx([24.5, 124.5])
    assert flows["policy_outgo"][0] == pytest.approx(1020 * (0.04 * 1.025 + 0.002) - 20, abs=25)
    assert flows["net_flow"].tolist() == pytest.approx(
        (flows["bond_flows"] - flows["policy_outgo"]).tolist()
    )


def test_the_durations_of_a_zero_coupon_bond_and_of_a_fixed_promise():
    market = MARKET.replace(
        assets={"bonds": {"type": "bond", "maturity": 8}}, correlations=[], years=5
    )
    lines = [bond("bonds", 130 / 1.03**8, 110, 130, 0.0, 8)]
    fund = {"accounts": "book", "holdings": {"lines": lines}, "opening": {"liability": 100}}
    found = (
        problem(fund, market).balance_sheet({"bonds": 1}).durations().set_index("item")["duration"]
    )
    assert found["bonds"] == pytest.approx(8 / 1.03, rel=1e-3)
    assert found["guaranteed benefits"] == pytest.approx(5 / 1.03, rel=1e-3)
    assert found["best estimate"] != found["guaranteed benefits"]


class Due(BonusRule):
    def regular_bonus(self, year, ops):
        u = ops.minimum(year.participation * year.book_yield, year.due)
        return (u + 0 * year.profit_reserve - year.guarantee) / (1 + year.guarantee)


def test_a_user_s_rule_sees_the_book_yield():
    assert value(ITALIAN | {"bonus": Due()}) == pytest.approx(value(ITALIAN), rel=1e-10)


def test_a_crash_in_the_real_world_reaches_the_bonds_that_are_held():
    market = shocked(MARKET, Shocks(crash={"credit": 0.2}))
    calm, crashed = (task_of(problem(market=x)).project(MIX).after(1) for x in (MARKET, market))
    assert crashed.ledger.holdings[2].market == pytest.approx(0.8 * calm.ledger.holdings[2].market)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market": Wilkie(count=4, years=12)}, 'only model = "hull-white"'),
        ({"market": MARKET.replace(benchmark=0.03)}, "scenarios.benchmark"),
        ({"market": MARKET.replace(steps_per_year=12)}, "steps_per_year"),
        ({"market": MARKET.replace(years=None)}, "some points have no term"),
        ({"market": shocked(MARKET, Shocks(shift={"benchmark": 0.01}))}, "shocks.shift"),
        (
            {"capital": CAPITAL.replace(assets={"shares": {"type": "cash"}})},
            "capital.assets.shares",
        ),
        ({"solver": Solver(method="pyomo")}, "full program cannot take accounts at book value"),
        ({"portfolio": Portfolio(dynamic=True)}, "give every key"),
        ({"keys": ITALIAN | {"holdings": None}}, "fund.opening.book_yield"),
        ({"keys": ITALIAN | {"opening": {"profit_reserve": 100}}}, "book equity would be -3,"),
        ({"keys": ITALIAN | {"bonus": "working-party"}}, "goes by market values"),
        ({"keys": FRENCH | {"accounts": "market"}}, "needs the profit reserve"),
    ],
)
def test_what_book_accounts_cannot_take_is_refused_by_name(changes, message):
    with pytest.raises(alm.InputError, match=message):
        problem(**changes).solve()


def test_a_study_refuses_or_doubts_what_would_mislead():
    study = {
        "kind": "with-profits",
        "scenarios": MARKET,
        "fund": ITALIAN,
        "valuation": {"count": 70},
    }

    def codes(changes):
        return {note.code for note in alm.run(study, changes).cases[0]["notes"]}

    assert not codes({"scenarios.assets.credit.premium": 0.003}) & {
        "spread-not-premium",
        "opening-unit",
    }
    assert "spread-not-premium" in codes({"scenarios.assets.government.premium": 0.02})
    assert "opening-unit" in codes({"fund.book.points": [{"liability": 1}]})
    assert "holdings-not-used" in codes({"fund.accounts": "market", "portfolio.weights": MIX})
    with pytest.raises(alm.InputError, match=r"shocks\.shift"):
        codes({"shocks.shift.benchmark": 0.01})
    unset = {name: x for name, x in ITALIAN.items() if name != "bonus"}
    with pytest.raises(alm.InputError, match=r"fund\.bonus: its default differs"):
        alm.run(study | {"fund": unset, "cases": {"market": {"fund.accounts": "market"}}})


def test_a_few_who_stay_inherit_no_more_than_their_share_of_the_reserves():
    points = [{"guarantee": 0, "term": 3, "liability": 990}, {"guarantee": 0, "liability": 10}]
    found = problem(FRENCH | {"book": {"points": points}}).evaluate(MIX)
    cover = found.paths("profit_reserve")[:, 3] / found.paths("liability")[:, 3]
    assert 0 < cover.max() < 0.05 / 0.76  # the rule's `most`, after exits of at most 24%
    assert found.paths("credited_rate")[:, 4].mean() < 0.05
    assert found.paths("equity")[:, 3] == pytest.approx(0.056 * found.paths("liability")[:, 3])
