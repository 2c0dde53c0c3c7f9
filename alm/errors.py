"""The ways a calculation can fail, each with its own exit status."""

import difflib
from collections.abc import Iterable
from typing import Self


class AlmError(Exception):
    """A failure with a message meant for the user."""

    exit_status = 3


class InputError(AlmError, ValueError):
    """A key, value or file cannot be used."""

    exit_status = 2

    def __init__(self, cause: object = "", key: str = "") -> None:
        """With the `key` at fault, the message is "key: cause"."""
        super().__init__(f"{key}: {cause}" if key else cause)
        self.cause, self.key = str(cause), key

    def within(self, section: str, replacing: str = "") -> Self:
        """The same fault, with its key inside `section`, in place of any section it is `replacing`."""
        first, _, rest = self.key.partition(".")
        inner = rest if first == replacing else self.key
        return type(self)(self.cause, f"{section}.{inner}" if inner else section)


class SexNeededError(InputError):
    """There are rates for each sex, and the life's sex is not known."""


class ContradictionError(InputError):
    """Bounds that no weights can meet. Among other cases, such a case counts as infeasible."""


class InfeasibleError(AlmError):
    """The input is well formed, but no answer meets all its conditions."""


class SolverError(AlmError):
    """The solver stopped without reaching an optimum."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, and suggest the nearest one or list them."""
    options = {option.casefold(): option for option in known}
    message = f"unknown {what} {name!r}."
    if close := difflib.get_close_matches(str(name).casefold(), options, n=1):
        return f"{message} Did you mean {options[close[0]]!r}?"
    listed = ", ".join(list(options.values())[:20]) + (", ..." if len(options) > 20 else "")
    return f"{message} Choose from: {listed}." if options else message


def require_known(place: str, what: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise an `InputError` for the first of `names` that is not among `known`."""
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(unknown(what, name, known), place)
