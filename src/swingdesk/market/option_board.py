"""The quotes on a valuation date: each with its expiry, its forward price and its volatility."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, warn, withheld
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product, as_traded
from swingdesk.market.market import Market
from swingdesk.market.options.black import Leg, Option
from swingdesk.market.options.exchanges import Exchange, exchange_for
from swingdesk.market.options.quotes import OptionQuote
from swingdesk.market.quotes import some_of
from swingdesk.market.rates import discount_curve
from swingdesk.market.trading_days import is_stale


@dataclass(frozen=True, eq=False)
class QuotedOption:
    quote: OptionQuote
    option: Option | None
    """None if the quote was left out."""
    volatility: float
    """Black's, as given or as the premium implies."""


@dataclass(frozen=True, eq=False)
class Board:
    """All the quotes, in their own order."""

    valuation_date: dt.date
    delivery: Delivery
    """The deal's."""
    rows: tuple[QuotedOption, ...]
    notes: tuple[str, ...]

    @property
    def at_the_money(self) -> list[QuotedOption]:
        """By product and expiry: the strike nearest the money, on the side that is out of it."""
        groups = defaultdict(list)
        for row in self.rows:
            if option := row.option:
                distance = abs(math.log(option.strike / option.forward))
                in_the_money = (row.quote.side == "call") == (option.strike < option.forward)
                key = option.product, tuple(leg.expiry for leg in option.legs)
                groups[key].append(((distance, in_the_money), row))
        return [min(group, key=lambda pair: pair[0])[1] for group in groups.values()]


class _LeftOutError(Exception):
    """Why a quote cannot be used, as the end of a sentence that names it."""


def board_of(market: Market, delivery: Delivery, valuation_date: dt.date, curve: Floats) -> Board:
    """`curve` is that of `delivery`. Quotes that cannot be used are named in a warning."""
    assert market.options is not None
    quotes, exchange = market.options.quotes, exchange_for(market.option_rules, delivery)
    _check_days(quotes, valuation_date)
    pricer = _Pricer(market, exchange, valuation_date, delivery, curve)
    rows, left_out = [], defaultdict(list)
    for quote in quotes:
        try:
            rows.append(pricer.quoted(quote))
        except _LeftOutError as reason:
            rows.append(QuotedOption(quote, None, quote.volatility or math.nan))
            left_out[str(reason)].append(str(quote))
    reasons = [f"{some_of(names)}: {reason}" for reason, names in left_out.items()]
    if not any(row.option for row in rows):
        raise InputError(f"market.options: no quote can be used. {' '.join(reasons)}")
    for text in reasons:
        warn(f"market.options: left out {text}")
    notes = [*market.options.notes, exchange.note]
    if pricer.off_the_curve:
        notes.append(
            f"The curve does not reach over {some_of(pricer.off_the_curve)}, so their options are "
            f"taken to be on futures at its mean, {curve.mean():.4g}. `forward` changes that."
        )
    dated = (q for q in quotes if q.expiry and len(exchange.legs(q.future.product)) > 1)
    if whole := list(dict.fromkeys(str(quote.future.product) for quote in dated)):
        notes.append(f"With an expiry of its own, {some_of(whole)} is one option, not a strip.")
    return Board(valuation_date, delivery, tuple(rows), tuple(notes))


def _check_days(quotes: Sequence[OptionQuote], valuation_date: dt.date) -> None:
    days = [quote.traded for quote in quotes if quote.traded] or [valuation_date]
    if max(days) > valuation_date:
        raise InputError(
            f"market.options has quotes of {max(days)}, which were not known on the valuation_date "
            f"{valuation_date}. Correct the date, or give that day's quotes."
        )
    if is_stale(min(days), valuation_date):
        warn(
            f"market.options has quotes as old as {min(days)}, but the valuation_date is "
            f"{valuation_date}. Give newer quotes, or correct the date."
        )


class _Pricer:
    def __init__(
        self, market: Market, exchange: Exchange, today: dt.date, delivery: Delivery, curve: Floats
    ) -> None:
        self._market, self._exchange, self._today = market, exchange, today
        self._discounts = discount_curve(market.rate, today)
        self._delivery, self._level = delivery, float(curve.mean())
        self._curves, self._tried = [(delivery, curve)], set[tuple[dt.date, dt.date]]()
        self.off_the_curve: list[str] = []
        assert market.options is not None
        products = [as_traded(quote.future.product, delivery) for quote in market.options.quotes]
        if live := [product for product in products if product.start > today]:
            self._curve_over(min(p.start for p in live), max(p.end for p in live))

    def quoted(self, quote: OptionQuote) -> QuotedOption:
        product = as_traded(quote.future.product, self._delivery)
        dated = [(product, quote.expiry)] if quote.expiry else self._exchange.legs(product)
        if dated[0][1] <= self._today:
            raise _LeftOutError("expired by the valuation date.")
        if product.profile != "base" and self._delivery.period == "day":
            raise _LeftOutError("a model of daily prices has no peak or off-peak future.")
        found = self._curve_over(product.start, product.end)
        if found is None and quote.forward is None and quote.strike is not None:
            raise _LeftOutError("the curve has no price for the future. Give it as `forward`.")
        # Without a strike, the future's price only turns a normal volatility into Black's.
        if found is None and quote.forward is None:
            self.off_the_curve.append(str(product))
        span, curve = found or self._flat_over(product)
        legs = [Leg.on(*leg, self._today, span, curve, self._market.peak) for leg in dated]
        option = Option(product, tuple(legs), quote.strike)
        if quote.forward is not None:
            shift = quote.forward - option.forward
            option = replace(option, legs=tuple(replace(x, prices=x.prices + shift) for x in legs))
        if min(leg.forward for leg in option.legs) <= 0:
            raise _LeftOutError("Black's volatility needs a future above zero.")
        return QuotedOption(quote, option, quote.volatility or self._implied(quote, option))

    def _implied(self, quote: OptionQuote, option: Option) -> float:
        assert quote.premium is not None
        weights, forwards = option.weights, np.array([leg.forward for leg in option.legs])
        if self._exchange.paid_up_front:
            years = np.array([leg.years for leg in option.legs])
            weights = weights * self._discounts.factors(self._today, years)
        gains = (forwards - option.strike) * (1 if quote.side == "call" else -1)
        time_value = quote.premium - float(weights @ np.maximum(gains, 0))
        if time_value <= 1e-9 * option.forward:
            raise _LeftOutError(
                "no model gives a premium that is not above the gain from exercising today. Check "
                "the side and the future's price."
            )
        if math.isnan(volatility := option.implied_volatility(time_value, weights)):
            raise _LeftOutError(
                "no volatility makes a call worth its future, or a put its strike. Check that the "
                "premium is per unit of volume."
            )
        return volatility

    def _curve_over(self, start: dt.date, end: dt.date) -> tuple[Delivery, Floats] | None:
        """Forward prices that cover those days, if the market has them."""
        for span, curve in self._curves:
            if span.start <= start and end <= span.end:
                return span, curve
        if (start, end) in self._tried:
            return None
        self._tried.add((start, end))
        with suppress(InputError), withheld():  # the deal's own curve has raised the warnings
            span = self._delivery.replace(start=start, end=end)
            self._curves.append((span, self._market.forward_curve(span, self._today).prices))
            return self._curves[-1]
        return None

    def _flat_over(self, product: Product) -> tuple[Delivery, Floats]:
        span = self._delivery.replace(start=product.start, end=product.end)
        return span, np.full(span.periods, self._level)
