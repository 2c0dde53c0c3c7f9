"""Warnings about a valuation, and about the capital that rests on it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from alm.estimates import Estimate
from alm.notes import Note, remark, warning
from alm.regulation.formula import INTEREST
from alm.scenarios import HullWhite
from alm.scenarios.martingale import martingale_test
from alm.scenarios.set import paths_of
from alm.spec import Array
from alm.with_profits.valuation.scenarios import ValuationScenarios

if TYPE_CHECKING:
    from alm.with_profits.valuation.assessment import Assessed, Assessment

_SURELY, _PROBABLY = 3.3, 2.6
"""So many standard errors are passed by chance once in a thousand runs, and once in a hundred."""
_FEW = 500
_CURVE_GAP = 0.002


def of_figures(figures: Mapping[str, Estimate], market: ValuationScenarios) -> Iterator[Note]:
    """Leakage, and a time value that would puzzle."""
    leakage, assets, time = figures["leakage"], figures["assets"].value, figures["time_value"]
    allowed = (_SURELY if market.model else _PROBABLY) * leakage.standard_error
    if abs(leakage.value) > max(allowed, 1e-9 * assets):
        yield warning(
            "leakage",
            "valuation",
            f"The valuation leaks {leakage.value / assets:.2%} "
            f"±{100 * leakage.standard_error / assets:.2f} "
            "of the assets, which is more than chance allows. The scenarios may not be risk-neutral, "
            "or may be too few for their tails.",
        )
    if time.value < -max(_PROBABLY * time.standard_error, 1e-4 * assets):
        yield remark(
            "negative-time-value",
            "fund.bonus",
            "The time value is negative: what the bonus rule cuts after bad years is worth more than "
            "the guarantees' chance of biting harder.",
        )


def of_rounding(figures: Mapping[str, Estimate]) -> Note:
    """What rounding the guarantees costs. It is a warning above a twentieth of a point of the assets."""
    error, assets = figures["rounding_error"], figures["assets"].value
    return (warning if abs(error.value) > 0.0005 * assets else remark)(
        "rounding-error",
        "fund.book.round_guarantees",
        f"Rounding the guarantees {'overstates' if error.value > 0 else 'understates'} the value to "
        f"shareholders by {_rounded(abs(error.value))} ±{_rounded(error.standard_error)}, which is "
        f"{abs(error.value) / assets:.3%} of the assets.",
    )


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.2g}'):,.10g}"


def _zero_rate(market: ValuationScenarios) -> tuple[int, float]:
    """A telling maturity, and the zero rate that the scenarios give it."""
    forward = paths_of(market.forward).risk_free
    assert forward is not None
    years = min(len(forward), 10)
    rate = float((1 + forward[:years, 0]).prod() ** (1 / years) - 1)
    return years, rate


def of_scenarios(market: ValuationScenarios, own: object) -> Iterator[Note]:
    """What to know of scenarios that were given for the valuation. `own` is the study's source."""
    years, rate = _zero_rate(market)
    said = (
        "The balance sheet rests on valuation.scenarios, which the keys of [scenarios] do not "
        f"move. Their {years}-year zero rate is {rate:.2%}."
    )
    if isinstance(own, HullWhite) and abs((ours := own.curve.zero_rate(years)) - rate) > _CURVE_GAP:
        said += f" That of scenarios.curve is {ours:.2%}, so the two are not of one market."
        yield warning("two-markets", "valuation.scenarios", said)
    else:
        yield remark("valued-apart", "valuation.scenarios", said)
    if market.model:
        return
    test = martingale_test(market.stream.collect())["martingale"]
    misses = ((test["deflated_value"] - 1).abs() - 1e-9) / test["deflated_value_se"].clip(
        lower=1e-12
    )
    if misses.max() > 3:
        worst = test.loc[misses.idxmax()]
        yield warning(
            "not-risk-neutral",
            "valuation.scenarios",
            f"valuation.scenarios may not be risk-neutral: 1 in {worst['asset']}, deflated from year "
            f"{worst['year']}, is worth {worst['deflated_value']:.3f} ±{worst['deflated_value_se']:.3f}. "
            "`alm scenarios` shows the whole martingale test.",
        )
    if market.stream.count < _FEW:
        yield warning(
            "too-few-to-test",
            "valuation.scenarios",
            f"valuation.scenarios: {market.stream.count} scenarios are too few to show that they "
            "are risk-neutral. Real-world ones could pass.",
        )


def of_capital(assessment: "Assessment", assessed: "Assessed", decisions: Array) -> Iterator[Note]:
    """Where the standard formula may flatter this mix."""
    figures, counted, market = assessed.figures, assessed.worst, assessment.valuer.scenarios
    years, rate = _zero_rate(market)
    if abs((given := assessment.basis.curve.zero_rate(years)) - rate) > _CURVE_GAP:
        yield warning(
            "two-curves",
            "capital.curve",
            f"The interest shocks are sized on capital.curve, whose {years}-year rate is {given:.2%}. "
            f"But that of valuation.scenarios is {rate:.2%}.",
        )
    ratio, (other,) = figures["solvency_ratio"], set(INTEREST) - {counted.interest}
    lead = figures[f"lead.{counted.interest}"]
    if lead.value < 3 * lead.standard_error + 1e-7 * figures["assets"].value:
        flipped = assessment.assess(decisions, counted._replace(interest=other))
        if (lower := flipped.figures["solvency_ratio"].value) < ratio.value - 0.01:
            yield warning(
                "interest-shocks-close",
                "capital",
                f"The worse interest shock leads the other by only {lead.value:,.4g} "
                f"±{lead.standard_error:,.2g}, and the formula jumps where they change places. The "
                f"solvency ratio would then be {lower:.0%}, and not {ratio.value:.0%}.",
            )
    gross, net = (figures[f"{side}.basic"].value for side in ("gross", "net"))
    if net > 1.01 * gross:
        yield warning(
            "net-above-gross",
            "capital",
            f"The net basic SCR is {net / gross - 1:.0%} above the gross one, because the shocks "
            "raise the discretionary benefits, which the gross figure holds fixed. The SCR "
            "counts only the gross one, and so understates the loss.",
        )
    elif figures["net.interest"].value > figures["gross.interest"].value + 0.05 * net:
        yield remark(
            "net-interest-above-gross",
            "capital",
            "Interest capital is higher net than gross, because that shock raises the "
            "discretionary benefits, which the gross figure holds fixed.",
        )
    yield from of_absorption(assessed)
    if figures["own_funds"].value < figures["mcr"].value:
        yield warning("below-mcr", "capital", "Own funds are below the MCR.")


def of_absorption(assessed: "Assessed") -> Iterator[Note]:
    """Say when the loss-absorbing capacity of the discretionary benefits has run out."""
    figures = assessed.figures
    gross, net = (figures[f"{side}.basic"].value for side in ("gross", "net"))
    if (unabsorbed := gross - net + figures["adjustment"].value) > 0.02 * figures["scr"].value:
        yield remark(
            "absorption-capped",
            "capital",
            "The cuts in bonuses under all the shocks together come to more than the discretionary "
            f"benefits, and count only up to those. That makes up {unabsorbed / figures['scr'].value:.0%} "
            "of the SCR, which the net capital by risk does not show.",
        )
