"""Optimisers: the Ipopt adapter, the global search, and the mixing of strategies."""

from alm.optimise.mixing import Mix, MixResult

__all__ = ["Mix", "MixResult"]
