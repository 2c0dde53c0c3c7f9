"""An equity-linked contract and its book: when each key applies, and what looks like a slip."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from alm.applicability import OnlyIf
from alm.curves.curve import Curve, curve_cautions
from alm.decrements.decrement import has_rates
from alm.decrements.lives import goes_by_age
from alm.notes import Note, remark, warning
from alm.studies.kinds.base import Study
from alm.unit_linked import Book, Contract
from alm.unit_linked.book import OWN_TERMS, points_of, policies_of
from alm.unit_linked.policy import Policy

_FEW_OUTLIVE = 0.001
GROUPING = "the book's model points, by grouping them"
"""What to cut, to shorten a run."""


def _unless_each_point_has(key: str) -> OnlyIf:
    """For a key of the contract that a model point may have for itself."""

    def applies(study: "ContractStudy") -> bool:
        contract = study.contract
        if not study.book or (key == "age" and not (goes_by_age(contract) or contract.for_life)):
            return True
        return any(getattr(point, key) is None for point in points_of(study.book, contract))

    return OnlyIf(applies, f"each model point has its own {key}", (f"contract.{key}",))


class ContractStudy(Study):
    """A study of one equity-linked contract, or of a book of them."""

    contract: Annotated[
        Contract,
        OnlyIf(
            lambda x: any(policy.contract.withdrawal for policy in x.policies),
            "contract.withdrawal is zero",
            ("contract.withdrawals_per_year",),
        ),
        OnlyIf(
            lambda x: (
                x.contract.for_life or any(policy.withdrawn < 1 - 1e-9 for policy in x.policies)
            ),
            "the withdrawals have paid the whole base by then",
            ("contract.maturity_guarantee",),
        ),
        OnlyIf(
            lambda x: any(x.contract.ratchet < policy.term for policy in x.policies),
            "the term ends before the first step-up",
            ("contract.ratchet",),
        ),
    ]
    book: Annotated[
        Book | None,
        OnlyIf(
            lambda x: not x.book or x.contract.for_life,
            "each model point has its own term",
            ("contract.term",),
        ),
        OnlyIf(
            lambda x: not x.book, "each model point has its own premium", ("contract.investment",)
        ),
        OnlyIf(
            lambda x: any(policy.contract.investment for policy in x.policies),
            "it applies to payments to come, and no model point has a premium",
            ("contract.premium", "contract.load"),
        ),
        OnlyIf(
            lambda x: any(y.contract.investment or y.contract.ratchet for y in x.policies),
            "it applies to payments to come and to step-ups, and no model point has either",
            ("contract.guarantee_share",),
        ),
        *map(_unless_each_point_has, ("age", *OWN_TERMS)),
    ] = None

    @property
    def policies(self) -> Sequence[Policy]:
        """Those of each model point, or the one at issue."""
        return policies_of(self.book, self.contract)

    @property
    def for_fee(self) -> bool:
        """Whether a fee pays for the guarantee."""
        return self.policies[0].contract.guarantee_fee is not None

    def on_contract(self, rate: float | Curve | None) -> Iterator[Note]:
        """Notes for the likely slips in the contract, and in any curve that it is priced on."""
        contract = self.contract
        if contract.exits == "monthly" and not any(
            map(has_rates, (contract.mortality, contract.lapse))
        ):
            yield remark(
                "nobody-leaves",
                "contract.exits",
                "contract.exits is monthly, but nobody leaves until contract.mortality or lapse is set.",
            )
        if (outliving := max(policy.outliving for policy in self.policies)) > _FEW_OUTLIVE:
            yield warning(
                "lives-outlast-table",
                "contract.mortality",
                f"{outliving:.1%} of lives outlast the rates of contract.mortality, or age 120. They "
                "are taken to die in the next year, which understates withdrawals for life.",
            )
        total = self.policies[0].withdrawn
        if contract.withdrawal and not (self.book or contract.for_life) and abs(total - 1) > 1e-3:
            needed = contract.withdrawals_per_year / contract.withdrawal
            cure = "No whole number of them returns it exactly: see contract.withdrawals_per_year."
            if abs(needed - round(needed)) < 1e-3 * needed:
                years = round(needed) / contract.withdrawals_per_year
                cure = f"To return it exactly, they would run for {years:g}: see contract.term."
            yield remark(
                "withdrawals-miss-base",
                "contract.term",
                f"The withdrawals of {contract.term:g} years add up to {total:.0%} of the base. {cure}",
            )
        if contract.load and self.for_fee:
            yield remark(
                "load-is-not-income",
                "contract.load",
                "Beside a guarantee fee, contract.load is somebody else's income, as the fund charge is.",
            )
        if isinstance(rate, Curve):
            yield from curve_cautions(rate, "basis.rate")
