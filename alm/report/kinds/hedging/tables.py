"""The tables of a hedging study."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from alm.report.figures import CHANCE, COUNT, MONEY, NUMBER, TEXT, YEARS, Figure, Table, Unit, held
from alm.report.kinds import mix, pricing
from alm.report.kinds.hedging import comparisons
from alm.report.kinds.hedging.comparisons import STRATEGY
from alm.report.kinds.hedging.present_values import either, in_one_unit, in_todays_money
from alm.report.kinds.mix import PROFIT, PROFIT_FIGURES
from alm.report.kinds.pricing import PREMIUMS
from alm.report.reader import Tables
from alm.studies.record import Record

_COSTS = Unit("money, undiscounted")
_OVER_TERM = Unit("a count, over the term")
_AS_KEY = Unit("that of the key", exact=True)

TRADING_COSTS = Figure(
    "transaction_costs", "Trading costs", _COSTS, "The mean total cost of purchases and sales."
)
_AMOUNTS = PROFIT_FIGURES[:4]
STRATEGIES = Table(
    "strategies",
    "Profit by strategy",
    (
        STRATEGY,
        *PROFIT_FIGURES,
        TRADING_COSTS,
        *in_todays_money(*_AMOUNTS),
        Figure(
            "revisions", "Revisions", _OVER_TERM, "The mean number of revisions of the holding."
        ),
        Figure("revisions_sd", "SD of revisions", _OVER_TERM, "That number's standard deviation."),
        Figure(
            "exercise_chance",
            "Chance of exercise",
            CHANCE,
            "How often the fund ends below the guarantee, or runs out.",
        ),
        Figure("exercised_mean", "Mean if exercised", PROFIT, "The mean profit on those paths."),
        Figure("exercised_sd", "SD if exercised", PROFIT, "Its standard deviation on them."),
    ),
    main=(*either("mean", "sd", "q01", "tail_mean05"), "transaction_costs"),
    main_errors=either("mean"),
)
MIX = replace(
    mix.MIX,
    figures=(*mix.MIX.figures, *in_todays_money(*_AMOUNTS, mix.CVAR)),
    main=(*either("mean", "sd", "tail_mean05"), "weight"),
    main_errors=either("mean"),
)
TUNING = Table(
    "tuning",
    "Tuned keys",
    (
        STRATEGY,
        Figure("key", "Key", TEXT, "The key that was tuned.", labels_row=True),
        Figure("value", "Value", _AS_KEY, "The value chosen."),
        Figure("lowest", "Lowest", _AS_KEY, "The lowest value allowed."),
        Figure("highest", "Highest", _AS_KEY, "The highest value allowed."),
    ),
    chosen=True,
)
NETTING = Table(
    "netting",
    "Hedging the book as one, against each model point apart",
    (
        STRATEGY,
        Figure("costs_netted", "Costs netted", _COSTS, "Mean trading costs, hedged as one book."),
        Figure("costs_apart", "Costs apart", _COSTS, "The same, with each point hedged alone."),
        Figure("saving", "Saving", _COSTS, "The difference."),
        Figure(
            "saving_share",
            "Share saved",
            Unit("% of the costs apart", percent=True),
            "The saving, as a share.",
        ),
        Figure("mean_gain", "Mean gain", PROFIT, "The rise in mean profit from netting."),
        Figure("sd_netted", "SD netted", PROFIT, "The standard deviation of profit, as one book."),
        Figure("sd_apart", "SD apart", PROFIT, "The same, with each point hedged alone."),
    ),
    main=("costs_netted", "costs_apart", "saving_share", "sd_netted", "sd_apart"),
    main_errors=("saving_share",),
)
CORRELATIONS = Table(
    "correlations",
    "Correlations",
    (
        STRATEGY,
        Figure("with", "With", TEXT, "The other strategy.", labels_row=True),
        Figure("correlation", "Correlation", NUMBER, "The correlation of their profits."),
    ),
)
DISTRIBUTION = Table(
    "distribution",
    "The distribution of profit",
    (
        STRATEGY,
        Figure("low", "From", PROFIT, "The bin's lower edge. The first bin takes in all below."),
        Figure("high", "To", PROFIT, "Its upper edge. The last bin takes in all above."),
        Figure("share", "Share of paths", CHANCE, "How often the profit is in the bin."),
    ),
    bulky=True,
)
LEDGER = Table(
    "ledger",
    "One path's ledger: its first and last dates. The table “ledger” has them all",
    (
        STRATEGY,
        Figure("step", "Step", COUNT, "The number of steps since the start.", labels_row=True),
        Figure("time", "Time", YEARS, "The time since the start."),
        Figure("return", "Return", Unit("% a step", percent=True), "The fund's latest return."),
        Figure("fund", "Fund", MONEY, "The policies' funds, as if none had left."),
        Figure("premium", "Premium", MONEY, "The premiums received."),
        Figure("fees", "Fees", MONEY, "The guarantee fees received."),
        Figure(
            "benefit",
            "Benefit",
            MONEY,
            "The benefits and expenses paid. With a fee, the insurer's part.",
        ),
        Figure("target", "Target", MONEY, "The holding of the riskless strategy."),
        Figure("trade", "Trade", MONEY, "The fund bought, or if negative, sold."),
        Figure("cost", "Cost", MONEY, "The cost of that trade."),
        Figure("holding", "Holding", MONEY, "The fund held afterwards."),
        Figure("cash", "Cash", MONEY, "The cash held afterwards. At the horizon it is the profit."),
        Figure("wealth", "Wealth", MONEY, "The holding plus the cash."),
        Figure("revised", "Revised", TEXT, "Whether the strategy revised its holding."),
    ),
    main=("fund", "target", "trade", "holding", "cash"),
)
PROFITS = Table(
    "profits",
    "The profit on every path",
    (
        Figure("path", "Path", COUNT, "The path's number, from 1.", labels_row=True),
        Figure("profit.<strategy>", "<strategy>", PROFIT, "The profit under <strategy>."),
    ),
    bulky=True,
)
TABLES = (
    STRATEGIES,
    PREMIUMS,
    TUNING,
    MIX,
    comparisons.COMPARISON,
    comparisons.WRONG_MODEL,
    comparisons.FRONTIER,
    comparisons.PROGRAMS,
    comparisons.BAND,
    NETTING,
    CORRELATIONS,
    DISTRIBUTION,
    LEDGER,
    PROFITS,
    held(STRATEGIES),
    held(TUNING),
    held(MIX),
    held(DISTRIBUTION),
)


def words(record: Record | None) -> dict[str, str]:
    """Profit is for each policy sold, or for the whole book."""
    shared = pricing.words(record) | comparisons.words(record)
    return mix.words(record) | shared | {"money": f"money {shared['whose']}, at the horizon"}


def arrange(tables: Tables, labels: Sequence[str]) -> Tables:
    """A ledger is shown by its first two dates and its last, and profits in one unit."""
    if (ledger := tables.get("ledger")) is not None:
        each = ledger.groupby([*labels, "strategy"], sort=False)
        ends = pd.concat([each.head(2), each.tail(1)])
        tables["ledger"] = ends[~ends.index.duplicated()].sort_index()
    return pricing.arrange(in_one_unit(tables), labels)
