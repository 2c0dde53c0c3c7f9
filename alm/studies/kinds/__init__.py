"""The kinds of study. Importing this package makes each of its modules known to `Study.choose`."""

import pkgutil
from importlib import import_module

from alm.studies.kinds.base import Study

__all__ = ["Study"]

for module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{module.name}")
