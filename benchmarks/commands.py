"""Whole commands, once compiled."""

import tempfile
from pathlib import Path

from benchmarks.timing import alm, python, race, seconds

WITH_PROFITS = """
kind = "with-profits"
scenarios = { model = "wilkie", count = 500 }
fund = { guarantee = 0.04 }
"""


def rows():
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder) / "study.toml").write_text(WITH_PROFITS)
        imports, *runs = race(
            lambda: python("-c", "import numpy, pandas, scipy.optimize"),
            lambda: alm("run", study),
            lambda: alm("run", "hedging-single", "--set", "scenarios.count=2000"),
            rounds=11,
        )
    for name, run in zip(("with-profits optimum", "hedging study"), runs, strict=True):
        what = f"`alm run` for a small {name}, against importing NumPy, pandas and SciPy"
        yield what, seconds(run, imports), f"{run / imports:.2f}×", "at most 1.8×"
    yield "`alm --help`", "", seconds(*race(lambda: alm("--help"))), ""
    reproducing = seconds(*race(lambda: alm("reproduce"), rounds=1))
    yield "`alm reproduce`, once compiled", "", reproducing, "60 s"
