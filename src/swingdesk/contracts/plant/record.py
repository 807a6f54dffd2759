"""Where a given schedule leaves a plant, and whether it kept the terms."""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.plant.modes import followed, shortfall
from swingdesk.contracts.plant.terms import Initial, Plant
from swingdesk.contracts.plant.unit import period_hours, unit
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import Timeline

_ROUNDING = 1e-6  # of a period's full output, as a table may have been saved


@dataclass(frozen=True)
class Record:
    initial: Initial
    """The state in which the rest of delivery begins."""
    energy: float
    starts: int
    """Both used so far."""
    breach: str | None
    """The first period that breaks the terms, or leaves no way to keep them, and how."""


def record(plant: Plant, delivery: Delivery, volumes: Floats) -> Record:
    """The plant after producing `volumes`, in MWh, in the first periods of `delivery`.

    No output means off. With a minimum power of zero, though, a plant never needs to stop, so it
    is taken to keep running.
    """
    volumes = np.asarray(volumes, dtype=float)
    if volumes.ndim != 1 or len(volumes) > delivery.periods or not np.isfinite(volumes).all():
        raise InputError(
            f"the plant's past output must be one finite number for each of up to "
            f"{delivery.periods:,} periods from the start of delivery. Correct the table."
        )
    resolved, each = unit(plant, Timeline.of(delivery, delivery.start), 0.0), period_hours(delivery)
    rounding = _ROUNDING * resolved.rules.high
    rules, initial = (
        resolved.rules._replace(slack=rounding),
        plant.initial or Initial(running=False),
    )
    mode, running, hours = resolved.opening, initial.running, initial.hours
    energy, starts, breach = 0.0, 0, None
    for period, volume in enumerate(volumes.tolist()):
        runs, cause = abs(volume) > rounding or (running and rules.low == 0), None
        mode, early = followed(rules, mode, runs)
        if early:
            key, switch = ("min_down_hours", "starts") if runs else ("min_up_hours", "stops")
            cause = f"the plant {switch} before plant.{key} = {number(getattr(plant, key))} is over"
        elif runs and not rules.low - rounding <= volume <= rules.high + rounding:
            cause = (
                f"the output of {number(volume / each)} MW is outside plant.power, "
                f"{number(plant.power.min)} to {number(plant.power.max)} MW"
            )
        starts += runs and not running
        hours = each if runs != running else None if hours is None else hours + each
        running, energy = runs, energy + volume
        in_hand, left = rules.starts - rules.spent * starts, delivery.periods - period - 1
        if cause is None and in_hand < 0:
            cause = f"start {starts} exceeds plant.starts.max = {rules.starts}"
        elif cause is None and (missed := shortfall(rules, energy, mode, in_hand, left)):
            cause = (
                f"with {number(energy)} MWh made, plant.energy is missed by {number(missed)} MWh"
            )
        if cause is not None and breach is None:
            breach = f"{delivery.label(period)}: {cause}."
    return Record(Initial(running=running, hours=hours), energy, starts, breach)
