import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alm
from alm import InputError
from alm.scenarios import History, Resampled, TwoRegime, fit


def monthly(write, returns, name="return"):
    dates = pd.date_range("1900-01-01", periods=len(returns), freq="MS")
    return write("history.csv", pd.DataFrame({"Date": dates, name: returns}).to_csv(index=False))


def test_shiller_s_layout_by_hand(write):
    rows = [f"2000-{m:02}-01,{100 + m},{6 * (m < 5)},0.0" for m in range(1, 7)]
    for order in (rows, rows[::-1]):
        found = History(file=write("s.csv", "\n".join(["Date,SP500,Dividend,PE10", *order]))).read()
        assert np.allclose(found.values, np.array([102.5 / 101, 103.5 / 102, 104.5 / 103]) - 1)
        assert np.allclose(found.over(3, reinvest=False), (104 + 1.5) / 101 - 1)
        assert "2 rows at the ends" in found.notes[0]


@pytest.mark.parametrize(
    "dates",
    [
        "2000.09 2000.1 2000.11",
        "200009 200010 200011",
        "30/09/2000 31/10/2000 30/11/2000",
        "9/30/2000 10/31/2000 11/30/2000",
        "Sep-2000 Oct-2000 Nov-2000",
    ],
)
def test_dates_in_many_forms(write, dates):
    text = "date,price\n{},100\n{},110\n{},99\n".format(*dates.split())
    found = History(file=write("h.csv", text)).read()
    assert (found.steps_per_year, *found.values) == pytest.approx((12, 0.1, -0.1))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("date,price 01/01/2000,1 01/02/2000,2 01/03/2000,3", "row 3.*day_first"),
        ("date,price 2000-01,1 2000-02,2 2000-03,2 2000-05,3", "row 5.*missing"),
        ("date,price 2000-01,1 2000-02,0 2000-03,2 2000-04,3", "row 3, column 'price'"),
        ("date,ftse 2000-01,1 2000-02,2 2000-03,2", "values"),
        ("date,return 2000-01,1.5 2000-02,-0.9 2000-03,2", "percent"),
        ("date,price,dividend 2000-01,100,1 2000-02,100,1 2000-03,100,1", "annual"),
    ],
)
def test_doubt_is_never_guessed_away(write, rows, message):
    with pytest.raises(InputError, match=message):
        History(file=write("h.csv", rows.replace(" ", "\n"))).read()


def test_yearly_resampling_draws_on_every_overlapping_year(write):
    returns = np.random.default_rng(0).normal(0.01, 0.04, 30)
    drawn = Resampled(history=monthly(write, returns)).generate().returns
    assert np.allclose(
        np.unique(drawn), sorted((1 + returns[i : i + 12]).prod() - 1 for i in range(19))
    )


def test_the_fits_match_scipy_and_statsmodels(write):
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    truth = TwoRegime(
        log_mean=(0.15, -0.2), volatility=(0.11, 0.27), switch=(0.04, 0.2), years=80, count=2
    )
    returns = truth.generate().returns[0, :, 0]
    history, logs = History(file=monthly(write, returns)), np.log1p(returns)
    one, two = fit(history), fit(history, "two-regime")
    assert one.log_likelihood == pytest.approx(stats.norm.logpdf(logs, *stats.norm.fit(logs)).sum())
    theirs = MarkovRegression(logs, 2, switching_variance=True).fit()
    stay, enter, *means = theirs.params[:4]
    order = np.argsort(theirs.params[4:])
    assert two.log_likelihood == pytest.approx(theirs.llf, abs=1e-4)
    assert (two.aic, two.bic) == pytest.approx((theirs.aic, theirs.bic), abs=1e-3)
    assert np.allclose(two.generator.switch, np.array([1 - stay, enter])[order], rtol=0.01)
    assert np.allclose(two.generator.log_mean, 12 * np.array(means)[order], rtol=0.01)
    assert np.allclose(two.generator.volatility, np.sqrt(12 * theirs.params[4:])[order], rtol=0.002)
    assert not one.notes


def test_averaged_prices_bring_a_warning(write):
    daily = np.exp(np.random.default_rng(0).normal(0, 0.01, 12_000).cumsum())
    history = History(file=monthly(write, daily.reshape(-1, 20).mean(axis=1), "price"))
    assert "underprice" in fit(history).notes[0]


@pytest.mark.parametrize("averaged", [True, False])
@pytest.mark.parametrize(
    "study",
    [
        {"kind": "reserves", "contract": {"term": 1}},
        {"kind": "with-profits", "portfolio": {"weights": {"fund": 1}}},
    ],
)
def test_a_study_that_resamples_averaged_prices_gets_that_warning(write, study, averaged):
    daily = np.exp(np.random.default_rng(0).normal(0, 0.01, 12_000).cumsum()).reshape(-1, 20)
    prices = daily.mean(axis=1) if averaged else daily[:, -1]
    file = monthly(write, prices, "price")
    paths = Resampled(
        history=file, count=50, years=1, steps_per_year=12, risk_free=0.02, benchmark=0.03
    )
    notes = alm.run(study | {"scenarios": paths}).cases[0]["notes"]
    found = [x for x in notes if getattr(x, "code", "") == "averaged-prices"]
    assert len(found) == averaged
    assert all(f"{np.diff(np.log(prices)).std() * 12**0.5:.1%} from single" in x for x in found)
