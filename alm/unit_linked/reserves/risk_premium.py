"""Turner's (1969) net risk premium for a guarantee that is not hedged, and reserves for its tail."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from alm.curves import Curve
from alm.errors import InputError
from alm.estimates import Estimate, Estimator, columns
from alm.scenarios.stream import Source
from alm.spec import Array
from alm.unit_linked.contract import Basis, Contract, variable_annuity_keys
from alm.unit_linked.policy import AT_ISSUE, InForce, policy_of
from alm.unit_linked.pricing.price import price
from alm.unit_linked.pricing.pricer import lowest_charge
from alm.unit_linked.reserves.keys import ReserveBasis, ReserveKeys
from alm.unit_linked.reserves.unhedged import UnhedgedPolicy, volatility_of

Tails = dict[tuple[int, float, float], dict[str, Estimate]]


@dataclass(frozen=True, repr=False, eq=False)
class ReservesResult:
    """The risk premium, as a share of each payment, and the reserves for each policy in force."""

    figures: dict[str, Estimate]
    """The net risk premium and the figures beside it, under their columns' names."""
    option_price: float
    """The price of the same guarantee if it were hedged, also as a share of each payment."""
    option_basis: Basis
    """The basis of that price."""
    trials: Array
    """p⁺ on every path: the premium that would just have paid for that path's claims."""
    tails: Tails
    """The reserves, by duration, fund and level."""

    @property
    def net_risk_premium(self) -> Estimate:
        """π, the mean of the trials."""
        return self.figures["net_risk_premium"]

    def summary(self) -> pd.DataFrame:
        """One row: the risk premium beside the option price."""
        row = columns(self.figures) | {"option_price": self.option_price}
        row |= {f"option_{key}": getattr(self.option_basis, key) for key in ("rate", "volatility")}
        return pd.DataFrame([row]).rename(columns={"net_risk_premium_se": "standard_error"})

    def reserves(self) -> pd.DataFrame:
        """The quantile and CTE of the claims' present value; `net` is after the risk premiums."""
        return pd.DataFrame(
            {"duration": duration, "fund": fund, "level": level} | columns(figures)
            for (duration, fund, level), figures in self.tails.items()
        )

    def __repr__(self) -> str:
        return f"ReservesResult\n{self.summary().iloc[0].to_string()}"

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(index=False) + self.reserves().to_html(index=False))


def simulate(
    keys: ReserveKeys, contract: Contract, basis: ReserveBasis, scenarios: Source
) -> ReservesResult:
    """The risk premium, and the reserves when it is charged."""
    projections = projections_for(keys, contract, basis, scenarios)
    issue = projections[0]
    issue.check()
    estimator = Estimator(issue.stream.sampling)
    parts, moments = zip(*((issue.trials(x.funds), x.moments) for x in issue.blocks()), strict=True)
    trials = np.concatenate(parts)
    premium = estimator.mean(trials)
    charged = premium.value if keys.risk_premium is None else keys.risk_premium
    figures = {
        "net_risk_premium": premium,
        "positive_sd": estimator.sd(trials, trials > 0),
        "claim_chance": estimator.mean(trials > 0),
        "shortfall_chance": estimator.mean(trials > charged),
    }
    reserves: Tails = {}
    for duration, projection in projections.items():
        losses = [
            [
                projection.shortfalls(block.funds, p).sum(axis=0) - p * projection.income
                for p in (0, charged)
            ]
            for block in projection.blocks()
        ]
        gross, net = np.concatenate(losses, axis=1)
        for level in keys.levels:
            reserves[duration, projection.dates.fund, level] = {
                "quantile": estimator.quantiles(gross, [level])[0],
                "cte": estimator.tail_mean(gross, level),
                "net_quantile": estimator.quantiles(net, [level])[0],
                "net_cte": estimator.tail_mean(net, level),
            }
    if (volatility := basis.volatility) is None:
        volatility = volatility_of(sum(moments), issue.stream.steps_per_year)
    market = Basis(
        rate=math.log1p(basis.reserve_interest) if basis.rate is None else basis.rate,
        volatility=volatility,
        transaction_cost=basis.transaction_cost,
    )
    option_price = _option_price(issue.contract, market)
    return ReservesResult(figures, option_price, market, trials, reserves)


def projections_for(
    keys: ReserveKeys, contract: Contract, basis: ReserveBasis, scenarios: Source
) -> dict[int, UnhedgedPolicy]:
    """The policy at issue, and at any later duration."""
    if features := variable_annuity_keys(contract):
        raise InputError(
            f"contract.{features[0]} is not supported in Turner's risk premium. Use Reserves.deficiency."
        )
    if isinstance(basis.rate, Curve):
        raise InputError(
            "basis.rate: a curve is not supported beside Turner's risk premium. Give one rate, or "
            "set contract.guarantee_fee for a deficiency reserve."
        )
    contract = contract.replace(death_guarantee=bool(contract.death_guarantee))
    dates = {0: AT_ISSUE}
    if keys.duration is not None and keys.fund is not None:
        if keys.duration >= contract.term:
            raise InputError(
                f"reserves.duration should be less than the term of {contract.term:g}."
            )
        guarantee = policy_of(contract).payments(12).guarantee[12 * keys.duration]
        dates[keys.duration] = InForce(keys.duration, keys.fund, guarantee)
    return {year: UnhedgedPolicy(contract, basis, scenarios, now) for year, now in dates.items()}


def _option_price(contract: Contract, basis: Basis) -> float:
    """The share p of each payment that, after the load, buys the puts; NaN if none is enough."""

    def shortfall(premium: float) -> float:
        share = contract.guarantee_share * (1 + premium)
        value = price(contract.model_copy(update={"guarantee_share": share}), basis)
        income = premium * contract.investment * (1 - contract.load) * (1 - basis.transaction_cost)
        return value.guarantee_charge - income

    # The shortfall is convex in the premium, so the first change of sign brackets the lowest root.
    return lowest_charge(shortfall, (0.05, 0.2, 0.5, 1.0, 3.0, 10.0, 1000.0))
