"""The tables that any kind of study may have: changes from the base, and a key that is solved for."""

from alm.report.figures import TEXT, Figure, Table, Unit

_AS_FIGURE = Unit("that of the row's figure", like="figure")

CHANGES = Table(
    "changes",
    "Change from the base, with 95% intervals",
    (
        Figure(
            "item", "Item", TEXT, "The strategy, λ, level or stress, if there are several.", True
        ),
        Figure("figure", "Figure", TEXT, "The column that is compared.", labels_row=True),
        Figure("base", "Base", _AS_FIGURE, "Its value in the base case."),
        Figure(
            "value",
            "In this case",
            _AS_FIGURE,
            "Its value in this case, optimised again and foreseeing any shocks.",
        ),
        Figure(
            "change",
            "Change",
            _AS_FIGURE,
            "The difference, on the same random numbers. Under shocks, it takes them as foreseen.",
            signed=True,
        ),
        Figure(
            "old_mix",
            "With the old mix",
            _AS_FIGURE,
            "The change if the base case's optimum is kept.",
            signed=True,
        ),
        Figure(
            "won_back", "From re-optimising", _AS_FIGURE, "The rest of the change.", signed=True
        ),
        Figure(
            "old_mix_allowed",
            "Old mix allowed",
            TEXT,
            "Whether the base case's mix is within this case's limits.",
        ),
        Figure(
            "held_base", "Base, mix held", _AS_FIGURE, "Under shocks: the base's value, mix held."
        ),
        Figure("held_value", "Mix held", _AS_FIGURE, "Under shocks: this case's value, mix held."),
        Figure(
            "held_change",
            "Change, mix held",
            _AS_FIGURE,
            "Their difference. Where the case or the base has shocks, this is the answer.",
            signed=True,
        ),
    ),
    main=("item", "change", "old_mix", "won_back", "old_mix_allowed"),
    main_errors=("change",),
)
SOLUTION = Table(
    "solution",
    "The value found",
    (
        Figure("key", "Key", TEXT, "The key that was solved for."),
        Figure("find", "Find", TEXT, "Whether its highest or its lowest value was wanted."),
        Figure("condition", "Condition", TEXT, "What had to hold."),
        Figure("solution", "Solution", Unit("that of the key", like="key"), "The value found."),
        Figure(
            "achieved",
            "Achieved",
            Unit("that of the condition's figure", like="condition"),
            "The condition's figure at that value.",
        ),
        Figure(
            "at_end_of_range",
            "At end of range",
            TEXT,
            "Whether the value is only the end of the range searched.",
        ),
    ),
    main=("key", "solution", "at_end_of_range"),
    main_errors=("solution",),
)
TABLES = (CHANGES, SOLUTION)
