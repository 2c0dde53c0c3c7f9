"""The command line. Each command imports what it needs, so that `alm --help` answers at once."""

import atexit
import gc
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

import alm
from alm import progress
from alm.errors import AlmError, InputError, require_known
from alm.files.writing import replacing
from alm.report.words import printable
from alm.studies import files

_OBJECTS_BETWEEN_COLLECTIONS = 500_000

app = typer.Typer(
    help="Asset and liability management of life insurance with guarantees. Start with: alm examples",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Study = Annotated[str, typer.Argument(help="A study file, or an example's name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, such as fund.guarantee=0.02. Repeatable."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON, at full precision.")]


def _say(message: str, error: bool = False) -> None:
    Console(stderr=error).print(Text(printable(message)), soft_wrap=True)


@contextmanager
def _working() -> Iterator[None]:
    """Show progress on standard error, and turn a failure into one message and an exit status."""
    from alm.report.progress_bars import progress_bars

    bars = progress_bars(Console(stderr=True))
    try:
        with bars, progress.shown_on(None if bars.disable else bars):
            yield
    except AlmError as error:
        _say(f"Error: {error}", error=True)
        raise typer.Exit(error.exit_status) from None
    except MemoryError:
        _say("Error: out of memory. Use fewer scenarios.", error=True)
        raise typer.Exit(InputError.exit_status) from None
    except KeyboardInterrupt:
        _say(
            "Interrupted. With --out, the same command resumes from the finished cases.", error=True
        )
        raise typer.Exit(130) from None


def _changes(settings: list[str] | None) -> dict[str, Any]:
    return dict(map(files.parse_setting, settings or []))


def _print_json(tables: Mapping[str, Any], **more: Any) -> None:
    from alm.studies.record import as_rows

    print(json.dumps({"tables": as_rows(tables)} | more))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"alm {alm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: Study,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write the tables, a workbook and a report here; resume from here."
        ),
    ] = None,
    as_json: Json = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to run cases on.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run cases on this Dask scheduler.")
    ] = None,
) -> None:
    """Run a study. Exit status: 0 done, 2 bad input, 3 infeasible or not solved."""
    with _working():
        changes = _changes(settings)
        results = alm.run(study, changes, out=out, workers=workers, scheduler=scheduler)
    if as_json:
        print(results.to_json())
    else:
        from alm.report.terminal import print_results

        print_results(Console(), results)
    if results.reused:
        _say(f"Reused {results.reused} of {len(results.cases)} cases from {out}.", error=True)
    for name, path in results.files.items():
        if path.name != name:
            _say(f"{name} was left as it is, and the new one is {path.name}.", error=True)
    if results.files:
        _say(f"Report: {results.files['report.html'].absolute()}", error=as_json)
    if results.failures:
        raise typer.Exit(2 if any(case["status"] == "invalid" for case in results.failures) else 3)


@app.command()
def examples() -> None:
    """List the shipped studies, by job."""
    found = files.examples()
    width = max(map(len, found))
    for job, names in files.JOBS.items():
        _say(f"{job}:")
        for name in names:
            _say(f"  {name:{width}}  {files.read(found[name])['title']}")
        _say("")
    _say("Run one with `alm run NAME`, or copy it to edit with `alm init NAME`.")


@app.command()
def init(
    example: Annotated[str, typer.Argument(help="An example's name.")],
    file: Annotated[
        Path | None, typer.Argument(help="The file to make. By default EXAMPLE.toml.")
    ] = None,
) -> None:
    """Copy an example, with its comments, to edit."""
    with _working():
        require_known("init", "example", [example], files.examples())
        source, target = files.examples()[example], file or Path(f"{example}.toml")
        text = source.read_text(encoding="utf-8")
        data = [path for path in source.parent.glob("*.csv") if f'"{path.name}"' in text]
        copies = {target: source} | {target.parent / path.name: path for path in data}
        for copy, original in copies.items():
            if copy.exists() and (copy == target or copy.read_bytes() != original.read_bytes()):
                raise InputError(f"{copy} already exists, and was left as it is.")
        for copy, original in copies.items():
            with replacing(copy) as draft:
                draft.write_bytes(original.read_bytes())
    _say(f"Wrote {', '.join(map(str, copies))}. Edit it, then: alm run {target}")


@app.command()
def scenarios(
    study: Annotated[
        str, typer.Argument(help="A study, an example, or a file with only [scenarios].")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write them as .csv, .parquet or .xlsx.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an HTML page with fan charts.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Summarise a study's scenarios, and write them to a file."""
    with _working():
        from alm.report.scenarios import GLOSSARY, scenario_report, shown, verdict
        from alm.report.terminal import print_notes, print_readings, print_tables
        from alm.scenarios import write_scenarios
        from alm.studies.base_scenarios import base_scenarios

        found, tables, inputs, read, notes = base_scenarios(study, _changes(settings))
        for path in (out, report):
            if path and path.resolve() in inputs:
                raise InputError(f"{path} is an input of this study, and was left as it is.")
        if out:
            write_scenarios(found, out)
        about = f"{len(found):,} scenarios of {found.years:g} years, in {found.steps} steps."
        about = " ".join([about, *verdict(tables)])
        if report:
            with replacing(report) as draft:
                title = f"Scenarios of {Path(study).stem}"
                draft.write_bytes(scenario_report(title, tables, about, read, notes).encode())
    if as_json:
        _print_json(tables, readings=read, notes=notes)
    else:
        _say(about)
        print_readings(Console(), read)
        print_tables(Console(), shown(tables), GLOSSARY)
        print_notes(Console(), notes)
    for path in filter(None, (out, report)):
        _say(f"Wrote {path}", error=as_json)


@app.command()
def fit(
    history: Annotated[Path, typer.Argument(help="A file of dated prices or returns.")],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="lognormal or two-regime.")
    ] = "lognormal",
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key for reading it, such as first_year=1950."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print a [scenarios] section fitted to a history."""
    with _working():
        from alm.files.reading import RunCache, readings, using
        from alm.report.fits import compare, section
        from alm.scenarios import History
        from alm.studies.keys import apply

        with using(cache := RunCache()):
            chosen, table, notes = compare(
                History(**apply({}, _changes(settings)) | {"file": history}), model
            )
    if as_json:
        _print_json(
            {"fits": table},
            scenarios=chosen.model_dump(exclude_unset=True) | {"model": model},
            readings=readings(cache),
            notes=notes,
        )
    else:
        print(section(chosen, table))
    for line in readings(cache):
        _say(f"Read {line}", error=True)
    for note in notes:
        _say(f"Note: {note}", error=True)


@app.command()
def reproduce(
    paper: Annotated[
        str | None, typer.Argument(help="One paper, such as sator-1976. By default all five.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Monthly market history, for Turner's table."),
    ] = None,
    as_json: Json = False,
    brief: Annotated[
        bool, typer.Option("--brief", help="Print only the counts, and what is unexplained.")
    ] = False,
) -> None:
    """Print the papers' figures beside ours."""
    with _working():
        from alm.report.reproduction import print_reproduction
        from alm.reproduce import reproduce_papers

        tables = reproduce_papers(paper, history)
    if as_json:
        _print_json(tables)
    else:
        print_reproduction(Console(), tables, brief)


def main() -> None:
    """The `alm` command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page lacks λ, which must not be fatal
            stream.reconfigure(errors="replace")
    # Imports make many objects that last. Searching them for garbage would take a fifth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    app(prog_name="alm")
