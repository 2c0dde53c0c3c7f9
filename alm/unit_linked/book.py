"""A book of policies, as model points."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field, ValidationError, model_validator

from alm.errors import InputError
from alm.files.options import Label, TableOptions
from alm.files.points import PointKeys, read_points
from alm.files.reading import reading_once, shelved
from alm.files.sexes import SexKey
from alm.spec import Age, FilePath, Money, Name, Number, Spec, Years, explain, unit
from alm.unit_linked.contract import Contract, InForce, Schedule, payments_per_year, schedule_of

_KEYS = PointKeys(
    spellings={
        "fund": ("fund", "fund value"),
        "guarantee": ("guarantee",),
        "premium": ("premium", "investment"),
    },
    hints={
        "fund": r"\bfund|\b(av|fv|nav|account|units?)\b",
        "guarantee": r"\bg(uar|tee)|assured|insured|\bgm[a-z]b\b|benefit|\b(face|sa)\b",
    },
    defaults={"age": "the contract's"},
)


class ModelPoint(Spec):
    """Identical policies, as they stand just before any payment that is due today."""

    age: Age | None = None
    """The age at issue. By default the contract's."""
    term: Annotated[Years, Field(le=100)]
    """The whole term, from issue."""
    duration: Annotated[Number, Field(ge=0), unit("years")] = 0.0
    """The time since issue, in whole steps of the scenarios."""
    fund: Money = 0.0
    """A policy's fund."""
    guarantee: Money = 0.0
    """What is guaranteed so far. Each later payment adds the contract's `guarantee_share` of it."""
    premium: Money = 0.0
    """The payment for investment at each of the contract's premium dates: 0 if there are no more."""
    count: Annotated[Number, Field(gt=0), unit("count")] = 1.0
    """The number of policies."""
    sex: SexKey | None = None
    """The sex of the lives, for a table for each sex. By default the contract's."""

    @model_validator(mode="after")
    def _check_standing(self) -> Self:
        if self.duration >= self.term:
            raise ValueError(f"the duration ({self.duration:g}) has reached the term.")
        if not self.fund and not self.premium:
            raise ValueError("it has neither a fund nor a premium.")
        return self


class Book(TableOptions):
    """Policies that share a contract's other terms and one fund, and are hedged as one."""

    file: FilePath | None = None
    """A table with a column for each key of a model point. Only term must be there."""
    column: Label | None = None
    """Refused, since a book has no one column of values. Use `columns`."""
    columns: dict[Label, Name] | None = None
    """The file's headings mapped to the keys of a model point, or to duration_months, term_months,
    remaining_term, remaining_term_months, attained_age or unused."""
    sex_codes: dict[Label, SexKey] | None = None
    """What the file's codes for sex mean, as in { 0 = "male", 1 = "female" }."""
    points: tuple[ModelPoint, ...] = ()
    """In place of `file`: the model points themselves."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.file) == bool(self.points):
            raise ValueError("give either file or points.")
        return self

    def read(self) -> tuple[ModelPoint, ...]:
        """The model points."""
        return self.points or _read(self).points


def policies_of(
    book: Book, contract: Contract, steps_per_year: int
) -> list[tuple[Schedule, float]]:
    """Each model point's schedule, and its number of policies."""
    if contract.guarantee_amount is not None:
        raise InputError("contract.guarantee_amount: in a book, each point has its own guarantee.")
    found = _read(book) if book.file else _Points(book.points, [*range(1, len(book.points) + 1)])
    if found.sex_fault:  # the contract's sex must not stand in for one that could not be read
        contract = contract.model_copy(update={"sex": None})
    policies = []
    with reading_once():
        for number, point in zip(found.numbers, found.points, strict=True):
            try:
                paying = _at_each_date(point, found.premiums_per_year, contract)
                policies.append((_schedule(paying, contract, steps_per_year), point.count))
            except InputError as error:
                fault = f" {found.sex_fault}" if found.sex_fault and "sex" in str(error) else ""
                raise InputError(f"book, model point {number}: {error}{fault}") from None
    return policies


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


def _schedule(point: ModelPoint, contract: Contract, steps_per_year: int) -> Schedule:
    if contract.premium == "single" and point.premium and (point.duration or point.fund):
        raise InputError(
            "it has a premium, but contract.premium is single and has been paid. Put 0, or "
            "make contract.premium annual or monthly."
        )
    age = contract.age if point.age is None else point.age
    life = {"age": age, "sex": point.sex or contract.sex}
    own = contract.model_copy(update=life | {"term": point.term, "investment": point.premium})
    schedule = schedule_of(
        own, steps_per_year, InForce(point.duration, point.fund, point.guarantee)
    )
    return schedule if point.premium else replace(schedule, due=0 * schedule.due)


@dataclass(frozen=True)
class _Points:
    """A file's model points, with each one's place among its rows."""

    points: tuple[ModelPoint, ...]
    numbers: list[int]
    sex_fault: str | None = None
    """Why the column of sexes cannot be read, which matters only if rates go by sex."""
    premiums_per_year: int | None = None
    """The period that the premiums are for, if their heading gives one."""


@shelved
def _read(book: Book) -> _Points:
    assert book.file is not None
    rows = read_points(book.file, book, book.sex_codes or {}, _KEYS)
    points = []
    for row in range(len(rows.table)):
        try:
            points.append(ModelPoint.model_validate({k: x[row] for k, x in rows.values.items()}))
        except ValidationError as error:
            raise rows.table.error(explain(error), row) from None
    return _Points(tuple(points), rows.numbers, rows.sex_fault, rows.premiums_per_year)
