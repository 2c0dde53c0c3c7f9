"""The guaranteed benefits: the policies' flows with no bonus at all, on the curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alm.arithmetic import EXACT, Ops, Value
from alm.spec import Array
from alm.with_profits.nesting import flat, like
from alm.with_profits.projection import Model
from alm.with_profits.rules import BonusRule, Year
from alm.with_profits.run_off import ClassYear
from alm.with_profits.shocks import Shock, rebased


class _NoBonus(BonusRule):
    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        return 0.0

    def exit_bonus(self, year: Year, bonus: Value) -> Value:
        return 0.0


class Promised(NamedTuple):
    """The guaranteed flows under one shock, by year and for each unit of opening liability."""

    liability: Array
    """L at the year's end."""
    at_start: Array
    """The present value of the net outgo at the year's start, which is mostly minus its premiums."""
    at_end: Array
    """That of the benefits and expenses at its end."""
    discounts: Array
    """The discount factor at its end."""

    @property
    def value(self) -> float:
        """The present value of all of them."""
        return float(self.at_start.sum() + self.at_end.sum())


def promised(model: Model, shocks: Sequence[Shock]) -> list[Promised]:
    """The flows under each shock. `model` is on the path of forward rates."""
    equations = model.equations
    bare = equations.replace(
        terms=equations.terms.replace(bonus=_NoBonus(), reserving="solvency"),
        objective=equations.objective.replace(wealth="surplus"),
        costly=False,
        dynamic=False,
    )
    # All the shocks go through the equations at once, as if they were scenarios.
    openings = np.array([flat(shock.opening) for shock in shocks], dtype=float)
    policies = np.stack([shock.policies for shock in shocks], axis=-1)
    factors = np.stack([shock.factors for shock in shocks], axis=-1)
    states = [like(shocks[0].opening, iter(openings.T))]
    any_mix = [1.0] + [0.0] * (equations.assets - 1)
    for year, calendar in enumerate(model.calendars):
        classes = tuple(ClassYear(*fields) for fields in policies[year])
        market = rebased(model.market(year, 0), factors[year])
        states.append(
            bare.step(states[-1], any_mix, market, calendar._replace(classes=classes), EXACT)
        )
    liability, received, spent, cash = np.array(
        [(x.position.liability, x.received, x.spent, x.cash) for x in states]
    ).transpose(1, 2, 0)
    at_start, at_end = -np.diff(received), np.diff(spent)
    at_start[:, 0] += spent[:, 0]
    at_end[:, -1] += liability[:, -1] / cash[:, -1]
    liability[:, -1] = 0
    return list(map(Promised, liability[:, 1:], at_start, at_end, 1 / cash[:, 1:]))
