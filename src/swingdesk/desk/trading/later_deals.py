"""A deal as it stood on a later day of a backtest, from nothing but what was known by then."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, withheld
from swingdesk.contracts.past import Past
from swingdesk.contracts.rules import Rules
from swingdesk.desk.deal import Deal
from swingdesk.desk.trading.market import has_closed_weekends, terms_of
from swingdesk.market.curve import Curve
from swingdesk.models.model import Fit


@dataclass(frozen=True, eq=False)
class _BacktestPast(Past):
    """The volumes of a backtest, after any that the deal had taken before it."""

    earlier: Past | None = None

    def rest_of(self, rules: Rules) -> Rules:
        return super().rest_of(self.earlier.rest_of(rules) if self.earlier else rules)


class LaterDeals:
    """Asked for in order of time, since it keeps the last fit."""

    def __init__(self, deal: Deal, spots: Floats) -> None:
        """`spots` are the real prices by period."""
        self._deal, self._is_closed = deal, has_closed_weekends(deal, spots)
        self._fit = self._as_seen(deal._fit)
        self.fitted_on = [deal.valuation_date]
        self._faults: list[tuple[dt.date, str]] = []
        """The days on which a new fit failed, and why."""

    def _as_seen(self, fit: Fit) -> Fit:
        return replace(fit, model=fit.model.with_closed_weekends()) if self._is_closed else fit

    def on(self, today: dt.date, volumes: Floats, curve: Floats, **contract: Any) -> Deal:
        """The rest after the `volumes` fixed so far. `curve` covers the whole deal."""
        deal, delivery = self._deal, self._deal.delivery
        if today == deal.valuation_date:
            first_day = deal._moved(**contract)
            vars(first_day)["_fit"] = self._fit
            return first_day
        days = int(np.sum(delivery.day_offsets[1:] <= len(volumes)))
        first, rest = int(delivery.day_offsets[days]), delivery.replace(start=delivery.days[days])
        market = deal._market.model_copy(update={"curve": None, "quotes": None, "options": None})
        later = deal.replace(valuation_date=today, delivery=rest, market=market, **contract)
        vars(later)["_curve"] = Curve(curve[first:].copy())
        vars(later)["_discounts"] = deal._discounts  # no later rates are known
        given = volumes if len(volumes) else None
        later._past = _BacktestPast(
            deal._whole, rest, first, float(volumes.sum()), given, deal._past
        )
        due = (today - self.fitted_on[-1]).days >= terms_of(deal).refit_days
        with withheld():  # they would repeat those of the valuation date
            try:
                if due and deal.market.options is None:  # later options are not known
                    self._fit = self._as_seen(later._fit)
                    self.fitted_on.append(today)
            except InputError as error:
                self._faults.append((today, str(error)))
        vars(later)["_fit"] = self._fit
        return later

    @property
    def notes(self) -> list[str]:
        closed = (
            "At weekends the spot moves but no future settles, so the policy and its value do "
            "without that day's curve. `value` does so with model.closed_weekends = true."
        )
        is_changed = self._as_seen(self._deal._fit).model != self._deal._fit.model
        return [closed] * is_changed + [
            f"A new fit failed on {len(self._faults)} days, and the model was kept from before. On "
            f"{day}: {fault}"
            for day, fault in self._faults[:1]
        ]
