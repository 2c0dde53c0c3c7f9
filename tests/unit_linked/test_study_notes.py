"""What the equity-linked studies say of their keys, as data."""

import pytest

import alm
from alm.notes import NO_EFFECT, Note
from alm.studies.plan import Plan

BASIS = {"rate": 0.03, "volatility": 0.2}
PATHS = {"model": "lognormal", "log_mean": 0.05, "volatility": 0.2, "count": 50}
PRICING = {"kind": "pricing", "contract": {}, "basis": BASIS}
RESERVES = {"kind": "reserves", "contract": {}, "scenarios": PATHS}
HEDGING = RESERVES | {"kind": "hedging", "basis": BASIS, "strategies": [{"rule": "band"}]}
POINT = {"term": 5, "fund": 90, "guarantee": 100, "guarantee_fee": 0.01}


def notes_of(study, changes):
    plan = Plan(study, changes)
    plan.check()
    assert all(isinstance(note, Note) and note.code for note in plan.cases[0].cautions)
    return plan.cases[0].cautions


@pytest.mark.parametrize(
    ("study", "key", "value", "cure"),
    [
        (PRICING, "contract.death_guarantee", True, {"contract.mortality": 0.01}),
        (PRICING, "contract.withdrawals_per_year", 4, {"contract.withdrawal": 0.1}),
        (PRICING, "contract.expenses.inflation", 0.02, {"contract.expenses.per_policy": 1}),
        (PRICING, "contract.ratchet", 10, {"contract.term": 11}),
        (
            PRICING | {"book": {"points": [POINT]}},
            "contract.guarantee_fee",
            0.02,
            {"book.points": [POINT, POINT | {"guarantee_fee": None}]},
        ),
        (
            PRICING | {"book": {"points": [POINT]}},
            "contract.guarantee_share",
            0.75,
            {"contract.ratchet": 1},
        ),
        (HEDGING, "strategies.band.risk_aversion", 5, {"basis.transaction_cost": 0.01}),
        (HEDGING, "hedging.as_published", "sator-1976", {"basis.transaction_cost": 0.01}),
        (HEDGING, "tuning.count", 99, {"mix.lambdas": [1]}),
        (RESERVES, "reserves.reserve_level", 0.8, {"contract.guarantee_fee": 0.01}),
        (RESERVES, "basis.dividend_tax", 0.2, {"basis.dividend_yield": 0.03}),
    ],
)
def test_a_key_is_idle_until_another_gives_it_an_effect(study, key, value, cure):
    assert [(x.code, x.key) for x in notes_of(study, {key: value})] == [(NO_EFFECT, key)]
    assert key not in [x.key for x in notes_of(study, {key: value} | cure)]


@pytest.mark.parametrize(("often", "cure"), [(4, "would run for 12.5:"), (1, "No whole number")])
def test_the_advice_on_withdrawals_can_be_followed(often, cure):
    keys = {"withdrawal": 0.08, "withdrawals_per_year": often, "term": 12.25}
    (note,) = notes_of(PRICING, {"contract": keys})
    assert cure in note and ("98%" if often == 4 else "96%") in note


@pytest.mark.parametrize(
    ("study", "changes", "cure"),
    [
        (HEDGING, {"book.points": [POINT] * 200, "scenarios.count": 10**6}, "by grouping them"),
        (RESERVES, {"book.points": [POINT] * 200, "scenarios.count": 10**6}, "by grouping them"),
        (PRICING, {"simulation.count": 10**8}, "simulation.count"),
    ],
)
def test_a_run_of_minutes_says_first_what_to_cut(study, changes, cure, caplog, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Plan, "run", stop)
    for keys in ({}, changes):
        assert "minutes" not in caplog.text
        with pytest.raises(KeyboardInterrupt):
            alm.run(study, keys, workers=1)
    assert "minutes" in caplog.text and cure in caplog.text


def test_notes_have_their_weights():
    notes = notes_of(RESERVES, {"contract.ratchet": 1})
    assert {x.code: x.weight for x in notes} == {
        "no-fee": "warning",
        "reserve-interest": "remark",
        "not-a-filing": "disclaimer",
    }
