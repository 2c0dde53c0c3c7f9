"""Changes a study's keys by their dotted names, for --set, sweeps and cases."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from alm.curves.curve import SOURCES, expand_curve
from alm.decrements.decrement import expand, expand_for_one_sex
from alm.errors import InputError, unknown
from alm.files.cells import key as spelling
from alm.spec import Spec

# Changing one of these keys changes what the table is, so only the keys listed are carried over.
_SWITCHES = {
    "rule": {"name", "volatility"},
    "model": {"count", "years", "seed", "sampling", "draw", "risk_free", "benchmark"},
    "file": {"years", "risk_free", "benchmark"},
    "files": {"years", "risk_free", "benchmark"},
}
# Naming another file drops the keys that picked the old one's table, rows and columns. The keys that
# say how files of a kind are written, such as unit, carry over.
_PICKS = {"part", "header_row", "where", "column", "columns"}
_FILE_KEYS = {
    ("scenarios", "file"): _PICKS - {"columns"},
    ("scenarios", "files"): _PICKS - {"columns"},
    ("history", "file"): _PICKS - {"column"},
    ("book", "file"): _PICKS | {"sex_codes"},
    ("holdings", "file"): _PICKS,
    ("mix", "profits"): _PICKS,
}
_DECREMENTS = ("lapse", "mortality", "male", "female")
_FIRST = {*_SWITCHES, "profits", "rates", "table", "calibration", *SOURCES}
# The keys of these tables are a user's own names, which may hold dots.
_BY_NAME = ("min", "max", "shift", "scale", "crash", "expected_returns", "where", "sex_codes")
# These tables are one value each: a change replaces them, and does not merge with them.
_WHOLE = {"weights", "current", "safe", "growth", "columns", "files", "sweep", "tune"}
_NEUTRAL = {"shift": 0, "crash": 0, "scale": 1, "start": "neutral", "dynamic": True}

_MOST_PARTS = 24

Change = tuple[tuple[str, ...], Any]


def split(key: str) -> tuple[str, ...]:
    """The parts of a dotted key. A part in quotes may hold dots."""
    parts = tuple(quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|([^."]+)', key))
    if len(parts) > _MOST_PARTS:
        raise InputError(f"The key {key[:40]}... has more than {_MOST_PARTS} parts.")
    return parts


def flatten(changes: Mapping[str, Any], start: tuple[str, ...] = ()) -> Iterator[Change]:
    """Each value with its full path, whether it was written dotted or nested."""
    for key, value in changes.items():
        by_name = bool(start) and start[-1] in _BY_NAME
        path = start + ((key,) if by_name else split(key))
        if not path:
            raise InputError(f"{key!r} is not a key.")
        if isinstance(value, dict) and value and path[-1] not in _WHOLE:
            yield from flatten(value, path)
        else:
            yield path, value


def apply(study: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the study with these changes."""
    changed = dict(study)
    for path, value in sorted(flatten(changes), key=_precedence):
        if path[0] == "sweep" and len(path) > 2:  # a sweep's own keys are dotted
            path = ("sweep", ".".join(path[1:]))
        changed = _assign(changed, "", path, value, ".".join(path))
    _check_swept_files(changed)
    return changed


def _check_swept_files(study: Mapping[str, Any]) -> None:
    """Refuse a sweep over files that would drop, for every one of them, a key that the study gives."""
    sweep = study.get("sweep")
    swept = [path for path, _ in flatten(sweep)] if isinstance(sweep, Mapping) else []
    for path in swept:
        dropped = _FILE_KEYS.get((path[-2], path[-1]), set()) if len(path) > 1 else set()
        if path[-1] == "table":
            dropped = (_PICKS - {"part"}) | {"ages"}
        node: Any = study
        for name in path[:-1]:
            node = dict(node).get(name) if isinstance(node, Mapping | Spec) else None
        for key, value in dict(node).items() if isinstance(node, Mapping | Spec) else ():
            place = (*path[:-1], key)
            if key in dropped and value and place not in swept:
                raise InputError(
                    f"sweep: changing {'.'.join(path)} drops {'.'.join(place)}. To keep it, put it "
                    f'in the sweep too, as a list of one value: "{".".join(place)}" = [...].'
                )


def _precedence(change: Change) -> tuple[int, bool]:
    """A table is set before its keys, and what kind of table it is before the others."""
    return len(change[0]), change[0][-1] not in _FIRST


def _assign(node: Any, name: str, path: tuple[str, ...], value: Any, whole: str) -> Any:
    if not path:  # naming the rule that is there already leaves its keys alone
        same_rule = isinstance(node, dict) and isinstance(value, str) and node.get("rule") == value
        return node if same_rule else value
    key, rest = path[0], path[1:]
    if isinstance(node, Spec):
        given = {field: getattr(node, field) for field in node.model_fields_set}
        if not (key in _SWITCHES and not rest):
            return type(node)(**_assign(given, name, path, value, whole))
        node = node.model_dump(exclude_none=True)
    if name == "strategies" and isinstance(node, list | tuple):
        tables = [dict(item) if isinstance(item, Spec | dict) else {"rule": item} for item in node]
        names = [str(table.get("name") or table.get("rule")) for table in tables]
        if key not in names:
            raise InputError(f"{whole}: {unknown('strategy', key, names)}")
        return [
            _assign(item, "strategy", rest, value, whole) if label == key else item
            for item, label in zip(node, names, strict=True)
        ]
    table = _as_table(node, name, whole)
    if name in ("where", "columns") and not rest:  # Year and year are one column
        return {x: v for x, v in table.items() if x == key or spelling(x) != spelling(key)} | {
            key: value
        }
    if not rest and table.get(key):
        dropped = _FILE_KEYS.get((name, key), set())
        table = {other: x for other, x in table.items() if other not in dropped}
    if name == "curve" and not rest:
        table = _without_other_quotes(table, key, value)
    if key in _SWITCHES and not rest and _switches(table, name, key, value):
        table = {other: x for other, x in table.items() if other in _SWITCHES[key]}
    if name in _DECREMENTS and key in ("rates", "table"):
        table = {other: x for other, x in table.items() if other == "multiplier"}
    if name == "fund" and key == "bonus" and rest and key not in table:
        table["bonus"] = {"rule": "working-party"}
    return table | {key: _assign(table.get(key), key, rest, value, whole)}


def _without_other_quotes(curve: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A curve's keys, less those that a new source of quotes replaces."""
    if key == "calibration" and curve.get(key) != value:
        return {}
    if key not in SOURCES or curve.get(key):
        return curve
    dropped = {*SOURCES, *(("maturities", "llfr_weights") if key in ("rate", "file") else ())}
    return {other: x for other, x in curve.items() if other not in dropped}


def _switches(table: Mapping[str, Any], name: str, key: str, value: Any) -> bool:
    if key == "rule":
        return bool(table.get("rule", value) != value)
    return name == "scenarios" and bool(table.get("model") != (value if key == "model" else None))


def _as_table(node: Any, name: str, whole: str) -> dict[str, Any]:
    """The table that a value is short for."""
    if node is None or (not isinstance(node, dict) and node == _NEUTRAL.get(name, {})):
        return {}
    if name in ("lapse", "mortality"):
        node = expand(node)
    elif name == "curve":
        node = expand_curve(node)
    elif name in ("male", "female"):
        node = expand_for_one_sex(node)
    elif isinstance(node, str) and name in ("bonus", "reserving", "strategy", "history"):
        node = {"file" if name == "history" else "rule": node}
    if not isinstance(node, dict):
        raise InputError(f"{whole}: {name} is {node!r:.40}, not a table. Set it as a whole.")
    return dict(node)
