"""The keys of [solver]."""

from typing import Annotated, Literal

from pydantic import Field

from alm.spec import Count, Spec


class Solver(Spec):
    """How the optimum is found."""

    method: Literal["compiled", "pyomo"] = "compiled"
    """Compiled equations in the weights alone, or the paper's full program in Pyomo."""
    points: Annotated[Count, Field(ge=8, le=5000)] = 256
    """How many mixes the global search screens at first."""
    starts: Count | None = None
    """How many distinct peaks among them Ipopt refines at most: 4 by default."""
    max_iterations: Count = 300
    """Ipopt's limit for one run."""
