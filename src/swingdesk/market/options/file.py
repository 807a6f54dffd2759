"""Option quotes from a table: a row for each option, or for each strike with a call and a put."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import ValidationInfo

from swingdesk.base.errors import InputError
from swingdesk.files.entry import FileEntry, Source
from swingdesk.files.notes import listed, quoted
from swingdesk.files.numerals import is_missing
from swingdesk.files.percentages import fractions
from swingdesk.files.table import Table, read_table
from swingdesk.market.delivery_cells import Periods
from swingdesk.market.options.quotes import OptionQuote, OptionQuotes, options_from_rows
from swingdesk.market.quote_columns import QuoteColumns
from swingdesk.market.quote_table import names_a_file
from swingdesk.market.quotes import one_market, unpriced_note

_PRICE = r"premium|price|settle(ment)?( price)?"
# Each column's headers, in order of preference. A bare "vol" can also be a volume.
_HEADERS = {
    "volatility": (r"((atm|implied|impl|black|option|mid) ?)*volatility|(atm )?iv|sigma",
                   r"((atm|implied|impl|black) ?)+vol", r"vol"),
    "premium": (r"(option )?premium", rf"(option )?({_PRICE})"),
    "call": (rf"calls?( ({_PRICE}))?",),
    "put": (rf"puts?( ({_PRICE}))?",),
    "strike": (r"strike( price)?|exercise price",),
    "side": (r"side|call ?put|put ?call|c ?p|p ?c|option type", r"type"),
    "forward": (rf"(forward|futures?|underlying)( ({_PRICE}))?",),
}  # fmt: skip
_VALUES = ("volatility", "premium", "call", "put")
_AT_THE_MONEY = {
    "delta": r"|atm|-?(0?[.,](4[5-9]\d*|5([0-5]\d*)?)|(4[5-9]|5[0-5])([.,]\d*)? ?[%d]?)",
    "moneyness": r"|atm|(0|1|100)([.,]0*)? ?%?",
}


def read_options(given: object, info: ValidationInfo) -> OptionQuotes:
    """The value of `market.options`, in any of its forms."""
    if isinstance(given, OptionQuotes):
        return given
    if not names_a_file(given):
        return options_from_rows(given)
    entry, source = FileEntry.of(given), Source.of(info)
    if entry.fill:
        raise InputError("`fill` does not apply to options. Remove it.")
    table = read_table(entry.replace(file=source.locate(entry.file)))
    quotes, notes = _in_table(table)
    try:
        return replace(OptionQuotes.of(quotes, notes), sources=source.record(table.path))
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _in_table(table: Table) -> tuple[list[OptionQuote], list[str]]:
    columns, found = QuoteColumns.of(table), _columns(table)
    if not columns.is_long or found.keys().isdisjoint(_VALUES):
        raise InputError(
            f"{table.path}: the columns {listed(table.headers)} do not give options. Head them "
            "'product' and 'volatility', or 'product', 'premium', 'strike' and 'side'."
        )
    for at in columns.markets:
        if len(names := sorted(set(filter(None, table.text(at))))) > 1:
            raise InputError(
                f"{table.path}: {quoted(table.name(at))} names {listed(names)}. Pick one with "
                f'where = {{ "{table.name(at)}" = "{names[0]}" }}.'
            )
    periods, cells = Periods.of(table, columns), _cells(table, found, columns)
    quotes, futures, unpriced = [], [], []
    for row in range(len(table)):
        own = {key: column[row] for key, column in cells.items() if column[row] is not None}
        try:
            future = periods.quote(row, None, own["traded"].year if "traded" in own else None)
            product = future.product
            named: dict[str, Any] = {"profile": product.profile}
            if product.settled:
                named |= {"start": product.start, "end": product.end}
            if not product.name.startswith(str(product.start)):
                named["product"] = product.name
            options = [OptionQuote(**named, **keys) for keys in _options_in(own)]
        except InputError as error:
            raise table.fault(row, str(error)) from None
        quotes += options
        futures.append(future)
        unpriced += [] if options else [str(product)]
    one_market(futures)
    values = listed(table.name(at) for key, at in found.items() if key in _VALUES)
    notes = [f"The option quotes are from {values} in {table.path.name}.", *periods.notes]
    return quotes, notes + unpriced_note(list(dict.fromkeys(unpriced)))


def _columns(table: Table) -> dict[str, int]:
    """By key of `_HEADERS`, the column that has it."""
    words = [
        " ".join(re.findall(r"[^\W_]+", re.split(r"[\[(]", header)[0].casefold()))
        for header in table.headers
    ]
    found = {}
    for key, patterns in _HEADERS.items():
        fits = ([at for at, w in enumerate(words) if re.fullmatch(p, w)] for p in patterns)
        if len(columns := next(filter(None, fits), [])) == 1:
            found[key] = columns[0]
        elif columns and (key not in _VALUES or table.entry.column is None):
            raise InputError(
                f"{table.path}: {table.menu(columns)} can each be the {key}. Keep one"
                f"{', or name it with `column`' * (key in _VALUES)}."
            )
    is_priced = "strike" in found and not found.keys().isdisjoint({"side", "call", "put"})
    if table.entry.column is not None:
        at = table.find(table.entry.column)
        named = next((key for key in _VALUES if found.get(key) == at), None)
        is_premium = is_priced and not re.search(r"vol|\biv\b", words[at])
        found = {key: at for key, at in found.items() if key not in _VALUES}
        found[named or ("premium" if is_premium else "volatility")] = at
    elif "volatility" in found and not is_priced:  # a price is then the future's
        found.pop("premium", None)
    elif "volatility" in found and words[found["volatility"]] == "vol" and len(found) > 3:
        del found["volatility"]
    return found


def _cells(table: Table, found: dict[str, int], columns: QuoteColumns) -> dict[str, list[Any]]:
    """By key and row; None where a cell is empty."""
    cells: dict[str, list[Any]] = {}
    for key, at in found.items():
        if key == "side":
            cells[key] = [None if is_missing(text) else text for text in table.text(at)]
        else:
            numbers = fractions(table, at, 1) if key == "volatility" else table.numbers(at)
            cells[key] = [None if math.isnan(number) else number for number in numbers.tolist()]
    traded = columns.dated if columns.traded is None else columns.traded
    for key, dated in (("expiry", columns.expiry), ("traded", traded)):
        if dated is not None:
            cells[key] = table.dates(dated).tolist()
    read = (*found.values(), columns.expiry, columns.delivery)
    for at, header in enumerate(table.headers):
        if at not in read and re.search("strike|expir", header.casefold()) and table.sample(at):
            raise InputError(
                f"{table.path}: {quoted(header)} would change the options, but is not understood. "
                "Give prices under 'strike' and dates under 'expiry', or remove the column."
            )
        if at not in read and "strike" not in found and _word_in(header):
            _require_at_the_money(table, at)
    return cells


def _require_at_the_money(table: Table, at: int) -> None:
    """A column of deltas or moneyness, where no strike says which option a row is."""
    for row, cell in enumerate(table.text(at)):
        if not re.fullmatch(_AT_THE_MONEY[_word_in(table.headers[at])], cell, re.IGNORECASE):
            raise table.fault(
                row,
                f"{quoted(table.name(at))} is {quoted(cell)}, so the option is not at the money. "
                "Add a column 'strike', or keep the rows at the money with `where`.",
            )


def _word_in(header: str) -> str:
    return next((word for word in _AT_THE_MONEY if word in header.casefold()), "")


def _options_in(row: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A premium wins over a volatility beside it, which rests on someone else's conventions."""
    terms = {key: value for key, value in row.items() if key not in _VALUES}
    if sides := [side for side in ("call", "put") if side in row]:
        yield from (terms | {"side": side, "premium": row[side]} for side in sides)
    elif "premium" in row:
        yield terms | {"premium": row["premium"]}
    elif "volatility" in row:
        yield terms | {"volatility": row["volatility"]}
