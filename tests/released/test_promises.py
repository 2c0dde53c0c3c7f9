"""What has been released keeps working. The records here only ever grow."""

import pytest

from tests.released import promises

# An optimiser's answer is promised to its stated accuracy, and not to the last digit: weights on
# a flat hill top move far more than the objective does.
OPTIMISED = {
    "with-profits-optimised": 2e-2,
    "with-profits-dynamic": None,
    "with-profits-solvency": 2e-2,
    "hedging-tuned": 1e-5,
    "mix": 1e-5,
}
OBJECTIVE = 1e-5


def nearly(cell, tolerance):
    if isinstance(cell, float):
        return pytest.approx(cell, rel=tolerance, abs=tolerance / 10)
    return cell


def test_the_released_interface_is_all_there():
    now = promises.interface()
    released = promises.recorded("interface")
    assert len(released) > 1000
    for fact in (x for x in released if x.endswith((" requires", " subclasses")) and x in now):
        if set(now[fact]) < set(released[fact]):  # to require less breaks nothing
            now[fact] = released[fact]
    assert {fact: now.get(fact, "gone") for fact in released} == released


@pytest.mark.parametrize("study", promises.STUDIES)
def test_a_seeded_study_gives_its_released_columns_and_figures(study, tmp_path):
    now, released = promises.outputs(study, tmp_path), promises.recorded(f"studies/{study}")
    assert released and not released.keys() - now.keys()
    tolerance = OPTIMISED.get(study, 1e-7)
    if tolerance is None:  # a search among saddles, which may find a better one
        assert now["optimum.ce_annual"][0] > released["optimum.ce_annual"][0] - OBJECTIVE
        return
    for fact, cells in released.items():
        if cells is not True:
            assert now[fact] == [nearly(cell, tolerance) for cell in cells], fact
    if "optimum.ce_annual" in released:
        objective = released["optimum.ce_annual"]
        assert now["optimum.ce_annual"] == pytest.approx(objective, abs=OBJECTIVE)
