"""Ratchets as rates: the share of a flow's rate, as a line in the inventory on each piece."""

from typing import TYPE_CHECKING

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number, warn
from swingdesk.delivery.calendar import Delivery

if TYPE_CHECKING:
    from swingdesk.contracts.storage.terms import Storage

SLIVER = 1e-8  # of the capacity: how far "just under" a ratchet's step lies below it


def pieces_of(storage: "Storage") -> Floats:
    """The first and last inventory of each range on which all ratchets are straight."""
    levels, steps = {0.0}, set()
    for name, flow in storage.directions.items():
        for key, rows in flow.ratchet_tables(storage.capacity).items():
            own = {level for level, _ in rows}
            if 0 < max(own) <= min(100, storage.capacity / 100):
                warn(
                    f"storage.{name}.{key} ends at an inventory of {number(max(own))}, in a "
                    f"capacity of {number(storage.capacity)}. Its inventories are volumes, not "
                    'percentages. For those, write "60%".'
                )
            levels |= own
            steps |= set() if flow.interpolate else own
    levels -= {storage.capacity} - steps  # a sloped row there only ends the slope before it
    firsts, sliver = sorted(levels), SLIVER * storage.capacity
    lasts = [level - sliver * (level in steps) for level in firsts[1:]] + [storage.capacity]
    return np.column_stack([firsts, np.maximum(firsts, lasts)])


def shares_of(storage: "Storage", name: str, pieces: Floats, delivery: Delivery) -> Floats:
    """By period and piece: the intercept and the slope of one direction's share of its rate."""
    flow = storage.directions[name]
    starts = [delivery.start] * (flow.ratchets is not None)
    for count, change in enumerate(flow.ratchet_changes, start=1):
        if change.date > delivery.end:
            raise InputError(
                f"storage.{name}.ratchet_changes[{count}]: {change.date} is after delivery.end "
                f"{delivery.end}. Correct or remove it."
            )
        starts.append(change.date)
    shares = np.tile([1.0, 0.0], (delivery.periods, len(pieces), 1))
    for start, rows in zip(starts, flow.ratchet_tables(storage.capacity).values(), strict=True):
        levels, own = np.array(rows).T
        slopes = np.append(np.diff(own) / np.diff(levels), 0) * flow.interpolate
        row = np.searchsorted(levels, pieces[:, 0], side="right") - 1
        lines = np.column_stack([own - slopes * levels, slopes])
        shares[delivery.dates >= np.datetime64(start)] = lines[row]
    return shares
