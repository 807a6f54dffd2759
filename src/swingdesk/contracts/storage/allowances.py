"""Caps on what a flow can move in each day, month or contract year, or in all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.rules import Stock
from swingdesk.contracts.swing.terms import Subtotal
from swingdesk.contracts.swing.totals import _windows
from swingdesk.delivery.calendar import Delivery
from swingdesk.files.entry import Varying


def allowance(
    key: str, weights: Mapping[str, Floats], most: Varying, every: Any, delivery: Delivery
) -> Stock:
    count, limits = delivery.periods, Subtotal.model_construct(max=most)
    windows = _windows(key, limits, every, slice(0, count), delivery, np.ones(count))
    for window in (window for window in windows if window.high < 0):
        raise InputError(f"{window.name} is {number(window.high)}. Give zero or more.")
    return Stock.over_windows(key, weights, windows, count)
