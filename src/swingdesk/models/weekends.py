"""Factors as a holder knows them when futures do not settle at weekends, but the spot does.

On such a day the holder learns only the spot, so the best estimate of the factors moves along one
direction, and the rest of their move comes to light on Monday. With P the covariance that is still
unseen and ℓ the spot's loadings, a Kalman filter's step reveals

    P ℓ ℓᵀ P / (ℓᵀ P ℓ).

The estimate decays like the factors and gives the same spot prices, so it can take their place.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.delivery.holidays import weekday
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.models.factor import stage_dates


def revealed_noise(timeline: Timeline, rates: Floats, noise: Floats, loadings: Floats) -> Floats:
    """By stage: the covariance of what is learnt. `loadings` are by period and factor."""
    dates = stage_dates(timeline)
    # A step that starts before Friday has seen settlements on its way, and counts as open.
    closed = (weekday(dates) >= 5) & (timeline.steps * DAYS_PER_YEAR < weekday(dates) - 4 + 1e-6)
    periods = np.searchsorted(timeline.delivery.dates, dates).clip(max=len(loadings) - 1)
    revealed, unseen = noise.copy(), 0 * noise[0]
    for stage, step in enumerate(timeline.steps):
        kept = np.exp(-rates * step)
        revealed[stage] = unseen = unseen * np.outer(kept, kept) + noise[stage]
        if closed[stage]:
            with_spot = unseen @ loadings[periods[stage]]
            variance = with_spot @ loadings[periods[stage]]
            revealed[stage] = np.outer(with_spot, with_spot) / (variance or np.inf)
        unseen = unseen - revealed[stage]
    return revealed
