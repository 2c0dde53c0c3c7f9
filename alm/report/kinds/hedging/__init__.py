"""kind = "hedging"."""

from alm.report.kinds.hedging.charts import charts
from alm.report.kinds.hedging.present_values import either
from alm.report.kinds.hedging.sentences import sentences
from alm.report.kinds.hedging.tables import TABLES, arrange, words
from alm.report.reader import Kind

KIND = Kind(TABLES, sentences, charts, leading=either("mean", "sd"), words=words, arrange=arrange)
