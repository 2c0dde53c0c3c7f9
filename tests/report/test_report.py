import csv
import json
import os
import re
import shutil
from contextlib import closing
from pathlib import Path

import openpyxl
import pytest

import alm
from alm.studies.files import examples

BROWSER = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
LAYOUT = Path(__file__).with_name("layout.js").read_text(encoding="utf-8").partition("\n")[2]
A4_WITHIN_MARGINS = 703  # pixels
NAMES = ["=1+1", "<img src=x onerror=alert(1)></script>", "[bold]../../up[/red]", "<b>@a</b> %{x}"]
AWKWARD = {
    "kind": "with-profits",
    "title": NAMES[1],
    "solver": {"points": 16, "starts": 1},
    "scenarios": {
        "model": "lognormal",
        "assets": [*NAMES, "plain"],  # five, as in the other tests, which share their kernels
        "log_mean": 0.06,
        "volatility": 0.1,
        "risk_free": 0.03,
        "benchmark": 0.04,
        "count": 200,
    },
    "cases": {name: {"fund.guarantee": 0.01} for name in NAMES},
}
SMALLER = {
    "solvency-ii": {'sweep."limits.solvency_ratio"': [1.5, 2.0]},
    "italian-fund": {"scenarios.years": 12},
    "french-fund": {"scenarios.years": 12},
    "out-of-sample": {"validation.replications": 3},
    "fair-participation": {"valuation.count": 1000, "fund.guarantee": 0.01},
    "risk-limits": {"scenarios.count": 2000},
    "two-methods": {"scenarios.count": 12, "scenarios.years": 5},
    "hedging-costs": {"scenarios.count": 2000, "tuning.count": 1000, "contract.term": 3},
    "hedging-optimal": {
        "tuning.count": 1000,
        "contract.term": 2,
        "hedging.frontier_targets": [0, 9],
    },
}
CHARTS = {
    "solvency-ii": {"capital", "stresses", "solvency_frontier", "mixes"},
    "solvency-2027": {"regime_steps"},
    "french-fund": {"reconciliation", "durations", "cash_flows", "book_yield", "profit_reserve"},
    "with-profits": {"return", "cost", "frontier", "allocation", "solvency"},
    "solvency-margin": {"change_ce_annual"},
    "risk-limits": {"shadow_prices"},
    "out-of-sample": {"weight_spread"},
    "dynamic-mix": {"growth_share"},
    "hedging-costs": {"distribution", "strategy_frontier", "strategy_weights"},
    "hedging-optimal": {"optimal_frontier", "optimal_tail", "wrong_model", "band_1", "band_2"},
    "hedging-book": {"netting"},
    "withdrawal-fee": {"fair_fee"},
    "guarantee-book": {"deficiency", "surplus_1"},
    "tail-reserves": {"reserves", "premium_and_price"},
}


@pytest.fixture(scope="module")
def visit():
    """Opens a page, checks that it is whole, legible and self-contained, and gives its charts' text."""
    if not BROWSER:
        yield None
        return
    from playwright.sync_api import sync_playwright

    def visit(path, charts):
        faults.clear()
        requests.clear()
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 1200, "height": 800})
        page.goto(path.as_uri())
        drawn = (
            "[...document.querySelectorAll('.chart')].filter(c => c.querySelector('.trace path'))"
        )
        page.wait_for_function(f"() => {drawn}.length == {charts}")
        assert not faults and requests == [path.as_uri()] and not page.locator("img").count()
        text = page.locator(".chart text").all_text_contents()
        assert page.evaluate(LAYOUT) == []
        page.emulate_media(media="print")
        page.set_viewport_size({"width": A4_WITHIN_MARGINS, "height": 1000})
        assert page.evaluate(LAYOUT) == []
        return text

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )
        # One tab serves every report: a new one would spend most of its time compiling Plotly.
        page, faults, requests = browser.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        yield visit


@pytest.mark.parametrize("example", examples())
def test_every_example_runs_and_its_report_draws(cli, tmp_path, visit, example, small_studies):
    changes = SMALLER.get(example, {})
    printed = cli(
        "run",
        example,
        "--out",
        "out",
        "--workers",
        1,
        *(f"--set={k}={v}" for k, v in changes.items()),
    )
    assert printed.exit_code == 0
    assert printed.stdout.splitlines()[-1].endswith("report.html")
    assert max(map(len, printed.stdout.splitlines()[:-1])) <= 80
    results = alm.load("out")
    assert "nan" not in results.summary().split() and "<table" in results._repr_html_()
    with closing(openpyxl.load_workbook(tmp_path / "out/results.xlsx", read_only=True)) as book:
        described = {(name, column): said for name, column, *_, said in book["glossary"].values}
    assert not [(n, c) for n, table in results.items() for c in table if not described[n, c]]
    charts = results.charts()
    assert charts and set(charts) >= CHARTS.get(example, set())
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    checked = [figure.to_plotly_json() for figure in charts.values()]
    for figure in checked:
        del figure["layout"]["template"]
    drawn = json.loads(re.search(r"const figures = (.*);\n", page)[1])
    assert json.dumps(drawn, sort_keys=True) == json.dumps(checked, sort_keys=True)
    if visit is None:
        pytest.skip("The report was made, but there is no Chromium to open it in.")
    visit(tmp_path / "out/report.html", len(charts))


def test_users_text_stays_text(cli, tmp_path, visit):
    results = alm.run(AWKWARD, out=tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "<img" not in results._repr_html_()
    cells = [
        cell
        for sheet in openpyxl.load_workbook(results.files["results.xlsx"])
        for row in sheet
        for cell in row
    ]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    assert set(NAMES) <= {cell.value for cell in cells}
    with results.files["optimum.csv"].open() as file:
        assert [row["case"] for row in csv.DictReader(file)] == ["base", "'=1+1", *NAMES[1:]]
    assert NAMES[2] in cli("run", results.files["resolved-study.toml"]).stdout
    if visit is None:
        pytest.skip("There is no Chromium to open the report in.")
    drawn = visit(results.files["report.html"], len(results.charts()))
    assert {"".join(name.split()) for name in NAMES} <= {"".join(text.split()) for text in drawn}


def test_a_name_cannot_steer_the_terminal():
    with pytest.raises(alm.InputError, match="control character"):
        alm.run(AWKWARD | {"cases": {"\x1b[2J": {}}})


def test_a_name_is_not_mistaken_for_an_interval(cli):
    names = '["a", "a_low", "a_high", "a_se", "b"]'
    printed = cli("run", "mix-moments", "--set", f"mix.names={names}").stdout
    assert (
        all(heading in printed for heading in ("a low", "a high", "a se")) and " to " not in printed
    )
