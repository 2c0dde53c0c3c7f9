"""The rules by which a published figure is judged. They are the same for every table.

A computed figure agrees if it rounds to the printed one. A simulated figure is recomputed on 200
samples of the paper's own size, and agrees if the printed one is within their range, or within
three of their standard deviations, give or take rounding. A reason for a difference counts only if
recomputing with it brings the figure into agreement, or removes nine tenths of the difference.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alm.spec import Array

SAMPLES = 200
VERDICTS = AGREES, EXPLAINED, UNEXPLAINED = "agrees", "explained", "unexplained"

Row = dict[str, Any]


class Ours(NamedTuple):
    """Our figure, and the range in which the paper's should lie."""

    value: float
    low: float
    high: float
    standard_error: float = 0.0

    def __add__(self, shift: Any) -> "Ours":
        return Ours(self.value + shift, self.low + shift, self.high + shift, self.standard_error)

    def widened(self, by: float) -> "Ours":
        """With more room on both sides."""
        return self._replace(low=self.low - by, high=self.high + by)


def exact(value: float, tolerance: float = 0.0) -> Ours:
    """A figure that has no sampling error."""
    return Ours(float(value), float(value), float(value)).widened(tolerance)


def sampled(statistic: Callable[..., Any], *samples: Array) -> Ours:
    """A statistic of the last axis, from arrays with a row for each sample of the paper's size."""
    return spread(statistic(*(sample.reshape(1, -1) for sample in samples))[0], statistic(*samples))


def spread(whole: float, each: Array) -> Ours:
    """A statistic's value on all the paths, with the range that its values on the samples give."""
    each = each[np.isfinite(each)]
    centre, sd = each.mean(), each.std(ddof=1)
    low, high = min(centre - 3 * sd, each.min()), max(centre + 3 * sd, each.max())
    return Ours(float(whole), float(low), float(high), float(sd / np.sqrt(len(each))))


def judge(
    place: tuple[str, str, str], printed: str, ours: Ours, reasons: Mapping[str, Ours] = {}
) -> Row:
    """A row of the results. `place` is the table, its row and its column."""
    published, rounding = float(printed), 0.5001 * 10.0 ** -len(printed.partition(".")[2])

    def fits(figure: Ours) -> bool:
        return figure.low - rounding <= published <= figure.high + rounding

    verdict, reason = AGREES, ""
    if not fits(ours):
        tenth = abs(published - ours.value) / 10
        good = (why for why, x in reasons.items() if fits(x) or abs(published - x.value) <= tenth)
        reason = next(good, "")
        verdict = EXPLAINED if reason else UNEXPLAINED
    return dict(zip(("table", "row", "column"), place, strict=True)) | {
        "published": published,
        "ours": ours.value,
        "ours_se": ours.standard_error,
        "low": ours.low - rounding,
        "high": ours.high + rounding,
        "verdict": verdict,
        "reason": reason,
    }


def published(name: str) -> list[dict[str, str]]:
    """The rows of a data file, as text: the digits printed show how far a figure was rounded."""
    path = Path(__file__).with_name("data") / f"{name}.csv"
    return list(pd.read_csv(path, comment="#", dtype=str, keep_default_na=False).to_dict("records"))


def rates(table: int, age: int = 0) -> list[float]:
    """The rates by policy year from one of the SOA's tables, for the ages that the papers use."""
    rows = {(int(row["table"]), int(row["age"])): row["rates"] for row in published("decrements")}
    return [float(rate) for rate in rows[table, age].split()]
