"""The standard formula's shocks to deaths, lapses and expenses."""

from dataclasses import dataclass

import numpy as np

from alm.regulation.regime import Rules
from alm.spec import Array

MOST_EXITS = 0.99


@dataclass(frozen=True)
class Experience:
    """A change in what the policies are assumed to do. By default there is none."""

    deaths: float = 1.0
    first_year_deaths: float = 0.0
    lapses: float = 1.0
    most_lapse_fall: float = 1.0
    leaving_at_once: float = 0.0
    expenses: float = 1.0
    inflation: float = 0.0

    def exits(self, deaths: Array, lapses: Array) -> Array:
        """The rate of death plus lapse, with the years to come on the first axis."""
        dying = self.deaths * deaths
        dying[0] += self.first_year_deaths
        return np.minimum(dying + self.lapsing(lapses), np.maximum(deaths + lapses, MOST_EXITS))

    def lapsing(self, lapses: Array) -> Array:
        """The rate of lapse alone."""
        return np.clip(self.lapses * lapses, lapses - self.most_lapse_fall, 1)


def life_shocks(life: Rules) -> dict[str, Experience]:
    """Articles 137 to 143."""
    return {
        "mortality": Experience(deaths=1 + life.mortality),
        "longevity": Experience(deaths=1 - life.longevity),
        "catastrophe": Experience(first_year_deaths=life.catastrophe),
        "lapse_up": Experience(lapses=1 + life.lapse_up),
        "lapse_down": Experience(lapses=1 - life.lapse_down, most_lapse_fall=life.most_lapse_fall),
        "mass_lapse": Experience(leaving_at_once=life.mass_lapse),
        "expense": Experience(expenses=1 + life.expense, inflation=life.expense_inflation),
    }
