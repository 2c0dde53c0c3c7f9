"""The tables of a with-profits study."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from alm.report.figures import (
    A_YEAR,
    CHANCE,
    COUNT,
    FORESIGHT,
    LEVEL,
    NUMBER,
    TEXT,
    YEARS,
    Figure,
    Table,
    Unit,
    held,
)
from alm.report.kinds.with_profits import book_value, capital_tables
from alm.report.kinds.with_profits.balance_tables import BALANCE_SHEET, RUN_OFF
from alm.report.kinds.with_profits.capital_tables import RATIO
from alm.report.reader import Tables, levels_in
from alm.studies.record import Record

_ABOVE_CASH = Unit("% a year above cash", percent=True)
_SMALL_RETURN = Unit("% a year", percent=True, places=4)
_OF_LIABILITY = Unit("% of opening liability", percent=True)
_PAYOUT = Unit("times the opening liability", places=3)
_AS_LIMIT = Unit("that of the limit", like="limit")
_AS_ACCOUNT = Unit("that of the account", places=3)
WEIGHT = Unit("% of the assets", percent=True, places=1)

_ASSET = Figure("asset", "Asset", TEXT, "The asset's name.", labels_row=True)
_WEIGHTS = Figure(
    "weight.<asset>",
    "<asset>",
    WEIGHT,
    "The weight of <asset>; under a dynamic strategy, in the first year.",
)
_EXCESS_RETURN = Figure(
    "ce_annual",
    "Excess return on equity",
    _ABOVE_CASH,
    "What shareholders earn on their capital above the risk-free rate, as a certainty equivalent "
    "and after tax.",
)
_COST = Figure(
    "guarantee_cost",
    "Cost of the guarantee",
    _OF_LIABILITY,
    "The mean present value of shareholders' capital injections.",
)
_FIGURES = (
    _EXCESS_RETURN,
    _COST,
    Figure(
        "injection_chance",
        "Chance of an injection",
        CHANCE,
        "How often shareholders must put in more capital.",
    ),
    Figure(
        "injection_size",
        "Injections, if any",
        _OF_LIABILITY,
        "The mean present value of the injections, in the scenarios that have some.",
    ),
    Figure(
        "injection_cvar",
        "CVaR {cvar_level} of injections",
        _OF_LIABILITY,
        "Their mean present value in the worst scenarios, beyond that level.",
    ),
    Figure(
        "payout",
        "Mean payout",
        _PAYOUT,
        "What policyholders get, moved at cash to the horizon; or in a book, to its mean term.",
    ),
    Figure(
        "payout_q05", "Payout, 5% point", _PAYOUT, "The payout that 5% of scenarios fall below."
    ),
    Figure(
        "policyholder_return",
        "Policyholders' total return",
        A_YEAR,
        "The payout as a compound yearly rate on the opening liability and the premiums' present"
        " value, with nothing taken off for cash.",
    ),
    Figure(
        "deficit_chance",
        "Chance of a final deficit",
        CHANCE,
        "How often the assets are below the liability at a maturity.",
    ),
    Figure(
        "deficit_value",
        "Value of a final deficit",
        _OF_LIABILITY,
        "The mean present value of that shortfall, which the cost of the guarantee does not count.",
    ),
    Figure(
        "cash_return",
        "Return on cash",
        A_YEAR,
        "The mean risk-free return, above which the excess return is measured.",
    ),
    RATIO,
)
_MAIN = ("ce_annual", "guarantee_cost", "solvency_ratio", "weight")

OPTIMUM = Table(
    "optimum",
    "The mix and its figures",
    (
        *_FIGURES,
        _WEIGHTS,
        Figure(
            "ruined",
            "Ruined scenarios",
            COUNT,
            "The scenarios in which the assets, the reduced asset share or wealth run out.",
        ),
        Figure("flat", "Objective is flat", TEXT, "Whether all mixes do equally well."),
        Figure("cvar_level", "CVaR level", LEVEL, "The level of the CVaR."),
    ),
    main=_MAIN,
    main_errors=_MAIN,
    main_if_any=("deficit_value",),
)
ASSETS = Table(
    "assets",
    "What the scenarios assume of each asset",
    (
        _ASSET,
        Figure("weight", "Weight", WEIGHT, "The asset's weight in the table `optimum`."),
        Figure(
            "expected_return",
            "Expected return",
            A_YEAR,
            "Its mean yearly return over all years and scenarios, with any shocks.",
        ),
        Figure(
            "volatility",
            "Volatility",
            A_YEAR,
            "The standard deviation of its yearly return about each year's own mean.",
        ),
        Figure("above_cash", "Above cash", A_YEAR, "Its expected return less that of cash."),
    ),
)
ASSETS_BY_CASE = replace(
    ASSETS, name="assets_by_case", title=f"{ASSETS.title}; for later cases, only where it differs"
)
LIMITS = Table(
    "limits",
    "Limits",
    (
        Figure("limit", "Limit", TEXT, "The limit's key.", labels_row=True),
        Figure("level", "Level", Unit(_AS_LIMIT.words, exact=True, like="limit"), "Its level."),
        Figure("value", "Value", _AS_LIMIT, "The mix's figure."),
        Figure("met", "Met", TEXT, "Whether the mix is within the limit."),
        Figure("binding", "Binding", TEXT, "Whether the limit holds the optimum back."),
        Figure(
            "shadow_price",
            "Shadow price",
            Unit("points a year, for 0.01 more", places=4),
            "The slope of the excess return on equity in the limit's level.",
        ),
    ),
    chosen=True,
)
RIVALS = Table(
    "rivals",
    "Other local optima",
    (
        Figure("behind", "Behind by", _SMALL_RETURN, "How much less excess return it earns."),
        _EXCESS_RETURN,
        _COST,
        _WEIGHTS,
    ),
    chosen=True,
)
DYNAMIC = Table(
    "dynamic",
    "The dynamic strategy",
    (
        Figure(
            "gain",
            "Gain over a fixed mix",
            A_YEAR,
            "The excess return that it adds to the best fixed mix's, on fresh scenarios.",
            signed=True,
        ),
        Figure("intercept", "Intercept", NUMBER, "The constant in the logistic rule."),
        Figure("solvency_slope", "Solvency slope", NUMBER, "The rule's slope in A/L - 1."),
        Figure("time_slope", "Time slope", NUMBER, "Its slope in the share of the term left."),
        Figure(
            "safe.<asset>", "Safe: <asset>", WEIGHT, "The weight of <asset> in the safe portfolio."
        ),
        Figure("growth.<asset>", "Growth: <asset>", WEIGHT, "Its weight in the growth portfolio."),
    ),
    chosen=True,
)
VALIDATION = Table(
    "validation",
    "On fresh scenarios",
    (
        Figure("scenarios", "Scenarios", COUNT, "The number of fresh scenarios."),
        Figure(
            "ce_in_sample",
            "Excess return, in sample",
            _ABOVE_CASH,
            "The excess return on equity on the scenarios that chose the mix.",
        ),
        *_FIGURES,
        Figure(
            "gap",
            "Gap to the true optimum",
            _SMALL_RETURN,
            "The mean gap in excess return to each replication's own optimum, which overstates it.",
        ),
        Figure("gap_bound", "Gap, upper limit", _SMALL_RETURN, "An upper confidence limit on it."),
        Figure("gap_confidence", "Confidence in that limit", LEVEL, "The level of that limit."),
    ),
    main=(
        "scenarios",
        "ce_in_sample",
        "ce_annual",
        "guarantee_cost",
        "solvency_ratio",
        "gap",
        "gap_bound",
    ),
    main_errors=_MAIN,
    chosen=True,
)
WEIGHT_SPREAD = Table(
    "weight_spread",
    "Spread of the weights over the replications",
    (
        _ASSET,
        Figure("weight", "Chosen", WEIGHT, "The weight in the chosen mix."),
        Figure("weight_mean", "Mean", WEIGHT, "Its mean over the replications' optima."),
        Figure("weight_sd", "SD", WEIGHT, "Its standard deviation over them."),
        Figure("weight_min", "Lowest", WEIGHT, "The lowest weight among them."),
        Figure("weight_max", "Highest", WEIGHT, "The highest weight among them."),
    ),
    chosen=True,
)
ACCOUNTS = Table(
    "accounts",
    "The accounts, year by year",
    (
        Figure("year", "Year", YEARS, "The year that has just ended.", labels_row=True),
        Figure(
            "account",
            "Account",
            TEXT,
            "An amount, such as the assets or a reserve, for each unit of opening liability; or as a "
            "decimal, solvency (A/L), the growth share, or a yearly rate.",
            labels_row=True,
        ),
        Figure("mean", "Mean", _AS_ACCOUNT, "The account's mean."),
        Figure("q<level>", "<level>% point", _AS_ACCOUNT, "What <level>% of scenarios fall below."),
    ),
    bulky=True,
    focused=True,
)
TABLES = (
    OPTIMUM,
    BALANCE_SHEET,
    RUN_OFF,
    *book_value.TABLES,
    *capital_tables.tables(BALANCE_SHEET, OPTIMUM),
    ASSETS,
    LIMITS,
    RIVALS,
    DYNAMIC,
    VALIDATION,
    WEIGHT_SPREAD,
    ACCOUNTS,
    held(OPTIMUM),
    held(LIMITS),
    held(ACCOUNTS),
)


def words(record: Record | None) -> dict[str, str]:
    """The words in the headings."""
    return {"cvar_level": levels_in(record, ["optimum", "held_optimum"], "limits")}


def arrange(tables: Tables, labels: Sequence[str]) -> Tables:
    """Put the assets right after the mix, with each distinct set of assumptions shown once."""
    if "assets" not in tables:
        return tables
    name, assets = "assets", tables.pop("assets")
    if labels:
        assets = _once_each(assets, list(labels))
        name = ASSETS_BY_CASE.name if set(labels) & set(assets) else name
    elif FORESIGHT.column in tables["optimum"]:  # there are two mixes, and these weights foresee
        assets = assets.drop(columns="weight")
    order = list(tables.items())
    if "stress_capital" in tables:
        view = capital_tables.risks_by_stress(
            tables["capital"], tables["stress_capital"], list(labels)
        )
        order.insert(
            list(tables).index("stresses") + 1, (capital_tables.RISKS_BY_STRESS.name, view)
        )
    order.insert(list(tables).index("optimum") + 1, (name, assets))
    return dict(order)


def _once_each(assets: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Each asset's rows where its returns differ from those before, with the labels that say why."""
    returns = assets[["asset", "expected_return", "volatility", "above_cash"]].round(9)
    shown = assets[~returns.duplicated()]
    return shown.drop(columns=["weight", *(key for key in labels if shown[key].nunique() < 2)])
