"""Every example in the README and the manual runs."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from alm import InputError
from alm.studies.plan import Plan
from alm.unit_linked import Position
from alm.with_profits import Accounts, Year
from tests.curves.test_reading import by_country, workbook

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "Wilkie(count=50)": "Wilkie(count=20, years=4)",
    "Wilkie(count=300)": "Wilkie(count=100, years=4)",
    "Wilkie(count=30)": "Wilkie(count=10, years=4)",
    "Validation(replications=2)": "Validation(count=256, replications=2)",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def is_valid_in_some_study(keys):
    for example in ("out-of-sample", "hedging-single", "tail-reserves", "pricing", "solvency-2027"):
        with suppress(InputError):
            return bool(Plan(example, keys).cases)
    return False


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_the_examples_run(page, cli, write, small_studies):
    returns = np.random.default_rng(0).standard_t(4, 300) / 30
    write(
        "history.csv",
        pd.DataFrame(
            {"date": pd.date_range("1990", periods=300, freq="MS"), "return": returns}
        ).to_csv(),
    )
    for block in blocks(page, "csv"):
        folder = write("policies.csv", block).parent
        sheets = {"RFR_spot_no_VA": by_country(0.025)}
        workbook(folder / "EIOPA_RFR_20251231_Term_Structures.xlsx", sheets)
    for block in blocks(page, "toml"):
        keys = tomllib.loads(block)
        if "kind" in keys:
            study = write("study.toml", block)
            if "alm run study.toml" not in "".join(blocks(page, "sh")):
                assert cli("run", study).exit_code == 0
        else:
            assert is_valid_in_some_study(keys), block
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("alm ") and not re.search("--scheduler|reproduce", line):  # tested apart
            assert cli(*shlex.split(line, comments=True)[1:]).exit_code == 0, line
    code = re.sub(r"count=\d[\d_]{3,}", "count=256", "\n".join(blocks(page, "python")))
    for written, smaller in SMALLER.items():
        code = code.replace(written, smaller)
    if "\nclass " in code:  # its rules would join their families for the rest of this process
        run = subprocess.run(
            [sys.executable, write("example.py", code)], capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
    elif code:
        runpy.run_path(str(write("example.py", code)))


@pytest.mark.parametrize("name", ["keys", "figures"])
def test_the_generated_pages_are_up_to_date(name):
    written = (ROOT / f"docs/{name}.md").read_text(encoding="utf-8")
    assert runpy.run_path(ROOT / f"docs/write_{name}.py")["page"]() == written


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_manual_lists_all_that_a_rule_can_see():
    manual = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    assert not [
        x for x in (*Position._fields, *Year._fields, *Accounts._fields) if f"`{x}`" not in manual
    ]
