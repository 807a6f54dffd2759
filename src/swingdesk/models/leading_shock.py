"""Putting first the shock that a plant's cash bends in.

Engines mirror every shock, which cancels whatever is linear in it, and stratify only the first.
Over one day, a plant's value is nearly linear in the hourly model's slow factor, but not in the
level of the day's own prices, which decides whether it runs. The law of the prices is the same
in either order.
"""

from copy import copy

from swingdesk.models.hourly.process import DAY, HourlyProcess
from swingdesk.models.process import Process


def day_level_first(process: Process) -> Process:
    if not isinstance(process, HourlyProcess):
        return process
    reordered, roots = copy(process), process._noise_roots.copy()
    daily = process.timeline.steps < 1.5 * DAY
    roots[daily, :2] = roots[daily, 1::-1]
    reordered._noise_roots = roots
    return reordered
