"""The repeated three-sigma filter of Clewlow and Strickland, for prices of either sign.

The original filters log prices around their overall mean. Here a price is measured from the median
of the same hour on nearby days of the same kind, so a regular solar dip is no outlier. It is then
moved to the edge of the band: spikes are part of the mean that a forward price stands for.
"""

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats, Ints

SIGMAS = 3.0
_NEIGHBOURS = 15


def without_outliers(prices: Floats, kinds: Ints) -> Floats:
    """`prices` (days, hours) with spikes capped, given each day's kind. NaN stays NaN."""
    # A spike is large for its time: 50 is one in a calm year and none in a crisis.
    sizes = pd.Series(np.abs(np.nan_to_num(prices)).mean(axis=1)).replace(0.0, np.nan)
    size = sizes.rolling(91, center=True, min_periods=1).median().fillna(1.0).to_numpy()[:, None]
    filtered = prices.copy()
    for kind in np.unique(kinds):
        rows = np.flatnonzero((kinds == kind) & ~np.isnan(prices).all(axis=1))
        if len(rows) < 3:
            continue
        nearby = pd.DataFrame(prices[rows]).rolling(_NEIGHBOURS, center=True, min_periods=1)
        usual = nearby.median().to_numpy()
        distance = (prices[rows] - usual) / size[rows]
        low, high = _band(distance)
        capped = usual + np.clip(distance, low, high) * size[rows]
        filtered[rows] = np.where((distance < low) | (distance > high), capped, prices[rows])
    return filtered


def _band(values: Floats) -> tuple[Floats, Floats]:
    """Mean ± 3 standard deviations by column, taken again without what lies outside."""
    kept, values = ~np.isnan(values), np.nan_to_num(values)
    while True:
        count = np.maximum(kept.sum(axis=0), 1)
        mean = (values * kept).sum(axis=0) / count
        reach = SIGMAS * np.sqrt(((values - mean) ** 2 * kept).sum(axis=0) / count) + 1e-9
        outside = kept & (np.abs(values - mean) > reach)
        if not outside.any():
            return mean - reach, mean + reach
        kept &= ~outside
