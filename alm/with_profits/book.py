"""A book of with-profits policies, as model points, and their totals by kind of policy."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError, model_validator

from alm import machine
from alm.files.points import BookKeys, PointKeys, PointRows, read_points
from alm.files.reading import cached_per_run
from alm.files.sexes import SexKey
from alm.spec import (
    Age,
    Array,
    Money,
    Number,
    Rate,
    Share,
    Spec,
    Whole,
    Years,
    decimal,
    explain,
    unit,
)

_KEYS = PointKeys(
    spellings={
        "liability": ("liability", "reserve"),
        "guarantee": ("guarantee", "guaranteed rate", "technical rate"),
        "premium": ("premium",),
    },
    hints={
        "liability": r"liab|reserve|provision|\bfund|\b(av|account)\b|assured",
        "guarantee": r"\bg(uar|tee)|\brate\b|interest",
    },
    defaults={"guarantee": "the fund's", "age": "the fund's"},
    rates=("guarantee",),
    open_ended=True,
    terms="particip|retained",
    unread='only fund.accounts = "book" lets each point have its own.',
)
_SHARING = {"participation": ("participation",), "retained": ("retained", "retained minimum")}
_WITH_SHARING = replace(
    _KEYS,
    hints={**_KEYS.hints, "participation": "particip|profit shar", "retained": "retain"},
    rates=("guarantee", *_SHARING),
    optional=_SHARING,
    owner="fund",
    wants_optional=True,
)
CLASS = ["guarantee", *_SHARING]
"""Policies that agree in these are credited alike."""
KINDS = [*CLASS, "term", "duration", "age", "sex"]
"""Policies that agree in these run off alike."""
_OPEN_YEARS = 50
_BYTES_PER_YEAR = 100
"""What the run-off takes for each kind of policy."""


Retained = Annotated[Number, decimal(0, 0.1), unit("a year")]


class ModelPoint(Spec):
    """Identical policies, as they stand just before any premium that is due today."""

    liability: Money = 0.0
    """L for each policy: its guaranteed benefits, with the bonuses so far, at the guaranteed rate."""
    guarantee: Rate | None = None
    """The guaranteed yearly return. By default the fund's."""
    term: Years | None = None
    """The whole term, from issue. A point without one runs to `scenarios.years`."""
    duration: Annotated[Whole, Field(ge=0), unit("years")] = 0
    """The years since issue."""
    age: Age | None = None
    """The age at issue. By default the fund's."""
    premium: Money = 0.0
    """What each policy pays at the start of every year that is left."""
    count: Annotated[Number, Field(gt=0), unit("count")] = 1.0
    """The number of policies."""
    sex: SexKey | None = None
    """The sex of the lives, for a table for each sex. By default the fund's."""
    participation: Annotated[Share, Field(gt=0)] | None = None
    """For accounts at book value: its own γ. By default the fund's."""
    retained: Retained | None = None
    """Likewise its own m."""

    @model_validator(mode="after")
    def _check_in_force(self) -> Self:
        if self.term and self.duration >= self.term:
            raise ValueError(f"the duration ({self.duration}) has reached the term.")
        if not self.liability and not self.premium:
            raise ValueError("it has neither a liability nor a premium.")
        return self


class Book(BookKeys):
    """Policies that share one pool of assets."""

    points: tuple[ModelPoint, ...] = ()
    """In place of `file`: the model points themselves."""
    round_guarantees: Annotated[Number, decimal(0.00001, 0.05), unit("a year")] | None = None
    """Put into one class the guarantees that round to one multiple of this, such as 0.0025. The class
    gets their mean by liability, and a note says what that costs."""

    def totals(self) -> pd.DataFrame:
        """The `liability`, `premium` and `count` of each kind of policy. What a point leaves to the
        fund is missing."""
        return grouped(self, False)[0].drop(columns=list(_SHARING))


@cached_per_run
def grouped(book: Book, sharing: bool) -> tuple[pd.DataFrame, np.ndarray, Array]:
    """The totals by kind; each point's kind; and its liability, premium and count, as three rows.

    Points keep their own participation and retained minimum only with `sharing`.
    """
    points = _read(book, sharing) if book.file else pd.DataFrame(map(dict, book.points))
    points = points.assign(**dict.fromkeys(() if sharing else _SHARING))
    points = points.astype(dict.fromkeys((*CLASS, "age"), float))
    points[CLASS] = points[CLASS].round(10)
    if points["term"].isna().any():
        points["term"] = points["term"].astype(float)
    for amount in ("liability", "premium"):
        points[amount] *= points["count"]
    kinds = points.groupby(KINDS, dropna=False, sort=False)
    years = (points["term"] - points["duration"]).fillna(_OPEN_YEARS).max()
    machine.require_memory(
        _BYTES_PER_YEAR * kinds.ngroups * years,
        f"fund.book: {kinds.ngroups:,} kinds of policy",
        "Group the points into bands of age, term and duration.",
    )
    amounts = ["liability", "premium", "count"]
    totals = kinds[amounts].sum().reset_index()
    return totals, kinds.ngroup().to_numpy(), points[amounts].to_numpy(float).T


def _read(book: Book, sharing: bool) -> pd.DataFrame:
    mapped = _SHARING.keys() & (book.columns or {}).values()
    rows = read_points(book, _WITH_SHARING if sharing or mapped else _KEYS)
    fields = ModelPoint.model_fields
    defaults = {name: field.default for name, field in fields.items() if not field.is_required()}
    points = pd.DataFrame(defaults | rows.values)
    points = points.astype(dict.fromkeys(("term", *_SHARING), float))
    points["premium"] *= rows.premiums_per_year or 1
    if rows.sex_fault:  # the fund's sex must not stand in for one that could not be read
        points["sex"] = points["sex"].fillna(rows.sex_fault)
    whole = np.fmin(points["duration"].round(), np.maximum(points["term"] - 1, 0))
    partial = (points["duration"] % 1 != 0) & ~(points["duration"] >= points["term"])
    if partial.any():
        points["duration"] = points["duration"].mask(partial, whole)
        rows.warn(
            f"{partial.sum():,} durations are rounded to whole years, as the fund steps in those."
        )
    _check(points, rows)
    return points


def _check(points: pd.DataFrame, rows: PointRows) -> None:
    """Put the rows that are most likely at fault to `ModelPoint`: a million would take too long."""
    numbers = points[[name for name in rows.values if name != "sex"]].dropna(axis=1, how="all")
    suspects = [*numbers.idxmin(), *numbers.idxmax(), *(numbers % 1).idxmax()]
    suspects += [(points["duration"] - points["term"].fillna(np.inf)).idxmax()]
    suspects += [(points["liability"] + points["premium"]).idxmin()]
    for row in sorted(set(suspects)):
        try:
            ModelPoint.model_validate(
                {name: float(x) for name, x in numbers.loc[row].dropna().items()}
            )
        except ValidationError as error:
            raise rows.table.error(explain(error), row) from None
