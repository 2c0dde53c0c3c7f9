"""The lines of the holdings as columns, whose faults are reported by place, and their checks."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Self

import numpy as np
import pandas as pd

from alm.errors import InputError, require_known
from alm.files.cells import key
from alm.files.choosing import toml_key
from alm.files.reading import warn
from alm.files.table import counted
from alm.scenarios.hull_white import AssetType
from alm.spec import Array
from alm.with_profits.holdings.keys import MAX_COUPON, MAX_MATURITY, Holdings

SECTION = "fund.holdings"
TERMS = ("nominal", "coupon", "maturity")
Types = Mapping[str, AssetType]
"""The study's assets, in their order."""

BLANK_CURES = {
    "nominal": "Give what it repays.",
    "coupon": "Give 0 for a zero-coupon bond, and today's rate for a floating one.",
    "maturity": "For a perpetual bond, give the date of its call.",
}


@dataclass(frozen=True)
class Lines:
    """A column for each key of a line. The index is the row's number in the file, or the line's."""

    frame: pd.DataFrame
    file: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The file's heading for each key."""

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.frame[name])

    def take(self, chosen: np.ndarray | slice) -> Self:
        """Some of the lines, by position."""
        return replace(self, frame=self.frame.iloc[chosen])

    def having(self, **columns: Any) -> Self:
        """The lines with these columns added or replaced."""
        return replace(self, frame=self.frame.assign(**columns))

    @property
    def bonds(self) -> Self:
        """The lines of bond assets."""
        return self.take(self["type"] == "bond")

    def refuse(self, faulty: np.ndarray, name: str, cause: str) -> None:
        """Raise an error for the first faulty line. Its keys fill the braces in `cause`."""
        if faulty.any():
            raise InputError(self._said(faulty, name, cause))

    def doubt(self, doubtful: np.ndarray, name: str, cause: str) -> None:
        """Warn in the same way."""
        if doubtful.any():
            warn(self._said(doubtful, name, cause))

    def _said(self, chosen: np.ndarray, name: str, cause: str) -> str:
        row, others = int(chosen.argmax()), int(chosen.sum()) - 1
        number = self.frame.index[row]
        place = f"{SECTION}.lines[{number}].{name}"
        if self.file:
            place = f"{self.file}, row {number}, column {self.headings[name]!r}"
        alike = f" The same goes for {counted(others, 'more line')}." if others else ""
        return f"{place}: {cause.format_map(dict(self.frame.iloc[row]))}{alike}"


def years_left(dates: Sequence[datetime.date], today: datetime.date) -> Array:
    """By the calendar, so that an anniversary is a whole number of years away."""
    return np.array(
        [
            x.year - today.year + (x.month - today.month) / 12 + (x.day - today.day) / 365
            for x in dates
        ]
    )


def listed(holdings: Holdings, types: Types) -> Lines:
    """The lines that the study itself gives."""
    frame = pd.DataFrame(map(dict, holdings.lines), index=range(1, len(holdings.lines) + 1))
    dated = np.array([isinstance(x.maturity, datetime.date) for x in holdings.lines])
    if holdings.date is None:
        Lines(frame).refuse(dated, "maturity", f"it is a date, so give {SECTION}.date.")
    elif dated.any():
        frame.loc[dated, "maturity"] = years_left(list(frame["maturity"][dated]), holdings.date)
    frame["has_maturity"] = [bool(x.maturity) for x in holdings.lines]
    lines = Lines(frame.astype(dict.fromkeys(TERMS, float)))
    return with_assets(
        lines.having(rating=[x.rating or "" for x in holdings.lines]), holdings, types
    )


def with_assets(lines: Lines, holdings: Holdings, types: Types) -> Lines:
    """The lines with the study's name for each one's `asset`, and that asset's `type`."""
    mapped = holdings.assets or {}
    require_known(f"{SECTION}.assets", "asset", mapped.values(), types)
    patterns = {key(theirs): ours for theirs, ours in mapped.items()}
    exact = {key(name): name for name in types} | patterns

    def asset_of(text: str) -> str | None:
        if text in types and key(text) not in patterns:
            return text
        fitting = (ours for each, ours in patterns.items() if fnmatchcase(key(text), each))
        return exact.get(key(text)) or next(fitting, None)

    written = lines.frame["asset"]
    lines.refuse(lines["asset"] == "", "asset", "the line has no asset. Give it one.")
    found = {text: asset_of(text) for text in written.unique()}
    names = written.map(found)
    if strange := [text for text, name in found.items() if name is None]:
        pairs = ", ".join(f'{toml_key(text)} = "..."' for text in strange[:12])
        cure = f"Map it to one of {', '.join(types)}, as in assets = {{ {pairs} }}."
        cause = "{asset!r} is not one of the study's assets. "
        cause += cure.replace("{", "{{").replace("}", "}}")
        lines.refuse(names.isna().to_numpy(), "asset", cause)
    return lines.having(asset=names, type=names.map(dict(types)))


def check(lines: Lines) -> None:
    """Refuse or doubt whatever can be judged without a curve."""
    cash, bond = lines["type"] == "cash", lines["type"] == "bond"
    for name in ("market_value", "book_value"):
        cause = "only cash may be negative. Net a short position or a derivative with another line."
        lines.refuse((lines[name] < 0) & ~cash, name, cause)
    totals = lines.frame.groupby("asset")["market_value"].transform("sum").to_numpy()
    lines.refuse(
        (totals < 0) & (lines["market_value"] < 0),
        "market_value",
        "{asset!r} is overdrawn in total. Take the overdraft off another asset.",
    )
    lines.refuse(np.array([not totals.any()]), "market_value", "the holdings are worth nothing.")
    lines.doubt(
        cash & ~np.isclose(lines["book_value"], lines["market_value"], rtol=1e-6, atol=0),
        "book_value",
        "cash is held at its market value of {market_value:,.10g}, and not at {book_value:,.10g}. "
        "To keep a gain or loss, give the line another asset.",
    )
    lines.doubt(
        ~bond & lines["has_maturity"],
        "asset",
        "the line has a maturity, but {asset!r} is not a bond, so only its values are used. If it "
        "is a bond, give it an asset of that type.",
    )
    _check_bonds(lines.bonds)


def _check_bonds(bonds: Lines) -> None:
    for name, cure in BLANK_CURES.items():
        cause = f"{{asset!r}} is a bond, so the line needs a {name}. {cure}"
        bonds.refuse(np.isnan(bonds[name]), name, cause)
    bonds.refuse(bonds["nominal"] <= 0, "nominal", "it must be above 0. Give what the bond repays.")
    bonds.refuse(
        (bonds["coupon"] < 0) | (bonds["coupon"] > MAX_COUPON),
        "coupon",
        f"a coupon of {{coupon:.2%}} is outside the range 0% to {MAX_COUPON:.0%}. If the coupons are "
        'in per cent, set unit = "percent".',
    )
    bonds.refuse(
        bonds["maturity"] <= 0,
        "maturity",
        f"the bond has matured. Check {SECTION}.date, or give what is still due as cash.",
    )
    bonds.refuse(
        bonds["maturity"] > MAX_MATURITY,
        "maturity",
        f"{{maturity:.0f}} years is over the limit of {MAX_MATURITY}. Give the years left or a whole "
        f"date. {BLANK_CURES['maturity']}",
    )
