"""Deals that were built in Python, as the entries of a book.

Each is turned back into the tables of a deal file, with its data in place of file names. From
there on it is like any other deal, and the caller's object is never touched.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from swingdesk.base.errors import InputError
from swingdesk.base.terms import Terms
from swingdesk.desk.book.entries import Entry
from swingdesk.desk.book.keys import nested
from swingdesk.desk.deal import Deal
from swingdesk.desk.result import files_of


class BuiltEntries:
    def __init__(self, deals: object, overrides: Mapping[str, object]) -> None:
        if isinstance(deals, Terms) or not isinstance(deals, Iterable):
            raise InputError(
                "book takes a folder, a table of deals, or a list or mapping of swingdesk.Deal, "
                f"not a {type(deals).__name__}."
            )
        if isinstance(deals, Mapping):
            self._deals = [(str(key), deal) for key, deal in deals.items()]
        else:
            self._deals = [(f"deal {number}", deal) for number, deal in enumerate(deals, start=1)]
        if not self._deals:
            raise InputError("the book holds no deals. Give at least one.")
        nested(overrides)  # a bad one is the book's fault, and not each deal's
        self._overrides = overrides
        self.hashes: dict[Path, str] = {}
        """The SHA-256 of each file that a deal was read from, as it was then."""
        for place, deal in self._deals:
            if not isinstance(deal, Deal):
                raise InputError(
                    f"{place}: is a {type(deal).__name__}, not a deal. Read a file with "
                    "swingdesk.load(path), or build one with swingdesk.Deal(...)."
                )
            self.hashes |= files_of(deal)

    def __len__(self) -> int:
        return len(self._deals)

    def __iter__(self) -> Iterator[Entry]:
        for place, deal in self._deals:
            entry = Entry(place, deal.name)
            try:
                entry.fill(_as_tables(deal), self._overrides)
            except Exception as error:
                entry.error = error
            yield entry


def _as_tables(given: object) -> Any:
    """Only the keys that were given, since some terms tell a default from the same value."""
    if isinstance(given, list | tuple) and any(isinstance(item, Terms) for item in given):
        return [_as_tables(item) for item in given]
    if not isinstance(given, Terms):
        return given
    kind = type(given)
    if not kind.__module__.startswith("swingdesk."):
        raise InputError(
            f"{kind.__name__} is a class from outside swingdesk, whose code neither the workers "
            "nor the store can see. Use `value` on this deal."
        )
    return {
        name: _as_tables(getattr(given, name))
        for name, field in kind.model_fields.items()
        if name == "kind" or name in given.model_fields_set
        if getattr(given, name) is not None or field.default is not None
    }
