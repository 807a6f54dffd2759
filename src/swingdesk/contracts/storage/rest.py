"""What is left of a storage in delivery, as terms of its own."""

import numpy as np

from swingdesk.base.errors import number
from swingdesk.contracts.past import EXPORT_ROUNDING, Past, outside
from swingdesk.contracts.storage.facility import Facility, facility
from swingdesk.contracts.storage.terms import Band, Storage
from swingdesk.delivery.timeline import Timeline


def rest_of_storage(storage: Storage, past: Past) -> Storage:
    """`taken` is the net volume sold: positive when withdrawing."""
    plan = facility(storage, Timeline.of(past.delivery, past.delivery.start), 0.0)
    given, slack = slice(past.periods), EXPORT_ROUNDING * storage.capacity
    if not past.periods:
        return storage
    lossless = plan.kept == 1 and (plan.injection.traded == plan.withdrawal.traded).all()
    if past.volumes is None and lossless:
        levels = np.full(past.periods, storage.opening - past.total)
        checked = slice(past.periods - 1, past.periods)
        sums = (np.array([x]) for x in (past.total, *_most_moved(plan, given)))
        found = outside("the storage's rate", "the net sale so far", *sums)
        breaches = [(checked.start, what) for _, what in found]
    else:
        volumes = past.whole_days("a storage with losses" if past.volumes is None else "a storage")
        changes, levels = plan.changes(volumes, given), np.empty(past.periods)
        reach, level, checked = np.empty((past.periods, 3)), storage.opening, given
        for period, change in enumerate(changes):
            # A rounded inventory can fall on either side of a ratchet's step.
            near = plan.reach(period, level + np.array([-slack, slack]))
            reach[period] = near[:, 0].min(), near[0, 1], near[:, 2].max()
            levels[period] = level = plan.kept * level + change
        wrong = (levels < reach[:, 0]) | (levels > reach[:, 2])
        breaches = [
            (at, f"the inventory moves by {number(changes[at])}, which is more than the rate")
            for at in np.flatnonzero(wrong).tolist()
        ]
    for at in range(*checked.indices(past.periods)):
        for sign, limit in ((1, plan.floor), (-1, plan.ceiling)):
            if sign * (limit.levels[at] - levels[at]) > slack:
                allowed = f"{limit.keys[at]} sets {number(limit.levels[at])}"
                breaches.append((at, f"the inventory is {number(levels[at])}, but {allowed}"))
    past.refuse(breaches)
    return storage.replace(
        opening=np.clip(levels[-1], plan.floor.levels[given][-1], plan.ceiling.levels[given][-1]),
        closing=storage.closing or Band(min=storage.opening, max=storage.opening),
        gates=tuple(gate for gate in storage.gates if gate.date >= past.rest.start),
    )


def _most_moved(plan: Facility, periods: slice) -> tuple[float, float]:
    """The net sales of injecting and of withdrawing throughout, each at its best ratchet."""
    into, out = (
        float(way.rate[periods].sum() * (way.shares[:, :1] + way.shares[:, 1:] * plan.pieces).max())
        for way in (plan.injection, plan.withdrawal)
    )
    return 0.0 - into, out
