"""A table of named columns, whose cells can be read as text, numbers or times."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError, suggest, warn
from swingdesk.base.terms import LARGEST
from swingdesk.files import numerals
from swingdesk.files.date_order import settle_order
from swingdesk.files.dates import DATE, ORDERS, readings
from swingdesk.files.file_entry import FileEntry
from swingdesk.files.formulas import Uncalculated
from swingdesk.files.grid import spread, tidied, tidy
from swingdesk.files.layout import TableBlock
from swingdesk.files.notes import announce, option, quoted
from swingdesk.files.stamps import Stamps, read_stamps
from swingdesk.files.words import folded

_REMARKS = re.compile(r"|(note|remark|comment)s?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells under headers. A column is given by name, or by its index in `headers`."""

    entry: FileEntry
    headers: list[str]
    labels: list[str]
    """Each header with its unit and any second line."""
    rows: list[Sequence[str]] = field(repr=False)
    lines: list[int] = field(repr=False)
    """Each row's line in the file, or its row number in its sheet."""
    blocks: list[TableBlock] = field(repr=False)
    """The sheet that each row comes from."""
    notes: list[str]
    unfiltered: list[Sequence[str]] = field(repr=False)
    """All rows: those that `where` leaves out still show how numbers and dates are written."""
    _cells: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    @property
    def path(self) -> Path:
        return self.entry.file

    @property
    def remarks(self) -> list[str]:
        """What stands above the table and below it."""
        return [*self.blocks[0].titles, *self.blocks[0].footers]

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        sheet = self.blocks[row].grid.sheet
        return (
            f"line {self.lines[row]}"
            if sheet is None
            else f"sheet '{sheet}', row {self.lines[row]}"
        )

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place(row)}: {cause}")

    def name(self, at: int) -> str:
        return self.headers[at] or f"column {at + 1}"

    def find(self, column: str | int) -> int:
        """The index in `headers` of a name, a unique part of one, or a position from 1."""
        wanted = folded(str(column))
        found: list[int] = []
        if isinstance(column, str) and wanted:
            found = [at for at, header in enumerate(self.headers) if folded(header) == wanted]
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(self.headers):
            return int(wanted) - 1
        for names in (self.headers, self.labels) if isinstance(column, str) and wanted else ():
            # "Price" is the name of "Price [EUR]", and only a part of "Price change".
            bare = (folded(re.split(r"[\[(]", name)[0]) for name in names)
            found = found or [at for at, name in enumerate(bare) if name == wanted]
            found = found or [at for at, name in enumerate(names) if wanted in folded(name)]
        if not found and (letters := re.sub(r"[ _]", "", wanted)) and not wanted.isdecimal():
            squeezed = (re.sub(r"[ _]", "", folded(header)) for header in self.headers)
            found = [at for at, name in enumerate(squeezed) if name == letters]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self.path}: '{column}' fits {len(found)} columns: {self.menu(found)}. Give "
                "more of the name, or the position."
            )
        nearest = suggest(str(column), self.headers)
        raise InputError(
            f"{self.path}: has no column '{column}'. Its columns are "
            f"{self.menu(range(len(self.headers)))}. "
            + (nearest if nearest.startswith("Did") else "Give a name or a position.")
        )

    def reference(self, at: int) -> str:
        """What to write in an option to get just this column: its name, or else its position."""
        for name in (self.headers[at].split("[")[0].strip(), self.headers[at]):
            with suppress(InputError):
                if self.find(name) == at:
                    return name
        return str(at + 1)

    def menu(self, columns: Sequence[int]) -> str:
        """Columns with their positions, for a message."""
        shown = [f"{at + 1} {quoted(self.labels[at] or self._cell(0, at))}" for at in columns[:25]]
        return ", ".join(shown) + (f" and {len(columns) - 25:,} more" if columns[25:] else "")

    def text(self, column: str | int) -> list[str]:
        at = self._index(column)
        if at not in self._cells:
            self._cells[at] = _column(self.rows, at)
        return list(self._cells[at])

    def head(self, at: int, count: int) -> list[str]:
        return _column(self.rows[:count], at)

    def sample(self, at: int) -> list[str]:
        """Cells from all over a column, without the missing ones."""
        cells = _column([*self.rows[:8], *spread(self.rows, 40)], at)
        return [cell for cell in cells if not numerals.is_missing(cell)]

    def numbers(self, column: str | int) -> Floats:
        """NaN where a value is marked as missing. Any other text is an error."""
        at = self._index(column)
        cells = self._calculated(at)
        if marks := self.entry.missing:
            cells = ["" if cell in marks else cell for cell in cells]
        self._refuse_split(at, cells)
        mark = self._decimal_mark(at, cells)
        values, junk = numerals.parse(cells, mark)
        for marker in filter(numerals.is_number, marks or ()):
            values[values == numerals.parse([marker], ".")[0][0]] = np.nan
        for row in junk + np.flatnonzero(np.abs(values) > LARGEST).tolist():
            cell = cells[row]
            if row not in junk:
                remedy = f"is beyond ±{LARGEST:g}. Correct the cell."
            elif numerals.is_number(cell):
                remedy = (
                    f"does not use the column's decimal mark '{mark}'. Write all numbers alike."
                )
            elif len(cell) > 20 or re.search(r"\d", cell):  # as a gap, its value would be lost
                remedy = "is not a number. Correct it, or leave the cell blank."
            else:
                gap = option("missing", cell)
                remedy = f"is not a number. Correct it, or mark it as a gap with {gap}."
            raise self.fault(row, f"{quoted(cell)} in {quoted(self.name(at))} {remedy}")
        return values

    def dates(self, column: str | int) -> Dates:
        """The date in each cell, as written; NaT where it is marked as missing."""
        return self.dated_stamps(self._index(column)).days

    def dated_stamps(self, at: int) -> Stamps:
        """As `stamps`, with a warning for any doubt about the dates."""
        known = len(self.notes)
        stamps = self.stamps(at)
        announce(self.path, self.notes[known:])
        return stamps

    def stamps(self, at: int, *, intraday: bool = False) -> Stamps:
        """A column's dates and times. `intraday` says that hours stand elsewhere in the table."""
        cells = self._calculated(at)
        stamps = read_stamps(cells, lambda texts, timed: self.date_order(texts, timed or intraday))
        for row in np.flatnonzero(np.isnat(stamps.days)).tolist():
            if not numerals.is_missing(cells[row]):
                date = DATE.match(cells[row])
                mixed = date is not None and 0 < len(readings(date[1])) < len(ORDERS)
                raise self.fault(
                    row,
                    f"{quoted(cells[row])} in {quoted(self.name(at))} is not a date or "
                    f"time{' in the order of day and month that applies to the column' * mixed}. "
                    "Write it as 2027-01-31 or 2027-01-31 06:00.",
                )
        return stamps

    def date_order(self, texts: Sequence[str], intraday: bool) -> str:
        """Whether day or month comes first in the dates `texts`."""
        return settle_order(self.entry, texts, intraday, self._all_dates, self.notes)

    def select(self, rows: Iterable[int]) -> Self:
        kept = list(rows)
        return replace(
            self,
            rows=[self.rows[row] for row in kept],
            lines=[self.lines[row] for row in kept],
            blocks=[self.blocks[row] for row in kept],
        )

    def _calculated(self, at: int) -> list[str]:
        """A column's cells, none of which may be a formula in place of its result."""
        cells = self.text(at)
        suspect = "=" in "".join(cells) or Uncalculated in set(map(type, cells))
        for row, cell in enumerate(cells) if suspect else ():
            if type(cell) is Uncalculated or cell.startswith("="):
                raise self.fault(
                    row,
                    f"{quoted(self.name(at))} holds a formula that was never calculated. Open the "
                    "file in a spreadsheet and save it, or write the values.",
                )
        return cells

    def _index(self, column: str | int) -> int:
        return self.find(column) if isinstance(column, str) else column

    def _cell(self, row: int, at: int) -> str:
        return _column(self.rows[row : row + 1], at)[0]

    def _all_dates(self) -> set[str]:
        columns = [at for at in range(len(self.headers)) if any(map(DATE.match, self.sample(at)))]
        cells = {cell for at in columns for cell in _column(self.unfiltered, at)}
        texts = {found[1] for cell in cells for found in DATE.finditer(cell)}
        return {text for text in texts if readings(text)}

    def _refuse_split(self, at: int, cells: list[str]) -> None:
        """An unquoted 1,234.5 fits the table if a column of remarks is there to take its tail."""
        spare = any(self.headers) and any(
            _REMARKS.fullmatch(header) for header in self.headers[at + 1 : at + 2]
        )
        if not (spare and self.rows and self.blocks[0].grid.separator == ","):
            return
        for row, written in enumerate(map(",".join, zip(cells, self.text(at + 1), strict=True))):
            if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?", written):
                raise self.fault(
                    row,
                    f"{quoted(written)} may be one number that its comma has split. Write it "
                    "without the comma. Only if they are two numbers, give the next column a name.",
                )

    def _decimal_mark(self, at: int, cells: list[str]) -> str:
        if self.entry.decimal:
            return self.entry.decimal
        telling = numerals.telling_cell(cells)
        doubtful = telling or next(filter(numerals.is_number, numerals.marked(cells)), None)
        if doubtful is None:
            return "."
        if telling is None:
            if "." in doubtful and self.blocks[0].grid.separator == ",":
                telling = numerals.telling_cell(map(tidy, chain(*spread(self.unfiltered, 200))))
                return numerals.marks_of(telling or "0.5")
            telling = numerals.telling_cell(map(tidy, chain.from_iterable(self.unfiltered)))
            semicolons = self.blocks[0].grid.separator == ";"  # which go with decimal commas
            if telling and semicolons and "," in doubtful and numerals.marks_of(telling) == ".":
                warn(
                    f"{self.path}: the comma in '{doubtful}' in {quoted(self.name(at))} is taken "
                    f"to set off thousands, going by '{telling}' in another column. If it does "
                    f"not, give {option('decimal', ',')}."
                )
        if telling is None:
            raise self.fault(
                cells.index(doubtful),
                f"the mark in '{doubtful}' in {quoted(self.name(at))} can set off decimals or "
                f"thousands, and no other number says which. Give {option('decimal', '.')} or "
                f"{option('decimal', ',')}.",
            )
        return numerals.marks_of(telling)


def _column(rows: Iterable[Sequence[str]], at: int) -> list[str]:
    return tidied([row[at] if at < len(row) else "" for row in rows])
