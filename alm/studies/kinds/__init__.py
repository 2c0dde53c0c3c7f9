"""The kinds of study. Importing this package makes them known to `Study.choose`."""

from alm.studies.kinds import hedging, mix, pricing, reserves, with_profits
from alm.studies.kinds.base import Study

__all__ = ["Study", "hedging", "mix", "pricing", "reserves", "with_profits"]
