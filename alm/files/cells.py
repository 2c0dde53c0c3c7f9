"""Turns the text of cells into numbers and names, as people type them."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from alm.files.writing import FORMULA_STARTS

DecimalMark = Literal[".", ","]
Unit = Literal["decimal", "percent", "per-mille", "per-10000", "per-100000"]

PADDING = " \t\r\n\u00a0\u202f\ufeff\u200b\x1a"

SHOWN_IN_PERCENT = " shown in %"
"""Follows a workbook's number that is stored as a decimal, and formatted as a percentage."""

MISSING = (
    *("", ".", "..", "...", "-", "–", "—", "NA", "N/A", "#N/A", "#NA", "n/a", "na", "n.a.", "ND"),
    *("NaN", "nan", "NAN", "null", "NULL", "Null"),
)
"""What publishers write where they have no number."""

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)

PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NUMBER_LIKE = re.compile(
    r"[(+\-−]?[$£€]?[\d.,' \u00a0\u202f]*\d[.,]?([eE][+-]?\d+)?(\s*[%$£€]| shown in %)?\)?"
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MONTH = "|".join((*MONTHS, "sept", *(month[:3] for month in MONTHS)))
_DATE_LIKE = re.compile(
    r"(\d{1,4}[-/.]\d\d?([-/.]\d{1,4})?|\d\d?[-/]\d{4}|\d{4}[- ]?[qm]\d\d?|q\d[- ]\d{4}"
    rf"|(?=.*\d)(\d{{1,4}}[-/. ]*)?({_MONTH})([-/., ]*\d{{1,4}}){{0,2}})([t ]+\d\d?:.*)?",
    re.IGNORECASE,
)
_IN_THOUSANDS = {
    form.format(sign) for sign in "$£€" for form in ("{}000", "{}'000", "({}000)", "({}'000)")
}
_NO_NUMBER = re.compile(r"#[A-Z/0_ ]+[!?]|[+-]?(?i:inf|infinity)")
_PER = r"(per[ -]?|[x×*] ?)"
_UNITS: dict[Unit, str] = {
    "percent": rf"%|percent(age)?|per ?cent|pct|{_PER}100",
    "per-mille": rf"‰|per[ -]?(mille?|thousand)|{_PER}(1[,. ]?000|10\^3)",
    "per-10000": rf"‱|bps|basis points|{_PER}(10[,. ]?000|10\^4)",
    "per-100000": rf"{_PER}(100[,. ]?000|100k|10\^5)",
}


def tidy(text: str) -> str:
    """A name without its padding, or the apostrophe that stops a spreadsheet running it."""
    text = text.strip(PADDING)
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


@functools.lru_cache(maxsize=50_000)
def key(name: str) -> str:
    """What two spellings of one name have in common."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", tidy(name)).casefold())


def words(name: str) -> list[str]:
    """The words of a name in lower case, whether it is spelt adjClose or Adj. Close."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", parted.casefold())


@functools.lru_cache(maxsize=50_000)
def bare(name: str) -> str:
    """A name's letters and digits, without a unit at its end: q(x) and qx (%) are both qx."""
    return "".join(words(split_unit(name)[0]))


def split_unit(heading: str) -> tuple[str, Unit | None]:
    """A heading such as Return (%), as its name and the unit that it states."""
    for unit, signs in _UNITS.items():
        pattern = rf"(|.*?[^\d\s])(^|[\s,_(\[]+|(?=[%‰×*]))(in )?({signs})( p\.?a\.?)?[)\]]?"
        if match := re.fullmatch(pattern, tidy(heading), re.IGNORECASE):
            return match[1], unit
    match = re.fullmatch(r"(1[0,. ]*0|10\^\d) ?[*×x]? ?(q.*)", tidy(heading), re.IGNORECASE)
    if match and (stated := units_within(f"per {match[1]}")):
        return match[2], stated[0]
    return heading, None


def units_within(text: str) -> list[Unit]:
    """The units that a title or a heading mentions anywhere. The % of "at 4%" is not one."""
    text = re.sub(
        r"\d ?(%|‰|per ?cent|pct|bps|basis points)", "", text.casefold().replace("_", " ")
    )
    return [
        unit
        for unit, signs in _UNITS.items()
        if re.search(rf"((?<![a-z\d])|(?<!\d)(?=[%‰×*]))({signs})(?![a-z\d]|[,. ]\d{{3}})", text)
    ]


def looks_numeric(text: str) -> bool:
    """Whether the text is a number under some convention."""
    return bool(_NUMBER_LIKE.fullmatch(text.strip(PADDING)))


def looks_like_date(text: str) -> bool:
    """Whether the text is a date, and could not be a number."""
    return bool(_DATE_LIKE.fullmatch(text.strip(PADDING))) and not re.fullmatch(PLAIN, tidy(text))


def is_value(text: str) -> bool:
    """Whether the text is a number, a date, or an open age such as 110+."""
    text = text.strip(PADDING)
    if text in _IN_THOUSANDS:
        return False
    return looks_numeric(text.removesuffix("+")) or bool(_DATE_LIKE.fullmatch(text))


def stands_for_value(text: str) -> bool:
    """Whether the text is an error, such as #NUM!, or says that a value is missing."""
    text = text.strip(PADDING)
    return bool(text) and (text in MISSING or bool(_NO_NUMBER.fullmatch(text)))


def stored_text(value: object, mark: DecimalMark | None) -> str:
    """A value from a workbook or Parquet, written so that no reading of it is in doubt."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)
    if _EITHER_WAY.fullmatch(text):
        text += "0"
    return text.replace(".", mark or ".")


def decimal_evidence(cells: Iterable[str]) -> tuple[DecimalMark | None, str | None]:
    """The decimal mark that most cells show, and a cell like 1,234 that could be read both ways."""
    votes: dict[DecimalMark, int] = {".": 0, ",": 0}
    doubtful = None
    for cell in (cell.strip(PADDING + "%$£€()") for cell in cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or not looks_numeric(cell) or cell.count(cell[last]) > 1:
            continue
        if _EITHER_WAY.fullmatch(cell):
            doubtful = cell
        else:
            votes["." if cell[last] == "." else ","] += 1
    return (max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None), doubtful


class Parsed(NamedTuple):
    """Arrow arrays with an entry for each cell."""

    numbers: Any
    """As written or stored. Null if missing or faulty."""
    signed: Any
    """Whether it has a % sign."""
    shown: Any
    """Whether it is a decimal that a workbook shows in per cent."""
    faulty: Any
    """Whether it is neither a number nor missing."""


def parse_numbers(text: Any, mark: DecimalMark) -> Parsed:
    """The numbers in a column of text."""
    text = pc.utf8_trim(pc.fill_null(text, ""), PADDING)
    missing = pc.is_in(text, pa.array(MISSING, text.type))
    shown = pc.ends_with(text, SHOWN_IN_PERCENT)
    text = pc.replace_substring(text, SHOWN_IN_PERCENT, "")
    text = pc.replace_substring_regex(pc.replace_substring(text, "−", "-"), r"^\((.*)\)$", r"-\1")
    text = pc.replace_substring_regex(text, "^(-?)[$£€] *|[ \u00a0]*[$£€]$", r"\1")
    signed = pc.ends_with(text, "%")
    text = pc.if_else(signed, pc.utf8_rtrim(pc.utf8_slice_codeunits(text, 0, -1), PADDING), text)
    separator = f"[{'.' if mark == ',' else ','}' \u00a0\u202f]"
    grouped = rf"^[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?$"
    text = pc.if_else(
        pc.match_substring_regex(text, grouped),
        pc.replace_substring_regex(text, separator, ""),
        text,
    )
    if mark == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    good = pc.match_substring_regex(text, PLAIN)
    numbers = pc.cast(pc.if_else(good, text, pa.scalar(None, text.type)), pa.float64())
    return Parsed(numbers, signed, shown, pc.invert(pc.or_(good, missing)))
