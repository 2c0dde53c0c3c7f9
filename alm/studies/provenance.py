"""What a result depends on: the study, its input files, and the code that ran it."""

import hashlib
import json
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import alm
from alm import machine
from alm.optimise import ipopt
from alm.scenarios.set import ScenarioSet
from alm.spec import Spec
from alm.studies.plan import Case

_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "casadi",
    "pyomo",
    "cyipopt-wheels",
    "cyipopt",
    "cvxpy",
    "clarabel",
)


@cache
def _installed() -> dict[str, str]:
    found = {"alm": alm.__version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def versions() -> dict[str, str]:
    """The versions of alm, Python and the numerical libraries. cyipopt counts only if it is used."""
    unused = () if ipopt.back_end() == "cyipopt" else ("cyipopt", "cyipopt-wheels")
    return {name: version for name, version in _installed().items() if name not in unused}


@cache
def code_hash() -> str:
    """The SHA-256 of alm's source and calibrations, as this process first found them."""
    return code_hash_now()


def code_hash_now() -> str:
    """The SHA-256 of alm's source and calibrations, as they are on the disk."""
    paths = sorted(Path(alm.__file__).parent.rglob("*.py")) + sorted(
        machine.shipped("scenarios").glob("*.toml")
    )
    return hashlib.sha256(
        b"".join(path.read_bytes().replace(b"\r", b"") for path in paths)
    ).hexdigest()


def is_self_contained(part: Any) -> bool:
    """Whether keys alone describe it: it holds none of a user's own classes, nor scenarios in memory."""
    if isinstance(part, Spec):
        return type(part).__module__.startswith("alm.") and all(
            is_self_contained(x) for _, x in part
        )
    if isinstance(part, tuple):
        return all(map(is_self_contained, part))
    return not isinstance(part, ScenarioSet)


def fingerprint(case: Case, keep: Any) -> str | None:
    """A name for a case's result that changes whenever the result could. None if that is unknowable."""
    if not is_self_contained(case.study):
        return None
    keys = case.study.model_dump(mode="json", exclude={"title"})
    everything = [keys, case.inputs, keep, code_hash(), versions()]
    return hashlib.sha256(json.dumps(everything).encode()).hexdigest()
