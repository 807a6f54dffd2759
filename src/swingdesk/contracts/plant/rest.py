"""What is left of a plant in delivery, as terms of its own."""

from typing import Any

from swingdesk.base.errors import InputError
from swingdesk.contracts.past import Past
from swingdesk.contracts.plant.record import record
from swingdesk.contracts.plant.terms import Plant


def rest_of_plant(plant: Plant, past: Past) -> Plant:
    if not past.periods and past.volumes is None:
        return plant
    done = record(plant, past.delivery, past.whole_days("a plant's running state"))
    if done.breach is not None:
        raise InputError(f"taken breaks the terms: {done.breach} Give the output in MWh by period.")
    changes: dict[str, Any] = {"initial": done.initial}
    if plant.energy is not None:
        limits = {
            side: max(limit - done.energy, 0) for side, limit in plant.energy if limit is not None
        }
        changes["energy"] = plant.energy.replace(**limits)
    if plant.starts is not None:
        changes["starts"] = plant.starts.replace(max=plant.starts.max - done.starts)
    return plant.replace(**changes)
