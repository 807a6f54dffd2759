"""Quotes from a table as an exchange or a broker lays it out."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

import numpy as np
from pydantic import ValidationInfo

from swingdesk.base.errors import InputError, warn
from swingdesk.delivery.names import profile_of
from swingdesk.files.dates import dates_within, readings
from swingdesk.files.entry import FileEntry, Source
from swingdesk.files.notes import listed, quoted
from swingdesk.files.numerals import is_missing
from swingdesk.files.stamps import is_stamp
from swingdesk.files.table import Table, read_table
from swingdesk.files.words import folded
from swingdesk.market.quote_columns import QuoteColumns, profiles_in
from swingdesk.market.quotes import QuoteRow, Strip, strip_from_rows, strip_of, unpriced_note

_NO_FUTURE = re.compile(r"(call|put|option|spread)s?", re.IGNORECASE)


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
    return replace(_strip_in(table, entry.product), sources=source.record(path))


def _strip_in(table: Table, wanted: str | None) -> Strip:
    columns = QuoteColumns.of(table)
    blank = [""] * len(table)
    names, profiles = (
        blank if at is None else table.text(at) for at in (columns.product, columns.profile)
    )
    starts, ends, traded = (
        [None] * len(table) if at is None else table.dates(at).tolist()
        for at in (columns.start, columns.end, columns.traded)
    )
    rows = [row for row, name in enumerate(names) if folded(wanted or "") in folded(name)]
    if not rows:
        raise InputError(
            f"{table.path}: no product's name contains '{wanted}'. They begin with "
            f"{listed(names[:3])}. Correct `product`."
        )
    priced, notes = columns.prices(table)
    quotes, used, unpriced = [], [], []
    for column in priced:
        prices = table.numbers(column)
        heading = next(iter(profiles_in(table.headers[column])), None)
        for row in rows:
            profile = profiles[row] or heading or _sheet_profile(table.blocks[row].grid.sheet)
            if np.isnan(prices[row]):
                unpriced.append(f"{names[row] or table.place(row)} {profile or ''}".strip())
                continue
            try:
                written = QuoteRow(
                    product=names[row] or None,
                    profile=profile,
                    start=starts[row],
                    end=ends[row],
                    price=prices[row],
                )
                quotes.append(replace(written.quote(), traded=traded[row]))
            except InputError as error:
                raise table.fault(row, str(error)) from None
            used.append(row)
    kept = table.select(used)
    _require_one_market(kept, columns)
    try:
        strip = strip_of(quotes, notes + unpriced_note(unpriced))
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    _warn_of_peak_title(kept, strip)
    return strip if columns.traded is not None else replace(strip, dated=_date(kept, columns))


def _sheet_profile(sheet: str | None) -> str | None:
    named = sheet and len(sheet) > 2 and profile_of(sheet)  # PL is also Poland
    return sheet if named in ("peak", "off-peak") else None


def _require_one_market(table: Table, columns: QuoteColumns) -> None:
    """Two markets need not quote the same product, so they would not always clash."""
    for at in columns.markets:
        cells = [cell for cell in table.text(at) if not is_missing(cell)]
        if len(set(map(folded, cells))) > 1:
            raise InputError(
                f"{table.path}: the quotes differ in {quoted(table.name(at))}: {listed(cells)}. "
                f'Keep one, as in where = {{ "{table.name(at)}" = "{cells[0]}" }}.'
            )
    for row, written in enumerate(table.rows):
        for cell in filter(_NO_FUTURE.fullmatch, map(str.strip, written)):
            raise table.fault(
                row,
                f"is no forward price, going by {quoted(cell)}. Delete the row, or keep the "
                'others with where = { COLUMN = "VALUE" }.',
            )


def _warn_of_peak_title(table: Table, strip: Strip) -> None:
    if any(quote.product.profile != "base" for quote in strip.quotes):
        return
    for title in (*table.blocks[0].titles, table.blocks[0].grid.sheet or ""):
        named = set(map(profile_of, profiles_in(title)))
        if named and "base" not in named:
            warn(
                f"{table.path}: is headed {quoted(title)}, but its quotes are read as base. If "
                "they are not, give their profile in a column 'profile'."
            )


def _date(table: Table, columns: QuoteColumns) -> tuple[dt.date, ...]:
    """What the table's date can mean, if it bears just one."""
    texts = table.blocks[0].titles
    if columns.dated is not None:
        texts = list(filter(is_stamp, set(table.text(columns.dated))))
    found = {date for text in texts for date in dates_within(text)}
    meanings = readings(found.pop()) if len(found) == 1 else {}
    orders = [table.entry.date_order] if table.entry.date_order else meanings
    return tuple(sorted({meanings[order] for order in orders if order in meanings}))
