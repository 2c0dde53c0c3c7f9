"""Notes as data, and the fields that say when they apply."""

import math
import pickle
from typing import Annotated

import pytest

import alm
from alm.applicability import OnlyIf, idle_keys
from alm.arithmetic import EXACT
from alm.errors import InputError, SexNeededError
from alm.notes import Weight, remark
from alm.spec import Spec
from alm.studies.plan import Plan
from alm.with_profits import (
    Accounts,
    BonusRule,
    Italian,
    Solvency,
    TargetTerminal,
    Underperformance,
    WorkingParty,
    Year,
)


class Fee(Spec):
    amount: float = 0.0
    growth: Annotated[float, OnlyIf(lambda x: x.amount, "{section}.amount is {spec.amount}")] = 0.0


class Product(Spec):
    sold: Annotated[bool, OnlyIf(lambda x: x.sold, "none is sold", ("fees.*.amount",))] = True
    fees: dict[str, Fee]


def test_a_note_is_a_string_that_keeps_its_data():
    note = remark("held-out", "validation.holdout", "Some were held out.")
    copy = pickle.loads(pickle.dumps(note)).prefixed("Then: ")
    assert copy == "Then: Some were held out."
    assert (copy.code, copy.key, copy.weight) == ("held-out", "validation.holdout", Weight.REMARK)


def test_the_walk_finds_keys_that_are_given_and_do_not_apply():
    fees = {"entry": Fee(growth=0.1), "exit": Fee(amount=1, growth=0.1), "other": Fee()}
    assert list(idle_keys(Product(fees=fees), "product")) == [
        "product.fees.entry.growth has no effect here: product.fees.entry.amount is 0.0."
    ]
    unsold = idle_keys(Product(fees=fees, sold=False))
    assert [note.key for note in unsold] == ["fees.exit.amount", "fees.entry.growth"]


def test_notes_keep_their_data_in_saved_cases_and_results(tmp_path):
    study = {
        "kind": "with-profits",
        "scenarios": {"model": "wilkie", "count": 8, "years": 2},
        "portfolio": {"weights": {"shares": 1}},
        "limits": {"guarantee_cost": 1e-6},
        "solver": {"points": 9},
    }
    first, again = (alm.run(study, out=tmp_path) for _ in range(2))
    assert again.reused == 1
    for results in (first, again, alm.load(tmp_path)):
        found = {(x.code, x.key, x.weight) for x in results.cases[0]["notes"]}
        assert ("no-effect", "solver.points", "remark") in found
        assert ("breaks-limits", "limits", "warning") in found


def test_a_doubt_about_a_file_is_a_note_with_a_code(write):
    book = write("book.csv", "liability,term,count\n100,2,1\n100,3,0\n")
    study = {"kind": "with-profits", "scenarios": {"model": "wilkie", "count": 8}}
    study |= {"fund": {"book": {"file": book}}, "portfolio": {"weights": {"cash": 1}}}
    notes = alm.run(study).cases[0]["notes"]
    assert all(note.code for note in notes) and notes[0].code == "doubtful-file"


def test_an_error_keeps_its_kind_and_key_as_it_is_placed():
    error = pickle.loads(pickle.dumps(SexNeededError("why.").within("lapse").within("fund")))
    assert (type(error), error.key, str(error)) == (
        SexNeededError,
        "fund.lapse",
        "fund.lapse: why.",
    )
    moved = InputError("why.", "scenarios.count").within("valuation.scenarios", "scenarios")
    assert str(moved) == "valuation.scenarios.count: why."


def idle_in(**keys):
    study = {"kind": "with-profits", "scenarios": {"model": "wilkie", "count": 8, "years": 2}}
    return [note.key for note in idle_keys(Plan(study | keys, {}).cases[0].study)]


def test_a_rule_says_what_it_ignores_and_a_user_s_subclass_does_not_inherit_that():
    class Cautious(Italian):
        def regular_bonus(self, year, ops):
            return super().regular_bonus(year, ops) * year.last.reduced_share

    fund = {"opening": {"reduced_share": 0.9}}
    assert idle_in(fund=fund | {"bonus": Italian()}) == ["fund.opening.reduced_share"]
    assert idle_in(fund=fund | {"bonus": Cautious()}) == []


@pytest.mark.parametrize(
    "rule", [WorkingParty(), TargetTerminal(), Italian(), Underperformance(), Solvency()], ids=repr
)
def test_a_shipped_rule_does_without_what_it_says_that_it_ignores(rule):
    def blanked(cls, **given):
        return cls(**{x: None if x in rule.ignores else 0.5 for x in cls._fields} | given)

    year = blanked(Year, last=blanked(Accounts))
    assert set(rule.ignores) <= {*Year._fields, *Accounts._fields}
    if isinstance(rule, BonusRule):
        assert math.isfinite(rule.regular_bonus(year, EXACT))
    else:
        assert math.isfinite(rule.injection(year, 1.0, 1.0, EXACT))


def test_a_key_with_two_reasons_to_be_idle_gets_one_note():
    keys = {"fund": {"terminal_bonus_on_exit": 1}, "objective": {"wealth": "surplus"}}
    assert idle_in(**keys) == ["fund.terminal_bonus_on_exit"]


@pytest.mark.parametrize(
    ("keys", "ending"),
    [
        ({"sweep": {"fund.guarantee": [3, 0]}}, r"write 0.03. \(In fund.guarantee = 3.\)"),
        ({"sweep": {"fund.guarantee": [0, 3]}}, r"write 0.03. \(In fund.guarantee = 3.\)"),
        ({"sweep": {"fund.guarantee": [0, 0.01]}, "objective": {"tax": 30}}, "write 0.3."),
    ],
)
def test_an_error_names_the_point_of_the_sweep_only_if_that_is_at_fault(keys, ending):
    with pytest.raises(InputError, match=f"{ending}$"):
        idle_in(**keys)


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({}, True),
        ({"capital.symmetric_adjustment": 0}, False),
        ({"portfolio.weights": {"cash": 0.9, "shares": 0.1}}, True),
        ({"portfolio.weights": {"cash": 1}}, False),
        ({"portfolio.max.shares": 0}, False),
        ({"portfolio": {"max": {"shares": 0}, "current": {"shares": 1}}}, True),
        ({"capital.assets.shares": {"type": "equity", "category": "long-term"}}, False),
    ],
)
def test_shares_without_a_symmetric_adjustment_get_a_warning(changes, warned):
    market = {"model": "hull-white", "curve": 0.03, "mean_reversion": 0.05, "rate_volatility": 0.01}
    assets = {"cash": {"type": "cash"}, "shares": {"type": "equity", "volatility": 0.2}}
    study = {"kind": "with-profits", "scenarios": market | {"assets": assets, "count": 8}}
    plan = Plan(study | {"capital": {"regime": "solvency-ii-2016"}}, changes)
    plan.check()
    found = [x.weight for x in plan.cases[0].cautions if x.code == "no-symmetric-adjustment"]
    assert found == ["warning"] * warned
