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
MAX_WORD = 1000
"""The most characters in a key or a number."""

# These patterns never give back what they have matched, and a string that is not closed runs to
# the end of its line or file. So the time that they take is in proportion to the text.
_COMMENT = r"#[^\n]*+"
_LONG_STRING = r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}' + r"|'{3}(?:[^']++|'(?!''))*+'{0,5}"
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?' + r"|'[^'\n]*+'?"
_WORD = r"[\w-]++"
_PART = f"(?>{_WORD}|{_STRING})"
_TOKEN = re.compile(
    rf"{_COMMENT}|{_LONG_STRING}|(?P<deep>{_PART}(?:[ \t]*+\.[ \t]*+{_PART}){{{MAX_DEPTH + 1}}})"
    rf"|(?P<string>{_STRING})|(?P<word>{_WORD})"
)
_DATA_FILE = re.compile(r'"[^"]*\.(?:csv|tsv|txt|xlsx?|parquet|xml|xtbml)"', re.IGNORECASE)
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\)")
_TOO_DEEP = f"it is nested beyond the limit of {MAX_DEPTH} levels."
_FILE_KEYS = {"file", "table", "history", "profits", "mortality", "lapse"}


JOBS = {
    "The best asset mix for a with-profits fund": (
        *("with-profits", "italian-policy", "in-force", "risk-limits", "dynamic-mix"),
        *("out-of-sample", "two-methods", "balance-sheet", "solvency-ii"),
        *("italian-fund", "french-fund"),
    ),
    "Pricing, hedging and reserving for equity-linked guarantees": (
        *("pricing", "withdrawal-fee", "hedging-single", "hedging-monthly", "hedging-frontier"),
        *("hedging-costs", "hedging-optimal", "hedging-book", "mix-moments", "risk-premium"),
        *("tail-reserves", "guarantee-book"),
    ),
    "What if: regulation, stresses and product design": (
        *("solvency-2027", "euro-curve", "solvency-margin", "italian-reserving", "property-ban"),
        *("stress-test", "hedging-stress", "highest-guarantee", "fair-participation"),
    ),
}
"""The examples for each job, in the order in which to try them."""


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
        return parse(text)
    except InputError as error:
        hint = " Use straight quotes, not curly ones." if re.search("= *+[“”‘’]", text) else ""
        raise InputError(f"{path.name}: {error}{hint}") from None


def parse(text: str) -> dict[str, Any]:
    """TOML, within the limits on nesting and on the length of keys."""
    text = _TOKEN.sub(_screen, text)
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(_with_line(str(error), text)) from None
    _check_nesting(keys, 0)
    return keys


def _screen(token: re.Match[str]) -> str:
    """Refuse what tomllib would be slow to read, and mend a Windows path with single backslashes."""
    text = token[0]
    if token["string"] and _DATA_FILE.fullmatch(text) and _LONE_BACKSLASH.search(text):
        return text.replace("\\", "/")
    if token["deep"]:
        fault = _TOO_DEEP
    elif token["word"] and len(text) > MAX_WORD:
        fault = f"a key or number is over the limit of {MAX_WORD:,} characters."
    else:
        return text
    line = token.string.count("\n", 0, token.start()) + 1
    raise InputError(f"line {line}: {fault}")


def _with_line(message: str, text: str) -> str:
    """tomllib's message, with the line that it speaks of."""
    found = re.search(r"\(at line (\d+), column \d+\)$", message)
    line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
    if not line:
        return f"{message}."
    hint = " Rates are decimals: 3% is 0.03." if re.search(r"=[^#\"]*\d\s*%", line) else ""
    return f"{message}: {line}.{hint}"


def _check_nesting(node: Any, depth: int) -> None:
    if not isinstance(node, dict | list):
        return
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(node, dict):
        for key in node:
            _check_key(key)
    for child in node.values() if isinstance(node, dict) else node:
        _check_nesting(child, depth + 1)


def _check_key(key: str) -> None:
    """A key in quotes is one level to TOML, but sweeps, cases and --set split it at its dots."""
    if len(key) > MAX_WORD:
        raise InputError(f"the key {key[:40]!r}... is over the limit of {MAX_WORD:,} characters.")
    if len(re.findall(r'"[^"]*"|[^."]+', key)) > MAX_DEPTH + 1:
        raise InputError(f"the key {key[:40]!r}...: {_TOO_DEEP}")


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE. A value that is not TOML is text; a file is found from here."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set needs KEY=VALUE, as in fund.guarantee=0.02, not {setting!r}.")
    try:
        _check_key(key)
    except InputError as error:
        raise InputError(f"--set: {error}") from None
    try:
        value = parse(f"value = {text}")["value"]
    except InputError as error:
        if text[0] in "[{":
            raise InputError(f"--set {key}: {error}") from None
        value = text
    return key, _found_here(key, value)


def _found_here(key: str, value: Any) -> Any:
    """The value, with a full path for each file that it names in the working folder."""
    if isinstance(value, dict):
        return {name: _found_here(f"{key}.{name}", inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [_found_here(key, item) for item in value]
    if isinstance(value, str):
        path, parts = Path(value.replace("\\", "/")), key.replace('"', "").split(".")
        # Under other keys, a bare word is a name even if some file shares it.
        names_a_file = path.suffix or parts[-1] in _FILE_KEYS or parts[-2:-1] == ["files"]
        if names_a_file and os.path.isfile(path):  # noqa: PTH113 (never raises)
            return str(path.absolute())
    return value
