"""The `[market]` table: today's forward prices, past spot prices and the interest rate."""

import datetime as dt
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import PlainValidator, field_validator, model_validator

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, suggest, withheld
from swingdesk.base.limits import serial_blas
from swingdesk.base.terms import Date, NonNegative, Positive, Terms
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import NO_HOLIDAYS, Calendar, usual_calendar
from swingdesk.delivery.profiles import Peak, peak_hours, usual_peak
from swingdesk.delivery.zones import country_of
from swingdesk.files.entry import VaryingPrice
from swingdesk.market.balance import balances, unquoted_days
from swingdesk.market.curve import Curve as Curve
from swingdesk.market.curve import CurveBuilder
from swingdesk.market.history import price_grid, read_history, until, warn_if_other_size
from swingdesk.market.live_quotes import live_quotes
from swingdesk.market.options.exchanges import OptionRules
from swingdesk.market.options.file import read_options
from swingdesk.market.options.quotes import OptionQuotes
from swingdesk.market.quote_file import read_quotes
from swingdesk.market.quote_history import read_quote_history
from swingdesk.market.quotes import ForwardQuote, QuoteSet
from swingdesk.market.rates import Rate
from swingdesk.market.settlement_checks import checked
from swingdesk.market.settlements import Settlements
from swingdesk.market.shape import DAYS_NEEDED, Shape
from swingdesk.market.units import PriceUnit, currency_pair

PRICE_KEYS = ("curve", "quotes", "quote_history", "history", "options")

if TYPE_CHECKING:
    Quotes = QuoteSet
    QuoteHistory = Settlements
    History = TimeSeries
    Options = OptionQuotes
else:
    Quotes = Annotated[Any, PlainValidator(read_quotes)]
    QuoteHistory = Annotated[Any, PlainValidator(read_quote_history)]
    History = Annotated[Any, PlainValidator(read_history)]
    Options = Annotated[Any, PlainValidator(read_options)]


class Market(Terms):
    curve: VaryingPrice | None = None
    """Each period's forward price, used as it is."""
    quotes: Quotes | None = None
    """Prices of traded products, from which the curve is built instead."""
    quote_history: QuoteHistory | None = None
    """Settlements of many trading days. Models are fitted to them, and without `curve` or
    `quotes` those of the valuation date are the quotes."""
    history: History | None = None
    """Spot prices. They shape a curve built from quotes, and models are fitted to them."""
    history_start: Date | None = None
    """The first day of either history to use, where the earlier years are of another market."""
    options: Options | None = None
    """Volatilities or premiums of options on futures, to which the model is calibrated."""
    option_rules: OptionRules | None = None
    """Whose expiries and strips the options follow; by default going by the delivery."""
    price_unit: str | dict[str, str] | None = None
    """Of the prices above, such as "p/therm", or by their keys. With it, they are converted to the
    deal's `currency` per `unit`."""
    exchange_rate: dict[str, Positive] | None = None
    """By pair of currencies: `{ EURUSD = 1.08 }` if one EUR costs 1.08 USD."""
    rate: Rate = 0.0
    """Continuously compounded, per year, as a fraction; or such zero rates by their end dates."""
    holidays: Calendar | None = None
    """A country ("DE"), a subdivision ("DE-BY"), "NERC" or "none"; by default the time zone's."""
    peak: Peak | None = None
    """Which hours are peak, by name or by hours and days; by default as usual in the time zone."""
    quote_tolerance: NonNegative | None = None
    """How far, in price units, the curve may miss a quote that others contradict; by default a
    rounding error."""

    @field_validator("price_unit", mode="before")
    @classmethod
    def _known_units(cls, given: object) -> object:
        by_key = given if isinstance(given, dict) else {"curve": given}
        for key, name in () if given is None else by_key.items():
            if key not in PRICE_KEYS:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), PRICE_KEYS)}")
            PriceUnit.of(str(name))
        return given

    @field_validator("exchange_rate", mode="before")
    @classmethod
    def _each_pair_once(cls, given: object) -> object:
        if given is None:
            return None
        names = list(given) if isinstance(given, dict) else [given]
        if len({frozenset(currency_pair(str(name))) for name in names}) < len(names):
            raise ValueError("has a pair of currencies twice. Keep one.")
        return given

    @model_validator(mode="after")
    def _every_unit_stated(self) -> Self:
        if self.price_unit is None and self.exchange_rate is not None:
            raise ValueError("has exchange_rate but no price_unit. Remove it, or add one.")
        for key in () if self.price_unit is None else PRICE_KEYS:
            if getattr(self, key) is not None and key not in self.price_units:
                raise ValueError(f"price_unit gives no unit for {key}. Add it.")
        return self

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.curve is not None and self.quotes is not None:
            raise ValueError("has both curve and quotes. Keep one.")
        if self.history_start is not None and self.history is None and not self.quote_history:
            raise ValueError("has history_start but no history. Remove it, or add one.")
        if self.quote_tolerance is not None and not self.is_quoted:
            raise ValueError("has quote_tolerance but no quotes. Remove it, or add them.")
        return self

    @property
    def price_units(self) -> dict[str, str]:
        """By the key of each input, as far as they are stated."""
        given = self.price_unit
        return dict.fromkeys(PRICE_KEYS, given) if isinstance(given, str) else given or {}

    @property
    def is_quoted(self) -> bool:
        """Whether the curve is built from prices of products."""
        return self.curve is None and (self.quotes is not None or self.quote_history is not None)

    @property
    def has_forward_prices(self) -> bool:
        return self.curve is not None or self.is_quoted

    def strip(self, delivery: Delivery, valuation_date: dt.date) -> QuoteSet:
        """The quotes from which the curve is built."""
        strip = self.quotes
        if strip is None and self.quote_history is not None:
            strip = self.quote_history.strip_on(valuation_date)
        if strip is None:
            raise InputError(
                "market: there are no forward prices. Add curve, quotes or quote_history."
            )
        return strip.as_traded(delivery)

    def settlements_until(self, delivery: Delivery, valuation_date: dt.date) -> Settlements | None:
        """The settlements known on the valuation date, with notes on their faults."""
        if self.quote_history is None:
            return None
        known = self.quote_history.until(valuation_date)
        if self.history_start is not None:
            known = known.since(self.history_start)
        if not len(known.days):
            first, last = self.quote_history.days[[0, -1]]
            since = f"from history_start {self.history_start} " if self.history_start else ""
            raise InputError(
                f"market.quote_history runs from {first} to {last}, so it has no day {since}up to "
                f"the valuation_date {valuation_date}. Correct the date, or give other days."
            )
        return checked(known.as_traded(delivery), valuation_date)

    def forward_curve(self, delivery: Delivery, valuation_date: dt.date) -> Curve:
        if self.curve is not None:
            curve = Curve(by_period(self.curve, delivery, "market.curve"))
        else:
            curve = self._from_quotes(delivery, valuation_date)
        if self.history is not None:
            warn_if_other_size(self.history, valuation_date, curve.prices)
        return curve

    @serial_blas()
    def _from_quotes(self, delivery: Delivery, valuation_date: dt.date) -> Curve:
        strip = self.strip(delivery, valuation_date)
        for named in {quote.peak for quote in strip.quotes if quote.peak}:
            if named != (peak := self.peak or usual_peak(delivery.timezone)):
                raise InputError(
                    f"market.quotes has {named} products, but the market's peak is {peak}. Set "
                    f'market.peak = "{named}", or leave them out.'
                )
        history = self.history_until(delivery, valuation_date)
        strip, shape = self._with_balances(strip, delivery, valuation_date, history), None
        if history is not None:
            shape = Shape.learn(price_grid(history, delivery), self.holiday_calendar(delivery))
        curve = CurveBuilder(
            delivery, valuation_date, history, shape, self.peak, self.quote_tolerance
        ).build(strip)
        notes = (*self._peak_notes(delivery, curve), *self._shape_notes(delivery, shape))
        british = country_of(delivery.timezone) == "GB" and delivery.period != "day"
        if british and not delivery.opening:
            notes += (
                "Days start at midnight. British power products start at 23:00 on the evening "
                'before: for those, set delivery.day_starts = "23:00".',
            )
        return replace(curve, notes=curve.notes + notes)

    def _with_balances(
        self, strip: QuoteSet, delivery: Delivery, today: dt.date, history: "TimeSeries | None"
    ) -> QuoteSet:
        """With quotes for the days whose futures in `quote_history` have expired."""
        ahead = [quote.product for quote in strip.quotes if quote.product.start >= today]
        if self.quote_history is None or not unquoted_days(ahead, delivery).any():
            return strip

        def curve_on(span: Delivery, day: dt.date) -> Floats:
            has_history = history is not None and history.index[0].date() < day
            changes = {"quotes": None} if has_history else {"quotes": None, "history": None}
            with withheld():  # they would be about another day's quotes
                return self.model_copy(update=changes)._from_quotes(span, day).prices

        live, _ = live_quotes(strip.quotes, delivery, today, history, self.peak)
        found, notes = balances(
            self.quote_history.until(today).as_traded(delivery),
            [ForwardQuote(quote.product, quote.price) for quote in live],
            delivery,
            today,
            self.peak,
            curve_on,
        )
        return replace(strip, quotes=(*found, *strip.quotes), notes=(*strip.notes, *notes))

    def history_until(self, delivery: Delivery, valuation_date: dt.date) -> "TimeSeries | None":
        """The spot prices of the days before the valuation date, by date or by local time."""
        if self.history is None:
            return None
        return until(self.history, delivery, valuation_date, self.history_start)

    def holiday_calendar(self, delivery: Delivery) -> str:
        """`holidays`, or else the calendar of the delivery's time zone."""
        return self.holidays or usual_calendar(delivery.timezone)

    def _peak_notes(self, delivery: Delivery, curve: Curve) -> list[str]:
        if self.peak or all(quote.product.profile == "base" for quote in curve.repriced):
            return []
        hours = peak_hours(usual_peak(delivery.timezone), delivery.timezone)
        return [f"Going by the time zone, peak is {hours}. Set market.peak to change that."]

    def _shape_notes(self, delivery: Delivery, shape: Shape | None) -> list[str]:
        if shape is None:
            lack = (
                "no history"
                if self.history is None
                else f"under {DAYS_NEEDED} whole days of history"
            )
            return [f"With {lack}, the curve has no shape beyond what the quotes give."]
        notes = list(shape.notes)
        if delivery.period != "day" and shape.hours.shape[2] == 1:
            notes.append("The history has one price a day, so it gives the hours no shape.")
        elif delivery.period in ("15min", "30min") and shape.quarters is None:
            notes.append("The history is hourly, so the parts of an hour have one price.")
        if self.holidays is None:
            whose = "unknown" if shape.holidays == NO_HOLIDAYS else f"those of {shape.holidays}"
            notes.append(
                f"Going by the time zone, public holidays are {whose}. Set market.holidays to "
                "change that."
            )
        return notes
