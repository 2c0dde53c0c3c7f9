"""Running a study, and its results: the record joined to the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from alm.studies.folder import Folder
from alm.studies.record import Record, read_record, stored_form


@dataclass(eq=False, repr=False)
class Results(Record):
    """The tables of a study, by name: `results["optimum"]`, or `results.tables["optimum"]`."""

    files: dict[str, Path] = field(default_factory=dict)
    """Where `save` put each file, such as "report.html"."""

    def summary(self) -> str:
        """The answer in a few plain sentences."""
        from alm.report.answer import sentences
        from alm.report.reader import Reader

        return " ".join(sentences(Reader(self)))

    def charts(self) -> dict[str, Any]:
        """The report's charts as Plotly figures, by name."""
        from alm.report.charts import charts
        from alm.report.reader import Reader

        return {name: chart.figure() for name, chart in charts(Reader(self)).items()}

    def save(self, folder: str | Path) -> Path:
        """Write the tables, the workbook, the report and the record. Gives the report's path."""
        import tomli_w

        from alm.report import page, spreadsheets
        from alm.report.reader import Reader

        reader = Reader(self)
        contents = {f"{name}.csv": spreadsheets.csv(table) for name, table in self.tables.items()}
        contents["results.xlsx"] = spreadsheets.workbook(reader)
        contents["resolved-study.toml"] = tomli_w.dumps(self.study).encode()
        contents["results.json"] = stored_form(self)
        contents["report.html"] = page.report(reader).encode()
        self.files = Folder(folder).publish(contents, {str(Path(p).resolve()) for p in self.inputs})
        return self.files["report.html"]

    def __repr__(self) -> str:
        return f"{self.title}\n{self.summary()}\nTables: {', '.join(self.tables)}"

    def _repr_html_(self) -> str:
        from alm.report import page

        return page.fragment(self)


def run(
    study: str | Path | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Run a study: a file, an example's name, or a mapping with a study file's keys.

    Args:
        study: the study. In a mapping, a section may be the Python object that it describes.
        changes: dotted keys to set, as `--set` does.
        out: a folder for the tables, the workbook and the report. Each case is saved there as it
            finishes, and is not run again unless something that it depends on has changed.
        workers: how many processes to use. By default as many as pay for their start.
        scheduler: the address of a Dask scheduler to run the cases on.

    A study of one case raises its failure. With several, each failure is reported in its row.
    """
    from alm.studies.runner import run_study

    results = Results(**vars(run_study(study, changes or {}, out, workers, scheduler)))
    if out is not None:
        results.save(out)
    return results


def load(path: str | Path) -> Results:
    """The results that a run saved: give its folder, or its results.json."""
    return Results(**vars(read_record(path)))
