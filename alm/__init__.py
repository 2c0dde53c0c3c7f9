"""Asset and liability management of life insurance with guarantees.

The public interface is the names in `__all__`, here and in `alm.curves`, `alm.scenarios`,
`alm.decrements`, `alm.with_profits`, `alm.unit_linked` and `alm.optimise`. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from alm.errors import AlmError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from alm.arithmetic import Ops
    from alm.estimates import Estimate
    from alm.results import Results, load, run

__version__ = "0.1.0"
__all__ = [
    "AlmError",
    "Estimate",
    "InfeasibleError",
    "InputError",
    "Ops",
    "Results",
    "SolverError",
    "load",
    "run",
]

# Imported on first use, so that `alm --help` answers at once.
_HOMES = {
    "Estimate": "alm.estimates",
    "Ops": "alm.arithmetic",
    "Results": "alm.results",
    "load": "alm.results",
    "run": "alm.results",
}
_PACKAGES = ("curves", "decrements", "optimise", "scenarios", "unit_linked", "with_profits")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in _PACKAGES:
        return import_module(f"alm.{name}")
    raise AttributeError(f"module 'alm' has no attribute {name!r}")
