import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alm import InputError
from alm.scenarios import Lognormal, ScenarioFile, ScenarioSet, write_scenarios

CLEAN = """scenario,year,cash,shares,risk_free,benchmark
1,0,,,,0.0775
1,1,0.0616,0.142,0.0616,0.0791
1,2,0.05,-0.25,0.05,0.08
2,0,,,,0.0775
2,1,0.0616,0.03,0.0616,0.07
2,2,0.04,0.2,0.04,0.06
"""


@st.composite
def sets(draw):
    count, steps = draw(st.integers(1, 12)), draw(st.integers(2, 14))
    assets = draw(
        st.lists(
            st.sampled_from(["fund", "a, b", "é", "=x", "Big Cap"]),
            min_size=1,
            max_size=3,
            unique=True,
        )
    )
    random, per_year = (
        np.random.default_rng(draw(st.integers(0, 99))),
        draw(st.sampled_from([1, 12])),
    )
    rates = [
        random.uniform(-0.01, 0.02, (count, steps + k)) if draw(st.booleans()) else None
        for k in (0, 1)
    ]
    return ScenarioSet(
        random.normal(0, 0.02, (count, steps, len(assets))), assets, *rates, per_year
    )


@given(sets(), st.sampled_from(["down", "across"]), st.sampled_from(["csv", "parquet", "xlsx"]))
def test_any_set_survives_our_own_layouts(tmp_path, scenarios, time, ending):
    write_scenarios(scenarios, tmp_path / f"s.{ending}", time)
    back = ScenarioFile(file=tmp_path / f"s.{ending}").read()
    assert (back.assets, back.steps_per_year) == (scenarios.assets, scenarios.steps_per_year)
    for name in ("returns", "risk_free", "benchmark"):
        old, new = getattr(scenarios, name), getattr(back, name)
        assert (
            new is None
            if old is None
            else np.allclose(old, new, rtol=1e-15 * (ending == "xlsx"), atol=0)
        )


def lines(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def academy(write, index, factors=False):
    rows = np.column_stack([index[:, 0], index[:, 1:] / index[:, :-1]]) if factors else index
    text = lines([repr(x).removeprefix("0") for x in row] for row in rows.tolist())
    return {
        "files": {"shares": write("US.csv", text)},
        "values": "factors" if factors else "index",
        "steps_per_year": 12,
    }


def naic(write, index):
    rows = [
        [
            "Scen",
            "TIME",
            "UST 1Y",
            "Large Cap Price ",
            "Large Cap Income",
            "Money Price",
            "Money Income",
        ]
    ]
    for s, path in enumerate(index, 1):
        rows += [[s, 0, 0.03, 0, 0, 0, 0]]
        rows += [
            [s, t, 0.03, x - 1.002, 0.002, 0, 0.001] for t, x in enumerate(path[1:] / path[:-1], 1)
        ]
    return {"file": write("goes.csv", lines(rows)), "columns": {"Large Cap": "shares"}}


def moodys_down(write, index):
    name = "ESG.Assets.EquityAssets.E_GBP.TotalReturn"
    rows = [["Trial", "Timestep", '"ESG.Economies.GBP.SpotRate(Govt, 10, 3)"', name]]
    for s, path in enumerate(index, 1):
        rows += [[s, t, 0.04, x - 1 if t else ""] for t, x in enumerate([1, *path[1:] / path[:-1]])]
    return {
        "file": write("down.csv", lines(rows)),
        "columns": {name: "shares"},
        "steps_per_year": 12,
    }


def moodys_across(write, index):
    rows = [["Trial", "Parameter", *range(index.shape[1])]]
    for s, path in enumerate(index, 1):
        rows += [[s, "Rate", *[0.04] * len(path)], [s, "E_GBP.TotalReturnIndex", *path]]
    keys = {
        "columns": {"E_GBP.TotalReturnIndex": "shares"},
        "values": "index",
        "steps_per_year": 12,
    }
    return {"file": write("across.csv", lines(rows))} | keys


def prophet(write, index):
    months = [f"{2020 + (11 + t) // 12}{(11 + t) % 12 + 1:02}" for t in range(index.shape[1])]
    rows = [["!6", "SIMULATION", "ECONOMY", "CLASS", "MEASURE", "TERM", *months]]
    for s, path in enumerate(index, 1):
        rows += [
            ["*", s, "GBP", "EQUITY", "RET_IDX", 0, *path],
            ["*", s, "GBP", "CASH", "RET_IDX", 0, *path**0],
        ]
    return {
        "file": write("esg.fac", lines(rows)),
        "columns": {"EQUITY.RET_IDX": "shares"},
        "values": "index",
    }


@pytest.mark.parametrize(
    "vendor", [academy, lambda *a: academy(*a, True), naic, moodys_down, moodys_across, prophet]
)
@given(scenarios=sets())
def test_any_set_survives_each_vendor_s_layout(write, vendor, scenarios):
    returns = scenarios.returns[..., 0]
    back = ScenarioFile(
        **vendor(write, np.pad(1 + returns, ((0, 0), (1, 0)), constant_values=1).cumprod(axis=1))
    ).read()
    assert (back.assets, back.steps_per_year) == (("shares",), 12)
    assert np.allclose(back.returns[..., 0], returns, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode(),
        lambda text: ("Société X, run 3\n\n" + text).encode("cp1252"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: (
            text.replace(",", " , ")
            .replace("scenario", "SCENARIO")
            .replace("risk_free", "Risk Free")
        ),
        lambda text: text.replace("\n2,", "\n\n,,,,,\n2,"),
        lambda text: text.replace("0.142", "14.2%").replace("-0.25", "-25 %"),
        lambda text: "\n".join([text.split()[0], *text.split()[:0:-1]]),
    ],
)
@pytest.mark.parametrize("quick", [False, True])
def test_files_as_people_save_them_give_the_clean_result(write, save, quick, monkeypatch):
    clean = ScenarioFile(file=write("clean.csv", CLEAN)).read()
    monkeypatch.setattr("alm.files.tables._QUICK_BYTES", 0 if quick else 10**9)
    found = ScenarioFile(file=write("saved.csv", save(CLEAN))).read()
    assert found.assets == ("cash", "shares")
    assert np.allclose(
        found.returns, [[[0.0616, 0.142], [0.05, -0.25]], [[0.0616, 0.03], [0.04, 0.2]]]
    )
    assert np.allclose(found.benchmark, clean.benchmark)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.25", "-1.0", "row 4, column 'shares'.*-100% or less"),
        ("-0.25", "NaN", "row 4, column 'shares'.*not a number"),
        ("-0.25", "", "row 4, column 'shares': a blank"),
        ("-0.25", "-0,25", "row 4: it has 7 cells"),
        ("2,2,", "2,1,", "row 7: scenario 2 has year 1 twice"),
        ("2,1,0.0616,0.03,0.0616,0.07\n", "", "scenario 2 has no row for year 1"),
        ("2,2,", "2,2.5,", "row 7, column 'year'.*whole number"),
        ("cash", "Shares", "two columns are named"),
        ("year", "step", "steps_per_year"),
        ("scenario", "run", "no column numbers the scenarios"),
    ],
)
@pytest.mark.parametrize("quick", [False, True])
def test_a_fault_is_named_with_its_place(write, old, new, message, quick, monkeypatch):
    monkeypatch.setattr("alm.files.tables._QUICK_BYTES", 0 if quick else 10**9)
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        ScenarioFile(file=write("bad.csv", CLEAN.replace(old, new))).read()


@pytest.mark.parametrize(
    ("cells", "keys"), [((5, 8), {"unit": "percent"}), ((1.05, 1.08), {"values": "factors"})]
)
def test_numbers_that_may_not_be_decimal_returns_need_a_key(write, cells, keys):
    path = write("s.csv", "scenario,year,a\n1,1,{}\n1,2,{}\n".format(*cells))
    with pytest.raises(InputError, match=next(iter(keys))):
        ScenarioFile(file=path).read()
    assert np.allclose(ScenarioFile(file=path, **keys).read().returns.ravel(), [0.05, 0.08])


def test_a_long_horizon_is_cut_and_a_short_one_refused(write):
    path = write("s.csv", CLEAN)
    assert ScenarioFile(file=path, years=1).read().benchmark.shape == (2, 2)
    with pytest.raises(InputError, match="cover 2 years, but the study needs 3"):
        ScenarioFile(file=path, years=3).read()


def test_rates_may_be_a_constant_or_an_asset(write):
    found = ScenarioFile(file=write("s.csv", CLEAN), risk_free=0.02, benchmark="cash").read()
    assert np.allclose(found.risk_free, 0.02)
    assert np.allclose(found.benchmark[0], [0.0616, 0.0616, 0.05])


def test_a_large_file_takes_the_quick_path_to_the_same_numbers(tmp_path):
    scenarios = Lognormal(
        log_mean=0.05, volatility=0.2, count=1500, years=2, steps_per_year=12
    ).generate()
    write_scenarios(scenarios, tmp_path / "s.csv")
    assert np.array_equal(ScenarioFile(file=tmp_path / "s.csv").read().returns, scenarios.returns)


@pytest.mark.parametrize(
    ("dates", "per_year"),
    [
        ("6/30/2021 6/30/2022 6/30/2023", 1),
        ("01.11.2021 01.12.2021 01.01.2022", 12),
        ("2021-03-31 2021-06-30 2021-09-30", 4),
        ("202111 202112 202201", 12),
        ("2021 2022 2023", 1),
    ],
)
@pytest.mark.parametrize("quick", [False, True])
def test_steps_are_counted_from_dates(write, dates, per_year, quick, monkeypatch):
    monkeypatch.setattr("alm.files.tables._QUICK_BYTES", 0 if quick else 10**9)
    dates, index = dates.split(), [[100, 110, 99], [100, 90, 108]]
    rows = [[s, day, x] for s, path in enumerate(index) for day, x in zip(dates, path, strict=True)]
    down = write("down.csv", lines([["path", "date", "EQ"], *rows[::-1]]))
    across = write("across.csv", lines([dates, *index]))
    for keys in ({"file": down, "column": "EQ"}, {"files": {"eq": across}}):
        found = ScenarioFile(**keys, values="index").read()
        assert (found.assets, found.steps_per_year) == (("eq",), per_year)
        assert np.allclose(found.returns[..., 0], [[0.1, -0.1], [-0.1, 0.2]])


def test_dates_that_skip_a_step_are_refused(write):
    path = write("s.csv", "path,date,a\n1,2021-01-31,1\n1,2021-02-28,1\n1,2021-04-30,1\n")
    with pytest.raises(InputError, match=r"column 'date'.*evenly spaced"):
        ScenarioFile(file=path, values="index").read()


def test_a_rate_file_that_starts_at_time_0_needs_its_timing(write):
    files = {"risk_free": write("r.csv", "0.01,0.02,0.03"), "a": write("a.csv", "100,110,99")}
    keys = {"files": files, "values": "index", "steps_per_year": 1}
    with pytest.raises(InputError, match=r"time 0. Set risk_free_timing"):
        ScenarioFile(**keys).read()
    for timing, expected in (("start", [0.01, 0.02]), ("end", [0.02, 0.03])):
        assert ScenarioFile(**keys, risk_free_timing=timing).read().risk_free.tolist() == [expected]
    keys |= {"steps_per_year": 12, "risk_free_timing": "start", "risk_free_period": "year"}
    assert np.allclose((1 + ScenarioFile(**keys).read().risk_free) ** 12, [[1.01, 1.02]])


def test_only_the_rows_and_columns_that_are_used_need_be_clean(write):
    down = "run,path,year,a,x,x\nbase,1,1,0.1,?,1\nup,1,1,?,?,2\n"
    found = ScenarioFile(file=write("d.csv", down), columns={"a": "a"}, where={"run": "base"})
    assert found.read().returns.ravel().tolist() == [0.1]
    remarked = write("r.csv", "path,year,a,remarks\n1,1,0.1,checked\n")
    assert ScenarioFile(file=remarked).read().assets == ("a",)
    across = write("a.csv", "path,series,year 1\n1,a,0.1\n1,b,?\n")
    assert ScenarioFile(file=across, column="a").read().returns.ravel().tolist() == [0.1]


def test_a_first_column_that_numbers_the_scenarios_is_not_taken_for_an_index(write):
    keys = {"files": {"a": write("a.csv", "1,100,110\n2,100,90\n3,100,95\n")}, "values": "index"}
    with pytest.raises(InputError, match="number the scenarios"):
        ScenarioFile(**keys, steps_per_year=1).read()
    found = ScenarioFile(**keys, steps_per_year=1, columns={"#1": "scenario"}).read()
    assert np.allclose(found.returns.ravel(), [0.1, -0.1, -0.05])
