"""The second stage: the bonus rule declares each cohort's bonus."""

from typing import NamedTuple, TypeVar

from alm.arithmetic import ModelOps, Value
from alm.compiler.guard import guarded
from alm.spec import Spec
from alm.with_profits.accounts import Cohort, Position
from alm.with_profits.fund import Terms
from alm.with_profits.rules import Accounts, BonusRule, Year

Rule = TypeVar("Rule", bound=Spec)

_GIVEN = frozenset(
    {"benchmark", "last_benchmark", "exit_rate", "years_left"}
    | {"guarantee", "participation", "equity_ratio"}
)
"""The fields of a `Year` that the mix does not move, so that a rule may jump in them."""


class Credited(NamedTuple):
    """What the bonus rule makes of a cohort's year."""

    bonus: Value
    exit_bonus: Value
    reduced_share: Value


def ready(rule: Rule, terms: Terms, ops: ModelOps) -> Rule:
    """One of the fund's rules, which may be a user's, ready to be given a `Year`."""
    return guarded(rule, ops, _GIVEN - {"exit_rate"} if terms.dynamic_lapse else _GIVEN)


def rule_inputs(own: Cohort, fund: Position, liability: Value | None) -> Accounts:
    """A cohort's accounts. One of several has A and E by its part of the fund's `liability`."""
    assets, equity = fund.assets, fund.equity
    if liability is not None:
        assets, equity = (x / liability * own.liability for x in (assets, equity))
    return Accounts(assets, own.liability, equity, own.bonus, own.reduced_share)


def credit(rule: BonusRule, year: Year, tag: str, ops: ModelOps) -> Credited:
    """RB, the bonus of those who leave, and RA. At book value, they get this year's.

    `tag` ends the names of the cohort's accounts.
    """
    bonus = ops.account(f"bonus{tag}", rule.regular_bonus(year, ops))
    reduced_share = ops.account(f"reduced_share{tag}", rule.reduced_share(year, ops))
    on_exit = rule.exit_bonus(year, bonus) if year.book_yield is None else bonus
    return Credited(bonus, on_exit, reduced_share)
