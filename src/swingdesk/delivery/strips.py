"""Strips of traded futures: what one unit of position in each delivers, period by period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.products import Product, Tenor, products_over
from swingdesk.delivery.profiles import Peak, Profile

if TYPE_CHECKING:  # imported on first use, since a plain valuation needs none of it
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class Strip:
    names: tuple[str, ...]
    volumes: "sparse.csr_array"
    """By product and period."""

    @classmethod
    def of(cls, rows: Iterable[tuple[str, Floats]], periods: int) -> Self:
        """From each product's name and volumes. One that delivers nothing is left out."""
        from scipy import sparse

        kept = [(name, sparse.csr_array(row[None])) for name, row in rows if row.any()]
        volumes = sparse.vstack([sparse.csr_array((0, periods)), *(row for _, row in kept)])
        return cls(tuple(name for name, _ in kept), sparse.csr_array(volumes))

    @cached_property
    def dense(self) -> Floats:
        """`volumes` as a plain array."""
        return np.asarray(self.volumes.toarray())

    @property
    def totals(self) -> Floats:
        """By product."""
        return np.asarray(self.volumes.sum(axis=1))

    def times(self, factors: Floats) -> Self:
        """With each period's volumes multiplied, by its discount factor for example."""
        from scipy import sparse

        return replace(self, volumes=sparse.csr_array(self.volumes @ sparse.diags_array(factors)))


def listed(tenor: Tenor | Literal["day"], delivery: Delivery, profile: Profile) -> list[Product]:
    """A tenor's products over a delivery. The first and last can reach beyond it."""
    if tenor == "day":
        return [Product(f"Day {day}", day, day, profile) for day in delivery.days.tolist()]
    return products_over(delivery, tenor, profile)


def is_within(product: Product, delivery: Delivery) -> bool:
    return delivery.start <= product.start and product.end <= delivery.end


def strip_of(
    products: Sequence[Product], delivery: Delivery, peak: Peak | None, unit: Floats, key: str
) -> Strip:
    """`unit` is, by period, what a position of one delivers if the product runs throughout it:
    the period's hours for one MW, or 1 for one unit a period. `key` names the input in errors.
    """
    for product in products:
        if product.profile != "base" and delivery.period == "day":
            raise InputError(
                f'{key}: {product} needs prices by the hour, but delivery.period is "day", with '
                "one price a day. Use base load."
            )
    rows = ((str(p), p.hours(delivery, peak) / delivery.hours * unit) for p in products)
    return Strip.of(rows, delivery.periods)
