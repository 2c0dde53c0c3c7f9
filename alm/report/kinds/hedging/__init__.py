"""kind = "hedging"."""

from alm.report.kinds.hedging.charts import charts
from alm.report.kinds.hedging.sentences import sentences
from alm.report.kinds.hedging.tables import TABLES, arrange, words
from alm.report.reader import Kind

KIND = Kind(TABLES, sentences, charts, leading=("mean", "sd"), words=words, arrange=arrange)
