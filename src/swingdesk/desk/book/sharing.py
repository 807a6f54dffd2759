"""Curves and fits made once, wherever that gives each deal exactly what `value` would."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from swingdesk.base.errors import InputError, withheld
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product
from swingdesk.delivery.profiles import Peak, peak_hours, usual_peak
from swingdesk.desk.book.keys import Tables
from swingdesk.desk.book.memo import Memo
from swingdesk.desk.book.reading import Reader
from swingdesk.desk.deal import Deal
from swingdesk.desk.month_forwards import follows_the_market
from swingdesk.desk.provenance import files_in
from swingdesk.desk.unit_checks import check_level_risk
from swingdesk.market.live_quotes import live_quotes
from swingdesk.market.market import PRICE_KEYS, Curve, Market

# These see the delivery only through its clock, and the curve only through its lowest price.
_FITTED_TO_HISTORY = (None, "one-factor", "multi-factor", "spikes", "hourly", "joint")


class SharedMarkets:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._wholes, self._curves, self._fits, self._lows = Memo(), Memo(), Memo(), Memo()

    def fitted(self, deal: Deal, tables: Tables) -> Deal:
        """The rest of a deal with its curve and fit, but no data that it has no more use for."""
        deal, market = deal._rest, tables.get("market", {})
        clock = deal.delivery.period, deal.delivery.timezone, deal.delivery.day_starts
        span = deal.delivery.start, deal.delivery.end
        day = deal.valuation_date, clock, tuple(map(deal._units.factor, PRICE_KEYS))

        def part(*keys: str) -> str:
            return self._reader.fingerprint({key: market.get(key) for key in keys}, ("market",))

        prices = part(*(key for key in Market.model_fields if key != "rate")), day
        if deal.market.has_forward_prices:
            curve = self._curve(deal, prices, span)
            vars(deal)["_curve"] = deal._noted(curve)
        past = part("history", "quote_history", "history_start", "holidays"), day
        model = self._reader.fingerprint(tables.get("model"), ("model",))
        origin = deal.model and deal.model._dynamics
        if getattr(origin, "kind", None) in _FITTED_TO_HISTORY:
            own: Hashable = self._lowest(deal, origin, past)
        else:
            own = prices, span
        seed = deal.engine.seed if origin is not deal.model else None  # of a tree to be built
        fitted: Hashable = model, past, own, seed, deal.engine.kind == "lattice"
        if deal.market.options is not None:
            if deal.market.history is not None or deal.market.quote_history is not None:
                shared = self._fits.get((fitted, "uncalibrated"), lambda: deal._uncalibrated)
                vars(deal)["_uncalibrated"] = shared
            fitted = fitted, prices, span, part("rate")
        # A book gives no model range, and the alternatives would carry the data to the workers.
        fit = self._fits.get(fitted, lambda: replace(deal._fit, alternatives=dict, futures=None))
        check_level_risk(deal)  # a worker sees only the fitted model
        bare = Market(rate=deal.market.rate, holidays=deal.market.holidays, peak=deal.market.peak)
        vars(deal)["_fit"] = fit
        kept = deal.market if follows_the_market(deal) else bare
        return deal._moved(market=kept, model=fit.model, risk=None)

    def _curve(self, deal: Deal, key: Hashable, span: Hashable) -> Curve:
        delivery = deal.delivery
        if deal.market.is_quoted and (found := self._wholes.get(key, lambda: _whole(deal))):
            whole, curve = found
            if whole.start <= delivery.start and delivery.end <= whole.end:
                days = Product("delivery", delivery.start, delivery.end).days(whole)
                first, stop = whole.day_offsets[[days.start, days.stop]]
                return replace(curve, prices=curve.prices[first:stop].copy())
        return self._curves.get(
            (key, span), lambda: deal._market.forward_curve(delivery, deal.valuation_date)
        )

    def _lowest(self, deal: Deal, model: Any, past: Hashable) -> float | None:
        """The curve's lowest price, where a fit can depend on it."""
        lowest, distribution = float(deal._curve.prices.min()), getattr(model, "distribution", None)

        def in_history() -> float:
            history = deal._evidence.history
            return float("inf") if history is None or history.empty else float(history.min())

        if distribution == "shifted" and model.shift is None:  # it must clear the lowest price
            return lowest
        if distribution is not None or lowest > 0 or self._lows.get(past, in_history) <= 0:
            return None
        return lowest


def _whole(deal: Deal) -> tuple[Delivery, Curve] | None:
    """The curve over all quotes, unless some part of it has a fault that not all deals share."""
    market, date = deal._market, deal.valuation_date
    with suppress(InputError):
        history = market.history_until(deal.delivery, date)
        with withheld() as captured:
            quotes = market.strip(deal.delivery, date).quotes
            live, _ = live_quotes(quotes, deal.delivery, date, history, market.peak)
            if not live:
                return None
            start, end = min(q.product.start for q in live), max(q.product.end for q in live)
            whole = deal.delivery.replace(start=max(start, date), end=end)
            curve = market.forward_curve(whole, date)
        return None if captured else (whole, curve)
    return None


def traded_peak(deal: Deal) -> Peak | None:
    """The hours of the peak product, if the deal's market has one."""
    delivery = deal.delivery
    quoted = any(quote.product.profile != "base" for quote in deal._curve.repriced)
    power = delivery.period != "day" and not delivery.in_gas_days
    if deal.market.peak or quoted or power:
        with suppress(InputError):
            peak = deal.market.peak or usual_peak(delivery.timezone)
            peak_hours(peak, delivery.timezone)  # refuses the peak of a distant market
            return peak
    return None


def market_of(deal: Deal, tables: Tables, reader: Reader) -> tuple[str, str]:
    """What tells one market from another, and a name for it: the source of forward prices."""
    key, delivery = ("model", "file"), deal.delivery
    for name in ("quote_history", "curve", "quotes"):
        key = ("market", name) if getattr(deal.market, name) is not None else key
    given = tables.get(key[0], {}).get(key[1])
    peak = deal.market.peak
    with suppress(InputError):
        peak = peak or usual_peak(delivery.timezone)
    identity = f"{reader.fingerprint(given, key)} {delivery.timezone} {delivery.day_starts} {peak}"
    if (factor := deal._units.factor(key[1])) != 1:  # deltas in two units cannot be added
        identity += f" times {factor!r}"
    if isinstance(given, dict) and "file" in given:
        options = (f"{name} = {value}" for name, value in sorted(given.items()) if name != "file")
        return identity, ", ".join([Path(given["file"]).name, *options])
    if files := files_in(given):  # a deal that was loaded in Python
        return identity, ", ".join(file.name for file in files)
    return identity, f"flat at {given:g}" if isinstance(given, int | float) else f"own {key[1]}"
