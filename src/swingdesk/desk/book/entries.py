"""The deals of a book, from a folder or a table, each laid over the base deal."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from swingdesk.base.errors import InputError, warn
from swingdesk.base.terms import LARGEST
from swingdesk.desk.book.keys import Tables, anchored, merged, nested, overridden
from swingdesk.desk.book.reading import digest
from swingdesk.desk.book.sheet import FILE, POSITION, BookSheet
from swingdesk.desk.deal_file import read_tables
from swingdesk.files.entry import FileEntry
from swingdesk.files.notes import listed
from swingdesk.files.text import read_bytes


@dataclass
class Entry:
    place: str
    """The deal's file name, its line in the table, or its place among deals built in Python."""
    name: str | None = None
    position: float = 1.0
    tables: Tables = field(default_factory=dict)
    folder: Path = Path()
    error: Exception | None = None

    def fill(
        self, tables: Tables, overrides: Mapping[str, object], position: object = None
    ) -> None:
        """`position` is the row's cell, if it has one."""
        self.tables = overridden(tables, overrides, self.folder)
        if isinstance(self.tables.get("name"), str):  # a new name needs no new valuation
            self.name = self.tables.pop("name")
        self.position = _position(position, self.tables)


class Entries:
    """A book's deals, put together one at a time so that memory does not grow with the book."""

    def __init__(
        self, source: FileEntry, base: Path | None, overrides: Mapping[str, object]
    ) -> None:
        nested(overrides)  # a bad one is the book's fault, and not each deal's
        self._path, self._overrides = source.file, overrides
        self.files: set[Path] = set()
        """The tables and deal files read so far."""
        self._layer = lru_cache(64)(self._read)
        self._base = {} if base is None else self._read(base)
        self._base.pop("name", None)
        self._sheet, self._deals = None, []
        if self._path.is_dir():
            self._deals = _deal_files(self._path, base)
        elif self._path.suffix.casefold() == ".toml":
            raise InputError(
                f"{self._path}: is one deal file. Give its folder, or a table of deals."
            )
        else:
            self._sheet = BookSheet(source)
            self.files.add(self._path)
            rows = map(self._sheet.row, range(len(self)))
            names = Counter(str(row["name"]) for row in rows if "name" in row)
            if twice := [name for name, count in names.items() if count > 1]:
                warn(f"{self._path}: several rows are named {listed(twice)}. Each is valued.")

    @property
    def hashes(self) -> dict[Path, str]:
        """The SHA-256 of each of `files`."""
        found = {}
        for file in self.files:
            with suppress(InputError):  # its deal is listed as failed
                found[file] = digest(read_bytes(file))
        return found

    def __len__(self) -> int:
        return len(self._deals if self._sheet is None else self._sheet.table)

    def __iter__(self) -> Iterator[Entry]:
        for at in range(len(self)):
            if self._sheet is None:
                entry, folder = Entry(self._deals[at].name), self._path
                cells: dict[str, object] = {FILE: self._deals[at].name}
            else:
                entry, folder = Entry(self._sheet.table.place(at)), self._path.parent
                cells = self._sheet.row(at)
            try:
                self._fill(entry, cells, folder)
            except Exception as error:
                entry.error = error
            yield entry

    def _read(self, file: Path) -> Tables:
        self.files.add(file)
        return anchored(read_tables(file), file.parent)

    def _fill(self, entry: Entry, cells: dict[str, object], folder: Path) -> None:
        entry.name = str(cells["name"]) if "name" in cells else None
        if faults := [str(cell) for cell in cells.values() if isinstance(cell, InputError)]:
            raise InputError("\n".join(faults))
        position = cells.pop(POSITION, None)
        tables, entry.folder = self._base, folder
        if FILE in cells:
            file = folder / str(cells.pop(FILE))
            tables, entry.folder = merged(tables, self._layer(file)), file.parent
        entry.fill(merged(tables, anchored(nested(cells), folder)), self._overrides, position)


def _position(cell: object, tables: Tables) -> float:
    """The row's, or else the one that `risk` would give the deal."""
    key, risk = POSITION, tables.get("risk")
    if cell is None:
        key, cell = "risk.position", risk.get("position", 1) if isinstance(risk, dict) else 1
    if not isinstance(cell, int | float) or abs(cell) > LARGEST:
        raise InputError(f"{key}: is {cell}. Give a number within ±{LARGEST:g}.")
    return float(cell)


def _deal_files(folder: Path, base: Path | None) -> list[Path]:
    files = sorted(
        file
        for file in folder.iterdir()
        if file.suffix.casefold() == ".toml"
        and not file.name.startswith(".")
        and not (base is not None and file.exists() and file.samefile(base))
    )
    if not files:
        raise InputError(
            f"{folder}: holds no deal files (*.toml). Give another folder, or a table of deals."
        )
    return files
