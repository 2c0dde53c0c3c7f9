"""Keys that have no effect on a study. Each gets a note, which names the key that would."""

from collections.abc import Iterable, Iterator

from alm.curves.curve import Curve, fit
from alm.decrements import Decrement
from alm.decrements.decrement import exits
from alm.errors import InputError
from alm.files.sexes import Sex
from alm.files.tables import RateOptions
from alm.regulation.formula import LEFT_OUT
from alm.regulation.interest import mismatch
from alm.regulation.regime import InterestRegime
from alm.scenarios import HullWhite
from alm.spec import Spec
from alm.unit_linked import Contract
from alm.with_profits import (
    Capital,
    Fund,
    Italian,
    Objective,
    Solvency,
    TargetTerminal,
    Underperformance,
    WorkingParty,
)
from alm.with_profits.run_off import run_off
from alm.with_profits.valuation.appraiser import Appraiser

NO_EFFECT = "has no effect here"
_READING = (*RateOptions.model_fields, "ages", "sex_codes", "basis_points")


def is_given(spec: Spec, name: str) -> bool:
    """Whether a key differs from its default."""
    field = type(spec).model_fields[name]
    return bool(getattr(spec, name) != field.get_default(call_default_factory=True))


def no_effect(key: str, why: str) -> str:
    """The note for one key."""
    return f"{key} {NO_EFFECT}: {why}."


def idle(spec: Spec, section: str, names: Iterable[str], why: str) -> Iterator[str]:
    """A note for each of these keys of a section that is given."""
    for name in names:
        if is_given(spec, name):
            yield no_effect(f"{section}.{name}", why)


def without_file(spec: Spec, section: str, file_key: str) -> Iterator[str]:
    """Notes for the keys that say how to read a file, where there is none."""
    names = [name for name in _READING if name in type(spec).model_fields]
    if getattr(spec, file_key) is None:
        yield from idle(spec, section, names, f"it says how to read {section}.{file_key}")


def in_lives(lives: Fund | Contract, section: str) -> Iterator[str]:
    """Notes for a section's age, sex and two decrements."""
    causes = {"mortality": lives.mortality, "lapse": lives.lapse}
    for cause, decrement in causes.items():
        place = f"{section}.{cause}"
        if not decrement.by_sex:
            yield from without_file(decrement, place, "table")
        if not has_rates(decrement):
            why = f"there are no rates to scale until {place}.rates or {place}.table gives some"
            yield from idle(decrement, place, ["multiplier"], why)
    neither = f"neither {section}.mortality nor {section}.lapse"
    if not goes_by_age(lives) and not getattr(lives, "for_life", False):
        yield from idle(lives, section, ["age"], f"{neither} is a table by age")
    if lives.sex and _can_do_with(lives, lives.age, None):
        yield no_effect(f"{section}.sex", f"{neither} has rates for each sex")


def has_rates(decrement: Decrement) -> bool:
    """Whether anybody leaves by this cause."""
    return bool(decrement.table or any(decrement.rates) or decrement.by_sex)


def _can_do_with(lives: Fund | Contract, age: int | None, sex: Sex | None) -> bool:
    """Whether the rates can be found with only this much known of the lives."""
    try:
        exits(lives.mortality, lives.lapse, 1, age, 0, sex)
    except InputError:
        return False
    return True


def goes_by_age(lives: Fund | Contract) -> bool:
    """Whether the rates need an age."""
    return not _can_do_with(lives, None, lives.sex)


def in_fund(fund: Fund, objective: Objective, years: int, valued: bool) -> Iterator[str]:
    """Notes for a with-profits fund. Users' own rules may look at anything, and are not judged."""
    opening = fund.opening
    bonus, reserving = type(fund.bonus), type(fund.reserving)
    yield from in_lives(fund, "fund")
    classes = run_off(fund, years).years
    leaving = [any(each.exit_rate for each in year) for year in classes]
    if fund.book:
        yield from _in_with_profits_book(fund)
    else:
        if opening.duration and not goes_by_age(fund):
            new = fund.model_copy(update={"opening": opening.replace(duration=0)})
            if classes == run_off(new, years).years:
                why = "it only moves along the rates of exit, and the term left is scenarios.years"
                yield from idle(opening, "fund.opening", ["duration"], why)
        amounts = opening.assets, opening.equity, opening.reduced_share
        if not any(amounts) and not valued and not (fund.expenses and fund.expenses.per_policy):
            why = "it is only the unit of fund.opening.assets and fund.opening.equity"
            yield from idle(opening, "fund.opening", ["liability"], why)
    if fund.expenses and not fund.expenses.per_policy:
        why = "it applies to fund.expenses.per_policy, which is zero"
        yield from idle(fund.expenses, "fund.expenses", ["inflation"], why)
    if objective.wealth == "surplus":
        why = 'objective.wealth = "surplus" pays no terminal bonus'
        yield from idle(fund, "fund", ["terminal_bonus_on_exit"], why)
    elif not any(leaving) and not fund.dynamic_lapse:
        why = "nobody leaves until fund.lapse or fund.mortality is set"
        yield from idle(fund, "fund", ["terminal_bonus_on_exit"], why)
    if bonus not in (WorkingParty, TargetTerminal, Italian):
        return
    if reserving is Underperformance and opening.equity:
        why = (
            "fund.opening.equity sets the capital at the start, and only fund.reserving = "
            '"solvency" asks for a margin later'
        )
        yield from idle(fund, "fund", ["equity_ratio"], why)
    if (bonus, reserving, objective.wealth) == (WorkingParty, Solvency, "surplus"):
        why = 'these rules do not use it, and objective.wealth = "surplus" pays no terminal bonus'
        yield from idle(fund, "fund", ["participation"], why)
    if bonus is not WorkingParty and reserving in (Underperformance, Solvency):
        why = 'only fund.bonus = "working-party" looks back at it'
        yield from idle(opening, "fund.opening", ["reduced_share"], why)
        if (bonus is Italian or not leaving[0]) and not fund.dynamic_lapse:
            yield from idle(opening, "fund.opening", ["bonus"], why)


def _in_with_profits_book(fund: Fund) -> Iterator[str]:
    assert fund.book is not None
    kinds, why = fund.book.totals(), "each point of fund.book has its own"
    yield from without_file(fund.book, "fund.book", "file")
    yield from idle(fund.opening, "fund.opening", ["liability", "duration"], why)
    own = ["guarantee", "age"] if goes_by_age(fund) else ["guarantee"]
    yield from idle(fund, "fund", [name for name in own if kinds[name].notna().all()], why)


def in_curve(curve: Curve, section: str) -> Iterator[str]:
    """Notes for a curve. The keys that its calibration brings are not the user's doing."""
    shipped = Curve(calibration=curve.calibration) if curve.calibration else None

    def own(*names: str) -> list[str]:
        return [x for x in names if shipped is None or getattr(curve, x) != getattr(shipped, x)]

    yield from without_file(curve, section, "file")
    if curve.file is None:
        yield from idle(
            curve, section, ["name", "date", "values"], f"it chooses within {section}.file"
        )
    if not fit(curve).quotes.coupons_per_year:
        why = f"zero rates have no coupons, unlike {section}.swap_rates"
        yield from idle(curve, section, ["coupons_per_year"], why)
    unused = {
        "flat-forward": ("ultimate_rate", "alpha", "convergence", "llfr_weights"),
        "smith-wilson": ("llfr_weights", "convergence") if curve.alpha else ("llfr_weights",),
        "solvency-ii-2027": ("convergence",),
    }[curve.extrapolation]
    why = f"this {section}.extrapolation, as it is set, does not use it"
    yield from idle(curve, section, own(*unused), why)
    if curve.rate is not None:
        yield from idle(curve, section, ["last_liquid"], f"{section}.rate makes the curve flat")


def in_interest(keys: InterestRegime) -> Iterator[str]:
    """Notes for the figures of one regime's interest shocks that the other has no use for."""
    regime, unused = keys.interest.regime or keys.regime, ["least_rise"]
    if regime == "solvency-ii-2016":
        unused = ["up_shift", "down_shift", "floor_maturities", "floor", "ultimate_rate_shift"]
    why = f"the shocks of {regime} do not use it. capital.interest.regime chooses the others"
    yield from idle(keys.interest, "capital.interest", unused, why)


def in_capital(keys: Capital, appraiser: Appraiser) -> Iterator[str]:
    """Notes for [capital]."""
    yield from mismatch(appraiser.setting.curve, keys.regime)
    yield from in_interest(keys)
    if appraiser.market.model:
        why = "the Hull-White model that draws the valuation's scenarios has its own"
        yield from idle(keys, "capital", ["curve", "benchmark_maturity"], why)
    holdings = appraiser.setting.holdings
    if not any(x.type == "equity" and x.category != "long-term" for x in holdings):
        yield from idle(keys, "capital", ["symmetric_adjustment"], "no asset takes it")
    for name, stress in keys.stresses.items() if not any(x.rating for x in holdings) else ():
        yield from idle(stress, f"capital.stresses.{name}", ["spreads"], "no bond has a rating")
    yield f"This is a model of the standard formula, and no filing tool. It leaves out {LEFT_OUT}."


def in_market(model: HullWhite) -> Iterator[str]:
    """Notes for the market model."""
    yield from in_curve(model.curve, "scenarios.curve")
    if model.swaptions and not model.swaptions.file:
        yield from without_file(model.swaptions, "scenarios.swaptions", "file")
    if model.measure == "risk-neutral":
        why = 'scenarios.measure = "risk-neutral" sets every premium to zero'
        yield from idle(model, "scenarios", ["term_premium"], why)
        for name, asset in model.assets.items():
            yield from idle(asset, f"scenarios.assets.{name}", ["premium"], why)
    if model.benchmark is not None:
        yield from idle(
            model, "scenarios", ["benchmark_maturity"], "scenarios.benchmark replaces it"
        )
