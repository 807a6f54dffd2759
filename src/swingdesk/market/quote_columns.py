"""Which column of a quote file holds what."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

from swingdesk.base.errors import InputError
from swingdesk.delivery.names import profile_of, read_name
from swingdesk.files.notes import listed
from swingdesk.files.numerals import is_number
from swingdesk.files.stamps import is_serial, is_stamp
from swingdesk.files.table import Table

_PRODUCT = r"(product|contract|instrument)( name)?|produkt"
_PROFILE = r"(load )?(profile?|shape)|load( type)?"
_START = r"(delivery |contract )?(start|begin|from)( date| day)?|first delivery( day| date)?"
_END = r"(delivery |contract )?(end|to|until)( date| day)?|last delivery( day| date)?"
# Not "last trading day", which is the expiry.
_TRADED = (
    r"(trade|traded|trading|business|quote|price|pricing|curve) ?(date|day|time|on|at)"
    r"|as ?of( date)?|handelstag"
)
_DATED = r"(settle |settlement |report )?(date|day|time|timestamp)|datum"
_MARKET = (
    r"(market |price |bidding |delivery )?(area|zone|hub|point)|market|country|region|location"
    r"|node|commodity|currency|unit"
)
# In order of preference: a settlement covers every product at one moment, a last trade does not.
_PRICES = (r"price|preis", r".*settle.*", r".*(price|preis).*")
_NO_PRICE = (
    r".*\b(prev\w*|prior|date|day|time|type|change|chg|diff\w*|spread|premium|ratio|strike|hours?"
    r"|vol|volume|volatility|quantity|qty|size|lots|contracts|trades|interest|oi)\b.*"
)


@dataclass(frozen=True)
class QuoteColumns:
    product: int | None
    profile: int | None
    start: int | None
    end: int | None
    traded: int | None
    dated: int | None
    """Dates under a header that does not say what they are."""
    markets: list[int]
    """Names, such as an area or a currency, which all quotes must share."""

    @classmethod
    def of(cls, table: Table) -> Self:
        every = range(len(table.headers))
        dates = [at for at in every if any(is_stamp(c) or is_serial(c) for c in table.sample(at))]
        product = _column(table, _PRODUCT, _is_product)
        found = cls(
            product,
            _column(table, _PROFILE, lambda cell: profile_of(cell) is not None),
            _column(table, _START),
            _column(table, _END),
            next(iter(_headed(table, _TRADED, dates)), None),
            next(iter(_headed(table, _DATED, set(dates) - {product})), None),
            [
                at
                for at in _headed(table, _MARKET, every)
                if at != product and not any(map(is_number, table.sample(at)))
            ],
        )
        if product is None and (found.start is None or found.end is None):
            raise InputError(
                f"{table.path}: none of the columns {listed(table.headers)} holds products such "
                "as Jan-27 or Q1-27. Name one 'product', or give the columns 'start' and 'end'."
            )
        return found

    def prices(self, table: Table) -> tuple[list[int], list[str]]:
        """The column of prices, or one for each profile, and a note if there was a choice."""
        if table.entry.column is not None:
            return [table.find(table.entry.column)], []
        taken = {self.product, self.profile, self.start, self.end, self.traded, self.dated}
        others = [at for at in range(len(table.headers)) if at not in {*taken, *self.markets}]
        filled = [at for at in others if any(table.text(at))]
        possible = [at for at in others if at not in _headed(table, _NO_PRICE, others)]
        free = [at for at in possible if at in filled]
        if by_profile := [at for at in free if profiles_in(table.headers[at])]:
            # Beside "Peak price", a plain "Price" is that of base.
            based = any("base" in profiles_in(table.headers[at]) for at in by_profile)
            return ([] if based else _headed(table, _PRICES[0], free)) + by_profile, []
        # Where the column of prices is blank, the one beside it is no more likely to hold them.
        unnamed = [] if _headed(table, "|".join(_PRICES), possible) else free
        found = next(filter(None, (_headed(table, pattern, free) for pattern in _PRICES)), unnamed)
        if len(found) != 1:
            raise InputError(
                f"{table.path}: cannot tell which of the columns {listed(table.headers)} holds "
                'the prices. Name it, as in { file = "...", column = "Settlement" }.'
            )
        header = table.headers[found[0]]
        note = f"The quotes are the column '{header}'. Set `column` to take another."
        return found, [note] if len(filled) > 1 and _bare(header) != "price" else []


def profiles_in(heading: str) -> list[str]:
    """The words for a profile in a header or a title, as in "Off-peak price (EUR)"."""
    joined = re.sub(r"\b(off|on) (?=peak)", r"\1", _bare(heading))
    words = re.sub(r"\b(base|peak)load\b", r"\1", joined).split()
    return [word for word in words if len(word) > 2 and profile_of(word)]


def _column(table: Table, header: str, holds: Callable[[str], bool] | None = None) -> int | None:
    """The column with such a header, or else the first that mostly holds such cells."""
    columns = range(len(table.headers))
    found = _headed(table, header, columns)
    if len(found) > 1:
        raise InputError(
            f"{table.path}: the columns {listed(table.headers[at] for at in found)} mean the "
            "same. Remove or rename all but one."
        )
    if found or holds is None:
        return next(iter(found), None)
    for at in columns:
        cells = [cell for cell in table.text(at)[:200] if cell]
        if 2 * sum(map(holds, cells)) > len(cells):
            return at
    return None


def _is_product(cell: str) -> bool:
    try:
        # A bare number could be a year, but as well a volume.
        return any(map(str.isalpha, cell)) and read_name(cell).product is not None
    except InputError:
        return False


def _headed(table: Table, pattern: str, columns: Iterable[int]) -> list[int]:
    return [at for at in sorted(columns) if re.fullmatch(pattern, _bare(table.headers[at]))]


def _bare(header: str) -> str:
    """In lower-case words, without a unit: "deliveryStart (CET)" gives "delivery start"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*", "", header))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
