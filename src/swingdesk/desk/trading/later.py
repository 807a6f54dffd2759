"""A deal as it stood on a later day of a backtest, from nothing but what was known by then."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, withheld
from swingdesk.contracts.past import Past
from swingdesk.contracts.rules import Rules
from swingdesk.delivery.calendar import Delivery
from swingdesk.desk.deal import Deal
from swingdesk.desk.trading.market import terms_of
from swingdesk.market.balance import runs_of, unquoted_days
from swingdesk.market.curve import Curve
from swingdesk.market.quotes import ForwardQuote, QuoteSet

_DAYS_BEYOND = dt.timedelta(62)  # quotes that start later than this after delivery are not read


@dataclass(frozen=True, eq=False)
class _Further(Past):
    """The volumes of a backtest, after any that the deal had taken before it."""

    earlier: Past | None = None

    def rest_of(self, rules: Rules) -> Rules:
        return super().rest_of(self.earlier.rest_of(rules) if self.earlier else rules)


class LaterDeals:
    """Asked for in order of time, since it keeps the last fit."""

    def __init__(self, deal: Deal) -> None:
        self._deal, self._fit = deal, deal._fit
        self.fitted_on = [deal.valuation_date]
        self.faults: dict[str, list[tuple[dt.date, str]]] = {}
        """By what was kept from before: the days on which a new one failed, and why."""

    def on(self, today: dt.date, volumes: Floats, curve: Floats, **contract: Any) -> Deal:
        """The rest after the `volumes` fixed so far. `curve` prices the days that have no quote."""
        deal, delivery = self._deal, self._deal.delivery
        if today == deal.valuation_date:
            return deal._moved(**contract)
        days = int(np.sum(delivery.day_offsets[1:] <= len(volumes)))
        first, rest = int(delivery.day_offsets[days]), delivery.replace(start=delivery.days[days])
        quotes = self._quotes(today, rest, curve[first:])
        market = deal._market.model_copy(update={"curve": None, "quotes": quotes, "options": None})
        later = deal.replace(valuation_date=today, delivery=rest, market=market, **contract)
        vars(later)["_discounts"] = deal._discounts  # no later rates are known
        whole = deal._past.delivery if deal._past else delivery
        given = volumes if len(volumes) else None
        later._past = _Further(whole, rest, first, float(volumes.sum()), given, deal._past)
        due = (today - self.fitted_on[-1]).days >= terms_of(deal).refit_days
        with withheld():  # they would repeat those of the valuation date
            try:
                later._curve  # noqa: B018
            except InputError as error:
                self.faults.setdefault("shape of the curve", []).append((today, str(error)))
                vars(later)["_curve"] = Curve(curve[first:].copy())
            try:
                if due and deal.market.options is None:  # later options are not known
                    self._fit = later._fit
                    self.fitted_on.append(today)
            except InputError as error:
                self.faults.setdefault("model", []).append((today, str(error)))
        vars(later)["_fit"] = self._fit
        return later

    def _quotes(self, today: dt.date, rest: Delivery, curve: Floats) -> QuoteSet:
        """The day's settlements, and a quote at the `curve` for each month's days without one."""
        history = self._deal._market.quote_history
        assert history is not None
        expiries = dict(zip(history.products, history.expiries.tolist(), strict=True))
        strip = history.strip_on(today)
        quotes = [
            replace(quote, traded=None)
            for quote in strip.quotes
            if today <= expiries[quote.product]
            and today < quote.product.start <= rest.end + _DAYS_BEYOND
        ]
        strip = QuoteSet(tuple(quotes)).as_traded(rest)
        unquoted = unquoted_days((quote.product for quote in strip.quotes), rest)
        balances = (
            ForwardQuote(run, float(np.average(curve, weights=run.hours(rest))))
            for run in runs_of(unquoted, rest)
        )
        return QuoteSet((*balances, *strip.quotes))

    @property
    def notes(self) -> list[str]:
        return [
            f"The {kept} was kept from before on {len(days)} of the days with a new policy. On "
            f"{days[0][0]}: {days[0][1]}"
            for kept, days in self.faults.items()
        ]
