"""A deal: one contract with its calendar, market and model."""

from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import PrivateAttr

from swingdesk.base.terms import Date, Terms
from swingdesk.contracts.swing import Swing
from swingdesk.delivery.calendar import Delivery
from swingdesk.engines.settings import Engine
from swingdesk.market.market import Curve, Market
from swingdesk.models.kinds import AnyModel, default_model
from swingdesk.models.model import Evidence, Fit


class Deal(Terms):
    """The deal file as an object. Its files are read when it is built."""

    format: Literal[1] = 1
    name: str | None = None
    currency: str | None = None
    """A label for results; nothing is converted."""
    valuation_date: Date
    delivery: Delivery
    swing: Swing | None = None
    market: Market
    model: AnyModel | None = None
    engine: Engine = Engine()

    _inputs: dict[Path, str] = PrivateAttr(default_factory=dict)
    """The SHA-256 of each file that the deal was read from."""

    @cached_property
    def _curve(self) -> Curve:
        return self.market.forward_curve(self.delivery, self.valuation_date)

    @cached_property
    def _evidence(self) -> Evidence:
        history = self.market.history_until(self.delivery, self.valuation_date)
        return Evidence(history, self.delivery, self._curve.prices, self.market.holidays)

    @cached_property
    def _fit(self) -> Fit:
        return (self.model or default_model(self._evidence)).fit(self._evidence)
