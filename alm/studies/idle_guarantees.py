"""Notes for an equity-linked contract, its book and its strategies: idle keys, and likely slips."""

from collections.abc import Iterator, Sequence

from alm.curves.curve import Curve, curve_cautions
from alm.studies.idle import goes_by_age, has_rates, idle, in_curve, in_lives, without_file
from alm.unit_linked import Band, Book, Contract, Leland, Naive, Strategy
from alm.unit_linked.book import OWN_TERMS, points_of, policies_of
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.policy import Policy

_FEW_OUTLIVE = 0.001


def in_contract(contract: Contract, book: Book | None = None) -> Iterator[str]:
    """Notes for a contract, and for any book of it."""
    policies = policies_of(book, contract)
    yield from in_lives(contract, "contract")
    if not has_rates(contract.mortality):
        why = "nobody dies until contract.mortality is set"
        yield from idle(contract, "contract", ["death_guarantee"], why)
    if contract.guarantee_amount is not None:
        why = "contract.guarantee_amount fixes the sum that is guaranteed"
        yield from idle(contract, "contract", ["guarantee_share", "guarantee_growth"], why)
    yield from _in_newer_keys(contract, policies)
    yield from _likely_slips(contract, policies)
    if book:
        yield from _in_book(book, contract)


def _in_newer_keys(contract: Contract, policies: Sequence[Policy]) -> Iterator[str]:
    def idle_key(name: str, why: str) -> Iterator[str]:
        return idle(contract, "contract", [name], why)

    expenses, lapses = contract.expenses, has_rates(contract.lapse)
    if not any(policy.contract.withdrawal for policy in policies):
        yield from idle_key("withdrawals_per_year", "contract.withdrawal is zero")
    if contract.for_life:
        yield from idle_key("term", "contract.for_life runs the policy until death")
        yield from idle_key("maturity_guarantee", "a policy for life never matures")
    elif all(policy.contract.withdrawal * policy.term > 1 - 1e-9 for policy in policies):
        yield from idle_key(
            "maturity_guarantee", "the withdrawals have paid the whole base by then"
        )
    if contract.exits == "monthly" and not (lapses or has_rates(contract.mortality)):
        yield "contract.exits is monthly, but nobody leaves until contract.mortality or lapse is set."
    if not lapses:
        yield from idle_key("dynamic_lapse", "it scales contract.lapse, which is zero")
    if all(contract.ratchet >= policy.term for policy in policies):
        yield from idle_key("ratchet", "the term ends before the first step-up")
    if expenses and not expenses.per_policy:
        why = "it applies to contract.expenses.per_policy, which is zero"
        yield from idle(expenses, "contract.expenses", ["inflation"], why)


def _likely_slips(contract: Contract, policies: Sequence[Policy]) -> Iterator[str]:
    if (outliving := max(policy.outliving for policy in policies)) > _FEW_OUTLIVE:
        yield (
            f"{outliving:.1%} of lives outlast the rates of contract.mortality, or age 120. They are "
            "taken to die in the next year, which understates withdrawals for life."
        )
    total = contract.withdrawal * contract.term
    if policies[0].number is None and total and not contract.for_life and abs(total - 1) > 1e-3:
        yield (
            f"The withdrawals of {contract.term} years add up to {total:.0%} of the base. To return "
            f"it exactly, they would run for {1 / contract.withdrawal:.3g}: see contract.term."
        )
    if contract.load and policies[0].contract.guarantee_fee is not None:
        yield "Beside a guarantee fee, contract.load is somebody else's income, as the fund charge is."


def _in_book(book: Book, contract: Contract) -> Iterator[str]:
    points = points_of(book, contract)
    yield from without_file(book, "book", "file")
    if not contract.for_life:
        yield from idle(contract, "contract", ["term"], "each model point has its own term")
    yield from idle(contract, "contract", ["investment"], "each model point has its own premium")
    for key in ("age", *OWN_TERMS) if goes_by_age(contract) or contract.for_life else OWN_TERMS:
        if all(getattr(point, key) is not None for point in points):
            yield from idle(contract, "contract", [key], f"each model point has its own {key}")
    if not any(point.premium for point in points):
        why = "it applies to payments to come, and no model point has a premium"
        yield from idle(contract, "contract", ["premium", "guarantee_share", "load"], why)


def in_rate(rate: float | Curve | None) -> Iterator[str]:
    """Notes for a basis's curve, if it has one."""
    if isinstance(rate, Curve):
        yield from curve_cautions(rate)
        yield from in_curve(rate, "basis.rate")


def in_strategy(strategy: Strategy, cost: float) -> Iterator[str]:
    """Notes for a hedging strategy."""
    place = f"strategies.{label(strategy)}"
    yield from idle(strategy, place, strategy.tune, f"it is chosen within {place}.tune")
    if not strategy.tune:
        yield from idle(
            strategy, place, ["tune_lambda"], f"nothing is tuned until {place}.tune is set"
        )
    if type(strategy) is Naive:
        why = 'this rule ignores the guarantee, and rule = "delta" does not'
        yield from idle(strategy, place, ["volatility"], why)
    if not cost and type(strategy) in (Leland, Band):
        name = "scale" if type(strategy) is Leland else "risk_aversion"
        yield from idle(
            strategy, place, [name], "it allows for basis.transaction_cost, which is zero"
        )
