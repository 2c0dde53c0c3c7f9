"""The search of [solve], on figures whose crossings are known."""

import math

import pytest

from alm import InfeasibleError
from alm.estimates import Estimate
from alm.studies.goal import Goal
from alm.studies.outcome import Outcome


def search(figure, whole=False, **keys):
    """The value found, and all those that were tried."""
    tried = []

    def run(x):
        tried.append(x)
        return Outcome(figures={"": {"y": Estimate(figure(x))}})

    goal = Goal(**{"key": "x", "between": (0, 1), "figure": "y"} | keys)
    return goal.search(run, whole).value.value, tried


def test_a_smooth_crossing_takes_few_runs():
    found, tried = search(math.exp, at_most=2)
    assert math.log(2) - 1e-5 < found <= math.log(2)
    assert len([x for x in tried if x % 0.125]) <= 5


def infeasible_above(x):
    if x > 0.3:
        raise InfeasibleError("No mix.")
    return -1.0


@pytest.mark.parametrize(
    "figure",
    [lambda x: max(x - 0.3, 0), lambda x: 9.0 if x > 0.3 else x - 1, infeasible_above],
    ids=["resting on the level", "a jump", "no solution beyond"],
)
def test_the_answer_meets_the_condition_at_any_kind_of_edge(figure):
    assert 0.3 - 1e-5 < search(figure, at_most=0)[0] <= 0.3
    assert 0.7 <= search(lambda x: figure(1 - x), at_most=0, find="lowest")[0] < 0.7 + 1e-5


@pytest.mark.parametrize("answer", [1, 36, 37, 500, 999])
def test_whole_numbers_stay_whole(answer):
    found, tried = search(lambda x: x * x, True, between=(0, 1000), at_most=answer**2)
    assert found == answer and not any(x % 1 for x in tried)
