"""What a new user does first. `make lowest` runs this on the oldest libraries that are allowed."""

import subprocess
import sys

import openpyxl
import pytest
import xlsxwriter

import alm
from alm.scenarios import ScenarioFile, Wilkie, write_scenarios
from alm.studies import files


@pytest.mark.parametrize("command", ["", "run", "init", "scenarios", "fit", "reproduce"])
def test_help(cli, command):
    result = cli(*command.split(), "--help")
    assert result.exit_code == 0 and "Usage:" in result.stdout


@pytest.mark.parametrize("example", files.examples())
def test_an_example_runs(cli, tmp_path, example):
    keys, settings = files.read(files.find(example)), []
    for section in ("scenarios", "validation", "tuning"):
        if keys.get(section, {}).get("count", 0) > 512:
            settings += ["--set", f"{section}.count=512"]
    result = cli("run", example, *settings, "--out", "out")
    assert result.exit_code == 0, result.output
    assert alm.load(tmp_path / "out").title == keys["title"]


def test_a_workbook_is_read_back_and_its_text_stays_text(tmp_path):
    scenarios = Wilkie(count=5).generate()
    write_scenarios(scenarios, tmp_path / "s.xlsx")
    found = ScenarioFile(file=tmp_path / "s.xlsx").read()
    assert found.returns == pytest.approx(scenarios.returns)
    titles = ["=1+1", "{=1+1}", "<r><t>a</t></r></si><si><r><f>1+1</f></r>"]
    for title in titles:
        alm.run("mix-moments", {"title": title}, out=tmp_path)
        cell = openpyxl.load_workbook(tmp_path / "results.xlsx")["summary"]["A1"]
        assert (cell.data_type, cell.value) == ("s", title)


def test_a_stray_cell_in_a_workbooks_far_corner_is_refused(tmp_path):
    """In a process of its own, because an old python-calamine ends it."""
    path = tmp_path / "history.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("XFD1048576", 1)
    run = subprocess.run([sys.executable, "-m", "alm", "fit", path], capture_output=True, text=True)
    assert run.returncode == 2 and "limit" in run.stderr
