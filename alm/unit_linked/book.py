"""A book of policies, as model points."""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from alm.errors import InputError, SexNeededError
from alm.files.points import BookKeys, PointKeys, read_points
from alm.files.reading import cached_per_run, reading_once
from alm.files.sexes import SexKey
from alm.scenarios.stream import Source, fresh
from alm.spec import Age, Money, Number, Rate, Spec, explain, unit
from alm.unit_linked.contract import (
    Contract,
    Fee,
    Ratchet,
    Term,
    Withdrawal,
    payments_per_year,
    variable_annuity_keys,
)
from alm.unit_linked.policy import ExitRates, InForce, Policy, exit_rates, first_year, policy_of

_KEYS = PointKeys(
    spellings={
        "fund": ("fund", "fund value"),
        "guarantee": ("guarantee",),
        "premium": ("premium", "investment"),
    },
    hints={
        "fund": r"\bfund|\b(av|fv|nav|account|units?)\b",
        "guarantee": r"\bg(uar|tee)|assured|insured|\bgm[a-z]b\b|benefit|\b(face|sa)\b",
        "guarantee_fee": r"\bfees?\b|\brider",
        "withdrawal": r"withdr|\b(wd|g[ml]wb)\b",
        "ratchet": r"ratchet|step ?up|\breset",
        "guarantee_growth": r"roll ?up",
    },
    defaults={"age": "the contract's"},
    rates=("guarantee_fee", "withdrawal", "guarantee_growth"),
    optional={
        "guarantee_fee": ("guarantee fee", "rider fee"),
        "withdrawal": ("withdrawal", "withdrawal rate"),
        "ratchet": ("ratchet", "ratchet months"),
        "guarantee_growth": ("guarantee growth",),
    },
    periods=("ratchet",),
    whole_years=False,
    terms=r"withdr|ratchet|step ?up|roll ?up|guarantee|\b(fees?|charge|load|life|lapse|gm[a-z]b|glwb)\b",
)
MAX_POINTS = 200_000
"""Each is projected on its own, so this many take hours."""
_TOO_MANY = (
    f"it is over the limit of {MAX_POINTS:,} model points with guarantees. Group like policies into "
    "one point, with their count and their mean fund and guarantee."
)
OWN_TERMS = tuple(_KEYS.optional)
"""The keys of a contract that a model point may have for itself."""


class ModelPoint(Spec):
    """Identical policies, as they stand just before any payment that is due today."""

    age: Age | None = None
    """The age at issue. By default the contract's."""
    term: Term | None = None
    """The whole term, from issue. Only a policy for life needs none."""
    duration: Annotated[Number, Field(ge=0), unit("years")] = 0.0
    """The time since issue, in whole steps of the scenarios."""
    fund: Money = 0.0
    """A policy's fund."""
    guarantee: Money = 0.0
    """What is guaranteed so far: the base. Each later payment adds the contract's `guarantee_share` of it."""
    premium: Money = 0.0
    """The payment for investment at each of the contract's premium dates: 0 if there are no more."""
    count: Annotated[Number, Field(gt=0), unit("count")] = 1.0
    """The number of policies."""
    sex: SexKey | None = None
    """The sex of the lives, for a table for each sex. By default the contract's."""
    guarantee_fee: Fee | None = None
    """Its own fee. By default the contract's, as for the next three."""
    withdrawal: Withdrawal | None = None
    """Its own yearly withdrawal, as a share of the base."""
    ratchet: Ratchet | None = None
    """Its own time between step-ups."""
    guarantee_growth: Rate | None = None
    """Its own rate of roll-up."""

    @model_validator(mode="after")
    def _check_in_force(self) -> Self:
        if self.term and self.duration >= self.term:
            raise ValueError(
                f"the duration ({self.duration:g}) has reached the term. For life, give none."
            )
        if not (self.fund or self.premium or self.guarantee):
            raise ValueError("it has neither a fund nor a premium.")
        return self


class Book(BookKeys):
    """Policies that share a contract's other terms and one fund, and are hedged and reserved as one."""

    points: tuple[ModelPoint, ...] = ()
    """In place of `file`: the model points themselves."""

    @field_validator("points", mode="before")
    @classmethod
    def _check_size(cls, given: Any) -> Any:
        if isinstance(given, Sized) and len(given) > MAX_POINTS:
            raise ValueError(_TOO_MANY)
        return given

    def read(self) -> tuple[ModelPoint, ...]:
        """The model points."""
        return self.points or _read(self).points


def points_of(book: Book, contract: Contract) -> tuple[ModelPoint, ...]:
    """The model points, as they are read for a contract."""
    return _points(book, contract).points


def _points(book: Book, contract: Contract) -> "_Points":
    if book.file:
        return _read(book, bool(variable_annuity_keys(contract)), contract.for_life)
    return _Points(book.points, [*range(1, len(book.points) + 1)])


@cached_per_run
def policies_of(book: Book | None, contract: Contract) -> Sequence[Policy]:
    """The policies of each model point; or with no book, the one policy at issue."""
    if book is None:
        return [policy_of(contract)]
    if contract.guarantee_amount is not None:
        raise InputError("contract.guarantee_amount: in a book, each point has its own guarantee.")
    found = _points(book, contract)
    if found.sex_fault:  # the contract's sex must not stand in for one that could not be read
        contract = contract.model_copy(update={"sex": None})
    policies, lives = [], dict[Any, ExitRates]()
    with_fees = any(point.guarantee_fee is not None for point in found.points)
    with reading_once():
        for number, point in zip(found.numbers, found.points, strict=True):
            try:
                own = _own_contract(
                    _at_each_date(point, found.premiums_per_year, contract), contract
                )
                if with_fees and own.guarantee_fee is None:
                    raise InputError(
                        "it has no guarantee_fee, and others have. Give it one, or set "
                        "contract.guarantee_fee."
                    )
                now = InForce(point.duration, point.fund, point.guarantee)
                if (life := (own.age, own.sex, own.term, first_year(now))) not in lives:
                    lives[life] = exit_rates(own, first_year(now))
                policy = policy_of(own, now, point.count, lives[life])
            except InputError as error:
                fault = (
                    f" {found.sex_fault}"
                    if found.sex_fault and isinstance(error, SexNeededError)
                    else ""
                )
                raise InputError(f"book, model point {number}: {error}{fault}") from None
            policies.append(replace(policy, number=number))
    return policies


def horizon(policies: Sequence[Policy]) -> float:
    """The years to the last maturity."""
    return max(policy.term - policy.now.duration for policy in policies)


def years_to_draw(source: Source, policies: Sequence[Policy]) -> int | None:
    """The horizon rounded up; or None, for all of some given paths, which may end within a year."""
    years = math.ceil(horizon(policies) - 1e-3)
    return years if years - horizon(policies) < 1e-3 or fresh(source, 1) is not None else None


def _at_each_date(point: ModelPoint, per_year: int | None, contract: Contract) -> ModelPoint:
    """The point, with a premium that was given for a year or a month as what is paid at each date."""
    if not point.premium or per_year is None:
        return point
    if contract.premium == "single" or per_year > payments_per_year(contract):
        period = "annual" if per_year == 1 else "monthly"
        raise InputError(
            f"its premium is headed {period}, but contract.premium is {contract.premium}."
        )
    return point.replace(premium=point.premium * per_year / payments_per_year(contract))


def _own_contract(point: ModelPoint, contract: Contract) -> Contract:
    if contract.premium == "single" and point.premium and (point.duration or point.fund):
        raise InputError(
            "it has a premium, but contract.premium is single and has been paid. Put 0, or "
            "make contract.premium annual or monthly."
        )
    if point.term is None and not contract.for_life:
        raise InputError("term: this key is required, unless contract.for_life is set.")
    own = {key: getattr(point, key) for key in ("age", "sex", "term", *OWN_TERMS)}
    given = {key: value for key, value in own.items() if value is not None}
    contract = contract.model_copy(update=given | {"investment": point.premium})
    if not (point.fund or point.premium or contract.withdrawal):
        raise InputError("it has neither a fund nor a premium.")
    return contract


@dataclass(frozen=True)
class _Points:
    """A file's model points, with each one's place among its rows."""

    points: tuple[ModelPoint, ...]
    numbers: list[int]
    sex_fault: str | None = None
    """Why the column of sexes cannot be read, which matters only if rates go by sex."""
    premiums_per_year: int | None = None
    """The period that the premiums are for, if their heading gives one."""


@cached_per_run
def _read(book: Book, own_terms: bool = False, for_life: bool = False) -> _Points:
    keys = replace(_KEYS, wants_optional=own_terms, needs_term=not for_life)
    rows = read_points(book, keys)
    if len(rows.table) > MAX_POINTS:
        raise InputError(rows.table.error(_TOO_MANY), "book.file")
    points = []
    for row in range(len(rows.table)):
        try:
            points.append(ModelPoint.model_validate({k: x[row] for k, x in rows.values.items()}))
        except ValidationError as error:
            raise rows.table.error(explain(error), row) from None
    return _Points(tuple(points), rows.numbers, rows.sex_fault, rows.premiums_per_year)
