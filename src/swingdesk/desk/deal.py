"""A deal: one contract with its calendar, market and model."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self, cast

from pydantic import Field, PrivateAttr, model_validator

from swingdesk.base.errors import InputError, capture_warnings
from swingdesk.base.terms import Date, Terms
from swingdesk.contracts.battery.terms import Battery
from swingdesk.contracts.contract import Contract
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.contracts.past import Past
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.storage.terms import Storage
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Reveal, Timeline
from swingdesk.desk.provenance import described
from swingdesk.engines.settings import Engine
from swingdesk.files.entry import Varying
from swingdesk.hedging.terms import Risk
from swingdesk.hedging.trading.terms import Trading
from swingdesk.market.conversion import UnitConverter
from swingdesk.market.market import Curve, Market
from swingdesk.market.option_board import Board, board_of
from swingdesk.market.rates import discount_curve, rate_notes
from swingdesk.models.calibration.calibrate import calibrated, require_calibratable
from swingdesk.models.calibration.without_history import fit_to_options
from swingdesk.models.kinds import AnyModel, fit_model
from swingdesk.models.model import Evidence, Fit
from swingdesk.models.tree.model import Tree
from swingdesk.pricing.bilevel.seller import Seller
from swingdesk.pricing.robust.terms import Bid

CONTRACTS = ("swing", "storage", "battery", "plant")


@dataclass(frozen=True)
class Origin:
    """The file that a deal was loaded from, and how the deal differs from it."""

    file: dict[Path, str] = field(default_factory=dict)
    """With its SHA-256."""
    overrides: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    """Raised while it was read."""


class Deal(Terms):
    """The deal file as an object. Its files are read when it is built."""

    format: Literal[1] = 1
    name: str | None = None
    currency: str | None = None
    """Of results, and of prices per `unit`. Both are mere labels without `market.price_unit`."""
    unit: str | None = None
    """Of volumes, such as "therm". With power in MW it is MWh."""
    valuation_date: Date
    delivery: Delivery
    swing: Swing | None = None
    storage: Storage | None = None
    battery: Battery | None = None
    plant: Plant | None = None
    taken: Varying | None = None
    """For a deal in delivery: the volume so far, as a sum or by period."""
    market: Market = Field(default_factory=Market)
    model: AnyModel | None = None
    seller: Seller | None = None
    bid: Bid | None = None
    risk: Risk | None = None
    trading: Trading | None = None
    engine: Engine = Engine()

    _inputs: dict[Path, str] = PrivateAttr(default_factory=dict)
    """The SHA-256 of each file that the deal was read from."""
    _notes: tuple[str, ...] = PrivateAttr(())
    _past: Past | None = PrivateAttr(None)
    """For the rest of a deal in delivery: what went before it."""
    _origin: Origin = PrivateAttr(default_factory=Origin)
    _captured: list[str] = PrivateAttr(default_factory=list)
    """The warnings of its curve and its fit, which are made once for all its results."""

    @model_validator(mode="after")
    def _unit_of_power(self) -> Self:
        if self.unit not in (None, "MWh") and self._in_megawatts:
            raise ValueError(f"unit is '{self.unit}', but power in MW gives MWh. Remove it.")
        return self

    @model_validator(mode="after")
    def _convertible(self) -> Self:
        self._units  # noqa: B018
        return self

    @model_validator(mode="after")
    def _one_contract(self) -> Self:
        given = [f"[{key}]" for key in CONTRACTS if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(
                f"a deal has one contract. Put {' and '.join(given[:2])} in two files."
            )
        return self

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        copy, origin = super().replace(**changes), self._origin
        copy._past = None if "delivery" in changes else self._past
        if origin.file:
            kept = {k: v for k, v in origin.overrides.items() if k.split(".")[0] not in changes}
            changed = {key: described(getattr(copy, key)) for key in changes}
            copy._origin = replace(origin, overrides=kept | changed)
        return copy

    @property
    def _contract(self) -> Contract | None:
        return self.swing or self.storage or self.battery or self.plant

    @property
    def _in_megawatts(self) -> bool:
        return bool(self.battery or self.plant or (self.swing and self.swing.power))

    @property
    def _has_inventory(self) -> bool:
        return bool(self._contract and self._contract.inventory_key)

    @property
    def _rest(self) -> "Deal":
        """What is still to be delivered, as a deal of its own. Every question is asked of this."""
        in_delivery = self.taken is not None or self.valuation_date > self.delivery.start
        return self._remainder if in_delivery else self

    @property
    def _whole(self) -> Delivery:
        """The delivery as agreed, of which a running deal's `_rest` has only a part."""
        return self._past.delivery if self._past else self.delivery

    @cached_property
    def _remainder(self) -> "Deal":
        if self._contract and self.taken is None and self.valuation_date <= self.delivery.end:
            raise InputError(
                f"taken: is missing, but valuation_date {self.valuation_date} is after "
                f"delivery.start {self.delivery.start}. Above the first table, give the volume "
                'so far as `taken = 1200`, or by period as `taken = "taken.csv"`.'
            )
        with capture_warnings(self._captured):
            past = Past.of(
                0.0 if self.taken is None else self.taken, self.delivery, self.valuation_date
            )
        rest = self.replace(taken=None, delivery=past.rest)
        rest._inputs, rest._captured, rest._past = self._inputs, self._captured, past
        rest._notes = (past.note(), *past.notice_notes(self._nominated(), self.valuation_date))
        return rest

    def _timeline(self, delivery: Delivery, origin: dt.date) -> Timeline:
        """With the contract's notice, its days of nomination and its way of revealing prices."""
        contract, holidays = self._contract, None
        if getattr(contract, "nominations", None) == "working-days":
            holidays = self.market.holiday_calendar(delivery)
        reveal = cast(Reveal, getattr(contract, "reveal", "day"))
        return Timeline.of(delivery, origin, getattr(contract, "notice", 0), reveal, holidays)

    def _nominated(self) -> int:
        """How many periods had their volumes fixed before the valuation date."""
        eve = min(self.valuation_date, self.delivery.start) - dt.timedelta(1)
        timeline = self._timeline(self.delivery, eve)
        today = (self.valuation_date - eve).days / DAYS_PER_YEAR
        return int((timeline.times[timeline.chosen_at] < today - 1e-12).sum())

    def _moved(
        self, shift: float = 0.0, scale: float = 1.0, volatility: float = 1.0, **changes: Any
    ) -> "Deal":
        """A copy with no new fit, whose curve is `scale` × this one + `shift`.

        Its volatilities are multiplied by `volatility`.
        """
        copy, curve, fit = self.replace(**changes), self._curve, self._fit
        copy._inputs = dict(self._inputs)
        vars(copy).update(
            _curve=replace(curve, prices=curve.prices * scale + shift),
            _fit=fit if volatility == 1 else replace(fit, model=fit.model.scaled(volatility)),
        )
        return copy

    @cached_property
    def _units(self) -> UnitConverter:
        unit = self.unit or ("MWh" if self._in_megawatts else None)
        return UnitConverter(self.market, self.currency, unit)

    @cached_property
    def _market(self) -> Market:
        """In the deal's own units. Read every price from this, and never from `market`."""
        return self._units.market()

    @cached_property
    def _discounts(self) -> DiscountCurve:
        return discount_curve(self.market.rate, self.valuation_date)

    def _noted(self, curve: Curve) -> Curve:
        """With the deal's notes on its past, its units and its rates."""
        rates = rate_notes(self.market.rate, self.delivery.end)
        return replace(curve, notes=(*self._notes, *self._units.notes, *rates, *curve.notes))

    @cached_property
    def _curve(self) -> Curve:
        unquoted = not self.market.has_forward_prices
        if unquoted and isinstance(self.model, Tree) and self.model.file is not None:
            return Curve(self.model.own_curve(self.delivery))
        with capture_warnings(self._captured):
            curve = self._market.forward_curve(self.delivery, self.valuation_date)
        return self._noted(curve)

    @cached_property
    def _evidence(self) -> Evidence:
        with capture_warnings(self._captured):
            history = self._market.history_until(self.delivery, self.valuation_date)
            settlements = self._market.settlements_until(self.delivery, self.valuation_date)
        holidays = self.market.holiday_calendar(self.delivery)
        lattice = self.engine.kind == "lattice"
        return Evidence(history, self.delivery, self._curve.prices, holidays, settlements, lattice)

    @cached_property
    def _options(self) -> Board | None:
        if self.market.options is None:
            return None
        with capture_warnings(self._captured):
            return board_of(self._market, self.delivery, self.valuation_date, self._curve.prices)

    @cached_property
    def _uncalibrated(self) -> Fit:
        """The model as the user and the histories give it."""
        model = self.model.seeded(self.engine.seed) if isinstance(self.model, Tree) else self.model
        if model is not None and self.market.options is not None:
            require_calibratable(model)
        evidence = self._evidence
        no_data = model is None and evidence.history is None and evidence.settlements is None
        board = self._options if no_data else None
        with capture_warnings(self._captured):
            fit = fit_to_options(board) if board else fit_model(model, evidence)
        of_futures = evidence.settlements.notes if evidence.settlements else ()
        notes = tuple(dict.fromkeys((*fit.notes, *of_futures)))
        return fit if notes == fit.notes else replace(fit, notes=notes)

    @cached_property
    def _fit(self) -> Fit:
        fit, board = self._uncalibrated, self._options
        with capture_warnings(self._captured):
            return calibrated(fit, board) if board else fit
