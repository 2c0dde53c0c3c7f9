"""Series are read as their headings say, or refused. All the numbers are invented."""

import numpy as np
import pytest

from alm import InputError
from alm.scenarios import History, ScenarioFile

PRICES, RETURNS = [100, 110, 99, 108.9], [0.1, -0.1, 0.1]


@pytest.fixture
def history(write):
    def history(header, cells, **keys):
        rows = "".join(f"\n2021-0{month},{cell}" for month, cell in enumerate(cells, 1))
        return History(file=write("h.csv", header + rows), **keys).read().values

    return history


@pytest.fixture
def scenarios(write):
    return lambda text, **keys: ScenarioFile(file=write("s.csv", text), **keys).read()


def test_a_column_headed_only_adjusted_is_preferred_to_the_close(history):
    assert history("date,close,adjusted", [f"7,{p}" for p in PRICES]) == pytest.approx(RETURNS)


@pytest.mark.parametrize(
    "name", ["TR", "Net TR", "TR Index", "ABCTR", "Accumulation Index", "Gross Return Index"]
)
def test_a_total_return_index_beside_a_close_needs_column(history, name):
    with pytest.raises(InputError, match=f"set column.*'Close', '{name}'"):
        history(f"date,Close,{name}", [f"7,{p}" for p in PRICES])


@pytest.mark.parametrize("name", ["Split-adjusted price", "Real Estate Price"])
def test_prices_that_lack_their_dividends_are_given_them(history, name):
    keys = {"column": name, "values": "index", "dividends": "paid"}
    assert history(f"date,{name},Dividend", ["100,1"] * 4, **keys) == pytest.approx([0.01] * 3)


@pytest.mark.parametrize(("name", "cell"), [("Dividend", "2.0%"), ("Dividend (%)", "2")])
def test_a_yield_is_not_added_as_money(history, name, cell):
    with pytest.raises(InputError, match=r'holds yields.*dividends = "none"'):
        history(f"date,Price,{name}", [f"100,{cell}"] * 4, dividends="annual")


@pytest.mark.parametrize(
    "name", ["12-month Return", "Cumulative Return", "YTD return", "Annualised return", "Return 1Y"]
)
def test_returns_over_another_span_are_read_only_if_mapped(history, name):
    with pytest.raises(InputError, match=r'over the step.*= "return"'):
        history(f"date,{name}", RETURNS)
    assert history(f"date,{name}", RETURNS, columns={name: "return"}) == pytest.approx(RETURNS)


@pytest.mark.parametrize("name", ["1-month return", "Monthly Return", "10-year bond return"])
def test_a_span_that_is_the_step_or_a_bond_s_term_is_no_fault(history, name):
    assert history(f"date,{name}", RETURNS) == pytest.approx(RETURNS)


def test_logarithms_are_converted(history, scenarios):
    logs = np.log1p(RETURNS)
    assert history("date,Log Return", logs) == pytest.approx(RETURNS)
    assert history("date,log price", np.log(PRICES)) == pytest.approx(RETURNS)
    text = "scenario,year,log_return" + "".join(f"\n1,{t},{x}" for t, x in enumerate(logs, 1))
    assert scenarios(text).returns.ravel() == pytest.approx(RETURNS)


def test_a_scenario_s_cumulative_returns_are_refused(scenarios):
    with pytest.raises(InputError, match=r"headed 'cumulative'.*values"):
        scenarios("scenario,year,cumulative_return\n1,1,0.1\n1,2,0.2")


def test_a_title_gives_the_unit_of_returns(history):
    header = "Returns in per cent\ndate,Return"
    assert history(header, [0.1, 0.2, 1.5]) == pytest.approx([0.001, 0.002, 0.015])
    with pytest.raises(InputError, match=r'title gives a unit.*unit = "percent"'):
        history(header, [0.01, 0.02, 0.01])


@pytest.mark.parametrize(("name", "rate"), [("short_rate", 0.04), ("r", 0.04), ("yield", 4)])
def test_a_rate_is_not_read_as_an_index(scenarios, name, rate):
    text = f"scenario,year,eq,{name}\n1,0,100,{rate}\n1,1,110,{rate / 2}"
    with pytest.raises(InputError, match=f'not an index.*{name} = "risk_free"'):
        scenarios(text, values="index", risk_free=name)
    keys = {"columns": {"eq": "eq", name: "risk_free"}, "risk_free_timing": "start"}
    found = scenarios(text, values="index", unit="percent" if rate > 1 else None, **keys)
    assert found.risk_free.ravel() == pytest.approx([0.04])


@pytest.mark.parametrize("per_year", [2, 4, 12])
def test_time_in_fractions_of_a_year(scenarios, per_year):
    times = [f"{step / per_year:.4f}" for step in range(4)]
    down = "scenario,time,eq" + "".join(f"\n1,{t},{p}" for t, p in zip(times, PRICES, strict=True))
    across = f"scenario,{','.join(times)}\n1,{','.join(map(str, PRICES))}"
    for text in (down, across):
        found = scenarios(text, values="index")
        assert found.steps_per_year == per_year
        assert found.returns.ravel() == pytest.approx(RETURNS)


def test_uneven_fractions_of_a_year_are_refused(scenarios):
    with pytest.raises(InputError, match=r"row 3, column 'time'.*columns ="):
        scenarios("scenario,time,eq\n1,0,100\n1,0.3,101\n1,1,102", values="index")
