"""Every chart that a study's tables call for."""

from alm.report import calibration, comparisons, drawing
from alm.report.panels import panels
from alm.report.plotly_data import Chart
from alm.report.reader import Reader


def charts(reader: Reader) -> dict[str, Chart]:
    """The charts by name. If some cases failed, each says that they are not in it."""
    failed = len(reader.record.failures)
    remark = (
        f"No optimum is drawn for the {failed} of {len(reader.record.cases)} cases that failed"
        if failed
        else ""
    )
    found = [*comparisons.charts(reader), *reader.kind.charts(reader)]
    for panel in panels(reader, "swaptions"):
        fits = calibration.charts(panel.rows, panel.place)
        found += [(name + panel.ending, chart) for name, chart in fits]
    return {name: drawing.finish(chart, remark) for name, chart in found}
