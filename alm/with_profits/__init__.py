"""The best asset mix for a with-profits fund (Consiglio, Saunders and Zenios 2006)."""

from alm.with_profits.fund import Fund, Opening
from alm.with_profits.limits import Group, Limits
from alm.with_profits.objective import Objective
from alm.with_profits.portfolio import Dynamic, Portfolio
from alm.with_profits.result import Result
from alm.with_profits.rules import (
    Accounts,
    BonusRule,
    Italian,
    ReservingRule,
    Solvency,
    TargetTerminal,
    Underperformance,
    WorkingParty,
    Year,
)
from alm.with_profits.solving.problem import Problem
from alm.with_profits.solving.search import Solver
from alm.with_profits.solving.validation import Validation, ValidationResult

__all__ = [
    "Accounts",
    "BonusRule",
    "Dynamic",
    "Fund",
    "Group",
    "Italian",
    "Limits",
    "Objective",
    "Opening",
    "Portfolio",
    "Problem",
    "ReservingRule",
    "Result",
    "Solvency",
    "Solver",
    "TargetTerminal",
    "Underperformance",
    "Validation",
    "ValidationResult",
    "WorkingParty",
    "Year",
]
