"""A strike that follows other prices: k + Σ weight × (I − base), between a floor and a cap.

Under the formula "a-l-h", I is held for h months. It is the mean of the monthly means of the a
months that end l months before those begin. Without a formula, I is the delivery day's index.
See remark 1 of Gross and Pflug, "Behavioral pricing of energy swing options by stochastic
bilevel optimization".
"""

import re
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from swingdesk.base.terms import Correlation, Date, NonNegative, Number, Terms
from swingdesk.files.dated import Dated

_OF_OUTSIDE_PRICES = ("formula", "reset", "forward", "volatility", "mean_reversion", "correlation")


class Component(Terms):
    """Adds `weight` × (index − `base`) to the strike."""

    name: str | None = None
    """What results call it."""
    weight: Number
    base: Number
    follows: Literal["month-ahead", "first-of-month"] | None = None
    """The index of a month is that month's own forward price: its mean over the days of the month
    before, or its value on the last of them. `weight` then defaults to 1, and `base` to 0."""
    formula: str | None = None
    """Months averaged, months of lag and months held, as in "6-0-3"."""
    reset: Date | None = None
    """The first day of any holding period. Needed if delivery starts off the calendar's."""
    history: Dated | None = None
    """The index before the valuation date: its published days, or its monthly means. With
    `follows`, each trading day's price of the next month."""
    published: Dated | None = None
    """With `follows`: the indices that are already fixed, by month of delivery."""
    forward: Dated | None = None
    """The index from the valuation date on. Without it, it is the model's oil."""
    volatility: NonNegative = 0.0
    """Of a lognormal index around `forward`: a fraction per √year. With zero it is certain."""
    mean_reversion: NonNegative = 0.0
    """Per year."""
    correlation: Correlation = 0.0
    """Of its daily moves with those of the market's forward price for the rest of delivery."""

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        if isinstance(given, dict) and (given.get("follows") or given.get("basket")):
            return {"weight": 1.0, "base": 0.0} | given
        return given

    @field_validator("formula")
    @classmethod
    def _three_counts(cls, given: str | None) -> str | None:
        if given is not None and not re.fullmatch(r"[1-9]\d?-\d\d?-[1-9]\d?", given):
            raise ValueError(
                f'is {given!r}. Write the months averaged, of lag and held, as in "6-0-3", or '
                "leave it out for the index of the delivery day."
            )
        return given

    def _given(self, *keys: str) -> list[str]:
        fields = type(self).model_fields
        found = ((key, getattr(self, key), fields[key].default) for key in keys)
        return [key for key, own, usual in found if type(own) is not type(usual) or own != usual]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.follows:
            for key in self._given(*_OF_OUTSIDE_PRICES):
                raise ValueError(
                    f'follows = "{self.follows}" takes the index from the market\'s own curve and '
                    f"model, so {key} has no use. Remove one of the two."
                )
            return self
        if self.published is not None:
            raise ValueError("published needs follows. Give another index's past as history.")
        if self.formula is None and (self.reset is not None or self.history is not None):
            raise ValueError("reset and history need a formula. Add one, or remove them.")
        if self.reset is not None and self.reset.day != 1:
            raise ValueError(f"reset is {self.reset}. Give the first day of a month.")
        if self.volatility and self.forward is None:
            raise ValueError("volatility needs the curve around which it moves. Add forward.")
        if not self.volatility:
            for key in self._given("mean_reversion", "correlation"):
                raise ValueError(f"{key} needs a volatility. Add one, or remove it.")
        return self


class Index(Component):
    """One index, or a `basket` of them."""

    basket: tuple[Component, ...] = ()
    basket_correlation: Correlation = 0.0
    """Between any two indices of the basket that have a volatility."""
    cap: Dated | None = None
    """The most that the whole strike can be."""
    floor: Dated | None = None
    """The least."""

    @model_validator(mode="after")
    def _one_or_a_basket(self) -> Self:
        if not self.basket:
            if self.basket_correlation:
                raise ValueError("basket_correlation needs a basket. Add one, or remove it.")
            return self
        own = self._given(*(key for key in Component.model_fields if key not in ("weight", "base")))
        for key in [*own, *["weight"] * (self.weight != 1), *["base"] * (self.base != 0)]:
            raise ValueError(f"has a basket, so {key} belongs to one of its indices. Move it.")
        if len(self.components()) < len(self.basket):
            raise ValueError("two indices of the basket have one name. Give each its own.")
        return self

    def components(self) -> dict[str, tuple[str, Component]]:
        """By the name that results use: the key in the deal file, and the terms."""
        if not self.basket:
            return {self.name or self.follows or "index": ("swing.index", self)}
        return {
            each.name or each.follows or f"index {place}": (f"swing.index.basket[{place}]", each)
            for place, each in enumerate(self.basket, start=1)
        }
