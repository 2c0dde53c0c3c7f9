"""Which policies a life shock strikes: those whose provisions it would raise (Articles 137 to 143).

A policy reaches the fund only through its part in its cohort's run-off. So the slopes of the value
to shareholders in that run-off tell what each policy's own experience is worth to them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from alm.regulation.life import Experience
from alm.spec import Array
from alm.with_profits.accounts import CohortYear
from alm.with_profits.run_off import EXPECTED, Policies, ratio

_NOTHING = 1e-10  # of a policy's size


class Slopes(NamedTuple):
    """Those of the value to shareholders in some fields of `CohortYear`, (years, cohorts)."""

    exit_rate: Array
    years_left: Array
    maturing: Array
    premiums: Array
    expenses: Array
    lapse_scale: Array
    leaving_at_once: Array
    lapse_rate: Array
    charges: Array
    surrender_charge: Array
    charged_at_once: Array


def adverse_life_shocks(
    policies: Policies, slopes: Slopes, shocks: Mapping[str, Experience]
) -> dict[str, np.ndarray]:
    """For each shock, whether it would cost shareholders money in each model point alone."""
    least, gains = (
        _NOTHING * policies.amounts[:2].sum(axis=0),
        policy_gains(policies, slopes, shocks),
    )
    return {name: gain < -least for name, gain in gains.items()}


def policy_gains(
    policies: Policies, slopes: Slopes, shocks: Mapping[str, Experience]
) -> dict[str, Array]:
    """What each shock to each model point adds to the value to shareholders, at the margin."""
    expected = _worth(policies, slopes, EXPECTED)
    gains = {name: _worth(policies, slopes, x) - expected for name, x in shocks.items()}
    return {name: (x[:, policies.kind] * policies.amounts).sum(axis=0) for name, x in gains.items()}


def _worth(policies: Policies, slopes: Slopes, experience: Experience) -> Array:
    """What a unit of liability, a unit of premium and a policy add through the run-off, by kind.

    Like a prospective reserve, it is worked back from the horizon. An amount moves each of its
    cohort's mean rates towards its own rate, by its share of the whole.
    """
    cohort, flows, means = (
        policies.kinds.cohort,
        policies.expected,
        CohortYear(*np.moveaxis(policies.run_off, -1, 0)),
    )
    rates = experience.exits(policies.kinds.deaths, policies.kinds.lapses)

    def pull(slope: Array, whole: Array, own: Array | float, mean: Array) -> Array:
        return np.asarray(ratio(slope, whole)[:, cohort] * (own - mean[:, cohort]))

    yearly = pull(slopes.exit_rate, flows.opening, rates, means.exit_rate)
    yearly += pull(slopes.years_left, flows.opening, policies.to_run, means.years_left)
    yearly += pull(slopes.lapse_scale, flows.opening, experience.lapses, means.lapse_scale)
    lapsing, charge = experience.lapsing(policies.kinds.lapses), policies.kinds.surrender_charges
    yearly += pull(slopes.lapse_rate, flows.opening, lapsing, means.lapse_rate)
    yearly += pull(slopes.charges, flows.opening, lapsing * charge, means.charges)
    yearly += pull(slopes.surrender_charge, flows.opening, charge, means.surrender_charge)
    maturing = pull(slopes.maturing, flows.closing, policies.due, means.maturing)
    yearly += policies.growth * (1 - rates) * maturing
    premiums = slopes.premiums[:, cohort]
    expenses = (slopes.expenses * policies.cost(policies.expenses.per_policy, experience))[
        :, cohort
    ]
    going_on, (liability, premium, policy) = policies.going_on(rates), np.zeros((3, len(cohort)))
    for t in reversed(range(policies.years)):
        liability = yearly[t] + going_on[t] * policies.growth * liability
        premium = liability + premiums[t] + going_on[t] * premium
        policy = expenses[t] + going_on[t] * policy
    worth = (1 - experience.leaving_at_once) * np.array([liability, premium, policy])
    at_once = slopes.leaving_at_once[0, cohort] + charge[0] * slopes.charged_at_once[0, cohort]
    worth[0] += experience.leaving_at_once * ratio(at_once, policies.shares[cohort])
    return worth
