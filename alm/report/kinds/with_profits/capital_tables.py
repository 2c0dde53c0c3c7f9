"""The tables of a with-profits study under Solvency II."""

import pandas as pd

from alm.report.figures import A_YEAR, TEXT, Figure, Table, Unit

TODAY = Unit("money today")
_OF_SCR = Unit("% of the SCR", percent=True, places=1)

RATIO = Figure("solvency_ratio", "Solvency ratio", _OF_SCR, "Own funds over the SCR.")
_OWN_FUNDS = Figure(
    "own_funds",
    "Own funds",
    TODAY,
    "The value to shareholders, less the risk margin and deferred tax.",
)
_SCR = Figure("scr", "SCR", TODAY, "The solvency capital requirement, by the standard formula.")
HEADLINE = (
    Figure(
        "risk_margin", "Risk margin", TODAY, "The cost of holding life and operational capital."
    ),
    Figure(
        "deferred_tax",
        "Deferred tax",
        TODAY,
        "The tax on what own funds have gained over the accounts. An asset is negative.",
    ),
    _OWN_FUNDS,
    _SCR,
    Figure("mcr", "MCR", TODAY, "The minimum capital requirement, without its absolute floor."),
    RATIO,
)


_LEADING_RISKS = ("interest", "equity", "property", "spread", "lapse", "expense", "life", "basic")
RISKS_BY_STRESS = Table(
    "risks_by_stress",
    "Net capital by risk, after each stress",
    (
        Figure("stress", "Stress", TEXT, "Its name in `capital.stresses`.", labels_row=True),
        *(
            Figure(
                f"net_{x}", x.capitalize(), TODAY, f"The net figure for {x} in `stress_capital`."
            )
            for x in _LEADING_RISKS
        ),
    ),
    main=tuple(f"net_{x}" for x in _LEADING_RISKS[:5]),
    focused=True,
)


def risks_by_stress(
    capital: pd.DataFrame, stressed: pd.DataFrame, labels: list[str]
) -> pd.DataFrame:
    """Those two tables with a row for each stress, after one for none."""
    rows = pd.concat([capital.assign(stress="(none)"), stressed])
    first, *others = (rows[rows["risk"] == risk].reset_index(drop=True) for risk in _LEADING_RISKS)
    columns = {
        f"net_{x}{end}": own[f"net{end}"]
        for x, own in zip(_LEADING_RISKS, [first, *others], strict=True)
        for end in ("", "_se")
    }
    return first[[*labels, "stress"]].assign(**columns)


def _sides(gross: str, net: str) -> tuple[Figure, Figure]:
    return Figure("gross", "Gross", TODAY, gross), Figure("net", "Net", TODAY, net)


def tables(sheet: Table, optimum: Table) -> tuple[Table, ...]:
    """The tables, which share some figures with those two."""
    shared = {figure.column: figure for table in (sheet, optimum) for figure in table.figures}
    weights, earned = shared["weight.<asset>"], shared["ce_annual"]
    mix = "Today's, from the holdings or `portfolio.current`; this study's; or the best without the limit."
    gain = "Its excess return, less that of this study's mix."
    risk = (
        "A risk or a module. The adjustments for cuts in bonuses and for tax, operational risk and "
        "the SCR have one figure, which both columns show."
    )
    by_risk = (
        Figure("risk", "Risk", TEXT, risk, labels_row=True),
        *_sides(
            "The capital if discretionary benefits kept their value.",
            "The capital once the bonus rules have reacted.",
        ),
    )
    stress = Figure("stress", "Stress", TEXT, "Its name in `capital.stresses`.", labels_row=True)
    step = "What is changed, on top of the steps before. Until the last, the base's mix is kept."
    return (
        Table(
            "mixes",
            "The mixes side by side",
            (
                Figure("mix", "Mix", TEXT, mix, labels_row=True),
                RATIO,
                earned,
                Figure("return_change", "Return against this mix", A_YEAR, gain, signed=True),
                shared["shareholder_value"],
                Figure(
                    "lowest_stressed_ratio",
                    "Lowest ratio under stress",
                    _OF_SCR,
                    "The solvency ratio after the worst of `capital.stresses`.",
                ),
                weights,
            ),
            main=("solvency_ratio", "ce_annual", "lowest_stressed_ratio", "weight"),
            main_errors=("solvency_ratio", "ce_annual"),
            focused=True,
        ),
        Table(
            "capital",
            "Capital, risk by risk",
            by_risk,
            focused=True,
        ),
        Table(
            "losses",
            "The loss under each shock",
            (
                Figure(
                    "shock",
                    "Shock",
                    TEXT,
                    "A life shock that strikes no policy shows 0.",
                    labels_row=True,
                ),
                *_sides(
                    "The loss if discretionary benefits kept their value.",
                    "The fall in the value to shareholders. A gain is negative.",
                ),
            ),
            focused=True,
        ),
        Table(
            "contributions",
            "Contributions to market capital",
            (
                Figure("asset", "Asset", TEXT, "An asset, or the policies.", labels_row=True),
                Figure("weight", "Weight", weights.unit, "The asset's weight."),
                *_sides("Its part of gross market capital.", "Its part of net market capital."),
            ),
            focused=True,
        ),
        Table(
            "stresses",
            "After each stress",
            (
                stress,
                shared["assets"],
                shared["best_estimate"],
                *HEADLINE,
            ),
            main=("own_funds", "scr", "solvency_ratio"),
            main_errors=("own_funds", "scr", "solvency_ratio"),
            focused=True,
        ),
        Table(
            "stress_capital",
            "Capital after each stress, risk by risk",
            (stress, *by_risk),
            bulky=True,
            focused=True,
        ),
        Table(
            "regime_steps",
            "From the base's regime to this case's",
            (
                Figure("step", "Step", TEXT, step, labels_row=True),
                RATIO,
                _OWN_FUNDS,
                _SCR,
                earned,
                Figure(
                    "ratio_change",
                    "Change in the ratio",
                    Unit("points of the SCR", percent=True, places=1),
                    "That of this step.",
                    signed=True,
                ),
            ),
            main=("solvency_ratio", "ratio_change", "ce_annual"),
            main_errors=("solvency_ratio", "ratio_change", "ce_annual"),
            focused=True,
        ),
    )
