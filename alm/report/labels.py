"""The words and units in which columns and keys are shown."""

import math
import re
import unicodedata
from typing import Any

_WORDS = {
    "ce_annual": "Shareholders' return",
    "ce_in_sample": "Return, in sample",
    "guarantee_cost": "Cost of guarantee",
    "injection_chance": "Chance of injection",
    "injection_size": "Injection, if any",
    "injection_cvar": "CVaR of injections",
    "payout": "Mean payout",
    "payout_q05": "Payout, 5th percentile",
    "policyholder_return": "Policyholders' return",
    "sd": "SD",
    "cte": "CTE",
    "net_cte": "Net CTE",
    "cvar": "CVaR",
    "lambda": "λ",
    "transaction_costs": "Trading costs",
    "positive_sd": "SD of positive trials",
    "claim_chance": "Chance of a claim",
    "shortfall_chance": "Chance that premiums fall short",
    "exercised_mean": "Mean if exercised",
    "exercise_chance": "Chance of exercise",
    "old_mix": "With the old mix",
    "won_back": "Won back",
    "gap_bound": "Gap, upper limit",
    "gap": "Gap to the true optimum",
    "gap_confidence": "Confidence in that limit",
    "gain": "Gain over a fixed mix",
    "weight_mean": "Mean",
    "weight_sd": "SD",
    "weight_min": "Lowest",
    "weight_max": "Highest",
    "sd_reduction": "SD lower by",
    "baseline_sd": "Baseline SD",
    "annualised_sd": "Annualised SD",
    "sd_netted": "SD netted",
    "sd_apart": "SD apart",
    "aic": "AIC",
    "bic": "BIC",
    "equity_ratio": "Solvency margin",
}
_PERCENT = re.compile(
    r"ce_.*|guarantee_cost|injection_.*|policyholder_return|behind|gap.*|gain.*|.*_chance(\..*)?"
    r"|(weight|safe|growth)([._].*)?|net_risk_premium|standard_error|positive_sd|option_.*"
    r"|sd_reduction|saving_share|delta|return|annualised_.*"
)
_PERCENT_KEY = re.compile(
    r"(.*\.)(guarantee|participation|equity_ratio|lapse|tax|rate|volatility|transaction_cost|share"
    r"|log_mean|mean|load|fund_charge|guarantee_share|guarantee_growth|reserve_interest|threshold"
    r"|rebalancing_cost|guarantee_cost|injection_cvar|min|max|shift|crash|(min|max|shift|crash)\..*)"
)
_PERCENT_IN = {"moments": ("mean", "sd"), "reserves": ("level",)}


def printable(text: object) -> str:
    """Text with nothing that could steer a terminal."""
    return "".join("\ufffd" if unicodedata.category(c) == "Cc" else c for c in str(text))


def heading(column: str) -> str:
    """A column or key in words."""
    prefix, dot, rest = column.partition(".")
    if prefix in ("weight", "profit") and dot:
        return rest.replace("_", " ")
    if prefix in ("safe", "growth") and dot:
        return f"{prefix.capitalize()}: {rest.replace('_', ' ')}"
    if prefix == "loss_chance" and dot:
        return f"Chance of losing {rest}"
    if match := re.fullmatch(r"(q|tail_mean)([\d.]+)", column):
        level = f"{float(match[2]):g}%"
        return f"{level} point" if match[1] == "q" else f"Mean of worst {level}"
    name = rest if dot else column
    return _WORDS.get(name, name.replace("_", " ").replace(".", " ").capitalize())


def is_percent(column: str, table: str = "") -> bool:
    """Whether a column, or a study's key, is best read in per cent."""
    column = column.removesuffix("_se")
    return bool(_PERCENT.fullmatch(column) or _PERCENT_KEY.fullmatch(column)) or (
        column in _PERCENT_IN.get(table, ())
    )


def missing(value: Any) -> bool:
    """Whether a cell is empty."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: Any, percent: bool = False, places: int | None = None, sign: bool = False) -> str:
    """A figure as text. Without `places`, it gets up to five significant digits."""
    if missing(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    value, plus = value * (100 if percent else 1), "+" * sign
    if places is None:
        text = f"{value:{plus}z,.0f}" if abs(value) >= 1e5 else f"{value:{plus}z,.5g}"
    else:
        text = f"{value:{plus}z,.{places}f}"
    return text + "%" * percent


def show(column: str, value: Any, sign: bool = False) -> str:
    """One figure of a column, for a sentence."""
    if is_percent(column):
        return number(value, True, 2, sign)
    return number(
        value, False, 0 if abs(value) >= 1e4 else 2 if abs(value) >= 0.1 or not value else 4, sign
    )


def setting(key: str, value: Any) -> str:
    """A case's name, or a swept key with its value."""
    if isinstance(value, str):
        return value
    return f"{heading(key).lower()} {number(value, is_percent(key))}"
