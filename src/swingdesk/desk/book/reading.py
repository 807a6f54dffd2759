"""Building deals from their tables, with each file read once and known by its content."""

import datetime as dt
import hashlib
import json
from dataclasses import is_dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from swingdesk.base.errors import InputError
from swingdesk.desk.book.keys import Key, Tables, reader_at, with_files
from swingdesk.desk.book.memo import Memo
from swingdesk.desk.deal import Deal
from swingdesk.desk.deal_file import delivery_zone, validated
from swingdesk.desk.provenance import fingerprint
from swingdesk.files.entry import Source
from swingdesk.files.text import read_bytes
from swingdesk.market.market import Market


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _data_digest(given: object) -> str:
    """Of a series, or of quotes or a tree, with all that can change a number or a note."""
    if isinstance(given, pd.Series | pd.DataFrame):
        marks = {name: mark for name, mark in given.attrs.items() if name != "sources"}
        return fingerprint((given, marks, getattr(given, "columns", None)))
    if is_dataclass(given):
        return fingerprint((type(given).__name__, given, getattr(given, "notes", None)))
    raise InputError(
        f"overrides: a {type(given).__name__} cannot be used in a book. Give numbers, text, "
        "dates, lists, dicts or pandas series."
    )


class Reader:
    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}
        """The SHA-256 of every file that a deal has named."""
        self._files, self._markets = Memo(), Memo()
        self._digests: dict[int, tuple[object, str]] = {}
        """By `id`. The object is kept too, so that no other can be given its `id`."""

    def fingerprint(self, given: object, key: Key = ()) -> str:
        """Of the value at `key`, with each file's content in place of its folder."""
        plain = with_files(given, self._by_content, key)
        return digest(json.dumps(plain, sort_keys=True, default=self._plain).encode())

    def _plain(self, given: object) -> object:
        """What JSON lacks, marked so that it differs from the text that looks like it."""
        if isinstance(given, dt.date | dt.time | np.generic):
            return {"": repr(given)}
        if id(given) not in self._digests:
            self._digests[id(given)] = given, _data_digest(given)
        return {"": self._digests[id(given)][1]}

    def _by_content(self, key: Key, entry: Tables) -> Tables:
        path = Path(entry["file"])
        if path not in self.hashes:
            try:
                self.hashes[path] = digest(read_bytes(path))
            except InputError as error:
                raise InputError(f"{'.'.join(key)}: {error}") from None
        # The name counts too: a date in it can settle the order of day and month.
        return entry | {"file": [path.name, self.hashes[path]]}

    def deal(self, tables: Tables, folder: Path) -> Deal:
        """Its `_inputs` are any files that `fingerprint` does not see."""
        source = Source(folder, delivery_zone(tables))

        def read(given: object, key: Key) -> Any:
            return with_files(given, lambda at, entry: self._file(at, entry, source.timezone), key)

        def market() -> Any:
            given = read(tables.get("market", {}), ("market",))
            try:
                return Market.model_validate(given, context=source)
            except ValidationError:
                return given  # the deal will report it, with its place

        known = self.fingerprint(tables.get("market"), ("market",)), source.timezone
        given = read({key: table for key, table in tables.items() if key != "market"}, ())
        given["market"] = self._markets.get(known, market)
        return validated(given, source)

    def _file(self, key: Key, entry: Tables, zone: str | None) -> Any:
        reader, path = reader_at(key), Path(entry["file"])
        if reader is None:  # it is read with the entry that it is a part of
            return entry

        def read() -> Any:
            source = Source(timezone=zone)
            content = reader(entry, SimpleNamespace(context=source))
            if not set(source.hashes.values()) <= set(self.hashes.values()):
                raise InputError(f"{path}: changed while the book was running. Run it again.")
            return content

        known = reader, self.fingerprint(entry, key), zone
        try:
            return self._files.get(known, read)
        except InputError as error:
            raise InputError(f"{'.'.join(key)}: {error}") from None
