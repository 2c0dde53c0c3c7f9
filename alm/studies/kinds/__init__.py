"""The kinds of study. Each is in the module of its name, which is imported when it is asked for."""

from alm.studies.kinds.base import Study

__all__ = ["Study"]
