"""The answer to a with-profits study."""

from collections.abc import Iterator

from alm.report.reader import Reader, mix_in_words
from alm.report.words import missing, number


def sentences(reader: Reader) -> Iterator[str]:
    """The mix, what it earns and costs, the limits that bind, and how it fares out of sample."""
    if not (rows := reader.rows("optimum")):
        return
    best = max(rows, key=lambda row: row["ce_annual"])
    which = "best" if best["status"] == "optimal" else "given"
    if "dynamic" in reader.tables:
        which += " opening"
    mix = f"{which} mix is {mix_in_words(best)}."
    earned = reader.span(rows, "ce_annual")
    varies = earned.startswith("ranges")
    if not varies:
        yield f"The {mix}"
    yield (
        "Shareholders' excess return on equity, a year above cash and as a certainty equivalent, "
        f"{earned}."
    )
    if varies:
        yield f"Where it is highest, the {mix}"
    cost = reader.span(rows, "guarantee_cost")
    yield f"The cost of the guarantee, as a share of the opening liability, {cost}."
    if reader.swept == ["solver.method"] and len(rows) == 2:
        gap = abs(rows[0]["ce_annual"] - rows[1]["ce_annual"])
        yield f"The two methods' excess returns differ by {gap:.0e}."
    if len(rows) == 1:
        yield f"Shareholders must put in more capital in {best['injection_chance']:.0%} of scenarios."
        yield from _limits(reader)
    yield from _out_of_sample(reader)


def _limits(reader: Reader) -> Iterator[str]:
    binding = [row for row in reader.rows("limits") if row["binding"]]
    binding.sort(key=lambda row: -abs(row["shadow_price"]))
    for row in binding[:3]:
        yield (
            f"The limit “{row['limit']}” binds: at the margin, easing it by 0.01 adds "
            f"{abs(row['shadow_price']):.3f} points to the excess return."
        )
    if len(binding) > 3:
        yield f"In all, {len(binding)} limits bind: see the table “limits”."


def _out_of_sample(reader: Reader) -> Iterator[str]:
    for row in reader.first_point("validation"):
        earned = f"{row['ce_annual']:.2%} a year above cash"
        text = f"On {row['scenarios']:,} fresh scenarios the mix earns {earned}"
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
