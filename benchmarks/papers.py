"""Whole commands, from the shell."""

import subprocess
import sys

from benchmarks.timing import race, seconds


def command(*words):
    return lambda: subprocess.run(
        [sys.executable, "-m", "alm", *words], check=True, capture_output=True
    )


def rows():
    yield "`alm --help`", "", seconds(*race(command("--help"))), ""
    yield (
        "`alm reproduce`, once compiled",
        "",
        seconds(*race(command("reproduce"), rounds=1)),
        "60 s",
    )
