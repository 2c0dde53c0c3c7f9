import numpy as np
import pytest

from alm.optimise import Mix


def profits(**means):
    """Each strategy is riskier than the one before, and has just the mean that is given."""
    noise = np.random.default_rng(0).standard_normal((len(means), 400))
    noise -= noise.mean(axis=1, keepdims=True)
    return {name: mean + (1 + i) * noise[i] for i, (name, mean) in enumerate(means.items())}


@pytest.mark.parametrize("risk", ["cvar", "variance"])
@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
def test_a_huge_lambda_gives_the_highest_mean(risk, money):
    given = {name: money * x for name, x in profits(a=0, b=1, c=1.0001, d=3).items()}
    mix = Mix(
        risk=risk, lambdas=[1e12 * max(money, 1), 1e30, 1e308], max={"d": 0.6}, min={"a": 0.1}
    )
    for blend in mix.solve(given).blends:
        assert blend.weights == pytest.approx({"a": 0.1, "b": 0, "c": 0.3, "d": 0.6}, abs=1e-6)


@pytest.mark.parametrize("risk", ["cvar", "variance"])
def test_risk_still_decides_between_equal_means(risk):
    given = profits(a=0, b=1, c=1)
    (huge,) = Mix(risk=risk, lambdas=[1e9]).solve(given).blends
    (safest,) = Mix(risk=risk, lambdas=[0], max={"a": 0}).solve(given).blends
    assert 0.1 < safest.weights["c"] < 0.4
    assert huge.weights == pytest.approx(safest.weights, abs=1e-4)
