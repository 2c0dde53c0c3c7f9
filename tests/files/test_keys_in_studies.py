"""The keys for reading files, as studies set, sweep and save them."""

import pytest

import alm
from alm import InputError
from alm.files.reading import readings
from alm.studies import keys
from alm.studies.kinds.mix import OutsideMix
from alm.studies.plan import Plan

STUDY = """kind = "pricing"
basis = { rate = 0.03, volatility = 0.2 }
[contract]
term = 1
age = 60
[contract.mortality]
table = "q.csv"
where = { "Cal. year" = 2019, Sex = "M" }
columns = { n = "age", a = "rate" }
[sweep]
'contract.mortality.where."Cal. year"' = [2019, 2020]
[cases]
women.contract.mortality.where.sex = "F"
other.contract.mortality.columns = { n = "age", b = "rate" }
plain.contract.mortality = { column = "r", table = "plain.csv" }
"""


@pytest.fixture
def study(write):
    rows = ["2019,M,60,.1,.5", "2020,M,60,.2,.6", "2019,F,60,.3,.7", "2020,F,60,.4,.8"]
    write("q.csv", "\n".join(["Cal. year,Sex,n,a,b", *rows]))
    write("plain.csv", "age,r,s\n60,0.9,0")
    return write("study.toml", STUDY)


def rates(plan):
    return [case.study.contract.mortality.yearly(1, 60)[0] for case in plan.cases]


def test_sweeps_cases_and_set_reach_where_and_columns(study, cli):
    expected = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.9, 0.9]
    plan = Plan(study, {})
    assert rates(plan) == expected
    plan.check()
    assert len(readings(plan.cache)) == 7
    assert (
        cli("run", study, "--set", "contract.mortality.where.Sex=F", "--out", "out").exit_code == 0
    )
    again = Plan(study.with_name("out") / "resolved-study.toml", {})
    assert rates(again) == [0.3, 0.4, 0.3, 0.4, 0.7, 0.8, 0.9, 0.9]


@pytest.mark.parametrize(
    ("section", "name", "kept"),
    [
        ("book", "file", {}),
        ("mix", "profits", {}),
        ("history", "file", {"column": "c"}),
        ("scenarios", "file", {"columns": {"a": "b"}}),
    ],
)
def test_another_file_drops_the_keys_that_picked_from_the_old_one(section, name, kept):
    picks = {"part": 2, "header_row": 3, "where": {"a": 1}, "column": "c", "columns": {"a": "b"}}
    base = {section: {name: "old", "decimal": ","} | picks}
    changed = keys.apply(base, {f"{section}.header_row": 5, f"{section}.{name}": "new"})
    assert changed == {section: {name: "new", "decimal": ",", "header_row": 5} | kept}


def test_a_sweep_over_files_does_not_drop_keys_in_silence():
    base = {"book": {"file": "a", "where": {"x": 1}}, "sweep": {"book.file": ["a", "b"]}}
    with pytest.raises(InputError, match=r"changing book.file drops book.where"):
        keys.apply(base, {})
    base["sweep"]["book.where"] = [{"x": 1}]
    point = {"book.where": {"x": 1}, "book.file": "b"}
    assert keys.apply(base, point)["book"] == {"file": "b", "where": {"x": 1}}


def test_the_rates_of_one_sex_can_be_changed():
    base = {"contract": {"mortality": {"male": "m.csv", "female": "f.csv"}}}
    changed = keys.apply(base, {"contract.mortality.male.multiplier": 2})
    assert changed["contract"]["mortality"]["male"] == {"table": "m.csv", "multiplier": 2}


def test_profits_take_the_same_keys(write):
    path = write("p.csv", "run,path,a,b,b\nx,1,1,2,0\nx,2,3,4,1\ny,1,?,?,?\n")
    with pytest.raises(InputError, match="two columns are named 'b'"):
        OutsideMix(profits=path).read()
    mix = {"profits": path, "where": {"run": "x"}, "columns": {"a": "one", "#4": "two"}}
    found = OutsideMix(**mix).read()
    assert {name: x.tolist() for name, x in found.items()} == {"one": [1, 3], "two": [2, 4]}
    assert "weight.two" in alm.run({"kind": "mix", "mix": mix | {"lambdas": [0]}})["mix"]
