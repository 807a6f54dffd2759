"""A table of named columns."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError, suggest
from swingdesk.files.entry import FileEntry
from swingdesk.files.text import read_text


@dataclass
class Table:
    path: Path
    headers: list[str]
    lines: list[int]
    rows: list[list[str]]
    comma: bool

    def find(self, column: str | int) -> int:
        """The index from 0 of a name, a unique part of one, or a position from 1."""
        if isinstance(column, int):
            return column - 1
        names = [header.casefold() for header in self.headers]
        found = [i for i, name in enumerate(names) if name == column.casefold()]
        found = found or [i for i, name in enumerate(names) if column.casefold() in name]
        if len(found) != 1:
            raise InputError(f"{self.path}: no one column '{column}'. {suggest(column, names)}")
        return found[0]

    def text(self, column: str | int) -> list[str]:
        """A column by name, or by the index that `find` gives."""
        at = column if isinstance(column, int) else self.find(column)
        return [row[at].strip() if at < len(row) else "" for row in self.rows]

    def numbers(self, column: str | int) -> Floats:
        cells = self.text(column)
        if self.comma:
            cells = [cell.replace(".", "").replace(",", ".") for cell in cells]
        try:
            return np.array([np.nan if cell in ("", "-") else float(cell) for cell in cells])
        except ValueError as error:
            raise InputError(f"{self.path}: {error}. Correct the cell.") from None

    def dates(self, column: str | int) -> Dates:
        return np.array(self.text(column), dtype="datetime64[D]")


def read_table(entry: FileEntry) -> Table:
    lines = read_text(entry.file).splitlines()
    separator = ";" if ";" in lines[0] else ","
    headers, *rows = (row for row in csv.reader(lines, delimiter=separator) if row)
    table = Table(entry.file, headers, list(range(2, len(rows) + 2)), rows, separator == ";")
    for name, value in entry.where.items():
        kept = [i for i, cell in enumerate(table.text(name)) if cell == value]
        table.lines, table.rows = [table.lines[i] for i in kept], [table.rows[i] for i in kept]
    return table
