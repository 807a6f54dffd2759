"""`market.quote_history`: a file of many days' settlements, sorted into one column a contract."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import ValidationInfo

from swingdesk.base.arrays import Dates, Floats, Ints
from swingdesk.base.errors import InputError, number
from swingdesk.delivery.holidays import weekday
from swingdesk.delivery.products import Product, product_on
from swingdesk.files.entry import Source
from swingdesk.files.values import SENTINELS
from swingdesk.market.quote_layouts import read_quote_table
from swingdesk.market.quote_table import QuoteTable, names_a_file
from swingdesk.market.quotes import one_market
from swingdesk.market.settlements import Settlements, repeats

_MAX_CELLS = 50_000_000  # days times products

_Span = tuple[dt.date, dt.date, str]


def read_quote_history(given: object, info: ValidationInfo) -> Settlements:
    """From a file or a data frame, or from a list of them that agree where they overlap."""
    if isinstance(given, Settlements):
        return given
    if isinstance(given, list | tuple) and given:
        return _joined([read_quote_history(part, info) for part in given])
    if not (names_a_file(given) or isinstance(given, pd.DataFrame)):
        raise InputError(
            "must be a file, a list of files or a data frame, with a row for each trading day or "
            "for each day and product."
        )
    with Source.of(info).part() as source:
        found = read_quote_table(given, source, history=True)
    return replace(_settlements(found), sources=source.hashes)


def _joined(parts: list[Settlements]) -> Settlements:
    products, places = _in_order([product for part in parts for product in part.products])
    days = np.unique(np.concatenate([part.days for part in parts]))
    prices = np.full((len(days), len(products)), np.nan)
    stale, expiries = np.zeros(prices.shape, np.bool_), np.empty(len(products), "datetime64[D]")
    # The earliest part is written last, so that a later one changes no product's expiry.
    for part in sorted(parts, key=lambda part: part.days[0], reverse=True):
        columns = np.array([places[_span(product)] for product in part.products])
        cells = np.ix_(np.searchsorted(days, part.days), columns)
        for row, column in np.argwhere(np.abs(prices[cells] - part.prices) > 0).tolist():
            raise InputError(
                f"the files disagree on {part.products[column]} of {part.days[row]}: "
                f"{number(part.prices[row, column])} and {number(prices[cells][row, column])}. "
                "Check that they are of one market, or remove the overlap from one."
            )
        prices[cells] = np.fmax(prices[cells], part.prices)
        stale[cells] |= part.stale
        expiries[columns] = part.expiries
    return Settlements(
        days,
        products,
        prices,
        stale | repeats(prices),
        expiries,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        {file: sha for part in parts for file, sha in part.sources.items()},
        next((part.peak for part in parts if part.peak), None),
        any(part.by_position for part in parts),
    )


def _in_order(given: list[Product]) -> tuple[tuple[Product, ...], dict[_Span, int]]:
    """Each product once, in order of delivery, and the place of each."""
    by_span = {_span(product): product for product in reversed(given)}
    places = {span: place for place, span in enumerate(sorted(by_span))}
    return tuple(_named(by_span[span]) for span in places), places


def _named(product: Product) -> Product:
    """Under its standard name, if it is a month, a quarter or a year that was given by dates."""
    for tenor in ("month", "quarter", "year"):
        if _span(whole := product_on(product.start, tenor, product.profile)) == _span(product):
            return whole
    return product


def _settlements(found: QuoteTable) -> Settlements:
    table, quotes = found.table, found.quotes
    assert found.days is not None
    for cell in np.flatnonzero(np.isnat(found.days)).tolist():
        raise table.fault(found.rows[cell], "has no trading day. Add it, or delete the row.")
    try:
        one_market(quotes)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    products, places = _in_order([quote.product for quote in quotes])
    product_of = np.array([places[_span(quote.product)] for quote in quotes], np.int64)
    columns = product_of[found.products]
    days, day_of = np.unique(found.days, return_inverse=True)
    if len(days) * len(products) > _MAX_CELLS:
        raise InputError(
            f"{table.path}: has {len(products):,} products on {len(days):,} days, which is too "
            "many. Leave out the days and weeks with `where` or `product`."
        )
    prices = _grid(found, day_of, columns, (len(days), len(products)))
    expiries = _expiries(found, products, columns)
    ends = np.array([product.end for product in products], "datetime64[D]")
    # A row that was copied across a roll still shows the contract that has expired.
    copied = (days[:, None] > expiries) & repeats(prices) & found.by_position
    prices[copied | (days[:, None] > ends)] = np.nan
    if np.isnan(prices).all():
        raise InputError(
            f"{table.path}: has no price of a product that was yet to be delivered on its trading "
            "day. Check the columns of prices and of dates."
        )
    if table.entry.fill:
        filled = pd.DataFrame(prices).ffill().to_numpy()
        prices = np.where(np.isnan(prices) & (days[:, None] <= expiries), filled, prices)
    on_weekend = (weekday(days) >= 5)[:, None] & ~np.isnan(prices)
    peak = next((quote.peak for quote in quotes if quote.peak), None)
    stale = repeats(prices) | on_weekend
    return Settlements(
        days, products, prices, stale, expiries, tuple(found.notes), {}, peak, found.by_position
    ).until(dt.date.max)


def _span(product: Product) -> _Span:
    return product.start, product.end, product.profile


def _grid(found: QuoteTable, day_of: Ints, columns: Ints, shape: tuple[int, int]) -> Floats:
    """Prices by day and product. Publishers write 0 or -999 where there was no settlement."""
    marks = () if found.table.entry.has_no_marks else (0, *SENTINELS)
    given = np.flatnonzero(~np.isin(found.prices, marks))
    at = day_of[given], columns[given]
    prices = np.full(shape, np.nan)
    prices[at] = found.prices[given]
    for cell in given[prices[at] != found.prices[given]].tolist():
        assert found.days is not None
        raise found.table.fault(
            found.rows[cell],
            f"{found.quotes[found.products[cell]].product} settles twice on {found.days[cell]}, "
            f"at {number(found.prices[cell])} and {number(prices[day_of[cell], columns[cell]])}. "
            'Keep one. If the file holds several markets, pick one: where = { COLUMN = "VALUE" }.',
        )
    return prices


def _expiries(found: QuoteTable, products: tuple[Product, ...], columns: Ints) -> Dates:
    """From `expiries`, else from each product's first row, else the day before delivery."""
    expiries: Dates = np.array([product.start for product in products], "datetime64[D]") - 1
    if found.columns.expiry is not None and found.days is not None:
        stated = found.table.dates(found.columns.expiry)[found.rows]
        by_day = np.argsort(found.days, kind="stable")
        firsts = by_day[np.unique(columns[by_day], return_index=True)[1]]
        firsts = firsts[~np.isnat(stated[firsts])]
        expiries[columns[firsts]] = stated[firsts]
    for place, product in enumerate(products):
        expiries[place] = (found.expiries or {}).get((product.start, product.end), expiries[place])
    return expiries
