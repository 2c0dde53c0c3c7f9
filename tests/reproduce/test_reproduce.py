import json

import numpy as np
import pandas as pd

from alm.reproduce.judging import exact, judge, sampled

PLACE = ("table", "row", "column")


def test_the_verdicts():
    assert judge(PLACE, "1.23", exact(1.234))["verdict"] == "agrees"
    assert judge(PLACE, "1.230", exact(1.234))["verdict"] == "unexplained"
    assert (
        judge(PLACE, "1.00", exact(2), {"wrong": exact(1.5), "right": exact(1.05)})["reason"]
        == "right"
    )


def test_sampling_error_is_that_of_the_paper_s_size():
    ours = sampled(lambda x: x.mean(axis=1), np.random.default_rng(0).normal(size=(200, 100)))
    assert [judge(PLACE, x, ours)["verdict"] for x in ("0.25", "0.45")] == ["agrees", "unexplained"]


def test_all_five_papers_are_reproduced_with_the_counts_in_the_manual(cli, request):
    tables = json.loads(cli("reproduce", "--json").stdout)["tables"]
    manual = (request.config.rootpath / "docs/papers.md").read_text(encoding="utf-8")
    assert len(tables["counts"]) == 5
    for row in tables["counts"]:
        assert "| `{paper}` | {agrees:,} | {explained} | {unexplained} |".format(**row) in manual


def test_unexplained_figures_stay_visible(cli):
    printed = cli("reproduce", "brennan-schwartz-1976", "--brief").stdout
    assert "year 9: 5% a year" in printed and "unexplained" in printed


def test_turner_s_table_uses_a_history_if_given(cli, write, monkeypatch):
    monkeypatch.setattr("alm.reproduce.turner.SAMPLES", 10)
    dates = pd.date_range("1880", periods=1056, freq="MS")
    calm = pd.DataFrame(
        {"date": dates, "return": np.random.default_rng(0).normal(0.008, 0.045, 1056)}
    )
    rows = json.loads(
        cli(
            "reproduce", "turner", "--history", write("h.csv", calm.to_csv(index=False)), "--json"
        ).stdout
    )
    assert {row["table"] for row in rows["tables"]["figures"]} == {"Table 4"}
    assert rows["tables"]["figures"][0]["ours"] < 0.7
