"""What a plant refuses, and how it reads a past schedule."""

import datetime as dt

import numpy as np
import pytest
from deals import swing_deal
from plants import CERTAIN, calendar, plant_deal

import swingdesk
from swingdesk.contracts.plant.record import record

DAYS = calendar(3, start=dt.date(2027, 3, 1))
FUEL = {"heat_rate": 2, "price": 30, "volatility": 0.5, "correlation": 0.9}
CARBON = {"intensity": 0.4, "price": 70, "volatility": 0.3, "correlation": 0.9}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"energy": {"min": 40_000}}, "40000 MWh.* 72 hours at 530 MW.* 38160 MWh"),
        (
            {"energy": {"max": 2000}, "initial": {"running": True, "hours": 2}},
            "2000 MWh.* 10 hours at 240 MW.* 2400 MWh",
        ),
        (
            {"energy": {"min": 1100, "max": 1400}, "power": {"min": 500, "max": 530}},
            "2 hours at 530 MW give 1060 MWh, and 3 hours at 500 MW give 1500 MWh",
        ),
        (
            {"energy": {"min": 1}, "starts": {"max": 0}, "initial": {"running": False}},
            "plant.starts.max is 0",
        ),
        ({"power": {"min": 600, "max": 530}}, "min 600 is above max 530"),
        ({"power": {"max": "limits.csv"}}, "cannot vary over time"),
        ({"start_cost": -1}, "plant.start_cost: falls to -1"),
        ({"initial": {"running": True, "hours": 0}}, "plant.initial.hours"),
        ({"fuel": FUEL | {"volatility": 50}}, "plant.fuel.volatility.* fraction"),
        ({"fuel": FUEL, "carbon": CARBON}, "from 0.6200 to 1.0000"),
        ({"engine": {"kind": "quadratic"}, "energy": {"min": 5}}, "plant.energy.min: the engine"),
        ({"engine": {"kind": "quantile"}, "starts": {"max": 1}}, "plant.starts: the engine"),
        ({"engine": {"kind": "candidates"}, "min_up_hours": 20}, "plant.min_up_hours"),
        ({"engine": {"kind": "enumerated"}, "min_up_hours": 1, "min_down_hours": 1}, "50,000"),
        ({"engine": {"kind": "tree"}, "energy": {"max": 9000}}, "plant.energy: a tree"),
    ],
)
def test_refusals_name_the_numbers_that_clash(changes, message):
    with pytest.raises(swingdesk.InputError, match=message):
        swingdesk.value(plant_deal(DAYS, **changes))


def test_thresholds_by_volume_alone_are_refused():
    with pytest.raises(swingdesk.InputError, match="running or off"):
        _ = swingdesk.value(plant_deal(DAYS, model=CERTAIN)).thresholds


def test_what_belongs_to_a_plant_is_refused_elsewhere():
    with pytest.raises(swingdesk.InputError, match="values only a"):
        swingdesk.value(swing_deal(engine={"kind": "quantile"}))
    with pytest.raises(swingdesk.InputError, match="hours or quarter-hours"):
        swingdesk.value(swing_deal().replace(swing=None, plant={"power": {"max": 1}}))


@pytest.mark.parametrize(
    ("spells", "limits", "day", "cause"),
    [
        ([(530, 20), (0, 7), (240, 3)], {}, 2, "starts before plant.min_down_hours = 8"),
        ([(0, 20), (240, 11), (0, 1)], {}, 2, "stops before plant.min_up_hours = 12"),
        ([(530, 3), (200, 1), (600, 30)], {}, 1, "200 MW is outside"),
        ([(0, 50), (240, 1)], {"starts": {"max": 0}}, 3, "start 1 exceeds"),
        ([(0, 23), (240, 1)], {"energy": {"max": 2800}}, 1, "missed by 80 MWh"),
        ([(0, 48)], {"energy": {"min": 530 * 40}}, 2, "missed by 530 MWh"),
    ],
)
def test_a_past_schedule_is_faulted_on_its_first_bad_day(spells, limits, day, cause):
    past = record(plant_deal(DAYS, **limits).plant, DAYS, np.repeat(*zip(*spells, strict=True)))
    assert past.breach.startswith(f"2027-03-{day:02}")
    assert cause in past.breach


@pytest.mark.parametrize("seed", range(5))
def test_a_restart_from_the_record_earns_the_rest(seed):
    curve = (
        70 + 40 * np.sin(np.arange(72) / 4 + seed) + np.random.default_rng(seed).normal(0, 9, 72)
    )
    deal = plant_deal(DAYS, curve, CERTAIN, energy={"max": 15_000}, starts={"max": 2}, start_cost=0)
    whole = swingdesk.value(deal)
    done = whole.schedule["intrinsic_volume"].to_numpy()[:24]
    past = record(deal.plant, DAYS, done)
    plant = deal.plant.replace(
        initial=past.initial, energy={"max": 15_000 - past.energy}, starts={"max": 2 - past.starts}
    )
    rest = deal.replace(plant=plant, delivery=DAYS.replace(start=dt.date(2027, 3, 2)))
    assert swingdesk.value(rest).value + done @ (curve[:24] - 70) == pytest.approx(whole.value)
