"""An index, a fuel or carbon in a backtest: its real prices, and what was expected on each day.

An index that follows the market is fixed by the real quotes. Other prices have no history of their
forward curves. On a later day, the first curve is scaled by how far the real price has strayed from
it, and is taken as certain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.fixings import fixings
from swingdesk.contracts.swing.indexation import Component, Index
from swingdesk.contracts.windows import contract_years
from swingdesk.desk.deal import Deal
from swingdesk.desk.indexed_strike import strike_limits
from swingdesk.desk.position import rules_and_process
from swingdesk.desk.trading.hub_index import HubIndex
from swingdesk.desk.trading.market import real_prices, terms_of
from swingdesk.hedging.trading.marks import Strikes
from swingdesk.models.factor import on_dates
from swingdesk.models.joint.model import Joint

END = 100_000  # days after the valuation date, by when every price is known


@dataclass(frozen=True, eq=False)
class _Path:
    days: Dates
    """From the valuation date to the last day that counts."""
    forward: Floats
    real: Floats

    def on(self, day: int) -> "pd.Series[float]":
        """Real up to so many days after the valuation date, and expected from then on."""
        day = min(day, len(self.days) - 1)
        ratio = self.real[day] / self.real[0] * self.forward[0] / self.forward[day]
        prices = np.where(self.days <= self.days[day], self.real, self.forward * ratio)
        return pd.Series(prices, pd.DatetimeIndex(self.days))


class RealCosts:
    """Days count from the deal's valuation date."""

    def __init__(self, deal: Deal) -> None:
        self._deal, self._paths, terms = deal, dict[str, _Path](), terms_of(deal)
        bought = deal.plant.commodities() if deal.plant else {}
        self._index = index = deal.swing.index if deal.swing else None
        parts = index.components() if index else {}
        self._outside = {name: part for name, part in parts.items() if not part[1].follows}
        self._hubs = {n: HubIndex(deal, n, *part) for n, part in parts.items() if part[1].follows}
        self._limits = strike_limits(deal, index) if index else (-np.inf, np.inf)
        for key in ("fuel", "carbon"):
            if getattr(terms, key) is not None and key not in bought:
                raise InputError(f"trading.{key}: the contract has no {key}. Remove it.")
        if terms.index is not None and len(self._outside) != 1:
            raise InputError(
                f"trading.index: is for one index beside the market's own, but the contract has "
                f"{len(self._outside)}. Remove it. In a basket, each index's history can hold its "
                "real prices."
            )
        for key, (commodity, _) in bought.items():
            if (real := getattr(terms, key)) is not None:
                self._add(key, f"trading.{key}", real, commodity.price, deal.delivery.days)
            elif commodity.volatility:
                raise _lacking(key, f"trading.{key}", "a price with volatility = 0")
        for name, (key, component) in self._outside.items():
            self._add_index(name, key, component)
        self._fixed = None if self.are_replayed else _strikes(self._rules({}))

    def _add_index(self, name: str, key: str, index: Component) -> None:
        deal, source = self._deal, "trading.index"
        real, forward, days = terms_of(deal).index, index.forward, deal.delivery.days
        if index.formula:
            days = fixings(index, deal.delivery, deal.valuation_date, deal._whole.start, key).days
        if not index.weight or not len(days):
            return
        if real is None and isinstance(index.history, pd.Series):
            reaches = np.datetime64(index.history.index[-1].date()) + 3 >= days[-1]
            real, source = index.history if reaches else None, f"{key}.history"
        if real is None and (forward is None or index.volatility):
            where = "trading.index" if len(self._outside) == 1 else f"{key}.history"
            raise _lacking(name, where, f"{key}.forward and no volatility")
        if forward is None and isinstance(model := deal._fit.model, Joint) and model.oil:
            forward = model.oil.curve
        if real is not None and forward is not None:
            self._add(name, source, real, forward, days)

    def _add(self, name: str, key: str, real: Any, forward: Any, needed: Dates) -> None:
        deal = self._deal
        span = deal.delivery.replace(start=deal.valuation_date, end=needed[-1], period="day")
        expected = on_dates(forward, needed, f"the forward curve of the {name}")
        path = _Path(
            span.days,
            expected[np.searchsorted(needed, span.days)],
            real_prices(real, span, key).prices,
        )
        if min(path.real.min(), path.forward.min()) <= 0:
            raise InputError(f"{key}: it and its forward curve must stay above zero.")
        self._paths[name] = path

    @property
    def are_replayed(self) -> bool:
        return bool(self._paths or self._hubs)

    @property
    def can_be_locked(self) -> bool:
        """Whether futures can fix what the market adds to the strike. A cap or a floor is an
        option on it."""
        return not (self._hubs and np.isfinite(self._limits).any())

    @property
    def notes(self) -> tuple[str, ...]:
        outside = (
            f"The {' and the '.join(self._paths)} is paid at its real prices. It is not hedged, "
            "for lack of its futures' prices. Later days are expected on the first curve, scaled "
            "by the latest real price."
        )
        own = (
            f"The {' and the '.join(self._hubs)} index is fixed by the real settlements. The first "
            "day's policy infers it from the spot alone; the hedged policy sees it, and hedges it."
        )
        lost = "Breakdowns are not replayed: each period loses the share plant.forced_outage_rate."
        breaks = bool(self._deal.plant and self._deal.plant.forced_outage_rate)
        return (outside,) * bool(self._paths) + (own,) * bool(self._hubs) + (lost,) * breaks

    def _rules(self, contract: dict[str, Any]) -> Rules:
        deal = self._deal._moved(**contract)
        assert deal._contract is not None
        return rules_and_process(deal, deal._contract)[0]

    def _swing(self, strike: Floats, index: Index | None = None) -> dict[str, Any]:
        assert self._deal.swing is not None
        table = pd.Series(strike, self._deal.delivery.index)
        return {"swing": self._deal.swing.replace(index=index, strike=table)}

    def _plant(self, day: int) -> dict[str, Any]:
        if (plant := self._deal.plant) is None:
            return {}
        certain = {
            key: getattr(plant, key).replace(price=path.on(day), volatility=0.0)
            for key, path in self._paths.items()
        }
        return {"plant": plant.replace(**certain)}

    def _outside_strike(self, day: int) -> Floats:
        """Without the indices that follow the market, and before any cap or floor."""
        assert self._deal.swing is not None
        basket = []
        for name, (_, index) in self._outside.items():
            keys = {key: getattr(index, key) for key in ("formula", "reset", "history", "forward")}
            keys |= {"forward": self._paths[name].on(day)} if name in self._paths else {}
            basket.append(Component(weight=index.weight, base=index.base, **keys))
        swing = self._deal.swing.replace(index={"basket": basket} if basket else None)
        return _strikes(self._rules({"swing": swing}))

    def hub_strike(self, day: int, curve: Floats | None = None) -> Floats:
        """By period: what the indices that follow the market are expected to add."""
        added = np.zeros(self._deal.delivery.periods)
        for hub in self._hubs.values():
            added += hub.terms.weight * (hub.on(day, curve)[0] - hub.terms.base)
        return added

    def strikes(self, day: int, curve: Floats | None = None) -> Strikes:
        """As expected on the evening of a day, whose curve is by default the first."""
        if self._fixed is not None:
            return Strikes(self._fixed)
        if self._index is None:
            return Strikes(_strikes(self._rules(self._plant(day))))
        paid = np.clip(self._outside_strike(day) + self.hub_strike(day, curve), *self._limits)
        shares = {name: hub.on(day, curve)[1] for name, hub in self._hubs.items()}
        return Strikes(paid, self._limits, shares)

    def rules(self, day: int = END) -> Rules:
        """Those of the valuation date, at the costs known on a day."""
        return self._rules(self._swing(self.strikes(day).paid) if self._index else self._plant(day))

    def contract_on(self, day: int) -> dict[str, Any]:
        """The deal's table, by its key, with the costs as known on a day."""
        if self._index is None:
            return self._plant(day)
        if not self._hubs:
            return self._swing(self.strikes(day).paid)
        basket = [hub.component() for hub in self._hubs.values()]
        index = Index(basket=basket, cap=self._index.cap, floor=self._index.floor)
        swing = self._swing(self._outside_strike(day), index)["swing"]
        if swing.take_or_pay and swing.take_or_pay.price is None:
            swing = swing.replace(take_or_pay=swing.take_or_pay.replace(price=self._means(day)))
        return {"swing": swing}

    def _means(self, day: int) -> "pd.Series[float]":
        """By contract year: the mean strike, whose past a later deal's index does not tell."""
        deal, paid = self._deal, pd.Series(self.strikes(day).paid)
        whole = deal._whole
        paid.index += whole.periods - len(paid)
        years = [year.periods for year in contract_years("", paid, whole)]
        means = [paid.loc[year.start : year.stop - 1].mean() for year in years]
        firsts = pd.DatetimeIndex(whole.dates[[year.start for year in years]])
        return pd.Series(means, firsts).fillna(0.0)  # the years before a running deal are paid


def _strikes(rules: Rules) -> Floats:
    return np.asarray(rules.flow.strike[rules.delivers])


def _lacking(name: str, key: str, certain: str) -> InputError:
    return InputError(
        f"backtest has real prices for the spot alone, but the {name} follows a modelled price. "
        f"Give its real prices as {key}, or take it as certain with {certain}."
    )
