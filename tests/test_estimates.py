import numpy as np
import pytest
from scipy import stats

from alm.estimates import Estimate, Estimator
from alm.scenarios import Lognormal

STATISTICS = {
    "mean": lambda e, x: e.mean(x),
    "sd": lambda e, x: e.sd(x),
    "quantile": lambda e, x: e.quantiles(x, [0.1])[0],
    "tail": lambda e, x: e.tail_mean(x, 0.9),
    "where": lambda e, x: e.mean_where(x, x > 0.2),
    "ratio": lambda e, x: e.sd(x) / e.mean(1 + x),
    "correlation": lambda e, x: e.correlation(x, abs(x)),
    "difference": lambda e, x: e.mean(1.1 * x) - e.mean(x),
}


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_standard_errors_match_the_spread_over_seeds(sampling):
    source = Lognormal(log_mean=0.05, volatility=0.2, years=2, count=1024, sampling=sampling)
    samples = [
        (1 + source.replace(seed=s).generate().returns).prod(axis=(1, 2)) - 1 for s in range(120)
    ]
    for name, statistic in STATISTICS.items():
        found = [statistic(Estimator(sampling), x) for x in samples]
        claimed = np.sqrt(np.mean([x.standard_error**2 for x in found]))
        assert claimed == pytest.approx(np.std([x.value for x in found], ddof=1), rel=0.25), name


def test_values_match_numpy_and_a_hand_worked_tail():
    x, e = np.random.default_rng(0).normal(size=999), Estimator()
    assert e.mean(x).standard_error == pytest.approx(stats.sem(x))
    assert e.quantiles(x, [0.013])[0].value == pytest.approx(np.quantile(x, 0.013))
    assert e.tail_mean(np.arange(1.0, 11), 0.75).value == pytest.approx((10 + 9 + 8 / 2) / 2.5)


def test_a_figure_less_itself_has_no_error_and_strangers_add_in_squares():
    estimate = Estimator().mean(np.arange(1000.0))
    assert (estimate - estimate).interval() == (0, 0)
    assert (Estimate(1, 3) - Estimate(0, 4)).standard_error == 5
