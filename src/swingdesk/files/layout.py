"""Where the table lies in a grid: below titles, a header and units, and above a footer.

The bulk of the rows shows which columns hold dates and which hold numbers. The header is the
row above the data that names them best. A row that may be data is never set aside: it stays in
the body, where a bad cell ends in an error.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from swingdesk.files import words
from swingdesk.files.dates import DATE, starts_with_date
from swingdesk.files.grid import CellGrid, spread, tidy
from swingdesk.files.notes import counted, quoted
from swingdesk.files.numerals import is_missing, is_number

_SEARCHED_ROWS, _SEARCHED_COLUMNS = 300, 120

SUMMARY = re.compile(
    r"(?:grand |sub-?|daily )?(?:totals?|sum|summe|gesamt|totale|celkem|average|avg|mean|mittelwert"
    r"|durchschnitt|min(?:imum)?|max(?:imum)?|count|ftr|eof|end(?: of \w+)?)[.:]?",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"[*©]|#(?!\w)|//|\(c\)|(?:source|quelle|notes?|copyright)\b|\D+:(?: |$)", re.I
)
_UNIT = re.compile(
    r"[\[(].*[\])]|(?:in )?(?:[kMG]Wh?|therms?|MMBtu|EUR|USD|GBP|CHF|UTC|CES?T|°?[CF]"
    r"|[-%€$£h]|units?:?)"
    r"|.*(?:/ ?(?:[kMG]Wh?|th|therm|MMBtu|bbl|[htd])\b|yy|hh:mm|jjjj).*|.*\((?:[kMG]Wh?|%)\)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableBlock:
    """The table within one grid."""

    grid: CellGrid
    titles: list[str]
    footers: list[str]
    headers: list[str]
    """Empty if the file has none."""
    labels: list[str]
    """Each header with what stands directly above and below it, such as its unit."""
    body: list[int]
    """Positions in the grid's rows."""
    notes: list[str]


def _kind(cell: str) -> str:
    if is_missing(cell):
        return ""
    return "date" if starts_with_date(cell) else "number" if is_number(cell) else "text"


def _cells(row: Sequence[str]) -> list[str]:
    return [tidy(cell) for cell in row[:_SEARCHED_COLUMNS]]


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in _cells(row) if cell]


class _Profile:
    """What the rows of data look like."""

    def __init__(self, rows: list[Sequence[str]]) -> None:
        sample = [[_kind(cell) for cell in _cells(row)] for row in spread(rows, 40)]
        typed = [kinds for kinds in sample if "date" in kinds or "number" in kinds] or sample
        self.kinds: dict[int, str] = {}
        for at, column in enumerate(zip_longest(*typed, fillvalue="")):
            seen = Counter(kind for kind in column if kind)
            if seen.total() > (len(typed) > 3):  # one cell alone may be a title's
                # Among figures, text is a header or a fault; among dates, so is a number.
                self.kinds[at] = max(seen, key=lambda k: (seen[k], k == "date", k == "number"))
        self.typed = {at: kind for at, kind in self.kinds.items() if kind != "text"}
        self.dated = "date" in self.typed.values()
        self.width = max(map(len, typed))

    def agreement(self, row: Sequence[str]) -> int:
        """How many cells hold the date or number that their column should."""
        cells = _cells(row)
        found = [
            at for at, kind in self.typed.items() if at < len(cells) and _kind(cells[at]) == kind
        ]
        if found and found[0] > 0 and all(self.typed[at] == "number" for at in found):
            # Hours and scenario paths are often headed 1, 2, 3 or 0, 1, 2.
            labels = [cells[at] for at in found]
            counting = (list(map(str, range(first, first + len(labels)))) for first in (0, 1))
            if len(labels) > (0 if self.dated else 11) and labels in counting:
                return 0
        return len(found)

    def is_data(self, row: Sequence[str]) -> bool:
        return (
            self.agreement(row) >= max(1, min(2, len(self.typed)))
            and 2 * len(_filled(row)) > min(len(self.kinds), 6)
            and (not self.dated or any(map(starts_with_date, _cells(row))))
        )

    def covers(self, row: Sequence[str]) -> bool:
        """Whether a row has a name for most columns. The first often has none."""
        cells = _cells(row)
        columns = list(self.kinds)[1:] or list(self.kinds)
        return 2 * sum(at < len(cells) and bool(cells[at]) for at in columns) >= len(columns)


def _is_units(row: Sequence[str]) -> bool:
    cells = _filled(row)
    return (
        _heading_words(row) == 0
        and 2 * sum(bool(_UNIT.fullmatch(c)) for c in cells) >= len(cells)
        and any(_UNIT.fullmatch(cell) and cell != "-" for cell in cells)
        and not any(re.search(r"\d\d", cell) for cell in cells)
    )


def _beside_unit_columns(row: Sequence[str], header: Sequence[str]) -> list[str]:
    """Without the cells under a header such as "currency", where a unit is a value."""
    pairs = zip_longest(row, header, fillvalue="")
    return [cell for cell, name in pairs if words.folded(name) not in words.UNIT]


def _labels_figures(row: Sequence[str], profile: _Profile) -> bool:
    """Whether a row has only words above the figures, as a row of units has."""
    cells = _cells(row)
    words_at = [at for at, cell in enumerate(cells) if _kind(cell) and not _UNIT.fullmatch(cell)]
    return bool(profile.typed and words_at) and all(
        at > 0
        and profile.kinds.get(at) != "text"
        and _kind(cells[at]) == "text"
        and not re.search(r"\.\w", cells[at])  # a book's row can name a file
        for at in words_at
    )


def _heading_words(row: Sequence[str]) -> int:
    names = (re.sub(r"[\[(].*", "", cell) for cell in _filled(row) if ":" not in cell)
    return sum(
        bool(words.words_of(name) & words.HEADING - {"h", "mm", "dd", "yyyy"}) for name in names
    )


def _header(rows: list[Sequence[str]], profile: _Profile) -> tuple[int | None, int]:
    """The position of the header, if there is one, and that of the first sure row of data."""
    top = range(min(len(rows), _SEARCHED_ROWS))
    first = next((at for at in top if profile.is_data(rows[at])), None)

    def names_columns(at: int) -> bool:
        dated = profile.agreement(rows[at]) and any(map(DATE.match, _cells(rows[at])))
        return profile.covers(rows[at]) and not dated

    def merit(at: int) -> tuple[bool, bool, int, int, int]:
        row = rows[at]
        fits = len(_filled(row)) <= profile.width or at + 1 == first
        named = min(len(_filled(row)), len(profile.kinds))
        # Without dates, a later row that looks as good may be data with a fault in it.
        return (
            not _is_units(row),
            fits,
            named + _heading_words(row),
            -profile.agreement(row),
            at if profile.dated else -at,
        )

    if first is None:  # a table of text alone
        return next(filter(names_columns, top), None), 0
    candidates = (
        list(filter(names_columns, range(first)))
        or [
            at  # a title such as "Quotes,2026" has passed for data
            for at in top[first:15]
            if names_columns(at)
            and _heading_words(rows[at]) > 1
            and not profile.agreement(rows[at])
        ][:1]
    )
    return max(candidates, key=merit, default=None), first


def _is_footer(row: Sequence[str], profile: _Profile) -> bool:
    cells = _filled(row)
    if not cells or starts_with_date(cells[0]):
        return False
    if not profile.typed:  # among text alone, only a remark that stands by itself is no row
        return len(cells) == 1 and bool(_REMARK.match(cells[0]))
    if SUMMARY.fullmatch(cells[0]) or (_REMARK.match(cells[0]) and not profile.is_data(row)):
        return True
    if profile.agreement(row) or len(profile.kinds) < 2:
        return False
    if profile.dated:
        faulty_date = cells[0][0].isdigit() and not re.search(r" [^\W\d]{3}", cells[0])
        return 2 * len(cells) <= len(profile.kinds) + 2 and not faulty_date
    # "Dec28," is a product without a price, but a sentence is no row of the table.
    return len(cells) == 1 and (cells[0].count(" ") > 2 or not re.search(r"\d", cells[0]))


def find_block(grid: CellGrid) -> TableBlock:
    rows = grid.rows
    profile = _Profile(rows)
    header, first = _header(rows, profile)
    if header is None:
        start = next(
            (
                at
                for at in range(first)
                if len(_filled(rows[at])) > 1 and profile.agreement(rows[at])
            ),
            first,
        )
        above = start
        heading: list[Sequence[str]] = []
    else:
        above, start = header, header + 1
        while start < len(rows) and (
            _is_units(_beside_unit_columns(rows[start], rows[header]))
            or (start == header + 1 and _labels_figures(rows[start], profile))
            or not re.search(r"[^-=_+: ]", "".join(rows[start]))  # a rule
            or (
                profile.dated
                and start < first
                and not profile.agreement(rows[start])
                and not re.search(r"\d\d", "".join(rows[start]))
            )
        ):
            start += 1
        heading = rows[header:start]
        if header and len(_filled(rows[header - 1])) > 1 and profile.covers(rows[header - 1]):
            # Names of markets often stand above those of their columns of numbers.
            upper = enumerate(rows[header - 1])
            heading.append([cell * (profile.kinds.get(at) == "number") for at, cell in upper])
    end = len(rows)
    while end > start and _is_footer(rows[end - 1], profile):
        end -= 1
    repeats = {tuple(row) for row in rows[:start]} if heading else set()
    openings = {row[0] for row in repeats}
    body = [
        at
        for at in range(start, end)
        if not (rows[at][0] in openings and tuple(rows[at]) in repeats)
        and not (
            rows[at][0].startswith("#")
            and not profile.is_data(rows[at])
            and not rows[at][0][1:2].isupper()
        )
    ]
    headers = [tidy(cell) for cell in heading[0]] if heading else []
    if headers:
        headers[0] = headers[0].removeprefix("#").strip()
    labels = [tidy(" ".join(column)) for column in zip_longest(*heading, fillvalue="")]
    titles = [" ".join(_filled(row)) for row in rows[:above]]
    footers = [" ".join(_filled(row)) for row in rows[end:]]
    notes = []
    if footers:
        lines = counted(len(footers), "line")
        notes.append(f"Left out as a footer: {lines}, from {quoted(footers[0])}.")
    if len(body) < end - start:
        skipped = counted(end - start - len(body), "line")
        notes.append(f"Left out as comments or repeated headers: {skipped}.")
    return TableBlock(grid, titles, footers, headers, labels, body, notes)
