"""A file as rows of cells, before anything is known of what they mean."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.files.dates import DATE, starts_with_date
from swingdesk.files.file_entry import FileEntry
from swingdesk.files.numerals import is_number
from swingdesk.files.text import decode, guess_note, is_workbook, read_bytes
from swingdesk.files.workbook import cell_text, read_sheets

# Full-width letters and digits become ASCII, and invisible marks go.
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0x200B, 0x200E, 0x200F)
)
_UNTIDY = ("  ", " \0", "\0 ", '="', *"\t\n\v\f\r\x1c\x1d\x1e\x1f")
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass(frozen=True)
class CellGrid:
    """The rows of a text file or of one sheet, without the blank ones."""

    rows: list[Sequence[str]]
    lines: list[int]
    form: str
    """What kind of file it is, in words."""
    sheet: str | None = None
    separator: str | None = None


def tidy(cell: str) -> str:
    """Without padding, and with one kind of space. An untouched cell keeps its type."""
    plain = " ".join(cell.split())
    if not plain.isascii():
        plain = unicodedata.normalize("NFC", plain.translate(_PLAIN_FORMS))
    if plain.startswith('="') and plain.endswith('"'):  # how exports stop Excel converting text
        plain = plain[2:-1]
    return cell if plain == cell else plain


def tidied(cells: list[str]) -> list[str]:
    """`tidy` of each. Mostly none needs it, which their joined text shows at once."""
    joined = f"\0{chr(0).join(cells)}\0"
    plain = joined.isascii() and all(mark not in joined for mark in _UNTIDY)
    return cells if plain else list(map(tidy, cells))


def spread(items: Sequence[Sequence[str]], count: int) -> list[Sequence[str]]:
    """About `count` items, evenly spaced. The step is odd, so as not to fall in with the hours."""
    return list(items[:: len(items) // count | 1])


def read_grids(entry: FileEntry, notes: list[str]) -> list[CellGrid]:
    path = entry.file
    content = read_bytes(path)
    if is_workbook(content):
        sheets = read_sheets(path, content, entry.sheet)
        grids = [
            _grid(rows, range(1, len(rows) + 1), "workbook", name, None)
            for name, rows in sheets.items()
        ]
    elif entry.sheet is not None:
        raise InputError(f"{path}: is a text file and has no sheets. Leave out the sheet option.")
    elif content.startswith((b"\x1f\x8b", b"%PDF", b"PAR1")):
        raise InputError(f"{path}: is compressed, PDF or Parquet. Unpack it, or save it as CSV.")
    else:
        text, encoding, guessed = decode(path, content, entry.encoding)
        if guessed:
            notes.append(guess_note(encoding))
        grids = [_split(path, text, encoding)]
    if not any(grid.rows for grid in grids):
        raise InputError(f"{path}: is empty. Give a table with a header and at least one row.")
    return [grid for grid in grids if grid.rows]


def frame_grid(frame: pd.DataFrame) -> CellGrid:
    """A data frame as cells, with its index as a column unless that only counts the rows."""
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [list(map(cell_text, row)) for row in (list(frame.columns), *cells)]
    return _grid(rows, range(len(rows)), "data frame", None, None)


def _grid(
    rows: Sequence[Sequence[str]],
    lines: Sequence[int],
    form: str,
    sheet: str | None,
    separator: str | None,
) -> CellGrid:
    kept = [at for at, row in enumerate(rows) if any(map(str.strip, row))]
    return CellGrid([rows[at] for at in kept], [lines[at] for at in kept], form, sheet, separator)


def _split(path: Path, text: str, encoding: str) -> CellGrid:
    if re.match(r'\s*(<[?!]|<html|<table|\[?\s*\{\s*")', text[:200], re.IGNORECASE):
        raise InputError(f"{path}: holds HTML, XML or JSON. Save the table as CSV or xlsx.")
    if stated := re.match(r'"?sep=([^\n"])"?[;,\t]*(?=\n)', text):  # Excel's hint
        text = text[stated.end() :]
    lines = text.split("\n")
    separator = stated[1] if stated else _separator(lines)
    form = f"{encoding} text, separated by {SEPARATORS.get(separator, separator)}"
    if separator == " ":
        return _grid(_by_spaces(lines), range(1, len(lines) + 1), form, None, separator)
    plain = text[:1] != " " and all(mark not in text for mark in ('"', f"{separator} ", "\n "))
    if plain and max(map(len, lines)) < csv.field_size_limit():  # thrice as quick
        cells = [tuple(line.split(separator)) for line in lines]
        return _grid(cells, range(1, len(lines) + 1), form, None, separator)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            # A header may wrap, but a cell that holds lines of the table has swallowed them.
            if reader.line_num > starts[-1] and any(
                separator in rest
                and re.search(r"\d", rest)
                and rest.count(separator) >= len(row) - 1
                for cell in row
                for rest in cell.split("\n")[1:]
            ):
                raise csv.Error
            rows.append(tuple(row))  # tuples of text cost the garbage collector nothing
            starts.append(reader.line_num + 1)
        if re.search(rf'(?:^|{re.escape(separator)})"[^"]*$', lines[-1] or lines[-2:][0]) and (
            text.count('"') % 2
        ):
            starts.pop()  # the file was cut short within its last cell
            raise csv.Error
    except csv.Error:
        raise InputError(
            f"{path}: line {starts[-1]} opens a quotation mark that is not closed, or holds a "
            "cell too long for a table. Correct that line."
        ) from None
    return _grid(rows, starts, form, None, separator)


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most whole numbers and dates: 1;2,5 has two, not one."""
    sample = [str(line)[:2000] for line in spread(lines, 60) if str(line).strip()]
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in sample]

    def score(separator: str) -> int:
        if separator == " ":
            rows = [line.split() for line in sample]
        else:
            rows = [next(csv.reader([line], delimiter=separator)) for line in sample]
        cells = [tidy(cell) for row in rows if len(row) > 1 for cell in row]
        return sum(is_number(c) or (starts_with_date(c) and not set(c) & set(";|")) for c in cells)

    counts = {s: sum(s in line for line in unquoted) for s in SEPARATORS if s != " "}
    usual = [s for s, count in counts.items() if count and count >= max(counts.values()) / 2]
    best = max(usual, key=score, default=",")
    spaced = best == "," and not any(re.search(r", |,$|[^\W\d],", line) for line in unquoted[1:])
    return " " if spaced and score(" ") > score(",") else best


def _by_spaces(lines: list[str]) -> list[list[str]]:
    """Cells parted by spaces. A date keeps its time unless a header names the two apart."""
    words = [line.split() for line in lines]
    width = len(words[len(words) // 2])
    headers = [line for line in lines[:50] if not any(map(is_number, line.split()))]
    if any(len(header.split()) == width for header in headers):
        return words
    cell = re.compile(rf'"[^"]*"|{DATE.pattern}(?: \d\d?:\S+(?: [AP]M)?)?(?!\S)|\S+(?: [\[(]\S+)?')
    return [[found[0].strip('"') for found in cell.finditer(line)] for line in lines]
