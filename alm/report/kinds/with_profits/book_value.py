"""What the report says and draws of a fund at book value."""

from collections.abc import Iterator

import pandas as pd

from alm.report import drawing
from alm.report.figures import A_YEAR, MONEY, TEXT, YEARS, Figure, Table, Unit
from alm.report.kinds.with_profits.capital_tables import TODAY
from alm.report.panels import panels
from alm.report.reader import Charts, Reader, mix_in_words
from alm.report.words import rounded

_WEIGHT = Unit("% of the assets", percent=True, places=1)
_YEAR = Figure("year", "Year", YEARS, "The year to come.", labels_row=True)
_BY_YEAR = (
    Figure(
        "book_yield", "Book yield", A_YEAR, "Income and released gains, over L + Q + book equity."
    ),
    Figure(
        "credited_rate", "Rate credited", A_YEAR, "Its mean over the policies, guarantees included."
    ),
    Figure(
        "unrealised_gains", "Unrealised gains", MONEY, "Market less book value, at the year's end."
    ),
    Figure(
        "profit_reserve",
        "Profit reserve",
        MONEY,
        "Q: policyholders' profit that is not yet credited.",
    ),
    Figure(
        "gains_reserve", "Gains reserve", MONEY, "G: realised gains that are not yet in the yield."
    ),
    Figure(
        "result", "Shareholders' result", MONEY, "Their profit in the fund's accounts, before tax."
    ),
)
TABLES = (
    Table(
        "reconciliation",
        "The opening accounts",
        (
            Figure(
                "item",
                "Item",
                TEXT,
                "An asset, a claim on the assets, or what is left.",
                labels_row=True,
            ),
            Figure("book_value", "Book value", TODAY, "Its value in the fund's accounts."),
            Figure("market_value", "Market value", TODAY, "An asset's value today."),
            Figure("unrealised_gain", "Unrealised gain", TODAY, "Market less book value."),
        ),
        focused=True,
    ),
    Table(
        "trades",
        "Moving to the mix",
        (
            Figure("asset", "Asset", TEXT, "The asset's name.", labels_row=True),
            Figure("weight_today", "Today", _WEIGHT, "Its weight in the holdings."),
            Figure("weight", "Weight", _WEIGHT, "Its weight in the mix."),
            Figure(
                "bought", "Bought", TODAY, "What is bought on the first day. A sale is negative."
            ),
            Figure(
                "realised_gain", "Realised gain", TODAY, "What the sale adds to the gains reserve."
            ),
        ),
        focused=True,
    ),
    Table(
        "durations",
        "Durations",
        (
            Figure(
                "item",
                "Item",
                TEXT,
                "A bond asset, the fund's assets, or its policies.",
                labels_row=True,
            ),
            Figure(
                "value", "Market value", TODAY, "Its value, once the fund has moved to its mix."
            ),
            Figure(
                "duration",
                "Effective duration",
                Unit("years", places=1),
                "The per cent of its value that it loses if all zero rates rise by a point, with "
                "bonuses and lapses reacting.",
            ),
        ),
        focused=True,
    ),
    Table(
        "cash_flows",
        "The cash flows side by side",
        (
            _YEAR,
            Figure(
                "bond_flows", "From bonds", MONEY, "The coupons and redemptions of today's bonds."
            ),
            Figure(
                "policy_outgo", "To policies", MONEY, "Mean benefits and expenses, less premiums."
            ),
            Figure("net_flow", "Net flow", MONEY, "The first less the second."),
        ),
        bulky=True,
        focused=True,
    ),
    Table(
        "first_years",
        "The first years at book value: means over the scenarios",
        (_YEAR, *_BY_YEAR),
        main=("book_yield", "credited_rate", "unrealised_gains", "result"),
        main_errors=("book_yield", "credited_rate"),
        main_if_any=("profit_reserve", "gains_reserve"),
        focused=True,
    ),
)


def sentences(reader: Reader) -> Iterator[str]:
    """The mix, the opening accounts, the durations and the first years."""
    if len(mixes := reader.in_focus(reader.rows("optimum"))) != 1:
        return
    if trades := reader.rows("trades"):
        gains = sum(row["realised_gain"] for row in trades)
        yield (
            f"The given mix is {mix_in_words(mixes[0])}. Moving to it realises "
            f"{'gains' if gains >= 0 else 'losses'} of {rounded(abs(gains))}."
        )
    else:
        yield f"These figures are for today's holdings, kept at {mix_in_words(mixes[0])}."
    items = {row["item"]: row for row in reader.rows("reconciliation")}
    assets, gains = items["all assets"]["book_value"], items["all assets"]["unrealised_gain"]
    yield (
        f"The assets have a book value of {rounded(assets)}, and unrealised "
        f"{'gains' if gains >= 0 else 'losses'} of {rounded(abs(gains))} ({abs(gains) / assets:.1%}). "
        f"Book equity is {rounded(items['book equity']['book_value'])}."
    )
    years = {row["item"]: row["duration"] for row in reader.rows("durations")}
    yield (
        f"The assets' duration is {years['all assets']:.1f} years, and the best estimate's "
        f"{years['best estimate']:.1f}."
    )
    if by_year := reader.rows("first_years"):
        first, last = by_year[0], by_year[:5][-1]
        yield (
            f"The book yield is expected to be {first['book_yield']:.2%} in year 1, with "
            f"{first['credited_rate']:.2%} credited; and {last['book_yield']:.2%} in year "
            f"{last['year']}, with {last['credited_rate']:.2%}."
        )


def charts(reader: Reader) -> Charts:
    """A chart for each of the tables."""
    money = drawing.Axis("Money today")
    for name, title, label, columns, unit in (
        ("reconciliation", "The opening accounts", "item", ("book_value", "market_value"), money),
        ("trades", "Moving to the mix", "asset", ("bought", "realised_gain"), money),
        (
            "durations",
            "Durations",
            "item",
            ("duration",),
            drawing.Axis("Effective duration (years)"),
        ),
    ):
        headings = {x.column: x.heading for x in reader.glossary.table(name).figures}
        for ending, place, remark, rows in panels(reader, name):
            series = {headings[x]: rows[x].tolist() for x in columns}
            chart = drawing.chart(title, unit, drawing.NO_AXIS, place, remark)
            yield f"{name}{ending}", drawing.add_bars(chart, rows[label].tolist(), series)
    for ending, place, remark, rows in panels(reader, "cash_flows"):
        amounts = drawing.Axis("Cash flow in the year (money)")
        chart = drawing.chart(
            "Today's bonds against the policies", drawing.Axis("Year"), amounts, place, remark
        )
        years = rows["year"].tolist()
        chart.add_bar(x=years, y=rows["bond_flows"].tolist(), name="Coupons and redemptions")
        chart.add_bar(x=years, y=rows["policy_outgo"].tolist(), name="Expected net outgo")
        yield f"cash_flows{ending}", chart


def fans(accounts: pd.DataFrame, ending: str, *subtitles: str) -> Charts:
    """The yields and the reserves by year. The last year, in which all is wound up, is left out."""
    accounts = accounts[accounts["year"] < max(accounts["year"].max(), 2)]
    for figure in _BY_YEAR:
        if (fan := accounts[accounts["account"] == figure.column])["mean"].abs().max() > 1e-12:
            unit = figure.unit.words if figure.unit.percent else "% of opening liability"
            axis = drawing.Axis(f"{figure.heading} ({unit})", percent=True)
            chart = drawing.chart(figure.heading, drawing.Axis("Year"), axis, *subtitles)
            yield f"{figure.column}{ending}", drawing.add_fan(chart, fan)
