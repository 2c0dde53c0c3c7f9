"""Reading a large scenario file: one asset, 360 months."""

import tempfile
from pathlib import Path

import pyarrow.csv

from alm.scenarios import Lognormal, ScenarioFile, write_scenarios
from benchmarks.timing import peak_memory, race, seconds


def rows():
    with tempfile.TemporaryDirectory() as folder:
        path, memory = Path(folder) / "scenarios.csv", []
        for count in (25_000, 50_000, 100_000):
            source = Lognormal(
                log_mean=0.06, volatility=0.2, count=count, years=30, steps_per_year=12
            )
            write_scenarios(source.generate(), path)
            memory.append(peak_memory(__name__, f"ScenarioFile(file={str(path)!r}).read()"))
        for time in ("down", "across"):
            write_scenarios(source.generate(), path, time)
            ours, theirs = race(
                ScenarioFile(file=path).read, lambda: pyarrow.csv.read_csv(path), rounds=3
            )
            size = f"{path.stat().st_size / 1e6:,.0f} MB"
            what = f"Reading 100,000 × 360 from CSV (time {time}, {size}) against pyarrow"
            yield what, seconds(ours, theirs), f"{ours / theirs:.2f}×", "at most 2×"
        yield (
            "Memory to read 25,000, 50,000 and 100,000",
            "",
            ", ".join(f"{x:,.0f}" for x in memory) + " MB",
            "linear",
        )
