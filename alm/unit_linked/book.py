"""A book of policies, as model points."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, ValidationError, model_validator

from alm.errors import InputError
from alm.files.reading import shelved
from alm.files.tables import TableOptions, read_table
from alm.spec import Age, FilePath, Money, Number, Spec, Years, explain, unit
from alm.unit_linked.contract import Contract, InForce, Schedule, schedule_of

MAX_POINTS = 1_000_000

_SPELLINGS = {
    "term": ("term",),
    "duration": ("duration", "duration so far"),
    "fund": ("fund", "fund value"),
    "guarantee": ("guarantee",),
    "premium": ("premium", "investment"),
    "count": ("count", "policies"),
    "age": ("age", "issue age", "age at issue"),
}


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
    """A table with the columns age, term, duration, fund, guarantee, premium and count."""
    points: tuple[ModelPoint, ...] = ()
    """In place of `file`: the model points themselves."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.file) == bool(self.points):
            raise ValueError("give either file or points.")
        return self

    def read(self) -> tuple[ModelPoint, ...]:
        """The model points."""
        return self.points or _read(self)


def policies_of(
    book: Book, contract: Contract, steps_per_year: int
) -> list[tuple[Schedule, float]]:
    """Each model point's schedule, and its number of policies."""
    if contract.guarantee_amount is not None:
        raise InputError("contract.guarantee_amount: in a book, each point has its own guarantee.")
    policies = []
    for number, point in enumerate(book.read(), 1):
        try:
            policies.append((_schedule(point, contract, steps_per_year), point.count))
        except InputError as error:
            raise InputError(f"book, model point {number}: {error}") from None
    return policies


def _schedule(point: ModelPoint, contract: Contract, steps_per_year: int) -> Schedule:
    if contract.premium == "single" and point.premium and (point.duration or point.fund):
        raise InputError(
            "it has a premium, but contract.premium is single and has been paid. Put 0, or "
            "make contract.premium annual or monthly."
        )
    age = contract.age if point.age is None else point.age
    own = contract.model_copy(update={"age": age, "term": point.term, "investment": point.premium})
    schedule = schedule_of(
        own, steps_per_year, InForce(point.duration, point.fund, point.guarantee)
    )
    return schedule if point.premium else replace(schedule, due=0 * schedule.due)


@shelved
def _read(book: Book) -> tuple[ModelPoint, ...]:
    assert book.file is not None
    table = read_table(book.file, book, ["term"])
    if len(table) > MAX_POINTS:
        raise table.error(f"it is over the limit of {MAX_POINTS:,} model points.")
    places = {name: table.column(*spellings) for name, spellings in _SPELLINGS.items()}
    values = {name: table.numbers(place).tolist() for name, place in places.items()}
    points = []
    for row in range(len(table)):
        try:
            points.append(ModelPoint.model_validate({name: values[name][row] for name in values}))
        except ValidationError as error:
            raise table.error(explain(error), row) from None
    return tuple(points)
