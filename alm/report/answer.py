"""The answer to a study in a few plain sentences, written from its tables alone."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from alm.report.labels import heading, is_percent, missing, number, setting, show
from alm.studies.outcome import SOLVED
from alm.studies.record import Record

Row = Mapping[str, Any]
_MOST_CASES = 6


def where(labels: Row) -> str:
    """Which case, and which point of the sweep."""
    return ", ".join(setting(key, value) for key, value in labels.items())


def notes(results: Record) -> list[str]:
    """The failures and warnings, each once, with the cases that it is about."""
    found: dict[str, list[str]] = {}
    for case in results.cases:
        failure = [f"{case['status'].capitalize()}. {case['message']}"] * (
            case["status"] not in SOLVED
        )
        for note in failure + case["notes"]:
            found.setdefault(note, []).append(where(case["labels"]))
    listed = []
    for note, places in found.items():
        others = f" and {len(places) - 1} more" * (len(places) > 1)
        listed.append(
            note if len(places) == len(results.cases) else f"[{places[0]}{others}] {note}"
        )
    return listed


class _Reader:
    """Picks out the base case's rows, and says where in the sweep a row is."""

    def __init__(self, results: Record) -> None:
        self.results = results
        self.swept = [key for key in results.cases[0]["labels"] if key != "case"]

    def rows(self, table: str) -> list[Row]:
        frame = self.results.tables.get(table, pd.DataFrame())
        rows = frame.to_dict("records")
        return [
            r
            for r in rows
            if r.get("case", "base") == "base" and r.get("status", "optimal") in SOLVED
        ]

    def first_point(self, table: str) -> list[Row]:
        rows = self.rows(table)
        return [row for row in rows if self.at(row) == self.at(rows[0])]

    def at(self, row: Row) -> str:
        return f" ({where({key: row[key] for key in self.swept})})" if self.swept else ""

    def span(self, rows: list[Row], column: str) -> str:
        ends = [pick(rows, key=lambda row: row[column]) for pick in (min, max)]
        low, high = (show(column, row[column]) for row in ends)
        if low == high:
            return f"is {low}"
        return f"ranges from {low}{self.at(ends[0])} to {high}{self.at(ends[1])}"


def sentences(results: Record) -> list[str]:
    """The answer."""
    reader = _Reader(results)
    found = [*_solution(reader), *_KINDS[results.kind](reader), *_changes(reader)]
    if failed := len(results.failures):
        found.append(f"{failed} of the {len(results.cases)} cases could not be solved.")
    return found


def _mix_in_words(row: Row) -> str:
    weights = {heading(k): w for k, w in row.items() if k.startswith("weight.") and w >= 0.005}
    parts = [f"{w:.0%} {name}" for name, w in sorted(weights.items(), key=lambda x: -x[1])]
    parts = parts if len(parts) <= 6 else [*parts[:5], f"{len(parts) - 5} smaller holdings"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _solution(reader: _Reader) -> Iterator[str]:
    for row in reader.rows("solution")[:_MOST_CASES]:
        figure, *relation, level = row["condition"].split()
        end = ", the end of the range searched" * row["at_end_of_range"]
        yield (
            f"The {row['find']} {heading(row['key']).lower()} that keeps {heading(figure).lower()} "
            f"{' '.join(relation)} {number(float(level), is_percent(figure))} is "
            f"{show(row['key'], row['solution'])}{end}{reader.at(row)}."
        )


def _with_profits(reader: _Reader) -> Iterator[str]:
    if not (rows := reader.rows("optimum")):
        return
    best = max(rows, key=lambda row: row["ce_annual"])
    which = "best" if best["status"] == "optimal" else "given"
    mix = f"{which} {'opening ' * ('dynamic' in reader.results)}mix is {_mix_in_words(best)}."
    earned, cost = reader.span(rows, "ce_annual"), reader.span(rows, "guarantee_cost")
    varies = earned.startswith("ranges")
    if not varies:
        yield f"The {mix}"
    yield f"Shareholders' yearly return, as a certainty equivalent, {earned}."
    if varies:
        yield f"Where it is highest, the {mix}"
    yield f"The cost of the guarantee, as a share of the opening liability, {cost}."
    if reader.swept == ["solver.method"] and len(rows) == 2:
        yield f"The two methods' returns differ by {abs(rows[0]['ce_annual'] - rows[1]['ce_annual']):.0e}."
    if len(rows) == 1:
        yield f"Shareholders must put in more capital in {best['injection_chance']:.0%} of scenarios."
        for limit in [row for row in reader.rows("limits") if row["binding"]][:3]:
            yield (
                f"The limit “{limit['limit']}” binds: at the margin, easing it by 0.01 adds "
                f"{abs(limit['shadow_price']):.3f} points to the return."
            )
    yield from _out_of_sample(reader)


def _out_of_sample(reader: _Reader) -> Iterator[str]:
    for row in reader.first_point("validation"):
        text = f"On {row['scenarios']:,} fresh scenarios the mix earns {row['ce_annual']:.2%}"
        if not missing(row.get("gap_bound")):
            level = number(row["gap_confidence"], percent=True)
            text += f"; with {level} confidence it is within {100 * row['gap_bound']:.3f} points of the best"
        yield f"{text}{reader.at(row)}."
    for row in reader.first_point("dynamic"):
        if not missing(row.get("gain")):
            gain, low, high = (f"{100 * row[f'gain{end}']:z.2f}" for end in ("", "_low", "_high"))
            yield (
                f"There, the dynamic strategy adds {gain} points a year to the best fixed mix "
                f"(95% interval {low} to {high})."
            )


def _pricing(reader: _Reader) -> Iterator[str]:
    if rows := reader.rows("premiums"):
        yield f"The fair premium {reader.span(rows, 'premium')}."
        yield f"The present value of the guarantee {reader.span(rows, 'guarantee_value')}."


def _hedging(reader: _Reader) -> Iterator[str]:
    yield from _pricing(reader)
    if rows := reader.first_point("strategies"):
        safest, richest = min(rows, key=lambda r: r["sd"]), max(rows, key=lambda r: r["mean"])
        for claim, row in {"least risky": safest, "most profitable": richest}.items():
            if row is safest and claim != "least risky":
                continue
            yield (
                f"The {claim} strategy{reader.at(row)} is “{row['strategy']}”: its profit has a mean of "
                f"{show('mean', row['mean'])} and a standard deviation of {show('sd', row['sd'])}, and "
                f"is below {show('q01', row['q01'])} one time in a hundred."
            )
    yield from _mix(reader)
    if rows := reader.first_point("comparison"):
        low, high = (pick(row["sd_reduction"] for row in rows) for pick in (min, max))
        yield (
            "At equal mean profit, adding the other strategies to the baseline lowers the standard "
            f"deviation by {low:z.0%} to {high:z.0%}."
        )
    if rows := reader.first_point("netting"):
        best = max(rows, key=lambda row: row["saving_share"])
        saving = f"{best['saving_share']:.0%} of trading costs (under “{best['strategy']}”)"
        yield f"Hedging the book as one saves up to {saving}."


def _mix(reader: _Reader) -> Iterator[str]:
    if rows := reader.first_point("mix"):
        row = min(rows, key=lambda row: row["lambda"])
        yield (
            f"The most cautious mix{reader.at(row)}, at λ = {row['lambda']:.3g}, is {_mix_in_words(row)}: "
            f"mean {show('mean', row['mean'])}, standard deviation {show('sd', row['sd'])}."
        )


def _reserves(reader: _Reader) -> Iterator[str]:
    if rows := reader.rows("risk_premium"):
        yield f"The net risk premium, as a share of each payment, {reader.span(rows, 'net_risk_premium')}."
        if priced := [row for row in rows if not missing(row["option_price"])]:
            yield f"The price of hedging the same guarantee {reader.span(priced, 'option_price')}."
        row = max(reader.first_point("reserves"), key=lambda row: (-row["duration"], row["level"]))
        yield (
            f"At the {number(row['level'], True)} level{reader.at(row)}, the reserve at issue is "
            f"{show('quantile', row['quantile'])} as a quantile and {show('cte', row['cte'])} as a CTE."
        )


def _changes(reader: _Reader) -> Iterator[str]:
    """For each case, the largest change in the leading figure."""
    if "changes" not in reader.results:
        return
    table = reader.results["changes"]
    leading = table[table["figure"] == leading_figures(table)[0]].to_dict("records")
    largest = {row["case"]: row for row in sorted(leading, key=lambda row: abs(row["change"]))}
    for row in sorted(largest.values(), key=lambda row: -abs(row["change"]))[:_MOST_CASES]:
        figure = row["figure"]

        def size(value: float, figure: str = figure) -> str:
            return show(figure, value, sign=True).removesuffix("%")

        subject = heading(figure).lower().replace(
            "mean", "mean profit"
        ) + f" of “{row['item']}”" * bool(row["item"])
        up_to = "up to " * (len(leading) > len(largest))
        text = (
            f"“{row['case']}” changes the {subject} by {up_to}{size(row['change'])}"
            + " points" * is_percent(figure)
        )
        if row["change_se"] > 0:
            text += f" (95% interval {size(row['change_low'])} to {size(row['change_high'])})"
        text += reader.at(row).replace(" (", ", at ").removesuffix(")")
        if row.get("old_mix_allowed") is False:
            text += "; it rules out the old mix"
        elif row.get("old_mix_allowed") and figure == "ce_annual":
            text += f": {size(row['old_mix'])} with the old mix"
            text += f", and {size(row['won_back'])} from re-optimising"
        yield text + "."


def without_barred_mixes(changes: pd.DataFrame) -> pd.DataFrame:
    """Changes, without the split for cases that rule the old mix out: it cannot then be kept."""
    changes = changes.copy()
    if "old_mix" in changes:
        changes.loc[changes["old_mix_allowed"].eq(False), ["old_mix", "won_back"]] = float("nan")
    return changes


def leading_figures(changes: pd.DataFrame) -> list[str]:
    """The figures of a table of changes that matter most."""
    names = list(changes["figure"].unique())
    first = [name for name in names if "." in name] + [
        name for name in ("mean", "sd") if name in names
    ]
    return list(dict.fromkeys(first + names))[:2]


_KINDS: dict[str, Callable[[_Reader], Iterator[str]]] = {
    "with-profits": _with_profits,
    "pricing": _pricing,
    "hedging": _hedging,
    "mix": _mix,
    "reserves": _reserves,
}
