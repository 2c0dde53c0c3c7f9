"""Mortality and lapse rates, typed in or read from tables."""

from alm.decrements.decrement import Decrement

__all__ = ["Decrement"]
