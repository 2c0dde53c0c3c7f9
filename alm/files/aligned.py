"""Text whose columns are parted by spaces."""

import re
from collections import Counter
from dataclasses import dataclass

from alm.files.cells import is_value, stands_for_value

_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_ONE_NUMBER = re.compile(r"[+-]?\d{1,3}(\s\d{3})+([.,]\d+)?|\S+\s[%$£€]")


@dataclass(frozen=True)
class Alignment:
    """How many columns there are, and where each starts and ends if they line up."""

    width: int
    spans: list[tuple[int, int]]

    def split(self, line: str) -> list[str]:
        """A line's cells. Where one is blank, its place on the line shows which."""
        words, phrases = list(_WORD.finditer(line)), list(_PHRASE.finditer(line))
        for found in (phrases, words):
            if len(found) == self.width:
                return [match[0].strip('"') for match in found]
        values = sum(is_value(word[0]) for word in words)
        if not self.spans or values > self.width or line.lstrip().startswith("# "):
            return [word[0].strip('"') for word in words]
        cells: list[list[str]] = [[] for _ in self.spans]
        for match in words if 2 * values >= len(words) else phrases:
            overlaps = [min(match.end(), b) - max(match.start(), a) for a, b in self.spans]
            if sum(overlap > 0 for overlap in overlaps) > 1:  # a title, or a note
                return [line.strip()]
            cells[overlaps.index(max(overlaps))].append(match[0].strip('"'))
        # Two numbers in one cell must not pass for one with a space between its thousands.
        return [("  " if all(map(is_value, cell)) else " ").join(cell) for cell in cells]


def alignment_of(lines: list[str]) -> Alignment | None:
    """The columns of these lines, unless most of them have separators or hold one value."""
    numeric = [line.rstrip() for line in lines if re.search(r"\d", line) and line[0] != "#"]
    spaced = [line for line in numeric if _is_spaced(line)]
    if 2 * len(spaced) <= len(numeric):
        return None
    counts = Counter(len(_WORD.findall(line)) for line in spaced)
    width = max(counts, key=lambda count: (counts[count], count))
    places = [
        [word.span() for word in words]
        for line in spaced
        if len(words := list(_WORD.finditer(line))) == width
    ]
    spans = [
        (min(start for start, _ in column), max(end for _, end in column))
        for column in zip(*places, strict=True)
    ]
    lined_up = all(spans[i][1] < spans[i + 1][0] for i in range(width - 1))
    padded = any("  " in line for line in spaced)
    return Alignment(width, spans if lined_up and padded else [])


def _is_spaced(line: str) -> bool:
    if re.search(r"[\t;|]|,(?!\d)|(?<!\d),", line) or _ONE_NUMBER.fullmatch(line.strip()):
        return False
    if "," in line and "  " not in line.strip():
        return False
    words = _WORD.findall(line)
    values = sum(is_value(word) or stands_for_value(word) for word in words)
    return len(words) > 1 and 2 * values >= len(words)
