"""kind = "with-profits"."""

from alm.report.kinds.with_profits.capital_tables import RISKS_BY_STRESS
from alm.report.kinds.with_profits.charts import charts
from alm.report.kinds.with_profits.sentences import afterwords, sentences
from alm.report.kinds.with_profits.solvency import focus, key_heading
from alm.report.kinds.with_profits.tables import ASSETS_BY_CASE, TABLES, arrange, words
from alm.report.reader import Kind

KIND = Kind(
    TABLES,
    sentences,
    charts,
    leading=("ce_annual", "solvency_ratio", "guarantee_cost"),
    words=words,
    arrange=arrange,
    views=(ASSETS_BY_CASE, RISKS_BY_STRESS),
    afterwords=afterwords,
    key_heading=key_heading,
    focus=focus,
)
