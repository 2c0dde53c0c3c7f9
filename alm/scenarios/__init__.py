"""Economic scenarios: generators, files, shocks, summaries and fitting."""

from alm.scenarios.expectations import with_expected_returns
from alm.scenarios.file import ScenarioFile
from alm.scenarios.fitting import Fit, fit
from alm.scenarios.generator import Generator
from alm.scenarios.history import History, Resampled
from alm.scenarios.hull_white import Asset, HullWhite
from alm.scenarios.lognormal import Lognormal, TwoRegime
from alm.scenarios.martingale import martingale_test
from alm.scenarios.paths import Paths
from alm.scenarios.set import ScenarioSet
from alm.scenarios.shocks import Shocks
from alm.scenarios.summary import summarise
from alm.scenarios.swaptions import Swaption, Swaptions
from alm.scenarios.wilkie import Wilkie
from alm.scenarios.writing import write_scenarios

__all__ = [
    "Asset",
    "Fit",
    "Generator",
    "History",
    "HullWhite",
    "Lognormal",
    "Paths",
    "Resampled",
    "ScenarioFile",
    "ScenarioSet",
    "Shocks",
    "Swaption",
    "Swaptions",
    "TwoRegime",
    "Wilkie",
    "fit",
    "martingale_test",
    "summarise",
    "with_expected_returns",
    "write_scenarios",
]
