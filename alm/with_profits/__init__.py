"""The best asset mix for a with-profits fund (Consiglio, Saunders and Zenios 2006)."""

from alm.with_profits.book import Book, ModelPoint
from alm.with_profits.fund import DynamicLapse, Expenses, Fund, Opening
from alm.with_profits.holdings.keys import Holdings, Line
from alm.with_profits.limits import Group, Limits
from alm.with_profits.objective import Objective
from alm.with_profits.portfolio import Dynamic, Portfolio
from alm.with_profits.result import Result
from alm.with_profits.rules import (
    Accounts,
    BonusRule,
    Italian,
    ReservingRule,
    Smoothed,
    Solvency,
    TargetTerminal,
    Underperformance,
    WorkingParty,
    Year,
)
from alm.with_profits.solving.keys import Solver
from alm.with_profits.solving.problem import Problem
from alm.with_profits.solving.validation import Validation, ValidationResult
from alm.with_profits.valuation.balance_sheet import BalanceSheet
from alm.with_profits.valuation.keys import Capital, Stress, Tax, Valuation

__all__ = [
    "Accounts",
    "BalanceSheet",
    "BonusRule",
    "Book",
    "Capital",
    "Dynamic",
    "DynamicLapse",
    "Expenses",
    "Fund",
    "Group",
    "Holdings",
    "Italian",
    "Limits",
    "Line",
    "ModelPoint",
    "Objective",
    "Opening",
    "Portfolio",
    "Problem",
    "ReservingRule",
    "Result",
    "Smoothed",
    "Solvency",
    "Solver",
    "Stress",
    "TargetTerminal",
    "Tax",
    "Underperformance",
    "Validation",
    "ValidationResult",
    "Valuation",
    "WorkingParty",
    "Year",
]
