"""Notes as data, and the fields that say when they apply."""

import pickle
from typing import Annotated

import alm
from alm.applicability import OnlyIf, idle_keys
from alm.errors import InputError, SexNeededError
from alm.notes import Weight, remark
from alm.spec import Spec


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


def test_an_error_keeps_its_kind_and_key_as_it_is_placed():
    error = pickle.loads(pickle.dumps(SexNeededError("why.").within("lapse").within("fund")))
    assert (type(error), error.key, str(error)) == (
        SexNeededError,
        "fund.lapse",
        "fund.lapse: why.",
    )
    moved = InputError("why.", "scenarios.count").within("valuation.scenarios", "scenarios")
    assert str(moved) == "valuation.scenarios.count: why."
