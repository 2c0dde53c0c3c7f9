"""The answer to a with-profits study."""

from collections.abc import Iterator

import pandas as pd

from alm.report.figures import FORESEEN, FORESIGHT, HELD, Row
from alm.report.kinds.with_profits import book_value, solvency
from alm.report.reader import Reader, mix_in_words
from alm.report.words import listed, missing, number, rounded

_MOST_ASSETS, _MOST_CASES = 8, 12


def sentences(reader: Reader) -> Iterator[str]:
    """The mix, what it earns and costs, the limits that bind, and how it fares out of sample."""
    if not (rows := reader.in_focus(reader.rows("optimum"))):
        return
    yield from solvency.step_sentences(reader)
    yield from solvency.headline(reader)
    if any(missing(row.get("ce_annual")) for row in rows):
        yield from book_value.sentences(reader) if reader.rows("reconciliation") else ()
        yield from solvency.sentences(reader)
        yield from _balance_sheet(reader)
        return
    best = max(rows, key=lambda row: row["ce_annual"])
    earned, varies = reader.span(rows, "ce_annual"), reader.varies(rows, "ce_annual")
    if any(row.get(FORESIGHT.column) == HELD for row in rows):
        yield "These figures are for the mix that is best without the shocks, held through them."
    if not varies:
        yield f"The {_mix(reader, best)}"
    yield from solvency.sentences(reader)
    yield (
        "Shareholders' excess return on equity, a year above cash and as a certainty equivalent, "
        f"{earned}."
    )
    if varies:
        yield f"Where it is highest, the {_mix(reader, best)}"
    cost = reader.span(rows, "guarantee_cost")
    yield f"The cost of the guarantee, as a share of the opening liability, {cost}."
    if max(row.get("deficit_value", 0) for row in rows) >= 5e-5:
        yield (
            f"On top of that, the value of a final deficit {reader.span(rows, 'deficit_value')}. "
            f"The chance of one {reader.span(rows, 'deficit_chance')}."
        )
    if foreseen := reader.rows("optimum", foreseen=True):
        yield (
            f"With the shocks foreseen, the excess return {reader.span(foreseen, 'ce_annual')}, "
            f"and the cost {reader.span(foreseen, 'guarantee_cost')}."
        )
    yield from _assumptions(reader, best)
    if reader.swept == ["solver.method"] and len(rows) == 2:
        gap = abs(rows[0]["ce_annual"] - rows[1]["ce_annual"])
        yield f"The two methods' excess returns differ by {gap:.0e}."
    if len(rows) == 1:
        yield f"Shareholders must put in more capital in {best['injection_chance']:.1%} of scenarios."
        yield from _limits(reader)
    yield from _balance_sheet(reader)
    yield from _out_of_sample(reader)


def _balance_sheet(reader: Reader) -> Iterator[str]:
    if not (rows := reader.rows("balance_sheet")):
        return
    assets, estimate, value, time = (
        reader.span(rows, column)
        for column in ("assets", "best_estimate", "shareholder_value", "time_value")
    )
    yield (
        f"At market value, the total of the assets {assets}. The policies' best estimate {estimate}, "
        f"of which the time value {time}. The value to shareholders {value}."
    )
    if any(row["status"] == "optimal" for row in reader.rows("optimum")):
        yield "The mix is chosen for its excess return, and not for that value."


def _mix(reader: Reader, row: Row) -> str:
    opening = "opening " if "dynamic" in reader.tables else ""
    if row.get("flat"):
        return "objective does not depend on the mix, so no mix is best."
    if row.get(FORESIGHT.column) == HELD:
        return f"{opening}mix held is {mix_in_words(row)}."
    which = "best" if row["status"] == "optimal" else "given"
    return f"{which} {opening}mix is {mix_in_words(row)}."


def _assumptions(reader: Reader, lead: Row) -> Iterator[str]:
    """What the scenarios of one row expect of each asset, the most heavily held first."""
    rows = reader.record.tables.get("assets", pd.DataFrame()).to_dict("records")
    rows = [row for row in rows if all(row[key] == lead[key] for key in reader.labels)]
    if not rows:
        return
    rows.sort(key=lambda row: -lead[f"weight.{row['asset']}"])
    parts = [
        f"{row['asset'].replace('_', ' ')} {row['expected_return']:.1%} "
        f"({number(row['volatility'], percent=True, places=1) or 'unknown'})"
        for row in rows[:_MOST_ASSETS]
    ]
    if len(rows) > _MOST_ASSETS:
        parts.append(f"{len(rows) - _MOST_ASSETS} more in the table “assets”")
    varies = any(key in reader.tables.get("assets_by_case", ()) for key in reader.swept)
    yield (
        f"That rests on these expected yearly returns, with volatilities in brackets"
        f"{reader.at(lead) if varies else ''}: {listed(parts)}. "
        f"Over the years for which equity stays in the fund, the risk-free return "
        f"{reader.span(reader.rows('optimum'), 'cash_return')}."
    )


def afterwords(reader: Reader) -> Iterator[str]:
    """What the changes in the excess return and the cost leave out: value, deficits and cash itself."""
    changes = reader.solved("changes").to_dict("records")
    values = [row for row in changes if row["figure"] == "shareholder_value" and row["change"]]
    largest = {row["case"]: row for row in sorted(values, key=lambda row: abs(row["change"]))}
    for case, row in list(largest.items())[:_MOST_CASES]:
        change, low, high = (rounded(row[f"change{x}"], sign=True) for x in ("", "_low", "_high"))
        text = f"“{case}” changes the value to shareholders by {change} ({low} to {high})"
        if not missing(row.get("old_mix")) and row["won_back"]:
            text += f". With the old mix, that would be {rounded(row['old_mix'], sign=True)}"
        yield f"{text}{reader.at(row)}."
    if deficits := _largest_changes(reader, "deficit_value"):
        yield (
            f"The value of a final deficit, which comes on top of the cost, changes by {deficits}."
        )
    if cash := _largest_changes(reader, "cash_return"):
        yield (
            f"Cash itself changes, by {cash}. The excess return is measured above cash, so add "
            "that to see roughly what happens to shareholders' total return."
        )


def _largest_changes(reader: Reader, column: str) -> str:
    """Each case's largest change from the base in a figure of the mix held, where it matters."""

    def point(row: Row) -> tuple[object, ...]:
        return tuple(row[key] for key in reader.swept)

    bases = {point(row): row[column] for row in reader.rows("optimum") if column in row}
    largest: dict[str, float] = {}
    for row in reader.solved("optimum").to_dict("records"):
        if point(row) in bases and row.get(FORESIGHT.column) != FORESEEN:
            change = row[column] - bases[point(row)]
            if abs(change) > abs(largest.get(row.get("case"), 5e-4)):
                largest[row["case"]] = change
    most = "up to " if reader.swept else ""
    return listed([f"{most}{100 * x:+.2f} points in “{case}”" for case, x in largest.items()])


def _limits(reader: Reader) -> Iterator[str]:
    binding = [row for row in reader.in_focus(reader.rows("limits")) if row["binding"]]
    binding.sort(key=lambda row: -abs(row["shadow_price"]))
    for row in binding[:3]:
        price = abs(row["shadow_price"])
        gain = (
            f"{price:.{3 if price >= 0.01 else 4}f} points" if price >= 5e-5 else "next to nothing"
        )
        yield (
            f"The limit “{row['limit']}” binds: at the margin, easing it by 0.01 adds "
            f"{gain} to the excess return."
        )
    if len(binding) > 3:
        yield f"In all, {len(binding)} limits bind: see the table “limits”."


def _out_of_sample(reader: Reader) -> Iterator[str]:
    for row in reader.first_point("validation"):
        earned = f"{row['ce_annual']:.2%} a year above cash"
        text = f"On {row['scenarios']:,} fresh scenarios the mix earns {earned}"
        if not missing(row.get("solvency_ratio")):
            text += f", at a solvency ratio of {row['solvency_ratio']:.0%}"
        if not missing(row.get("gap_bound")):
            level, gap = number(row["gap_confidence"], percent=True), 100 * row["gap_bound"]
            text += f"; with {level} confidence it is within {gap:.3f} points of the best"
        yield f"{text}{reader.at(row)}."
    for row in reader.first_point("dynamic"):
        if not missing(row.get("gain")):
            gain, low, high = (f"{100 * row[f'gain{end}']:z.2f}" for end in ("", "_low", "_high"))
            yield (
                f"There, the dynamic strategy adds {gain} points a year to the best fixed mix "
                f"(95% interval {low} to {high})."
            )
