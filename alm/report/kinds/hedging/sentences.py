"""The answer to a hedging study."""

from collections.abc import Iterator

from alm.report.figures import Row
from alm.report.kinds import mix, pricing
from alm.report.kinds.hedging import comparisons
from alm.report.kinds.hedging.present_values import moments, shown, when
from alm.report.reader import Reader
from alm.report.words import listed, missing


def sentences(reader: Reader) -> Iterator[str]:
    """The price, the safest and richest strategies, their mix, and what netting saves."""
    yield from pricing.sentences(reader)
    paid = reader.record.study.get("hedging", {}).get("premium_paid")
    if paid is not None and "hedging.premium_paid" not in reader.swept:
        yield f"The profits are with the customer paying {paid:g}, and not the fair premium."
    if reader.rows("strategies", foreseen=True) or reader.rows("mix", foreseen=True):
        yield "Keys and mixes are chosen without the shocks, and held through them."
    (mean, sd), rows = moments(reader), reader.first_point("strategies")
    if rows and missing(rows[0][sd]):
        profits = [f"{reader.show(mean, x[mean])} under “{x['strategy']}”" for x in rows]
        yield f"On the one path{reader.at(rows[0])}, the profit {when(reader)} is {listed(profits)}."
    elif rows:
        safest, richest = min(rows, key=lambda r: r[sd]), max(rows, key=lambda r: r[mean])
        yield _strategy(reader, "least risky strategy" if len(rows) > 1 else "strategy", safest)
        if richest is not safest:
            yield _strategy(reader, "most profitable strategy", richest)
        yield from comparisons.tail_sentences(reader, safest["strategy"])
    yield from mix.cautious_mix(reader, (mean, sd), when(reader))
    if rows := reader.first_point("comparison"):
        low, high = (
            pick(row[shown(reader, "sd_reduction")] for row in rows) for pick in (min, max)
        )
        yield (
            "At equal mean profit, adding the other strategies to the baseline lowers the standard "
            f"deviation by {low:z.0%} to {high:z.0%}{reader.at(rows[0])}."
        )
    yield from comparisons.frontier_sentences(reader)
    if rows := reader.first_point("netting"):
        best = max(rows, key=lambda row: row["saving_share"])
        saving = f"{best['saving_share']:.0%} of trading costs (under “{best['strategy']}”)"
        yield f"Hedging the book as one saves up to {saving}{reader.at(best)}."
    if reader.swept and (rows := reader.rows("strategies")):
        yield f"Over the sweep and the strategies, the mean profit {when(reader)} {reader.span(rows, mean)}."


def _strategy(reader: Reader, claim: str, row: Row) -> str:
    columns = (shown(reader, name) for name in ("mean", "sd", "q01"))
    mean, sd, worst = (reader.show(column, row[column]) for column in columns)
    return (
        f"The {claim}{reader.at(row)} is “{row['strategy']}”: its profit {when(reader)} has a mean "
        f"of {mean} and a standard deviation of {sd}, and is below {worst} one time in a hundred."
    )
