"""The tables of a with-profits study."""

from alm.report.figures import (
    A_YEAR,
    CHANCE,
    COUNT,
    LEVEL,
    NUMBER,
    TEXT,
    YEARS,
    Figure,
    Table,
    Unit,
)
from alm.report.reader import levels_in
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
        "What policyholders get, with payments to leavers rolled up to the horizon at cash.",
    ),
    Figure(
        "payout_q05", "Payout, 5% point", _PAYOUT, "The payout that 5% of scenarios fall below."
    ),
    Figure(
        "policyholder_return",
        "Policyholders' total return",
        A_YEAR,
        "The mean of the payout as a compound yearly rate, with nothing taken off for cash.",
    ),
)
_MAIN = ("ce_annual", "guarantee_cost", "weight")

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
        Figure("cvar_level", "CVaR level", LEVEL, "The level of the CVaR."),
    ),
    main=_MAIN,
    main_errors=_MAIN,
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
        ),
        Figure("intercept", "Intercept", NUMBER, "The constant in the logistic rule."),
        Figure("solvency_slope", "Solvency slope", NUMBER, "The rule's slope in A/L - 1."),
        Figure("time_slope", "Time slope", NUMBER, "Its slope in the share of the term left."),
        Figure(
            "safe.<asset>", "Safe: <asset>", WEIGHT, "The weight of <asset> in the safe portfolio."
        ),
        Figure("growth.<asset>", "Growth: <asset>", WEIGHT, "Its weight in the growth portfolio."),
    ),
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
    main=("scenarios", "ce_in_sample", "ce_annual", "guarantee_cost", "gap", "gap_bound"),
    main_errors=_MAIN,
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
            "Assets, liability, equity or injection, for each unit of opening liability; or "
            "solvency (A/L), the bonus credited or the growth share, as decimals.",
            labels_row=True,
        ),
        Figure("mean", "Mean", _AS_ACCOUNT, "The account's mean."),
        Figure("q<level>", "<level>% point", _AS_ACCOUNT, "What <level>% of scenarios fall below."),
    ),
    bulky=True,
)
TABLES = (OPTIMUM, LIMITS, RIVALS, DYNAMIC, VALIDATION, WEIGHT_SPREAD, ACCOUNTS)


def words(record: Record | None) -> dict[str, str]:
    """The words in the headings."""
    return {"cvar_level": levels_in(record, ["optimum"], "limits")}
