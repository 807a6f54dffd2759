"""Quotes from a table as an exchange or a broker lays it out."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike

import numpy as np
from pydantic import ValidationInfo

from swingdesk.base.errors import InputError
from swingdesk.delivery.names import profile_of, read_name
from swingdesk.files.entry import FileEntry, Source
from swingdesk.files.table import Table, read_table
from swingdesk.market.quotes import QuoteRow, Strip, strip_from_rows, strip_of, unpriced_note

_PRODUCT = r"(product|contract|instrument)( name)?|produkt"
_PROFILE = r"(load )?(profile?|shape)|load( type)?"
_START = r"(delivery |contract )?(start|begin|from)( date| day)?|first delivery( day| date)?"
_END = r"(delivery |contract )?(end|to|until)( date| day)?|last delivery( day| date)?"
# In order of preference: a settlement covers every product at one moment, a last trade does not.
_PRICES = (r"price|preis", r"(?!.*(prev|prior|date|change|type)).*settle.*", r".*(price|preis).*")


class QuoteFile(FileEntry):
    product: str | None = None
    """Keep only the rows whose product name contains this, in any case."""


def read_quotes(given: object, info: ValidationInfo) -> Strip:
    """The value of `market.quotes`, in any of its forms."""
    if isinstance(given, Strip):
        return given
    if isinstance(given, FileEntry):
        given = given.model_dump()
    names_file = isinstance(given, Mapping) and not given.keys().isdisjoint({"file", "column"})
    if not (names_file or isinstance(given, str | PathLike)):
        return strip_from_rows(given)
    source, entry = Source.of(info), QuoteFile.of(given)
    path = source.locate(entry.file)
    table = read_table(entry.replace(file=path))
    return replace(_strip_in(table, entry), sources=source.record(path))


def _strip_in(table: Table, entry: QuoteFile) -> Strip:
    product = _column(table, _PRODUCT, _is_product)
    profile = _column(table, _PROFILE, lambda cell: profile_of(cell) is not None)
    start, end = _column(table, _START), _column(table, _END)
    if product is None and (start is None or end is None):
        raise InputError(
            f"{table.path}: none of the columns {_listed(table.headers)} holds products such as "
            "Jan-27 or Q1-27. Name one 'product', or give the columns 'start' and 'end'."
        )
    blank = [""] * len(table.lines)
    names, profiles = (blank if at is None else table.text(at) for at in (product, profile))
    starts, ends = (blank if at is None else table.dates(at).tolist() for at in (start, end))
    wanted = " ".join((entry.product or "").casefold().split())
    rows = [row for row, name in enumerate(names) if wanted in " ".join(name.casefold().split())]
    if wanted and not rows:
        raise InputError(
            f"{table.path}: no product's name contains '{entry.product}'. They begin with "
            f"{_listed(names[:3])}. Correct `product`."
        )
    columns, notes = _price_columns(table, entry, {product, profile, start, end})
    quotes, unpriced = [], []
    for column in columns:
        prices, heading = table.numbers(column), _heading_profile(table.headers[column])
        for row in rows:
            if np.isnan(prices[row]):
                name = names[row] or table.place(row)
                unpriced.append(f"{name} {profiles[row] or heading or ''}".strip())
                continue
            try:
                written = QuoteRow(
                    product=names[row] or None,
                    profile=profiles[row] or heading,
                    start=starts[row] or None,
                    end=ends[row] or None,
                    price=prices[row],
                )
                quotes.append(written.quote())
            except InputError as error:
                raise table.fault(row, str(error)) from None
    try:
        return strip_of(quotes, notes + unpriced_note(unpriced))
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _price_columns(
    table: Table, entry: QuoteFile, taken: set[int | None]
) -> tuple[list[int], list[str]]:
    """The column of prices, or one for each profile, and a note if there was a choice."""
    if entry.column is not None:
        return [table.find(entry.column)], []
    free = [at for at in range(len(table.headers)) if at not in taken and any(table.text(at))]
    if by_profile := [at for at in free if _heading_profile(table.headers[at])]:
        return by_profile, []
    found = next(filter(None, (_headed(table, pattern, free) for pattern in _PRICES)), free)
    if len(found) != 1:
        raise InputError(
            f"{table.path}: cannot tell which of the columns {_listed(table.headers)} holds the "
            'prices. Name it, as in { file = "...", column = "Settlement" }.'
        )
    header = table.headers[found[0]]
    note = f"The quotes are the column '{header}'. Set `column` to take another."
    return found, [note] if len(free) > 1 and _bare(header) != "price" else []


def _column(table: Table, header: str, holds: Callable[[str], bool] | None = None) -> int | None:
    """The column with such a header, or else the first that mostly holds such cells."""
    columns = range(len(table.headers))
    found = _headed(table, header, columns)
    if len(found) > 1:
        raise InputError(
            f"{table.path}: the columns {_listed(table.headers[at] for at in found)} mean the "
            "same. Remove or rename all but one."
        )
    if found or holds is None:
        return next(iter(found), None)
    for at in columns:
        cells = [cell for cell in table.text(at)[:200] if cell]
        if 2 * sum(map(holds, cells)) > len(cells):
            return at
    return None


def _heading_profile(header: str) -> str | None:
    """The word for a profile in the header of a price column, as in "Off-peak price (EUR)"."""
    words = _bare(header).split()
    runs = (" ".join(words[at : at + length]) for length in (2, 1) for at in range(len(words)))
    return next((run for run in runs if len(run) > 2 and profile_of(run)), None)


def _is_product(cell: str) -> bool:
    try:
        # A bare number could be a year, but as well a volume.
        return any(map(str.isalpha, cell)) and read_name(cell).product is not None
    except InputError:
        return False


def _headed(table: Table, pattern: str, columns: Iterable[int]) -> list[int]:
    return [at for at in columns if re.fullmatch(pattern, _bare(table.headers[at]))]


def _bare(header: str) -> str:
    """In lower-case words, without a unit: "deliveryStart (CET)" gives "delivery start"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*", "", header))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
