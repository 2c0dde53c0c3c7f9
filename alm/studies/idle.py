"""Keys that have no effect on a study. Each gets a note, which names the key that would."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from alm.applicability import idle as idle
from alm.applicability import is_given as is_given
from alm.curves.curve import Curve, fit
from alm.decrements import Decrement
from alm.decrements.decrement import exits
from alm.errors import InputError
from alm.files.sexes import Sex
from alm.files.tables import RateOptions
from alm.notes import Note
from alm.notes import no_effect as no_effect
from alm.scenarios import HullWhite
from alm.spec import Spec

if TYPE_CHECKING:
    from alm.regulation.regime import InterestRegime
    from alm.unit_linked import Contract
    from alm.with_profits import Fund

_READING = (*RateOptions.model_fields, "ages", "sex_codes", "basis_points")


def without_file(spec: Spec, section: str, file_key: str) -> Iterator[Note]:
    """Notes for the keys that say how to read a file, where there is none."""
    names = [name for name in _READING if name in type(spec).model_fields]
    if getattr(spec, file_key) is None:
        yield from idle(spec, section, names, f"it says how to read {section}.{file_key}")


def in_lives(lives: "Fund | Contract", section: str) -> Iterator[Note]:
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


def _can_do_with(lives: "Fund | Contract", age: int | None, sex: Sex | None) -> bool:
    """Whether the rates can be found with only this much known of the lives."""
    try:
        exits(lives.mortality, lives.lapse, 1, age, 0, sex)
    except InputError:
        return False
    return True


def goes_by_age(lives: "Fund | Contract") -> bool:
    """Whether the rates need an age."""
    return not _can_do_with(lives, None, lives.sex)


def in_curve(curve: Curve, section: str) -> Iterator[Note]:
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


def in_interest(keys: "InterestRegime") -> Iterator[Note]:
    """Notes for the figures of one regime's interest shocks that the other has no use for."""
    regime, unused = keys.interest.regime or keys.regime, ["least_rise"]
    if regime == "solvency-ii-2016":
        unused = ["up_shift", "down_shift", "floor_maturities", "floor", "ultimate_rate_shift"]
    why = f"the shocks of {regime} do not use it. capital.interest.regime chooses the others"
    yield from idle(keys.interest, "capital.interest", unused, why)


def in_market(model: HullWhite) -> Iterator[Note]:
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
