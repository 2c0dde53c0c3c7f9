"""When the age and the sex of the lives insured have an effect."""

from typing import Protocol

from alm.applicability import OnlyIf
from alm.decrements.decrement import Decrement, exits
from alm.errors import InputError
from alm.files.sexes import Sex


class Lives(Protocol):
    """A fund or a contract."""

    @property
    def mortality(self) -> Decrement: ...
    @property
    def lapse(self) -> Decrement: ...
    @property
    def age(self) -> int | None: ...
    @property
    def sex(self) -> Sex | None: ...


def _needs_more_than(lives: Lives, age: int | None, sex: Sex | None) -> bool:
    """Whether the rates cannot be found with only this much known of the lives."""
    try:
        exits(lives.mortality, lives.lapse, 1, age, 0, sex)
    except InputError:
        return True
    return False


def goes_by_age(lives: Lives) -> bool:
    """Whether the rates need an age."""
    return _needs_more_than(lives, None, lives.sex)


_NEITHER = "neither {section}.mortality nor {section}.lapse"
BY_AGE = OnlyIf(goes_by_age, f"{_NEITHER} is a table by age")
BY_SEX = OnlyIf(lambda x: _needs_more_than(x, x.age, None), f"{_NEITHER} has rates for each sex")
