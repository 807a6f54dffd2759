"""An index, a fuel or carbon in a backtest: its real prices, and what was expected on each day.

There is no history of their forward curves. On a later day, the first curve is scaled by how far
the real price has strayed from it, and is taken as certain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.fixings import fixings
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import rules_and_process
from swingdesk.desk.trading.market import real_prices, terms_of
from swingdesk.models.factor import on_dates
from swingdesk.models.joint.model import Joint


@dataclass(frozen=True, eq=False)
class _Path:
    days: Dates
    """From the valuation date to the last day that counts."""
    forward: Floats
    real: Floats

    def on(self, day: int) -> "pd.Series[float]":
        """Real up to so many days after the valuation date, and expected from then on."""
        day = min(day, len(self.days) - 1)
        strayed = self.real[day] / self.real[0] * self.forward[0] / self.forward[day]
        prices = np.where(self.days <= self.days[day], self.real, self.forward * strayed)
        return pd.Series(prices, pd.DatetimeIndex(self.days))


class RealCosts:
    def __init__(self, deal: Deal) -> None:
        self._deal, self._paths, terms = deal, dict[str, _Path](), terms_of(deal)
        bought = deal.plant.commodities() if deal.plant else {}
        index = deal.swing.index if deal.swing else None
        for key in ("index", "fuel", "carbon"):
            if (
                getattr(terms, key) is not None
                and key not in bought
                and not (index and key == "index")
            ):
                raise InputError(f"trading.{key}: the contract has no {key}. Remove it.")
        for key, (commodity, _) in bought.items():
            if getattr(terms, key) is not None:
                self._add(key, getattr(terms, key), commodity.price, deal.delivery.days)
            elif commodity.volatility:
                raise _lacking(key, "a price with volatility = 0")
        if index is not None and (index.follows or index.basket or index.volatility):
            raise InputError(
                "backtest cannot yet replay this swing.index. Give the strike as a table."
            )
        if index is not None and index.weight:
            real, forward, days = terms.index, index.forward, deal.delivery.days
            if index.formula:
                start = (deal._past.delivery if deal._past else deal.delivery).start
                days = fixings(index, deal.delivery, deal.valuation_date, start).days
            if not len(days):
                return
            if real is None and isinstance(index.history, pd.Series):
                reaches = np.datetime64(index.history.index[-1].date()) + 3 >= days[-1]
                real = index.history if reaches else None
            if forward is None and isinstance(model := deal._fit.model, Joint) and model.oil:
                forward = model.oil.curve
                if real is None:
                    raise _lacking("index", "swing.index.forward")
            if real is not None and forward is not None:
                self._add("index", real, forward, days)

    def _add(self, key: str, real: Any, forward: Any, needed: Dates) -> None:
        deal = self._deal
        span = deal.delivery.replace(start=deal.valuation_date, end=needed[-1], period="day")
        expected = on_dates(forward, needed, f"the forward curve of the {key}")
        path = _Path(
            span.days,
            expected[np.searchsorted(needed, span.days)],
            real_prices(real, span, f"trading.{key}").prices,
        )
        if min(path.real.min(), path.forward.min()) <= 0:
            raise InputError(f"trading.{key}: it and its forward curve must stay above zero.")
        self._paths[key] = path

    @property
    def are_replayed(self) -> bool:
        return bool(self._paths)

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"The {' and the '.join(self._paths)} is paid at its real prices, and is not hedged. "
            "Later days are expected on the first curve, scaled by the latest real price."
        )
        return (note,) * bool(self._paths)

    def _contract(self, day: int) -> dict[str, Any]:
        deal, paths = self._deal, {key: path.on(day) for key, path in self._paths.items()}
        if deal.plant and paths:
            certain = {
                key: getattr(deal.plant, key).replace(price=prices, volatility=0.0)
                for key, prices in paths.items()
            }
            return {"plant": deal.plant.replace(**certain)}
        if deal.swing and deal.swing.index and paths:
            index = deal.swing.index.replace(forward=paths["index"])
            return {"swing": deal.swing.replace(index=index)}
        return {}

    def rules(self, day: int | None = None) -> Rules:
        """Those of the valuation date, at the costs known `day` days later, or at the end."""
        deal = self._deal._moved(**self._contract(10**6 if day is None else day))
        assert deal._contract is not None
        return rules_and_process(deal, deal._contract)[0]

    def contract_on(self, day: int) -> dict[str, Any]:
        """The deal's table, by its key, with the costs as known so many days later."""
        swing = self._deal.swing
        if swing is None or swing.index is None:
            return self._contract(day)
        rules = self.rules(day)
        strike = pd.Series(rules.flow.strike[rules.delivers], self._deal.delivery.index)
        return {"swing": swing.replace(index=None, strike=strike)}


def _lacking(key: str, certain: str) -> InputError:
    return InputError(
        f"backtest has real prices for the spot alone, but the {key} follows a modelled price. "
        f"Give its real prices as trading.{key}, or take it as certain with {certain}."
    )
