"""kind = "curve"."""

from collections.abc import Iterator
from typing import Any, ClassVar

from alm.curves.curve import MATURITIES, CurveKey, curve_cautions, fit
from alm.errors import InputError
from alm.estimates import Estimate
from alm.regulation.interest import mismatch, shocked_rates
from alm.regulation.regime import InterestRegime, interest_rules
from alm.studies.kinds.base import Study
from alm.studies.outcome import Outcome

_COMPARED = (1, 5, 10, 20, 30, 50, 100)


class CurveStudy(Study):
    """A yield curve, with a regime's shocks to it."""

    main_table: ClassVar[str] = "curve"
    compared: ClassVar[tuple[str, ...]] = ("zero_rate", "zero_rate_down", "zero_rate_up")

    kind: str = "curve"
    curve: CurveKey
    capital: InterestRegime | None = None

    def check(self) -> None:
        try:
            fit(self.curve)
        except InputError as error:
            raise error.within("curve") from None

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        outcome, table = Outcome(), self.curve.table()
        if self.capital:
            for direction in ("up", "down"):
                rates = shocked_rates(
                    self.curve, interest_rules(self.capital), direction, MATURITIES
                )
                table[f"zero_rate_{direction}"] = rates
        outcome.add("curve", table)
        outcome.add(
            "extrapolation", [{"method": self.curve.extrapolation} | self.curve.parameters()]
        )
        for maturity, row in table.set_index("maturity").loc[list(_COMPARED)].iterrows():
            item = "1 year" if maturity == 1 else f"{maturity} years"
            outcome.figures[item] = {name: Estimate(float(x)) for name, x in row.items()}
        return outcome

    def cautions(self) -> Iterator[str]:
        yield from curve_cautions(self.curve)
        if self.capital:
            yield from mismatch(self.curve, self.capital.regime)
