"""Finds and reads study files. It imports nothing heavy, so that faults are reported at once."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from alm import machine
from alm.errors import InputError, unknown
from alm.files.reading import read_text

MAX_BYTES = 5_000_000
MAX_DEPTH = 12

# A path in double quotes whose backslashes were not doubled, as in "data\new.csv".
_WINDOWS_PATH = re.compile(
    r'"([^"\n]*(?<!\\)\\(?!\\)[^"\n]*\.(?:csv|tsv|txt|xlsx?|parquet|xml|xtbml))"', re.IGNORECASE
)


def examples() -> dict[str, Path]:
    """The shipped studies, by name."""
    return {
        path.stem: path
        for path in sorted(machine.shipped("models").glob("*.toml"), key=lambda p: p.stem)
    }


def find(study: str | Path) -> Path:
    """A study file, or else the example of that name."""
    path, shipped = Path(study), examples()
    if not path.is_file() and str(study) in shipped:
        return shipped[str(study)]
    if not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no study file {path}.")
        raise InputError(
            f"There is no file {path}, and it is an {unknown('example', str(study), shipped)}"
        )
    return path.absolute()


def read(path: Path) -> dict[str, Any]:
    """The keys of a study file."""
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    try:
        return parse(_WINDOWS_PATH.sub(lambda match: match[0].replace("\\", "/"), text))
    except InputError as error:
        curly = " Use straight quotes, not curly ones." * bool(re.search("= *[“”‘’]", text))
        raise InputError(f"{path.name}: {error}{curly}") from None


def parse(text: str) -> dict[str, Any]:
    """TOML, within the limit on nesting."""
    too_deep = InputError(f"it is nested beyond the limit of {MAX_DEPTH} levels.")
    if re.search(rf"^\s*\[*\s*(?:[\w-]+\.){{{MAX_DEPTH + 1}}}", text, re.MULTILINE):
        raise too_deep
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        hint = " Rates are decimals: 3% is 0.03." * bool(re.search(r"=[^#\"]*\d\s*%", line))
        raise InputError(f"{error}{': ' * bool(line)}{line}.{hint}") from None
    level: list[Any] = [keys]
    for _ in range(MAX_DEPTH + 1):
        nodes = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for node in nodes for child in node if isinstance(child, dict | list)]
    if level:
        raise too_deep
    return keys


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE. A value that is not TOML is text; a file is found from here."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set needs KEY=VALUE, as in fund.guarantee=0.02, not {setting!r}.")
    try:
        value = parse(f"value = {text}")["value"]
    except InputError as error:
        if text[0] in "[{":
            raise InputError(f"--set {key}: {error}") from None
        value = text
    if isinstance(value, str) and Path(value).suffix and os.path.isfile(value):  # noqa: PTH113
        value = str(Path(value).absolute())
    return key, value
