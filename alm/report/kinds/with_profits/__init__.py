"""kind = "with-profits"."""

from alm.report.kinds.with_profits.charts import charts
from alm.report.kinds.with_profits.sentences import sentences
from alm.report.kinds.with_profits.tables import TABLES, words
from alm.report.reader import Kind

KIND = Kind(
    TABLES,
    sentences,
    charts,
    leading=("ce_annual", "guarantee_cost"),
    words=words,
    key_headings={"fund.equity_ratio": "Solvency margin"},
)
