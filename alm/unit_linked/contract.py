"""The keys of an equity-linked contract, and of the basis that it is priced on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, TypeAdapter, WrapValidator, model_validator

from alm.applicability import OnlyIf
from alm.curves.curve import Curve, expand_curve, fit
from alm.decrements.decrement import Decrement, DecrementKey, has_rates
from alm.decrements.lives import BY_AGE, BY_SEX
from alm.errors import InputError
from alm.files.sexes import SexKey
from alm.spec import (
    Age,
    Array,
    Cost,
    Money,
    Number,
    Rate,
    Spec,
    Volatility,
    Whole,
    decimal,
    unit,
)

HIGHEST_FEE = 0.4
FAIR = "fair"


@cache
def _rates() -> TypeAdapter[float]:
    return TypeAdapter(Rate)


def _rate_or_curve(given: Any, _: Any) -> Any:
    is_name = isinstance(given, str) and any(map(str.isalpha, given))
    if is_name or isinstance(given, dict | Curve):
        return Curve.model_validate(expand_curve(given))
    return _rates().validate_python(given)


def _whole_months(years: float) -> float:
    months = round(12 * years)
    if abs(12 * years - months) > 0.01 or (years and not months):
        raise ValueError(f"{years:g} years is not a whole number of months. A quarter is 0.25.")
    return months / 12


def _term(years: float) -> float:
    """Whole years stay an `int`."""
    years = _whole_months(years)
    return int(years) if years.is_integer() else years


def _divides_year(count: int) -> int:
    if 12 % count:
        raise ValueError(f"should be 1, 2, 3, 4, 6 or 12, not {count}.")
    return count


RateOrCurve = Annotated[Rate | Curve, WrapValidator(_rate_or_curve)]
Fee = Annotated[Number, decimal(0, HIGHEST_FEE), unit("a year")]
Withdrawal = Annotated[Number, decimal(0, 0.9), unit("a year")]
Ratchet = Annotated[Number, Field(ge=0, le=100), AfterValidator(_whole_months), unit("years")]
Term = Annotated[Number, Field(gt=0, le=100), AfterValidator(_term), unit("years")]
Multiple = Annotated[Number, decimal(0, 10), unit("multiple")]


class Basis(Spec):
    """What the insurer assumes, to price and to hedge."""

    rate: RateOrCurve
    """r, the continuous risk-free rate. Or a curve: a calibration's name, a file, or a table of a
    curve's keys, whose rates compound annually."""
    volatility: Volatility
    """σ, the fund's volatility."""
    transaction_cost: Cost = 0.0
    """ν, the cost of each purchase and sale of the fund, as a share of its value."""


def log_growth(rate: float | Curve) -> Callable[[Array], Array]:
    """The log of what 1 grows to, as a function of time, at a continuous rate or along a curve."""
    if not isinstance(rate, Curve):
        return lambda times: rate * times
    try:
        return fit(rate).shape
    except InputError as error:
        raise InputError(f"basis.rate: {error}") from None


class DynamicLapse(Spec):
    """Fewer lapses when the guarantee is valuable.

    The yearly lapse rate is multiplied by 1 - slope·(guarantee/fund - threshold), within bounds. The
    defaults are those of the American Academy of Actuaries' C-3 Phase II report, for death guarantees.
    """

    slope: Annotated[Number, Field(ge=0, le=100), unit("multiple")] = 1.25
    """The fall in the multiplier for each unit of guarantee/fund."""
    threshold: Multiple = 1.1
    """The ratio of guarantee to fund at which the multiplier is 1."""
    least: Multiple = 0.5
    """The lowest multiplier."""
    most: Multiple = 1.0
    """The highest multiplier."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.least > self.most:
            raise ValueError(f"least ({self.least:g}) is above most ({self.most:g}).")
        return self


class Expenses(Spec):
    """What it costs the insurer to run a policy. None of it comes out of the fund."""

    share: Annotated[Number, decimal(0, 0.1), unit("a year")] = 0.0
    """A continuous share of the fund."""
    per_policy: Money = 0.0
    """A yearly amount for each policy in force, paid in arrears on the dates of exit."""
    inflation: Annotated[
        Rate, OnlyIf(lambda x: x.per_policy, "it applies to {section}.per_policy, which is zero")
    ] = 0.0
    """The growth of that amount, from today."""


_FIXED_SUM = "{section}.guarantee_amount fixes the sum that is guaranteed"


class Contract(Spec):
    """A policy on a fund, with a guarantee: on death, at maturity, or of withdrawals.

    Premiums are paid in advance while in force. The guaranteed amount is also called the base.
    """

    premium: Literal["single", "annual", "monthly"] = "single"
    """How often premiums are paid."""
    investment: Annotated[Money, Field(gt=0)] = 100.0
    """The payment for investment at each premium date."""
    term: Annotated[
        Term,
        OnlyIf(lambda x: not x.for_life, "{section}.for_life runs the policy until death"),
    ] = 10
    """The term: any whole number of months, such as 12.5."""
    guarantee_share: Annotated[
        Number,
        decimal(0, 5),
        unit("share"),
        OnlyIf(lambda x: x.guarantee_amount is None or x.ratchet, _FIXED_SUM),
    ] = 1.0
    """The guarantee, as a share of the payments made so far, and of the fund at a step-up."""
    guarantee_growth: Annotated[Rate, OnlyIf(lambda x: x.guarantee_amount is None, _FIXED_SUM)] = (
        0.0
    )
    """The continuous rate at which each payment's guarantee is rolled up."""
    guarantee_amount: Money | None = None
    """A fixed sum to guarantee, in place of a share of the payments."""
    death_guarantee: Annotated[
        bool | None,
        OnlyIf(lambda x: has_rates(x.mortality), "nobody dies until {section}.mortality is set"),
    ] = None
    """Whether the guarantee also applies on death. By default it does, except with withdrawals and in
    Turner's risk premium."""
    age: Annotated[
        Age | None, replace(BY_AGE, condition=lambda x: x.for_life or BY_AGE.condition(x))
    ] = None
    """The age at issue, which a table by age needs."""
    sex: Annotated[SexKey | None, BY_SEX] = None
    """The sex of the life insured, which a table for each sex needs."""
    mortality: DecrementKey = Decrement()
    """Death rates: "none", one for each year, a file, "soa:400", or a table of keys."""
    lapse: DecrementKey = Decrement()
    """Lapse rates, given in the same ways. Those who lapse get their fund, with no guarantee."""
    load: Annotated[Number, decimal(0, 0.9), unit("share")] = 0.0
    """The share of each payment that is deducted before it is invested."""
    fund_charge: Annotated[Number, decimal(0, 0.2), unit("a year")] = 0.0
    """The yearly charge on the fund. Beside a `guarantee_fee`, it is somebody else's."""
    asset: str | None = None
    """Which asset of the scenarios is the fund, if they have several."""
    guarantee_fee: Fee | Literal["fair"] | None = None
    """The continuous fee on the fund that pays for the guarantee, or "fair" for the one that breaks
    even. Without it, the premium is reset to break even, as in the papers."""
    maturity_guarantee: Annotated[
        bool | None, OnlyIf(lambda x: not x.for_life, "a policy for life never matures")
    ] = None
    """Whether the guarantee applies at maturity. By default it does, except with withdrawals."""
    ratchet: Ratchet = 0.0
    """The time between step-ups of the base to `guarantee_share` of the fund, or 0 for none."""
    withdrawal: Withdrawal = 0.0
    """The share of the base that is paid each year, from the fund and then by the insurer."""
    withdrawals_per_year: Annotated[
        Whole, Field(ge=1), AfterValidator(_divides_year), unit("count")
    ] = 1
    """How often withdrawals are paid, in arrears."""
    for_life: bool = False
    """Whether the policy runs until death, in place of `term`."""
    exits: Literal["yearly", "monthly"] = "yearly"
    """Whether deaths and lapses fall at the ends of policy years, or of months."""
    dynamic_lapse: Annotated[
        DynamicLapse | None,
        OnlyIf(lambda x: has_rates(x.lapse), "it scales {section}.lapse, which is zero"),
    ] = None
    """Lapses that follow the guarantee's value."""
    expenses: Expenses | None = None
    """The insurer's expenses."""


_VARIABLE_ANNUITY_KEYS = (
    "guarantee_fee",
    "ratchet",
    "withdrawal",
    "for_life",
    "exits",
    "dynamic_lapse",
    "expenses",
)


def variable_annuity_keys(contract: Contract) -> list[str]:
    """The keys given that make a contract more than the endowment of Brennan and Schwartz."""
    fields = Contract.model_fields
    keys = [key for key in _VARIABLE_ANNUITY_KEYS if getattr(contract, key) != fields[key].default]
    return [*keys, "maturity_guarantee"] if contract.maturity_guarantee is False else keys


def is_plain_endowment(contract: Contract, basis: Basis) -> bool:
    """Whether it is that endowment at a constant rate, whose guarantee is a sum of puts."""
    return not variable_annuity_keys(contract) and not isinstance(basis.rate, Curve)


def payments_per_year(contract: Contract) -> int:
    """How many premium dates there can be in a year."""
    return 12 if contract.premium == "monthly" else 1
