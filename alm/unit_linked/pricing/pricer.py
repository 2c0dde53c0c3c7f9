"""Risk-neutral present values of policies' flows, on a grid or by simulation, and the fair fee."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, TypeVar

import numpy as np
from pydantic import Field

from alm import machine
from alm.errors import InfeasibleError
from alm.estimates import Estimate, Estimator, Sampling, batch_totals
from alm.files.reading import cached_per_run
from alm.progress import track
from alm.scenarios.lognormal import Lognormal
from alm.scenarios.stream import BLOCK, full_block, stream_of
from alm.spec import Array, Count, Spec, Whole
from alm.unit_linked.book import Book, policies_of
from alm.unit_linked.contract import FAIR, HIGHEST_FEE, Basis, Contract, log_growth
from alm.unit_linked.policy import Policy
from alm.unit_linked.timetable import NET_COST, PAYING, Timetable, timetable_of

if TYPE_CHECKING:
    from alm.unit_linked.pricing.grid import Grid

Answer = TypeVar("Answer")


class Simulation(Spec):
    """Price on risk-neutral paths, in place of a grid. A ratchet with premiums to come always is."""

    count: Annotated[Count, Field(ge=2)] = 100_000
    """The number of paths."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The same seed gives the same paths."""
    sampling: Sampling = "antithetic"
    """Plain, in antithetic pairs, or from 16 scrambled Sobol sequences."""


@dataclass(frozen=True)
class Pricer:
    """A basis, ready to value policies."""

    growth: Callable[[Array], Array]
    """The log of what 1 grows to by each time."""
    volatility: float
    cost: float
    simulation: Simulation | None

    def shifted(self, volatility: float = 0.0, rates: float = 0.0) -> "Pricer":
        """The same with more volatility, or with higher continuous rates."""
        return replace(
            self,
            growth=lambda times: self.growth(times) + rates * times,
            volatility=self.volatility + volatility,
        )

    def simulates(self, policy: Policy) -> bool:
        """Whether a policy is valued on paths. With no volatility, one path is exact."""
        return bool(self.simulation or policy.has_two_states or not self.volatility)

    def grid(self, dates: Timetable, weights: Array) -> "Grid":
        """The value of each row's weighted sum of the flows, at every date and fund."""
        from alm.unit_linked.pricing.grid import Grid

        return Grid(dates, self.growth(dates.times), self.volatility, weights)

    def values(
        self, policy: Policy, weights: Array, jumps: Sequence[float] = (0.0,)
    ) -> list[list[Estimate]]:
        """Those values for one policy today, after each of some immediate returns on its fund."""
        dates = timetable_of(policy)
        if self.simulates(policy):
            return [self._simulated(dates, weights, jump) for jump in jumps]
        later = self.grid(dates, weights).at(0, dates.opening_fund * np.add(1, jumps))
        today = weights @ PAYING * dates.payments.due[0]
        return [list(map(Estimate, row)) for row in (later.T + today).tolist()]

    def _simulated(self, dates: Timetable, weights: Array, jump: float) -> list[Estimate]:
        from alm.unit_linked.paths import Projector

        keys = (self.simulation or Simulation()) if self.volatility else Simulation(count=4)
        model = Lognormal(log_mean=0.0, volatility=0.0, **dict(keys))
        market = {"log_mean": -(self.volatility**2) / 2, "volatility": self.volatility}
        model = model.model_copy(update=market)  # which may be beyond a user's range
        stream = stream_of(model, math.ceil(dates.times[-1]), dates.steps_per_year)
        growth, projector = self.growth(dates.times), Projector(dates, weights)
        deflators = np.repeat(np.exp(-growth)[:, None], BLOCK, axis=1)
        interest = np.exp(np.diff(growth))[:, None]
        interest[0] *= 1 + jump

        def run(index: int) -> Array:
            returns = full_block(stream.block(index).returns[: dates.steps, 0])
            returns *= interest
            returns += interest - 1
            found = projector.present_values(returns, deflators)
            return batch_totals(found[:, : stream.count - index * BLOCK], stream.sampling)

        totals = np.sum(list(machine.threaded(run, range(stream.blocks))), axis=0)
        found = [Estimator(stream.sampling).mean_of_batches(row, stream.count) for row in totals]
        return found if self.volatility else [Estimate(figure.value) for figure in found]

    def each(
        self, work: Callable[[Policy], Answer], policies: Sequence[Policy]
    ) -> Iterator[Answer]:
        """`map` over policies: on all threads, unless simulations will want them."""
        if len(policies) == 1:
            return map(work, policies)
        runner = map if any(map(self.simulates, policies)) else machine.threaded
        return track(runner(work, policies), "Model points", len(policies))

    def net_cost(self, policies: Sequence[Policy], fee: float) -> Estimate:
        """The value of the policies' claims and expenses less their fees, if all pay this fee."""

        def own(policy: Policy) -> Estimate:
            return self.values(policy.at_fee(fee), policy.count * NET_COST[None])[0][0]

        return sum(self.each(own, policies), Estimate(0.0))

    def fair_fee(self, policies: Sequence[Policy]) -> Estimate:
        """The one fee at which the policies together break even, or NaN if none is enough."""
        cost = cache(lambda fee: self.net_cost(policies, fee))
        fee = lowest_charge(lambda x: cost(x).value, (0.01, 0.03, 0.1, HIGHEST_FEE))
        if math.isnan(fee):
            return Estimate(fee)
        if not cost(fee).standard_error:
            return Estimate(fee)
        return cost(fee).through(fee, 1e-4 / (cost(fee).value - cost(fee + 1e-4).value))


def lowest_charge(shortfall: Callable[[float], float], trials: Sequence[float]) -> float:
    """The lowest charge that leaves no shortfall; or NaN, if none of some rising trials is enough."""
    from scipy.optimize import brentq

    if shortfall(0.0) <= 0:
        return 0.0
    for low, high in pairwise((0.0, *trials)):
        if shortfall(high) <= 0:
            return float(brentq(shortfall, low, high, xtol=1e-10))
    return math.nan


def pricer_of(basis: Basis, simulation: Simulation | None = None) -> Pricer:
    """A basis with its curve fitted, once for all threads."""
    return Pricer(log_growth(basis.rate), basis.volatility, basis.transaction_cost, simulation)


@cached_per_run
def fair_fee_of(
    contract: Contract, basis: Basis, book: Book | None, simulation: Simulation | None
) -> Estimate:
    """The one fee at which the policies whose fee is left to be fair break even together."""
    unsettled = [x for x in policies_of(book, contract) if x.contract.guarantee_fee == FAIR]
    return pricer_of(basis, simulation).fair_fee(unsettled)


def settled_policies(
    contract: Contract, basis: Basis, book: Book | None, simulation: Simulation | None = None
) -> Sequence[Policy]:
    """The policies, with a number for each fee that was left to be fair."""
    policies = policies_of(book, contract)
    if all(policy.contract.guarantee_fee != FAIR for policy in policies):
        return policies
    fee = fair_fee_of(contract, basis, book, simulation).value
    if math.isnan(fee):
        raise InfeasibleError(
            f"No fee up to {HIGHEST_FEE:.0%} a year pays for this guarantee: a higher fee only "
            "drains the fund, and the guaranteed amounts and expenses alone are worth about as "
            "much as the fund, or more. Lower the guarantee, or give contract.guarantee_fee."
        )
    return [x.at_fee(fee) if x.contract.guarantee_fee == FAIR else x for x in policies]
