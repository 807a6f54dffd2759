"""Fractions, such as rates and volatilities, that a file writes as percentages."""

from dataclasses import replace
from math import isnan

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.files.notes import quoted
from swingdesk.files.numerals import Exact, is_number
from swingdesk.files.table import Table


def fractions(table: Table, at: int, largest: float) -> Floats:
    """A column's numbers. A percent sign in a cell or in the header divides by 100.

    A spreadsheet holds 3% as 0.03, also under such a header. So the header alone is believed only
    if some number is above the `largest` that is likely as a fraction.
    """
    signs, headed = ["%" in text for text in table.text(at)], "%" in table.labels[at]
    bare = replace(table, rows=[[_bare(cell) for cell in row] for row in table.rows])
    numbers = bare.numbers(at)
    if headed and not any(signs) and not (abs(numbers) > largest).any():
        raise InputError(
            f"{table.path}: {quoted(table.labels[at])} says percent, but has no number above "
            f"{largest:g}. If they are fractions, remove the percent sign. If not, write it "
            "after each number."
        )
    return numbers / [100 if headed or sign else 1 for sign in signs]


def as_fractions(table: Table, largest: float) -> Table:
    """With every column of percentages rewritten as `fractions`."""
    rows = [list(row) + [""] * (len(table.headers) - len(row)) for row in table.rows]
    for at, label in enumerate(table.labels):
        cells = table.text(at)
        if any(is_number(_bare(cell).strip()) and "%" in label + cell for cell in cells):
            for row, number in zip(rows, fractions(table, at, largest).tolist(), strict=True):
                row[at] = Exact(number) if not isnan(number) else ""
    return replace(table, rows=list(rows))


def _bare(cell: str) -> str:
    return cell.replace("%", "") if "%" in cell else cell  # an untouched cell keeps its type
