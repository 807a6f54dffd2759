"""The `[risk]` table: what is held, what it is hedged with, and how its tail is measured."""

from typing import Annotated, Literal, get_args

from pydantic import Field, StrictBool, field_validator

from swingdesk.base.errors import keyword, suggest
from swingdesk.base.terms import Count, Number, Positive, Terms
from swingdesk.delivery.names import parse_product
from swingdesk.delivery.products import Tenor
from swingdesk.delivery.profiles import Hour, some_hours
from swingdesk.engines.settings import Paths

WHOLE = "delivery"
TENORS = (*get_args(Tenor), WHOLE)


class Block(Terms):
    """Some hours of each day, whose mean price is treated as a product."""

    hours: tuple[Hour, Hour] = (0, 24)
    """From and to, on the local clock: [8, 11] is three hours, and [22, 6] spans midnight."""
    days: Literal["all", "weekdays", "weekends"] = "all"

    _some_hours = field_validator("hours")(some_hours)


class Risk(Terms):
    position: Number = 1.0
    """How many times the deal is held; −1 if it was sold. Whoever holds it exercises it."""
    alpha: Annotated[Number, Field(ge=1e-4, lt=0.5)] = 0.01
    """The share of outcomes in each tail."""
    products: str | tuple[str, ...] = "month"
    """A tenor, "delivery" for one base forward on all of it, or the names of products."""
    blocks: dict[str, Block] = Field(default_factory=dict)
    """By name, for synthetic spot deltas."""
    minimise: Literal["variance", "avar"] = "variance"
    """What the futures hedge makes as small as it can."""
    lot: Positive | None = None
    """In MW, or the deal's unit an hour. With it, the futures hedge is in whole lots."""
    hedge_fuel: StrictBool = True
    """Whether the hedges also hold monthly futures on a plant's uncertain fuel and carbon."""
    holding_days: Annotated[Count, Field(ge=1, le=3650)] = 1
    """The calendar days that Value-at-Risk looks ahead."""
    paths: Paths | None = None
    """Hedges are fitted on this many paths, and judged on as many others."""

    @field_validator("position")
    @classmethod
    def _held(cls, position: float) -> float:
        if position == 0:
            raise ValueError(
                "is 0. Give 1 for a deal that was bought, or -1 for one that was sold."
            )
        return position

    @field_validator("products", mode="before")
    @classmethod
    def _tradable(cls, given: object) -> object:
        as_list = 'Name products in a list, as in ["Q1-27", "Jan-27 peak"].'
        if isinstance(given, str):
            if (given := keyword(given, TENORS)) not in TENORS:
                raise ValueError(f"unknown tenor '{given}'. {suggest(given, TENORS)} {as_list}")
            return given
        if not (given and isinstance(given, list | tuple) and all(type(n) is str for n in given)):
            raise ValueError(f'is {given!r}. Give a tenor such as "month". {as_list}')
        products = [str(parse_product(name)) for name in given]
        if twice := [name for name in products if products.count(name) > 1]:
            raise ValueError(f"names {twice[0]} twice. Remove one.")
        return given
