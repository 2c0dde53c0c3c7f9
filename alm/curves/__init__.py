"""Yield curves: fitting, extrapolation, and publishers' files."""

from alm.curves.curve import Curve

__all__ = ["Curve"]
