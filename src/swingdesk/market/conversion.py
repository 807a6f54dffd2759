"""A market's prices, turned from the units that it states into those of a deal."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.market.market import PRICE_KEYS, Market
from swingdesk.market.options.quotes import OptionQuote, OptionQuotes
from swingdesk.market.quotes import QuoteSet
from swingdesk.market.settlements import Settlements
from swingdesk.market.units import Conversion, PriceUnit


class UnitConverter:
    """Without `market.price_unit` it changes nothing, and `currency` and `unit` are labels."""

    def __init__(self, market: Market, currency: str | None, unit: str | None) -> None:
        self._market, self._by_key = market, dict[str, Conversion]()
        if market.price_unit is None:
            return
        for key, given in (("currency", currency), ("unit", unit)):
            if given is None:
                raise InputError(
                    f"{key}: is missing, so market.price_unit has nothing to be converted to. "
                    'Above the first table, give both, as in currency = "GBP" and unit = "therm".'
                )
        try:
            self._own = PriceUnit.of(f"{currency}/{unit}")
        except InputError as error:
            raise InputError(f"currency and unit, for market.price_unit: {error}") from None
        for key, name in market.price_units.items():
            rates = market.exchange_rate or {}
            self._by_key[key] = Conversion.between(PriceUnit.of(name), self._own, rates)

    def factor(self, key: str) -> float:
        return self._by_key[key].factor if key in self._by_key else 1.0

    def market(self) -> Market:
        """With every price in the deal's currency per unit."""
        market = self._market
        if market.price_unit is None:
            return market
        changes = {key: _times(getattr(market, key), self.factor(key)) for key in self._by_key}
        quoted = self.factor("quote_history" if market.quotes is None else "quotes")
        changes["quote_tolerance"] = _times(market.quote_tolerance, quoted)
        return market.model_copy(update=changes | {"price_unit": None, "exchange_rate": None})

    def spots(self, given: "float | pd.Series[float]") -> "float | pd.Series[float]":
        """Real prices that are given beside the deal are in the unit of `market.history`."""
        if self._by_key and "history" not in self._by_key:
            raise InputError("their unit is not stated. Add history to market.price_unit.")
        converted: float | pd.Series[float] = _times(given, self.factor("history"))
        return converted

    @property
    def notes(self) -> tuple[str, ...]:
        keys = defaultdict(list)
        for key in PRICE_KEYS:
            if getattr(self._market, key) is not None and self.factor(key) != 1:
                keys[self._by_key[key].words].append(f"market.{key}")
        if not keys:
            return ()
        done = "; ".join(f"{', '.join(names)} {words}" for words, names in keys.items())
        return (
            f"Converted {done}. All other prices are in {self._own.name}: strikes, costs, the "
            "model's parameters and the results.",
        )


def _times(given: Any, factor: float) -> Any:
    """Any of the market's inputs, with its prices multiplied."""
    if given is None or factor == 1:
        return given
    if isinstance(given, QuoteSet):
        quotes = tuple(replace(quote, price=quote.price * factor) for quote in given.quotes)
        return replace(given, quotes=quotes)
    if isinstance(given, Settlements):
        return replace(given, prices=given.prices * factor)
    if isinstance(given, OptionQuotes):
        return replace(given, quotes=tuple(_option_times(quote, factor) for quote in given.quotes))
    scaled = given * factor
    if isinstance(given, pd.Series):
        scaled.attrs = given.attrs  # they say how long each row lasts
    return scaled


def _option_times(quote: OptionQuote, factor: float) -> OptionQuote:
    """Black's volatility is a fraction, so it stays."""
    prices = {key: _times(getattr(quote, key), factor) for key in ("premium", "strike", "forward")}
    return quote.model_copy(update=prices)
