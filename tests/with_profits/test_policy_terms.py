"""Points with no term, their own shares of the yield, surrender charges and rounded guarantees."""

import numpy as np
import pytest

import alm
from alm.with_profits import Fund, Problem, Valuation
from tests.with_profits.test_book_value import CAPITAL, ITALIAN, MARKET, MIX, POINTS, problem, value

STUDY = {"kind": "with-profits", "scenarios": MARKET, "valuation": {"count": 70}}


def test_a_file_s_blank_terms_and_shares_are_those_of_the_points(write):
    text = "guarantee,term,duration,liability,premium,participation,retained,age,count\n"
    text += "0.025,9,4,300,0,,,40,1\n0,,1,450,0,1,0.013,40,1\n0.01,10,0,250,20,,,40,1\n"
    fund = ITALIAN | {"book": {"file": write("book.csv", text)}}
    assert value(fund) == value(ITALIAN)
    results = alm.run(STUDY | {"fund": fund})
    assert "none for 1 blank" in results.readings[0] and len(results.readings) == 1
    at_market = {"book": fund["book"], "bonus": "italian"}
    (case,) = alm.run(STUDY | {"fund": at_market, "portfolio": {"weights": MIX}}).cases
    assert {"doubtful-file", "market-accounts"} <= {x.code for x in case["notes"]}


def test_dates_of_maturity_are_not_mistaken_for_no_term(write):
    book = {"file": write("book.csv", "guarantee,liability,Maturity date\n0.01,1000,2031-06-30\n")}
    with pytest.raises(alm.InputError, match="may say when the policies end"):
        value(ITALIAN | {"book": book})


def test_a_point_with_no_term_matures_when_the_scenarios_end():
    def with_terms(first, second):
        points = [
            {"liability": 600, "duration": 3, "term": first},
            {"liability": 400, "term": second},
        ]
        return ITALIAN | {"book": {"points": points}}

    assert value(with_terms(None, 5)) == value(with_terms(15, 5))
    assert value(with_terms(None, 30)) == value(with_terms(15, 12))
    (case,) = alm.run(STUDY | {"fund": with_terms(None, 30)}).cases
    assert any("before the term of 40.0%" in x for x in case["notes"])


def test_a_surrender_charge_by_hand():
    # Nothing is shared or random. Those who die forfeit nothing, and nor does anybody in year 2.
    market = MARKET.replace(
        assets={"cash": {"type": "cash"}}, correlations=[], rate_volatility=0, years=2
    )
    keys = {
        "bonus": "italian",
        "participation": 0.01,
        "guarantee": 0.02,
        "lapse": 0.1,
        "mortality": 0.05,
    }
    fund = Fund(opening={"liability": 100, "duration": 1}, surrender_charge=[0.5, 0.04], **keys)
    objective = alm.with_profits.Objective(wealth="surplus")
    sheet = Problem(fund, market, objective, valuation=Valuation(count=4)).balance_sheet(
        {"cash": 1}
    )
    expected = 102 * (0.15 - 0.1 * 0.04) / 1.03 + 102 * 0.85 * 1.02 / 1.03**2
    for name in ("best_estimate", "guaranteed_benefits"):
        assert sheet.figures[name].value == pytest.approx(expected)


def test_a_mass_lapse_spares_the_policies_whose_charge_outweighs_the_lost_profits():
    def mass_lapse(charge):
        points = [x | {"guarantee": 0.0} for x in POINTS]
        keys = ITALIAN | {"book": {"points": points}, "surrender_charge": charge}
        losses = problem(keys, capital=CAPITAL).balance_sheet(MIX).losses()
        return losses.set_index("shock")["net"]["mass_lapse"]

    assert mass_lapse(0.0) > mass_lapse([0.3]) > mass_lapse([0.3] * 5) == 0


def test_rounding_the_guarantees_reports_what_it_costs():
    points = [
        {"guarantee": g, "term": 10, "liability": 1000 / 30} for g in np.linspace(0, 0.029, 30)
    ]
    exact = ITALIAN | {"book": {"points": points}}
    results = alm.run(
        STUDY | {"fund": exact}, {"fund.book.round_guarantees": 0.02, "portfolio.weights": MIX}
    )
    (row,) = results["balance_sheet"].itertuples()
    assert row.rounding_error == pytest.approx(row.shareholder_value - value(exact), abs=1e-9)
    assert row.rounding_error > 0.1  # since a guarantee's cost is convex in its rate
    assert "30 guarantees are rounded into 2 classes" in " ".join(results.cases[0]["notes"])
    many = [x | {"guarantee": x["guarantee"] + 1e-5} for x in points]
    with pytest.raises(alm.InputError, match="round_guarantees"):
        value(ITALIAN | {"book": {"points": [*points, *many]}})
