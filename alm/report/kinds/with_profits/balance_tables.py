"""The tables of a with-profits fund's balance sheet."""

from alm.report.figures import MONEY, YEARS, Figure, Table
from alm.report.kinds.with_profits.capital_tables import HEADLINE, TODAY

_VALUES = ("best_estimate", "time_value", "shareholder_value", "leakage", "own_funds", "scr")
BALANCE_SHEET = Table(
    "balance_sheet",
    "The market-consistent balance sheet",
    (
        Figure("assets", "Assets", TODAY, "The assets at market value, with any free assets."),
        Figure(
            "best_estimate",
            "Best estimate",
            TODAY,
            "What the policies are worth: the assets, less the value to shareholders.",
        ),
        Figure(
            "guaranteed_benefits",
            "Guaranteed benefits",
            TODAY,
            "Benefits and expenses less premiums, without future bonuses but with policyholders' options.",
        ),
        Figure(
            "discretionary_benefits",
            "Discretionary benefits",
            TODAY,
            "The rest of the best estimate: future bonuses, and any trading costs.",
        ),
        Figure(
            "time_value",
            "Time value",
            TODAY,
            "What uncertainty adds to the best estimate: options and guarantees, less cuts in bonuses.",
        ),
        Figure(
            "shareholder_value",
            "Value to shareholders",
            TODAY,
            "What they will get, their present equity included, less what they will put in. Before tax.",
        ),
        Figure(
            "leakage",
            "Leakage",
            TODAY,
            "The best estimate, less the direct value of the net outgo. It is zero but for noise.",
        ),
        Figure(
            "rounding_error",
            "Error from rounding",
            TODAY,
            "What `fund.book.round_guarantees` adds to the value to shareholders.",
        ),
        *HEADLINE,
    ),
    main=_VALUES,
    main_errors=_VALUES,
    focused=True,
)
RUN_OFF = Table(
    "run_off",
    "The run-off",
    (
        Figure("year", "Year", YEARS, "The year to come.", labels_row=True),
        Figure(
            "guaranteed_liability",
            "Guaranteed liability",
            MONEY,
            "The liability at that year's end, if there is no more bonus.",
        ),
        Figure(
            "guaranteed_outgo",
            "Guaranteed outgo",
            TODAY,
            "That year's part of the guaranteed benefits.",
        ),
        Figure(
            "outgo",
            "Net outgo",
            TODAY,
            "The value of that year's benefits, expenses and trading costs, less its premiums.",
        ),
    ),
    bulky=True,
    focused=True,
)
