"""The ways in which files and keys name the sexes."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from alm.errors import InputError, SexNeededError
from alm.files.cells import key, words

Sex = Literal["male", "female"]

COLUMN_NAMES = ("sex", "gender")

_NAMES: dict[Sex, set[str]] = {
    "male": {"m", "male", "males", "man", "men"},
    "female": {"f", "female", "females", "woman", "women"},
}


def sex_named(text: str) -> Sex | None:
    """The sex that a cell or a key names, if any. Codes such as 0 and 1 vary, so are not known."""
    return next((sex for sex, names in _NAMES.items() if key(text) in names), None)


def sex_within(heading: str) -> Sex | None:
    """The one sex that a heading such as qx_male mentions, if any."""
    found = [sex for sex, names in _NAMES.items() if names & set(words(heading))]
    return found[0] if len(found) == 1 else None


def _spelt_out(given: Any) -> Any:
    return (sex_named(given) or given) if isinstance(given, str) else given


SexKey = Annotated[Sex, BeforeValidator(_spelt_out)]


def asking_for_sex(error: InputError) -> SexNeededError:
    """The same fault in a table of rates, where knowing the life's sex would cure it."""
    return SexNeededError(f"{error} A life's sex, if given, chooses between the sexes.")
