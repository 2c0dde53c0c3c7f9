"""Notes for the idle keys of equity-linked studies, whose fields do not declare when they apply."""

from collections.abc import Iterator
from typing import Any

from alm.applicability import idle as idle
from alm.applicability import idle_keys
from alm.applicability import is_given as is_given
from alm.decrements.decrement import has_rates as has_rates
from alm.decrements.lives import BY_AGE, BY_SEX
from alm.decrements.lives import goes_by_age as goes_by_age
from alm.files.options import READING_KEYS
from alm.notes import Note
from alm.notes import no_effect as no_effect
from alm.spec import Spec

in_curve = idle_keys


def without_file(spec: Spec, section: str, file_key: str) -> Iterator[Note]:
    """Notes for the keys that say how to read a file, where there is none."""
    if getattr(spec, file_key) is None:
        yield from idle(spec, section, READING_KEYS, f"it says how to read {section}.{file_key}")


def in_lives(contract: Any, section: str) -> Iterator[Note]:
    """Notes for a contract's age and sex."""
    for key, rule in {"age": BY_AGE, "sex": BY_SEX}.items():
        if not rule.condition(contract) and not (key == "age" and contract.for_life):
            yield from idle(contract, section, [key], rule.why.format(section=section))
