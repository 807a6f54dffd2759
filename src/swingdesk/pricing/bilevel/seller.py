"""The `[seller]` table: what the seller wants, fears and already holds."""

from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, WrapValidator, field_validator, model_validator

from swingdesk.base.errors import keyword, number, suggest
from swingdesk.base.terms import Date, Number, Positive, Terms
from swingdesk.contracts.storage.terms import Storage
from swingdesk.contracts.swing.terms import Swing
from swingdesk.delivery.products import Tenor
from swingdesk.delivery.profiles import Profile
from swingdesk.files.entry import Varying

Method = Literal[
    "majorant", "bisection", "probabilistic-bisection", "fixed-point", "penalty", "quasigradient"
]
_FOR_MONOPOLISTS = ("penalty", "quasigradient")
PORTFOLIO = ("demand", "supply", "storage", "spot")


def keep_names(given: object, handler: Any, info: ValidationInfo) -> Any:
    is_name = isinstance(given, str) and not PurePath(given).suffix
    return keyword(str(given), get_args(Profile)) if is_name else handler(given)


# As `Varying`, but text without a file's ending is a name, such as that of a model's column.
if TYPE_CHECKING:
    Named = Varying | str
else:
    Named = Annotated[Varying, WrapValidator(keep_names)]

Alpha = Annotated[Number, Field(gt=0, le=1)]
Share = Annotated[Number, Field(ge=0, le=1)]


class Range(Terms):
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(
                f"min {number(self.min)} is above max {number(self.max)}. Swap or correct them."
            )
        return self


class Futures(Range):
    """A position between `min` and `max`, in volume per period. Positive is bought."""

    start: Date | None = None
    """By default the delivery's, as is `end`."""
    end: Date | None = None
    each: Tenor | None = None
    """Makes a product of each week, month, quarter, season or year."""
    profile: Named = "base"
    """"base", "peak", "off-peak", or a table of each period's volume per unit of position."""
    underlying: str | None = None
    """A column of the model, or "spot". By default the seller's supply cost."""
    price: Number | None = None
    """The mid price; by default the expected one."""
    spread: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """Ask less bid, as a fraction of the mid price."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.profile, str) and self.profile not in get_args(Profile):
            raise ValueError(
                f"unknown profile '{self.profile}'. {suggest(self.profile, get_args(Profile))}"
            )
        if self.each and self.price is not None:
            raise ValueError("each makes several products, but price is for one. List them.")
        return self


class Demand(Terms):
    """Deliveries that the seller owes already."""

    volume: Named
    """Per period."""
    share: Number = 1.0
    """Multiplies `volume`."""
    price: Named
    """What the customers pay per unit."""


class SpotMarket(Terms):
    """Where the seller balances each period."""

    cost: Varying = 0.0
    """Per unit bought or sold."""
    depth: Varying | None = None
    """The most that can be bought, or sold, in a period."""


class Buyer(Terms):
    """A buyer who maximises `mean_weight` × mean + the rest × AV@R of the swing's profit."""

    alpha: Alpha
    mean_weight: Annotated[Share, Field(gt=0)]
    """Above zero: by AV@R alone, the volumes in the good scenarios would be arbitrary."""


class Seller(Terms):
    objective: Literal["lowest-strike", "highest-profit"] = "lowest-strike"
    tick: Annotated[Number, Field(ge=1e-8)] = 0.01
    strikes: Range = Range()
    """Confines the search."""
    alpha: Alpha | None = None
    """The worst share of outcomes that AV@R averages. Without it, acceptability is the mean."""
    mean_weight: Share | None = None
    """Of the mean, in a mix with AV@R."""
    threshold: Number | None = None
    """The least acceptability; by default that of the portfolio without the deal."""
    futures: tuple[Futures, ...] = ()
    supply_cost: Named | None = None
    """Per unit delivered; by default the spot price."""
    demand: Demand | None = None
    supply: Swing | None = None
    """A flexible contract that the seller holds."""
    storage: Storage | None = None
    spot: SpotMarket | None = None
    buyer: Buyer | None = None
    """By default the buyer maximises the expected profit."""
    ties: Literal["against", "for"] | None = None
    """Whether an indifferent buyer acts against the seller, which is the default."""
    method: Method = "majorant"
    risk_aversion: Positive | None = None
    """a in the quasigradient method's utility −exp(−a × profit)."""

    @field_validator("futures", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return [given] if isinstance(given, dict | Futures) else given

    @property
    def holdings(self) -> list[str]:
        """The keys that make the seller's problem one of many stages."""
        return [key for key in PORTFOLIO if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mean_weight is not None and self.alpha is None:
            raise ValueError("mean_weight mixes the mean with AV@R, which needs alpha. Add it.")
        if self.supply_cost is not None and self.holdings:
            raise ValueError(
                f"supply_cost stands in for a whole portfolio, so it cannot go with "
                f"{self.holdings[0]}. Remove it, or give it as the strike of supply."
            )
        needed = "highest-profit" if self.method in _FOR_MONOPOLISTS else "lowest-strike"
        if self.method != "majorant" and self.objective != needed:
            raise ValueError(f'method "{self.method}" is for objective = "{needed}". Change one.')
        if (self.method == "quasigradient") != (self.risk_aversion is not None):
            raise ValueError(
                'method = "quasigradient" and risk_aversion need each other. Give both.'
            )
        beyond = {"penalty": ["buyer"], "quasigradient": ["threshold"]}
        for key in ("alpha", *self.holdings, *beyond[self.method]) if self.method in beyond else ():
            if getattr(self, key) is not None:
                raise ValueError(
                    f'method "{self.method}" cannot honour {key}. Remove one of the two.'
                )
        return self
