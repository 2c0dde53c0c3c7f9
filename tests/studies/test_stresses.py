"""A stress is the mix that was held. What an optimiser does with foresight is called foreseen."""

import openpyxl
import pytest

import alm
from alm.scenarios import Shocks, Wilkie
from alm.with_profits import Fund, Problem, Solver

FUND = {"guarantee": 0.02, "reserving": "solvency"}
STUDY = {"kind": "with-profits", "scenarios": {"model": "wilkie", "count": 300}, "fund": FUND}
STUDY |= {"solver": {"points": 16, "starts": 1}}
CRASH = {"shocks.crash.property": 0.39}


@pytest.fixture(scope="module")
def held():
    scenarios = Wilkie(count=300).generate()
    mix = Problem(Fund(**FUND), scenarios, solver=Solver(**STUDY["solver"])).solve().weights
    return Problem(Fund(**FUND), Shocks(crash={"property": 0.39}).apply(scenarios)).evaluate(mix)


def test_a_crash_leads_with_the_mix_held(cli, held, tmp_path):
    results = alm.run(STUDY | {"cases": {"crash": CRASH}}, out=tmp_path / "out")
    cost, foreseen = held.guarantee_cost.value, results["optimum"]["guarantee_cost"][1]
    assert results["held_optimum"]["guarantee_cost"].tolist() == [pytest.approx(cost)]
    assert cost > 2 * foreseen
    summary = results.summary()
    assert "With the mix held, “crash”" in summary
    assert summary.index(f"to {cost:.2%}") < summary.index("If the shocks were foreseen")
    printed = cli("run", results.files["resolved-study.toml"]).stdout
    first, second = [line for line in printed.splitlines() if line.startswith("crash")][:2]
    assert "mix held" in first and f"{cost:.2%}" in first
    assert "foreseen" in second and f"{foreseen:.2%}" in second
    charts = results.charts()
    for name in ("allocation", "change_guarantee_cost"):
        assert charts[name].layout.yaxis.ticktext[-2:] == ("crash, mix held", "crash, foreseen")
    assert charts["change_guarantee_cost"].data[0].x[0] == pytest.approx(
        cost - results["optimum"]["guarantee_cost"][0]
    )
    resumed = alm.run(STUDY | {"cases": {"crash": CRASH}}, out=tmp_path / "out")
    assert resumed.reused == 2 and resumed["changes"].equals(results["changes"])
    assert charts["solvency_2"].layout.title.subtitle.text == "crash, mix held"


@pytest.mark.parametrize("more", [{"sweep": {"shocks.crash.property": [0, 0.39]}}, {}])
def test_shocks_in_the_base_or_a_sweep_lead_with_it_too(held, more):
    results = alm.run(STUDY | more, {} if more else CRASH)
    assert results["held_optimum"]["ce_annual"].tolist() == [pytest.approx(held.ce_annual.value)]
    summary = results.summary()
    assert summary.index(f"{held.guarantee_cost.value:.2%}") < summary.index("shocks foreseen")
    if more:
        lines = {line.name: len(line.x) for line in results.charts()["cost"].data}
        assert lines == {"mix held": 2, "foreseen": 1}


def test_with_shocks_in_the_base_every_change_is_between_mixes_held(held):
    cases = {"worse": {"shocks.crash.property": 0.39}, "calm": {"shocks.crash.property": 0}}
    cases["banned"] = {"portfolio.max.property": 0}
    results = alm.run(STUDY | {"cases": cases}, {"shocks.crash.property": 0.2})
    base, worse, banned = results["held_optimum"]["guarantee_cost"]
    calm = alm.run(STUDY)["optimum"]["guarantee_cost"][0]
    assert calm < base < worse == pytest.approx(held.guarantee_cost.value)
    changes = results["changes"].query("figure == 'guarantee_cost'")["held_change"]
    assert changes.tolist() == pytest.approx([worse - base, calm - base, banned - base])
    assert all(f"{100 * change:+.2f} points, to" in results.summary() for change in changes)
    assert not any("none of the figures" in x for case in results.cases for x in case["notes"])


def test_solving_for_a_crash_is_a_reverse_stress_test_of_the_mix_held(held):
    goal = {"key": "shocks.crash.property", "between": [0, 0.9], "figure": "guarantee_cost"}
    results = alm.run(STUDY | {"solve": goal | {"at_most": held.guarantee_cost.value}})
    assert results["solution"]["solution"][0] == pytest.approx(0.39, abs=1e-4)
    assert results.summary().startswith("With the mix held, the highest")


def test_a_stress_is_reported_even_if_no_mix_could_meet_the_limits_under_it():
    cases = {"crash": {"shocks.crash": 0.39}}
    results = alm.run(STUDY | {"limits": {"guarantee_cost": 0.03}, "cases": cases})
    assert results["optimum"]["status"].tolist() == ["optimal", "infeasible"]
    assert results["held_optimum"]["guarantee_cost"][0] > 0.2
    assert results["held_limits"]["met"].tolist() == [False]
    assert "With the mix held, “crash” changes" in results.summary()
    assert any("To spare cash" in note for note in results.cases[1]["notes"])
    assert "could not be solved: “crash”" in results.summary() and results.charts()


def test_a_given_mix_foresees_nothing():
    results = alm.run(STUDY | {"cases": {"crash": CRASH}}, {"portfolio.weights": {"property": 1}})
    assert "held_optimum" not in results and "foreseen" not in results.summary()


def test_a_fall_in_cash_is_not_passed_off_as_a_gain():
    results = alm.run(STUDY | {"cases": {"lower": {"shocks.shift.risk_free": -0.01}}})
    assert "Cash itself changes, by -1.00 points in “lower”" in results.summary()
    assert any("Nothing is revalued" in note for note in results.cases[1]["notes"])


def test_hedging_holds_its_tuned_keys_and_its_mixes():
    study = {
        "kind": "hedging",
        "contract": {"term": 3},
        "basis": {"rate": 0.05, "volatility": 0.2, "transaction_cost": 0.01},
        "scenarios": {"model": "lognormal", "log_mean": 0.07, "volatility": 0.2, "count": 500},
        "strategies": [{"rule": "naive"}, {"rule": "delta", "tune": {"volatility": [0.1, 0.3]}}],
        "tuning": {"count": 500},
        "mix": {"lambdas": [5]},
    }
    results = alm.run(study | {"cases": {"wild": {"shocks.scale": 2}}})
    calm, wild = results["tuning"]["value"]
    scaled, bounded = results.cases[1]["notes"]
    assert calm < wild == 0.3 and "ends on its bound" in bounded and "expected return" in scaled
    fixed = study | {"strategies": [{"rule": "naive"}, {"rule": "delta", "volatility": calm}]}
    means = alm.run(fixed, {"shocks.scale": 2})["strategies"]["mean"]
    assert results["held_strategies"]["mean"].tolist() == [pytest.approx(means[1])]
    weights = results["mix"].filter(like="weight.").iloc[0].to_numpy()
    assert results["held_mix"]["mean"][0] == pytest.approx(weights @ means)
    assert "With the mix held, “wild”" in results.summary()
    assert "Best mixes, mix held" in [x.name for x in results.charts()["strategy_frontier_2"].data]


GOAL = {"key": "fund.guarantee", "between": [0, 0.1], "figure": "guarantee_cost", "at_most": 0.06}


def test_solve_does_not_override_a_case():
    study = STUDY | {"solve": GOAL, "cases": {"cap": {"fund.guarantee": 0.01}}}
    results = alm.run(study)
    own = alm.run(STUDY, {"fund.guarantee": 0.01})["optimum"]
    assert results["optimum"]["ce_annual"][1] == own["ce_annual"][0]
    assert results["solution"]["case"].tolist() == ["base"]
    change = results["changes"].iloc[0]
    assert (change["figure"], change["value"]) == ("fund.guarantee", 0.01)
    assert any("sets fund.guarantee itself" in note for note in results.cases[1]["notes"])
    with pytest.raises(alm.InputError, match=r"fund\.guarantee is swept"):
        alm.run(STUDY | {"solve": GOAL, "sweep": {"fund.guarantee": [0.01, 0.02]}})


def test_no_case_is_dropped_from_the_summary_or_a_chart_in_silence():
    cases = {f"case {i}": {"fund.guarantee": i / 1000} for i in range(14)}
    results = alm.run(STUDY | {"cases": cases}, {"portfolio.weights": {"shares": 1}})
    assert all(f"“{name}”" in results.summary() for name in cases)
    charts = results.charts()
    assert len(charts["allocation"].layout.yaxis.ticktext) == 15
    assert "The first 12 of 15 cases" in charts["solvency"].layout.title.subtitle.text


def test_every_cvar_has_its_level_and_the_workbook_its_glossary_and_formats(tmp_path):
    study = STUDY | {"limits": {"cvar_level": 0.99}, "cases": {"crash": CRASH}}
    results = alm.run(study, out=tmp_path)
    assert "CVaR 99% of injections" in results.files["report.html"].read_text(encoding="utf-8")
    book = openpyxl.load_workbook(results.files["results.xlsx"])
    assert book.sheetnames == ["summary", *results, "assumptions", "glossary"]
    described = {row[:2]: row[2:4] for row in book["glossary"].values}
    assert described["optimum", "injection_cvar"][0] == "CVaR 99% of injections"
    assert described["optimum", "ce_annual_se"][1] == "% a year above cash"
    warning = next(row[4] for row in book["glossary"].values if row[0] == "optimum")
    assert "foreseen" in warning and "held_optimum" in warning
    header, *rows = book["changes"].rows
    figure, change = ([cell.value for cell in header].index(name) for name in ("figure", "change"))
    formats = {row[figure].value: row[change].number_format for row in rows}
    assert formats["ce_annual"].endswith("%") and not formats["payout"].endswith("%")


def test_a_case_that_swaps_injections_for_a_deficit_does_not_look_free(cli, write):
    study = """kind = "with-profits"
        scenarios = { model = "wilkie", count = 50 }
        portfolio.weights = { cash = 1 }
        fund = { reserving = "solvency", opening = { assets = 0.7 } }
        cases.lax.fund.reserving = "underperformance"
    """
    printed = " ".join(cli("run", write("s.toml", study)).stdout.split())
    deficit = alm.run("s.toml")["optimum"]["deficit_value"][1]
    assert f"{deficit:.2%} 100.0%" in printed and f"{100 * deficit:+.2f} points in “lax”" in printed
