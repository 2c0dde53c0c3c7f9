import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import alm
from alm.scenarios import TwoRegime
from alm.studies.files import examples

STUDY = """# Société X
kind = "pricing"
[contract]
mortality = 'tables/new.csv'
[basis]
rate = 0.04
volatility = 0.2
"""


def test_json_and_csv_hold_the_python_tables_at_full_precision(cli):
    printed = cli("run", "pricing", "--set", "basis.rate=0.01", "--json", "--out", "out")
    expected = alm.run("pricing", {"basis.rate": 0.01})["positions"]
    assert pd.DataFrame(json.loads(printed.stdout)["tables"]["positions"]).equals(expected)
    assert pd.read_csv("out/positions.csv", engine="pyarrow").equals(expected)
    assert printed.stderr.strip().endswith("report.html")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "property-ban --set fund.garantee=0.03",
            "fund: unknown key 'garantee'. Did you mean 'guarantee'?",
        ),
        (
            "property-ban --set fund.guarantee=3",
            "fund.guarantee: 3 is outside the range -0.4 to 0.4. Rates are decimals: for 3%, write 0.03.",
        ),
        ("property-ban --set fund.guarantee=1", "write 0.01"),
        ("property-ban --set fund.guarantee=3%", "3% is 0.03"),
        ("property-ban --set fund.guarantee=nan", "finite"),
        ("property-ban --set fund.guarantee=true", "should be a number"),
        ("property-ban --set fund.lapse=1", "reach 100%"),
        ("property-ban --set fund.lapse=[0.1,5]", "fund.lapse.rates[2]"),
        ("property-ban --set fund.bonus=target", "unknown rule 'target'"),
        ("property-ban --set portfolio.max.gold=0.1", "portfolio.max: unknown asset 'gold'"),
        (
            "out-of-sample --set portfolio.min.cash=0.5 --set portfolio.max.cash=0.2",
            "cash has min 0.5 above its max 0.2",
        ),
        ("property-ban --set portfolio.weights={cash=0.5}", "add up to 0.5"),
        ("property-ban --set scenarios.count=1000000000000", "GB of memory"),
        ("two-methods --set scenarios.count=5000000", "GB of memory"),
        ("property-ban --set scenarios.parameters.QMUU=0.1", "Did you mean 'QMU'?"),
        ("property-ban --set scenarios.file=nothing.csv", "nothing.csv: No such file"),
        ("property-ban --set fund=3", "fund: should be a table"),
        ("property-ban --set kind=profits", "unknown kind"),
        ("property-ban --set shocks.crash=0.3 --set shocks.crash_year=11", "after the last"),
        ("property-ban --set cases.x.fund.tax=1", "(In case 'x'.)"),
        ("property-ban --set guarantee", "KEY=VALUE"),
        ("hedging-single --set scenarios.volatility=20", "write 0.2"),
        ("hedging-single --set scenarios.count=100000000000", "GB of memory"),
        ("hedging-single --set strategies.weekly.months=1", "unknown strategy"),
        ("hedging-single --set contract.mortality=soa:400", "age is required"),
        ("pricing --workers 0", "1 or more"),
        ("with-profit", "Did you mean 'with-profits'?"),
        ("missing.toml", "no study file"),
        (".", "not a file"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(cli, words, message):
    result = cli("run", *words.split())
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_what_cannot_be_solved_gets_status_3_and_no_optimum(cli):
    result = cli("run", "mix-moments", "--set", "mix.target_mean=30")
    assert (result.exit_code, result.stdout) == (3, "")
    result = cli("run", "mix-moments", "--set", "cases.greedy.mix.target_mean=30")
    assert result.exit_code == 3 and "infeasible" in result.stdout


@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode("utf-16"),
        STUDY.encode("utf-8-sig"),
        STUDY.encode("cp1252"),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("'tables/new.csv'", "'tables\\new.csv'"),
        STUDY.replace("'tables/new.csv'", '"tables\\new.csv"'),
        STUDY.replace("'tables/new.csv'", '"tables\\\\new.csv"'),
    ],
    ids=range(7),
)
def test_study_files_as_people_save_them(write, content):
    write("a/tables/new.csv", "duration,rate\n1,0.05\n")
    assert alm.run(write("a/saved.toml", content))["premiums"].equals(
        alm.run(write("a/clean.toml", STUDY))["premiums"]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nb = 3%", "line 2"),
        ("a = " + "[" * 9000, "nested"),
        ("a." * 9000 + "a = 1", "nested"),
        ("a = 1", "needs a kind"),
    ],
    ids=range(4),
)
def test_a_broken_study_file_is_explained(cli, write, text, message):
    result = cli("run", write("s.toml", text))
    assert result.exit_code == 2 and message in result.stderr


def test_init_copies_comments_and_data_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", "hedging-book", "a/mine.toml").exit_code == 0
    assert (tmp_path / "a/mine.toml").read_text().startswith("#") and (
        tmp_path / "a/book.csv"
    ).exists()
    (tmp_path / "a/mine.toml").write_text("edited")
    assert cli("init", "pricing", "a/mine.toml").exit_code == 2
    assert (tmp_path / "a/mine.toml").read_text() == "edited"


@pytest.mark.parametrize(
    ("example", "table", "file"),
    [
        ("property-ban", "optimum", "s.csv"),
        ("hedging-single", "strategies", "s.parquet"),
        ("tail-reserves", "reserves", "s.csv"),
    ],
)
def test_written_scenarios_give_the_same_results(cli, example, table, file):
    few = ["--set", "scenarios.count=200"]
    assert (
        "Yearly returns"
        in cli("scenarios", example, *few, "--out", file, "--report", "s.html").stdout
    )
    first, second = (
        json.loads(cli("run", example, "--json", *x).stdout)
        for x in (few, ["--set", f"scenarios.file={file}"])
    )
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(x["tables"][table]) for x in (first, second)), atol=1e-7
    )
    assert (
        cli("scenarios", example, "--set", f"scenarios.file={file}", "--out", file).exit_code == 2
    )


def test_fit_prints_a_section_that_can_be_used(cli, write):
    truth = TwoRegime(
        log_mean=(0.15, -0.2), volatility=(0.1, 0.3), switch=(0.04, 0.2), years=40, count=2
    )
    history = pd.DataFrame(
        {
            "date": pd.date_range("1950", periods=480, freq="MS"),
            "return": truth.generate().returns[0, :, 0],
        }
    )
    printed = cli(
        "fit", write("h.csv", history.to_csv(index=False)), "--model", "two-regime"
    ).stdout
    assert tomllib.loads(printed)["scenarios"]["volatility"] == pytest.approx([0.1, 0.3], rel=0.25)
    assert "BIC prefers two-regime" in printed
    assert cli("scenarios", write("s.toml", printed)).exit_code == 0


@pytest.mark.parametrize(
    "words",
    [
        "--help",
        "run with-profits --set fund.garantee=1",
        "run with-profits --set portfolio.max.gold=1",
    ],
)
def test_help_and_bad_studies_import_no_solver_or_compiler(words):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "alm", *words.split()],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported and run.returncode == (0 if words == "--help" else 2)
    assert not imported & {"numba", "llvmlite", "casadi", "pyomo", "cvxpy", "cyipopt"}


def test_every_command_says_what_it_read_and_the_record_keeps_it(cli, write):
    prices = "".join(f"{1990 + i},{100 + 7 * i + 9 * (i % 3)}\n" for i in range(30))
    write("prices.csv", f"year,price\n{prices}")
    scenarios = 'scenarios = { model = "resampled", history = "prices.csv", count = 50 }'
    write("s.toml", f'kind = "reserves"\ncontract.term = 2\n{scenarios}')
    for words in (
        ["run", "s.toml", "--out", "out"],
        ["scenarios", "s.toml"],
        ["fit", "prices.csv"],
    ):
        assert "Read prices.csv: 30 rows" in cli(*words).output
        (line,) = json.loads(cli(*words, "--json").stdout)["readings"]
        assert "'price'" in line
    assert alm.load("out").readings == [line]
    assert "Read prices.csv" in Path("out/report.html").read_text(encoding="utf-8")


def test_every_example_is_listed_once_under_a_job(cli):
    lines = cli("examples").stdout.splitlines()
    assert sorted(line.split()[0] for line in lines if line.startswith("  ")) == [*examples()]
    assert len([line for line in lines if line.endswith(":")]) == 3
    assert max(map(len, lines)) <= 100
