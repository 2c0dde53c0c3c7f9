"""kind = "reserves"."""

from collections.abc import Iterator

from alm.report.kinds.reserves import deficiency, risk_premium
from alm.report.reader import Charts, Kind, Reader


def _sentences(reader: Reader) -> Iterator[str]:
    yield from risk_premium.sentences(reader)
    yield from deficiency.sentences(reader)


def _charts(reader: Reader) -> Charts:
    yield from risk_premium.charts(reader)
    yield from deficiency.charts(reader)


KIND = Kind(
    (risk_premium.RISK_PREMIUM, risk_premium.RESERVES, *deficiency.TABLES),
    _sentences,
    _charts,
    leading=("net_risk_premium", "option_price", "reserve", "capital"),
    words=deficiency.words,
    arrange=deficiency.arrange,
)
