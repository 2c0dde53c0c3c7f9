import json
import math
from pathlib import Path

import numpy as np
import pytest

import alm
from alm import InfeasibleError, InputError
from alm.scenarios import Wilkie, write_scenarios
from alm.studies import keys
from alm.studies.files import examples
from alm.studies.plan import Plan
from alm.with_profits import Fund, Problem, Solver

STUDY = {
    "kind": "with-profits",
    "scenarios": {"model": "wilkie", "count": 200},
    "fund": {"guarantee": 0.04},
    "solver": {"points": 16, "starts": 1},
}
PRICING = {"kind": "pricing", "contract": {}, "basis": {"rate": 0.04, "volatility": 0.2}}


def problem(**fund):
    return Problem(
        Fund(guarantee=0.04, **fund), Wilkie(count=200), solver=Solver(**STUDY["solver"])
    )


def same(first, second):
    return list(first) == list(second) and all(first[name].equals(second[name]) for name in first)


def test_a_study_is_the_python_objects():
    direct = problem().solve().ce_annual.value
    objects = STUDY | {"fund": Fund(), "scenarios": Wilkie(count=200).generate()}
    assert alm.run(STUDY)["optimum"]["ce_annual"][0] == direct
    assert alm.run(objects, {"fund.guarantee": 0.04})["optimum"]["ce_annual"][0] == direct


def test_cases_combine_with_a_sweep_and_their_changes_add_up():
    cases = {
        "same": {},
        "margin": {"fund": {"equity_ratio": 0.08}},
        "ban": {"portfolio.max.property": 0},
    }
    results = alm.run(STUDY | {"cases": cases, "sweep": {"fund": {"guarantee": [0.0, 0.04]}}})
    assert results["optimum"][["case", "fund.guarantee"]].to_numpy().tolist() == [
        [c, g] for c in ("base", *cases) for g in (0, 0.04)
    ]
    changes = (
        results["changes"].query("figure == 'ce_annual'").set_index(["case", "fund.guarantee"])
    )
    assert np.allclose(changes["old_mix"] + changes["won_back"], changes["change"])
    assert not changes.loc["same", ["change", "change_low", "change_high"]].to_numpy().any()
    assert not changes.loc["ban", "old_mix_allowed"].any()
    row, base = (
        changes.loc["margin", 0.04],
        problem().solve(),
    )
    kept = problem(equity_ratio=0.08).evaluate(base.weights)
    assert row["old_mix"] == pytest.approx(kept.ce_annual.value - base.ce_annual.value)
    assert row["won_back"] > 0
    assert row["change_se"] < base.ce_annual.standard_error / 2


def test_paired_intervals_cover_the_truth_about_95_times_in_100():
    study = STUDY | {
        "scenarios": STUDY["scenarios"] | {"years": 3},
        "portfolio": {"weights": {"shares": 1}},
        "cases": {"low": {"shocks.shift": -0.01}},
    }
    truth = alm.run(study, {"scenarios.count": 60_000, "scenarios.seed": 999})["changes"]["change"][
        0
    ]
    rows = alm.run(study | {"sweep": {"scenarios.seed": range(100)}}, workers=1)["changes"].query(
        "figure == 'ce_annual'"
    )
    assert 0.88 <= ((rows["change_low"] < truth) & (truth < rows["change_high"])).mean() < 1


@pytest.mark.parametrize(
    ("base", "change", "expected"),
    [
        (
            {"fund": {"bonus": "target-terminal"}},
            {"fund.bonus.share": 0.2},
            {"fund": {"bonus": {"rule": "target-terminal", "share": 0.2}}},
        ),
        (
            {"fund": {"bonus": {"rule": "a", "share": 1}}},
            {"fund": {"bonus": {"rule": "b"}}},
            {"fund": {"bonus": {"rule": "b"}}},
        ),
        (
            {"portfolio": {"max": {"a": 1}}},
            {"portfolio.max": {"b.c": 0}},
            {"portfolio": {"max": {"a": 1, "b.c": 0}}},
        ),
        (
            {"portfolio": {"weights": {"a": 1}}},
            {"portfolio.weights": {"b": 1}},
            {"portfolio": {"weights": {"b": 1}}},
        ),
        (
            {"scenarios": {"model": "a", "seed": 2, "years": 5}},
            {"scenarios.file": "f"},
            {"scenarios": {"years": 5, "file": "f"}},
        ),
        (
            {"strategies": [{"name": "q", "months": 3}]},
            {"strategies.q.months": 1},
            {"strategies": [{"name": "q", "months": 1}]},
        ),
        (
            {"fund": {"lapse": [0.1]}},
            {"fund.lapse.multiplier": 2},
            {"fund": {"lapse": {"rates": [0.1], "multiplier": 2}}},
        ),
    ],
)
def test_how_changes_merge(base, change, expected):
    before = json.dumps(base)
    assert keys.apply(base, change) == expected
    assert json.dumps(base) == before


def test_setting_a_swept_key_ends_its_sweep():
    study = PRICING | {"sweep": {"basis.rate": [0, 0.1], "contract.term": [1, 2]}}
    assert list(alm.run(study, {"basis.rate": 0.05})["premiums"])[:2] == [
        "contract.term",
        "premium",
    ]


def test_an_infeasible_case_gets_its_row_and_the_rest_run():
    cases = {
        "tight": {"limits.payout": 9},
        "crossed": {"portfolio": {"min": {"cash": 0.6, "shares": 0.6}}},
        "fine": {},
    }
    results = alm.run(STUDY | {"cases": cases})
    table = results["optimum"]
    assert table["status"].tolist() == ["optimal", "infeasible", "infeasible", "optimal"]
    assert table["ce_annual"].isna().tolist() == [False, True, True, False]
    assert "limits.payout" in table["message"][1]
    assert "2 of the 4 cases could not be solved" in results.summary()


def test_solving_for_a_key():
    goal = {
        "key": "basis.volatility",
        "between": [0.01, 0.5],
        "figure": "guarantee_value",
        "at_most": 10,
    }
    found = alm.run(PRICING | {"solve": goal}, {"basis.rate": 0})["solution"].iloc[0]
    assert found["solution"] == pytest.approx(
        2 * 0.12566135 / math.sqrt(10), abs=1e-5
    )  # N(σ√T/2) = 0.55
    assert found["achieved"] <= 10
    whole = alm.run(
        PRICING | {"solve": goal | {"key": "contract.term", "between": [1, 40]}},
        {"basis.rate": 0, "basis.volatility": 0.1},
    )
    assert whole["solution"]["solution"][0] == 6
    with pytest.raises(InfeasibleError, match=r"No value of basis.volatility from 0.01 to 0.5"):
        alm.run(PRICING | {"solve": goal | {"at_most": -1}})


@pytest.mark.parametrize(
    ("example", "case"),
    [("mix-moments", {"mix.max.naive": 0.1}), ("pricing", {"basis.rate": 0.01})],
)
def test_cases_work_without_scenarios(example, case):
    changes = alm.run(example, {"cases.other": case})["changes"]
    assert changes["change"].abs().max() > 1
    assert not changes["change_se"].any()


def test_results_load_back_and_the_saved_study_reruns_from_anywhere(write, tmp_path):
    write("in/q.csv", "duration,rate\n1,0.05\n")
    write_scenarios(Wilkie(count=100).generate(), tmp_path / "in/s.parquet")
    text = """kind = "with-profits"
        scenarios.file = "s.parquet"
        solver = { points = 16, starts = 1 }
        fund.lapse = 0.02
        sweep."fund.bonus" = ["working-party", {rule = "target-terminal", share = 0.4}]
        cases.a = {fund.lapse = "q.csv", shocks.shift.shares = -0.01}"""
    results = alm.run(write("in/study.toml", text), out=tmp_path / "out")
    loaded = alm.load(tmp_path / "out")
    assert same(loaded, results) and loaded.cases == results.cases
    assert [Path(name).name for name in loaded.inputs] == ["s.parquet", "q.csv"]
    assert loaded.study["fund"]["participation"] == 0.9
    again = alm.run(tmp_path / "out/resolved-study.toml")
    assert same(again, results)


def test_results_of_format_1_still_open_and_later_formats_are_refused(write):
    stored = Path(__file__).with_name("format-1")
    results = alm.load(stored / "results.json")
    assert results["premiums"]["premium"][1] == pytest.approx(107.965567)  # 100·2N(0.1)
    assert results.charts() and "fair premium" in results.summary()
    assert np.allclose(
        alm.run(stored / "resolved-study.toml")["premiums"]["premium"],
        results["premiums"]["premium"],
    )
    with pytest.raises(InputError, match="Upgrade alm"):
        alm.load(write("results.json", '{"format_version": 99}'))


def test_stored_results_with_capital_open_whole():
    stored = Path(__file__).with_name("format-1") / "capital"
    record = json.loads((stored / "results.json").read_text(encoding="utf-8"))
    results, again = alm.load(stored / "results.json"), alm.run(stored / "resolved-study.toml")
    for name, table in record["columns"].items():
        assert set(table) <= set(results[name]) <= set(again[name])
    sheet = record["columns"]["balance_sheet"]
    assert results["balance_sheet"]["scr"].tolist() == sheet["scr"]
    assert [case["notes"] for case in results.cases] == [case["notes"] for case in record["cases"]]
    assert results.charts() and "solvency ratio" in results.summary()


def test_saved_cases_are_reused_only_while_nothing_has_changed(write, tmp_path):
    table, out = write("q.csv", "duration,rate\n1,0.05\n"), tmp_path / "out"
    study = PRICING | {
        "cases": {"a": {"contract.mortality": str(table)}, "b": {"basis.rate": 0.01}}
    }
    first = alm.run(study, out=out)
    second = alm.run(study, out=out)
    assert (first.reused, second.reused, same(first, second)) == (0, 3, True)
    table.write_text("duration,rate\n1,0.06\n")
    third = alm.run(study, out=out)
    assert third.reused == 2 and same(third, alm.run(study))
    assert alm.run(study, {"basis.volatility": 0.3}, out=out).reused == 0
    for saved in (out / ".alm").glob("?" * 64 + ".json"):
        saved.write_text('{"half')
    assert same(alm.run(study, out=out), third)


def test_other_files_are_never_overwritten_or_removed(write, tmp_path):
    theirs = [
        write(f"out/{name}", "mine") for name in ("premiums.csv", "results.json", "notes.txt")
    ]
    alm.run("pricing", {"cases.a.basis.rate": 0.01}, out=tmp_path / "out")
    theirs.append(write("out/positions.csv", "mine"))
    results = alm.run(PRICING, out=tmp_path / "out")
    assert [path.read_text() for path in theirs] == ["mine"] * 4
    assert results.files["premiums.csv"].name == "premiums-2.csv"
    assert not (tmp_path / "out/changes.csv").exists()
    assert same(alm.load(tmp_path / "out"), results)


def test_processes_give_the_same_results():
    study = STUDY | {
        "sweep": {"fund.guarantee": [0, 0.02, 0.04]},
        "cases": {"a": {"fund.lapse": 0.1}},
    }
    assert same(alm.run(study, workers=2), alm.run(study, workers=1))


@pytest.mark.parametrize("example", examples())
def test_every_example_s_resolved_study_has_the_same_cases(example):
    plan = Plan(example, {})
    assert [case.study for case in Plan(plan.resolved(), {}).cases] == [
        case.study for case in plan.cases
    ]


def test_a_sweep_loses_none_of_the_keys_set_beside_it():
    study = STUDY | {"fund": {"bonus": {"rule": "target-terminal", "share": 0.3}}}
    plan = Plan(study | {"sweep": {"fund.bonus": ["italian", "target-terminal"]}}, {})
    assert Plan(plan.resolved(), {}).cases[1].study.fund.bonus.share == 0.3
    plan = Plan(STUDY | {"sweep": {"fund.bonus": ["target-terminal"]}}, {"fund.bonus.share": 0.2})
    assert [p.cases[0].study.fund.bonus.share for p in (plan, Plan(plan.resolved(), {}))] == [
        0.2,
        0.2,
    ]
