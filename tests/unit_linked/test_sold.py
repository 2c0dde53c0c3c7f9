"""Pricing guarantees that are paid for by a fee."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm

import alm
from alm import InfeasibleError, InputError
from alm.curves import Curve
from alm.unit_linked import Basis, Book, Contract, Simulation, price

BASIS = Basis(rate=0.03, volatility=0.2)
BP = 1e-4
LIVES = {"mortality": 0.02, "lapse": 0.06}
EXPENSES = {"share": 0.002, "per_policy": 0.3, "inflation": 0.03}
CONTRACTS = {
    "maturity": {"term": 5, "guarantee_growth": 0.02, "fund_charge": 0.01, **LIVES},
    "death alone": {"term": 4, "maturity_guarantee": False, "exits": "monthly", **LIVES},
    "ratchet": {"term": 6, "ratchet": 2, "dynamic_lapse": {}, "expenses": EXPENSES, **LIVES},
    "withdrawals": {"term": 5, "withdrawal": 0.2, "withdrawals_per_year": 4, **LIVES}
    | {"death_guarantee": True, "dynamic_lapse": {"most": 2}, "exits": "monthly"},
    "for life": {"withdrawal": 0.08, "for_life": True, "ratchet": 1, "lapse": 0.05}
    | {"mortality": [0.02, 0.05, 0.1, 0.1, 0.1, 0.1, 0.2, 0.2, 0.2, 0.3, 0.3, 0.5, 1]},
    "regular premiums": {
        "term": 4,
        "premium": "annual",
        "dynamic_lapse": {},
        "load": 0.02,
        **LIVES,
    },
}


def put(fund, strike, years, rate, charge, sigma):
    d1 = (math.log(fund / strike) + (rate - charge + sigma**2 / 2) * years) / (sigma * years**0.5)
    bond, spot = strike * math.exp(-rate * years), fund * math.exp(-charge * years)
    return bond * norm.cdf(sigma * years**0.5 - d1) - spot * norm.cdf(-d1)


def fair(rate, volatility, **keys):
    basis = Basis(rate=rate, volatility=volatility)
    return price(Contract(guarantee_fee="fair", **keys), basis).fair_fee


@pytest.mark.parametrize(
    ("share", "volatility", "often", "fee"),
    [
        *((g, 0.2, 4, fee) for g, fee in ((0.04, 17.69), (0.05, 28.33), (0.1, 95.80))),
        *((g, 0.3, 4, fee) for g, fee in ((0.04, 51.07), (0.05, 76.09), (0.1, 219.84))),
        *((0.1, 0.2, often, fee) for often, fee in ((1, 92.41), (2, 94.62), (12, 96.64))),
    ],
)
def test_fixed_withdrawals_have_the_fees_of_an_independent_grid(share, volatility, often, fee):
    keys = {"withdrawal": share, "term": round(1 / share), "withdrawals_per_year": often}
    assert fair(0.05, volatility, **keys) == pytest.approx(fee * BP, abs=0.1 * BP)


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.05])
@pytest.mark.parametrize("sigma", [0.1, 0.2])
def test_a_ratchet_has_the_fee_of_spitzer_s_identity(rate, sigma):
    def worth(fee):
        rises = [math.exp(rate * k) * put(1, 1, k, rate, fee, sigma) for k in range(1, 11)]
        rises = [x + math.exp((rate - fee) * k) for k, x in enumerate(rises, 1)]
        highest = [1.0]
        for n in range(1, 11):
            highest.append(sum(rises[k - 1] * highest[n - k] for k in range(1, n + 1)) / n)
        return math.exp(-10 * rate) * highest[10]

    exact = brentq(lambda fee: worth(fee) - 1, 0, 0.2, xtol=1e-12)
    assert fair(rate, sigma, ratchet=1) == pytest.approx(exact, abs=0.005 * BP)


def test_a_ratchet_steps_up_to_the_guaranteed_share_of_the_fund():
    fee = fair(0.03, 0.18, guarantee_share=0.75, ratchet=1, lapse=0.05)
    assert fee == pytest.approx(62 * BP, abs=BP)
    logs = np.random.default_rng(1).normal(0.03 - fee - 0.18**2 / 2, 0.18, (10, 200_000))
    funds = 100 * np.exp(logs.cumsum(axis=0))
    base = 0.75 * funds[:-1].max(axis=0).clip(100)
    claims = 0.95**10 * math.exp(-0.3) * (base - funds[-1]).clip(0)
    fees = sum(100 * (0.95 * math.exp(-fee)) ** year * -math.expm1(-fee) for year in range(10))
    assert claims.mean() == pytest.approx(fees, abs=3 * claims.std() / len(claims) ** 0.5)


def test_a_step_up_to_a_share_of_the_fund_after_a_withdrawal_matches_quadrature():
    keys = {"guarantee_share": 0.8, "ratchet": 1, "withdrawal": 0.6, "term": 2}
    normals = np.linspace(-8, 8, 16_001)
    funds = 100 * np.exp(0.03 - 0.5**2 / 2 + 0.5 * normals)
    left = (funds - 48).clip(1e-9)
    d1 = (np.log(left / (second := 0.6 * np.maximum(80, 0.8 * left))) + 0.03 + 0.125) / 0.5
    later = second * math.exp(-0.03) * norm.cdf(0.5 - d1) - left * norm.cdf(-d1)
    exact = math.exp(-0.03) * 0.001 * norm.pdf(normals) @ ((48 - funds).clip(0) + later)
    value = price(Contract(guarantee_fee=0, **keys), BASIS.replace(volatility=0.5))
    assert value.guarantee_value == pytest.approx(exact, rel=1e-5)


def test_withdrawals_for_twelve_and_a_half_years_have_the_fee_of_an_independent_grid():
    keys = {"withdrawal": 0.08, "withdrawals_per_year": 4, "term": 12.5}
    assert fair(0.05, 0.2, **keys) == pytest.approx(66.99 * BP, abs=0.1 * BP)


@pytest.mark.parametrize("fee", [None, 0])
def test_a_part_year_before_maturity_has_its_part_of_the_year_s_exits(fee):
    contract = Contract(term=1.25, mortality=0.2, lapse=0.1, guarantee_fee=fee)
    first, last = (put(100, 100, years, 0.03, 0, 0.2) for years in (1, 1.25))
    exact = 0.2 * first + 0.7 * 0.9**0.25 * last
    assert price(contract, BASIS).guarantee_value == pytest.approx(exact, rel=1e-5)


def test_a_part_year_has_its_premium_and_its_part_of_the_expenses():
    keys = {"premium": "annual", "term": 1.5, "expenses": {"per_policy": 2, "inflation": 0.1}}
    value = price(Contract(**keys), BASIS.replace(rate=0)).summary()
    assert (value["annuity"], value["expense_value"]) == pytest.approx((2, 2 + 1.1))


def test_a_term_is_whole_months_in_keys_and_in_files(write):
    assert repr(Contract(term=12.0).term) == "12" and Contract(term=0.5833).term == 7 / 12
    book = Book(file=write("b.csv", "term (months),fund,guarantee\n30,100,100\n"))
    assert price(Contract(), BASIS, book).guarantee_value == pytest.approx(
        put(100, 100, 2.5, 0.03, 0, 0.2), rel=1e-5
    )


def test_a_maturity_guarantee_has_black_and_scholes_s_values_and_slopes():
    def cost(fund=100, rate=0.03, sigma=0.2, fee=0.01):
        total = fee - math.log(0.995)
        income = fund * (fee - 0.002) * (1 - math.exp(-10 * total)) / total
        return put(fund, 100, 10, rate, total, sigma) - income

    contract = Contract(guarantee_fee=0.01, fund_charge=0.005, expenses={"share": 0.002})
    value = price(contract, BASIS)
    expected = {
        "net_value": -cost(),
        "fair_fee": brentq(lambda fee: cost(fee=fee), 0, 0.1),
        "delta": (cost(fund=100.01) - cost(fund=99.99)) / 0.02,
        "vega": (cost(sigma=0.2001) - cost(sigma=0.1999)) * 50,
        "rho": (cost(rate=0.0301) - cost(rate=0.0299)) * 50,
        "premium": 100,
    }
    assert dict(value.summary()[list(expected)]) == pytest.approx(expected, rel=2e-6)
    assert value.put(2.5, 80) == pytest.approx(put(80, 100, 7.5, 0.03, 0.01 - math.log(0.995), 0.2))
    assert value.net_lending(0, 100) + value.holding(0, 100) == pytest.approx(cost())


def test_with_no_volatility_a_hand_worked_case_comes_out():
    """The fund loses a quarter each year. It pays 40 and 26.25; the insurer pays 13.75 and 40."""
    keys = {"withdrawal": 0.4, "term": 3, "mortality": 0.1, "lapse": 0.2, "expenses": EXPENSES}
    fee = -math.log(0.75)
    value = price(Contract(guarantee_fee=fee, **keys), Basis(rate=0, volatility=0)).summary()
    fees, upkeep = 25 + 0.7 * 8.75, 0.3 * (1 + 0.7 * 1.03 + 0.49 * 1.03**2)
    assert value["fee_value"] == pytest.approx(fees)
    # Once the fund is empty, nobody lapses.
    assert value["withdrawal_value"] == pytest.approx(0.49 * 13.75 + 0.49 * 0.9 * 40)
    assert value["fund_value"] == pytest.approx(100 - fees)
    assert value["expense_value"] == pytest.approx(upkeep + 0.002 * fees / fee)


@pytest.mark.parametrize("name", CONTRACTS)
def test_each_grid_value_agrees_with_simulation(name):
    contract = Contract(guarantee_fee=0.02, **CONTRACTS[name])
    basis = Basis(rate={"maturities": [1, 10], "zero_rates": [0.01, 0.04]}, volatility=0.25)
    grid = price(contract, basis).figures
    simulated = price(contract, basis, simulation=Simulation(count=20_000)).figures
    assert simulated["net_value"].standard_error > 0 == grid["net_value"].standard_error
    for column, figure in simulated.items():
        room = 4 * figure.standard_error + 1e-6
        assert grid[column].value == pytest.approx(figure.value, abs=room), column


@given(
    st.sampled_from(list(CONTRACTS)),
    st.floats(0, 0.1),
    st.floats(-0.01, 0.06),
    st.floats(0.05, 0.6),
)
def test_all_that_is_invested_is_paid_out_or_taken_in_fees(name, fee, rate, volatility):
    contract = Contract(guarantee_fee=fee, **CONTRACTS[name] | {"fund_charge": 0})
    value = price(contract, Basis(rate=rate, volatility=volatility))
    invested = 100 * (1 - contract.load) * (value.annuity if contract.premium == "annual" else 1)
    assert value.fund_value + value.fee_value == pytest.approx(invested, rel=1e-5)


@pytest.mark.parametrize("premium", ["single", "annual", "monthly"])
def test_on_a_flat_curve_the_papers_contract_has_the_papers_price(premium):
    contract = Contract(premium=premium, term=6, guarantee_growth=0.01, fund_charge=0.01, **LIVES)
    papers = price(contract, BASIS.replace(transaction_cost=0.01))
    curve = Basis(rate=Curve(rate=math.expm1(0.03)), volatility=0.2, transaction_cost=0.01)
    value, expected = price(contract, curve), papers.summary()
    assert dict(value.summary()[expected.index]) == pytest.approx(dict(expected), rel=2e-6)
    for method in ("put", "delta", "net_lending"):
        ours, theirs = (getattr(x, method)(2.5, [150, 400]) for x in (value, papers))
        assert np.allclose(ours, theirs, rtol=1e-5, atol=1e-5)


def test_a_curve_discounts_each_claim_at_its_own_rate():
    curve = Curve(calibration="eur-2025-12-31")
    contract = Contract(guarantee_fee=0.01, term=3, mortality=[0.5, 0, 0])
    rates = np.log1p(curve.zero_rate([1, 3]))
    expected = (put(100, 100, 1, rates[0], 0.01, 0.2) + put(100, 100, 3, rates[1], 0.01, 0.2)) / 2
    basis = Basis(rate="eur-2025-12-31", volatility=0.2)
    assert price(contract, basis).guarantee_value == pytest.approx(expected, rel=1e-5)


def test_a_multiplier_that_cannot_move_scales_the_yearly_lapse_rate():
    keys = {"guarantee_fee": 0.01, "exits": "monthly", "term": 3}
    pinned = Contract(lapse=0.2, dynamic_lapse={"least": 0.5, "most": 0.5}, **keys)
    values = [price(x, BASIS).net_value for x in (pinned, Contract(lapse=0.1, **keys))]
    assert values[0] == pytest.approx(values[1])


LIFELIB = {
    "investment": 450_000,
    "guarantee_amount": 500_000,
    "guarantee_fee": -12 * math.log(1 - 0.01 / 12),
    "exits": "monthly",
    "mortality": [
        *(0.022364, 0.024169, 0.026249, 0.028642, 0.031380),
        *(0.034593, 0.038235, 0.042159, 0.046336, 0.050917),
    ],
}
LAPSES = {"lapse": [0.1, 0.09, 0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02]}
# lifelib's multiplier is fund/guarantee. This is its tangent where guarantee/fund is 1.07.
TANGENT = {"slope": 1 / 1.07**2, "threshold": 2 * 1.07 - 1.07**2, "least": 0, "most": 2}


@pytest.mark.parametrize(
    ("keys", "death", "maturity", "error", "fees"),
    [
        ({}, 833_827, 1_159_486, 15_463, 3_728_447),
        (LAPSES, 600_184, 648_884, 8_654, 2_668_424),
        (LAPSES | {"dynamic_lapse": TANGENT}, 620_591, 690_709, 9_294, 2_737_674),
    ],
)
def test_lifelib_s_guarantees(keys, death, maturity, error, fees):
    """Its figures are from CashValue_ME_EX2 in lifelib 0.17, for 100 policies on 10,000 paths."""
    value = 100 * price(Contract(**LIFELIB, **keys), Basis(rate=0.02, volatility=0.03)).summary()
    assert value["death_value"] == pytest.approx(death, rel=0.01)
    assert value["maturity_value"] == pytest.approx(maturity, abs=error)
    assert value["fee_value"] == pytest.approx(fees, rel=0.001)


def test_the_gap_to_lifelib_s_death_claims_is_its_timing_within_the_month():
    monthly = np.repeat((1 - np.array(LIFELIB["mortality"])) ** (1 / 12), 12)
    deaths, fee = 100 * -np.diff([1, *monthly.cumprod()]), LIFELIB["guarantee_fee"]
    ours = theirs = 0
    for month, dying in enumerate(deaths, 1):
        fund = 450_000 * math.exp(-fee * month / 12)
        ours += dying * put(fund, 500_000, month / 12, 0.02, 0, 0.03)
        # Half of a month's return has half its mean, and a quarter of its variance.
        years = (month - 0.5) / 12
        sigma = 0.03 * math.sqrt((month - 0.75) / 12 / years)
        theirs += dying * put(fund, 500_000, years, 0.02, 0, sigma) * math.exp(0.02 / 24)
    value = price(Contract(**LIFELIB), Basis(rate=0.02, volatility=0.03)).summary()
    assert 100 * value["death_value"] == pytest.approx(ours, rel=1e-6)
    assert theirs == pytest.approx(836_966, rel=1e-4)


def test_a_ratchet_with_premiums_to_come_is_simulated():
    contract = Contract(premium="annual", term=2, ratchet=1, guarantee_fee=0)
    growths, weights = np.exp(0.01 + 0.2 * (z := np.linspace(-8, 8, 4001))), norm.pdf(z) * 0.004
    later = [put(100 * x + 100, max(100 * x, 100) + 100, 1, 0.03, 0, 0.2) for x in growths]
    value = price(contract, BASIS)
    found = value.values["guarantee_value"]
    assert abs(found.value - math.exp(-0.03) * weights @ later) < 3 * found.standard_error < 0.15
    with pytest.raises(InputError, match="ratchet with premiums to come"):
        value.delta(0, 100)


POINTS = [
    {"term": 10, "fund": 100, "guarantee": 100, "count": 3},
    {"term": 8, "duration": 2.25, "fund": 70, "guarantee": 90, "guarantee_fee": 0.02, "ratchet": 1},
    {"term": 10, "duration": 7, "fund": 0, "guarantee": 50, "withdrawal": 0.1},
]


def test_a_book_s_rows_add_up_and_are_the_contracts_alone():
    contract = Contract(guarantee_fee=0.01, **LIVES)
    book = price(contract, BASIS, Book(points=POINTS))
    rows, totals = book.points(), book.summary()
    for column in ("net_value", "death_value", "withdrawal_value", "holding", "vega", "rho"):
        assert rows[column].sum() == pytest.approx(totals[column])
    alone = price(contract, BASIS)
    assert (rows["net_value"][0], rows["fair_fee"][0]) == pytest.approx(
        (3 * alone.net_value, alone.fair_fee)
    )
    annuity = sum((0.98 * math.exp(-0.03)) ** year for year in (1, 2, 3))
    assert rows["guarantee_value"][2] == pytest.approx(5 * annuity)
    assert list(rows["guarantee_fee"]) == [0.01, 0.02, 0.01] and math.isnan(rows["fair_fee"][2])
    everyone = [point | {"guarantee_fee": totals["fair_fee"]} for point in POINTS]
    assert price(contract, BASIS, Book(points=everyone)).net_value == pytest.approx(0, abs=1e-6)


def test_a_fair_fee_in_a_book_is_for_the_points_without_their_own():
    rows = price(Contract(guarantee_fee="fair"), BASIS, Book(points=POINTS)).points()
    assert rows["guarantee_fee"][1] == 0.02 and rows["guarantee_fee"][0] == rows["guarantee_fee"][2]
    assert rows["net_value"][[0, 2]].sum() == pytest.approx(0, abs=1e-6)


def test_a_book_too_large_to_run_is_refused_with_its_cure(write):
    file = write("b.csv", "term,fund,guarantee\n" + "5,90,100\n" * 200_001)
    with pytest.raises(InputError, match=r"book\.file: .*limit of 200,000 model points.*Group"):
        price(Contract(), BASIS, Book(file=file))
    with pytest.raises(InputError, match=r"points: .*limit of 200,000 model points"):
        Book(points=POINTS[:1] * 200_001)


def test_a_file_gives_points_their_own_terms(write):
    text = "age,duration,fund,guarantee,Guarantee fee (%),withdrawal\n0,1,90,100,1.5,0.2\n"
    contract = Contract(for_life=True, mortality=[0, 0, 1])
    point = {"duration": 1, "fund": 90, "guarantee": 100, "guarantee_fee": 0.015, "withdrawal": 0.2}
    read, given = (
        price(contract, BASIS, book).summary()
        for book in (Book(file=write("b.csv", text)), Book(points=[point]))
    )
    assert read.equals(given) and read["guarantee_fee"] == 0.015
    unclear = Book(file=write("c.csv", "term,fund,guarantee,fee\n5,90,100,0.01\n"))
    with pytest.raises(InputError, match='fee = "guarantee_fee"'):
        price(Contract(guarantee_fee=0.02), BASIS, unclear)


def test_a_file_s_ratchet_may_be_in_months_and_its_fee_blank(write):
    text = "term,fund,guarantee,guarantee_fee,ratchet (months)\n5,90,100,,12\n5,90,100,0.02,\n"
    point = {"term": 5, "fund": 90, "guarantee": 100}
    points = [point | {"ratchet": 1}, point | {"guarantee_fee": 0.02}]
    read, given = (
        price(Contract(guarantee_fee=0.01), BASIS, book).points()
        for book in (Book(file=write("b.csv", text)), Book(points=points))
    )
    assert read.equals(given)


def test_a_file_s_term_is_not_read_for_life_and_other_unread_terms_are_named(write):
    text = "age,term,duration,fund,guarantee,premium,count,fund_charge\n60,0,12,90,100,0,1,0.02\n"
    contract = {"guarantee_fee": 0.01, "for_life": True, "mortality": 0.2}
    study = {"kind": "pricing", "contract": contract, "basis": BASIS}
    notes = alm.run(study | {"book": {"file": write("b.csv", text)}}).cases[0]["notes"]
    assert "'fund_charge'], which is not read" in notes[0]
    plain = write(
        "c.csv", "age,term,duration,fund,guarantee,premium,count,ratchet\n60,5,1,9,9,0,1,1\n"
    )
    notes = alm.run(study | {"contract": {}, "book": {"file": plain}}).cases[0]["notes"]
    assert "'ratchet'], which is not read" in notes[0]


def test_the_answer_says_where_no_fee_is_enough():
    changes = {"contract.guarantee_fee": 0.01, "basis.volatility": 0.15}
    said = alm.run("withdrawal-fee", changes | {'sweep."basis.rate"': [-0.01, 0.03]}).summary()
    assert "is 0.40% (rate 3%). No fee is enough to break even (rate -1%)." in said


def test_a_life_ends_with_its_table_and_the_run_says_so(write):
    table = write("q.csv", "age,qx\n" + "".join(f"{age},0.1\n" for age in range(60, 71)))
    keys = {"guarantee_fee": 0, "withdrawal": 0.5, "for_life": True, "age": 65, "mortality": table}
    results = alm.run({"kind": "pricing", "contract": keys, "basis": {"rate": 0, "volatility": 0}})
    assert results["premiums"]["withdrawal_value"][0] == pytest.approx(
        sum(50 * 0.9**year for year in range(3, 7))
    )
    assert f"{0.9**6:.1%} of lives outlast" in " ".join(results.cases[0]["notes"])


def test_no_fee_pays_for_more_than_the_fund_is_worth():
    contract = Contract(guarantee_fee=0.01, guarantee_growth=0.04)
    assert math.isnan(price(contract, BASIS).fair_fee)
    with pytest.raises(InfeasibleError, match="No fee up to 40%"):
        price(contract.replace(guarantee_fee="fair"), BASIS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"guarantee_fee": 1.5}, "for 1.5%, write 0.015"),
        ({"guarantee_fee": "cheap"}, "guarantee_fee"),
        ({"term": 2.3}, "not a whole number of months"),
        ({"ratchet": 0.3}, "not a whole number of months"),
        ({"withdrawals_per_year": 5}, "1, 2, 3, 4, 6 or 12"),
        ({"dynamic_lapse": {"least": 2}}, "least .2. is above most"),
        ({"withdrawal": 0.1, "premium": "annual"}, "withdrawal with annual premiums"),
        ({"withdrawal": 0.1, "ratchet": 1, "death_guarantee": True}, "death_guarantee and ratchet"),
        ({"ratchet": 1, "guarantee_share": 0}, "ratchet needs a guarantee above zero"),
        ({"for_life": True}, "for_life needs contract.mortality"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        price(Contract(**keys), BASIS)


def test_a_rate_in_per_cent_is_still_spotted():
    for rate in (3, "3%"):
        with pytest.raises(InputError, match=r"rate: .*Rates are decimals"):
            Basis(rate=rate, volatility=0.2)
