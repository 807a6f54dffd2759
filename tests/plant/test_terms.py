"""What a plant refuses, and how it reads a past schedule."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from deals import swing_deal
from plants import CERTAIN, HOURLY, THESIS, calendar, plant_deal

import swingdesk

DAYS = calendar(3, start=dt.date(2027, 3, 1))
FUEL = {"heat_rate": 2, "price": 30, "volatility": 0.5, "correlation": 0.9}
CARBON = {"intensity": 0.4, "price": 70, "volatility": 0.3, "correlation": 0.9}


def by_day(*values):
    return pd.Series(values, pd.DatetimeIndex(DAYS.days), dtype=float)


def efficiency(min_load, full_load):
    return {"heat_rate": None, "efficiency": {"min_load": min_load, "full_load": full_load}}


OUTAGE = {"min": 240, "max": by_day(530, 0, 530)}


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
        ({"power": {"min": "limits.csv", "max": 5}}, "cannot vary over time"),
        (
            {"power": {"min": 240, "max": by_day(530, 200, 0)}},
            "is 200 on 2027-03-02.* 0 for an outage",
        ),
        ({"power": {"max": by_day(530, -1, 0)}}, "plant.power.max is -1 on 2027-03-02"),
        ({"power": {"max": 0}}, "Give a power above zero"),
        (
            {"power": OUTAGE, "min_up_hours": 30, "initial": {"running": True, "hours": 2}},
            "is 0 on 2027-03-02.* first 28 hours",
        ),
        ({"power": OUTAGE, "energy": {"min": 26_000}}, "26000 MWh.* at most 25440 MWh"),
        (
            {"running_hours": {"max": 9}, "initial": {"running": True, "hours": 2}},
            "running_hours.max: leaves 9 hours.* another 10",
        ),
        ({"start_cost": [[0, 1], [9, 2], [9, 3]]}, "start_cost: has a row for 9 hours off after"),
        ({"start_cost": [[0, 1], [9, -2]]}, "start_cost: write its rows"),
        ({"start_cost": [9000, 16000]}, "start_cost: write its rows"),
        ({"start_cost": [[10, 1]]}, "begins at 10 hours off.* Add a row for 0 hours"),
        ({"start_fuel": 5}, "start_fuel needs a fuel table"),
        ({"no_load_cost": by_day(1, -1, 1)}, "no_load_cost: falls to -1 on 2027-03-02"),
        ({"forced_outage_rate": 4}, "0.04 for 4%"),
        ({"fuel": FUEL | efficiency(0.4, 0.5) | {"heat_rate": 2}}, "exactly one of heat_rate"),
        ({"fuel": FUEL | efficiency(48, 56)}, "efficiency.min_load: is 48.* fraction"),
        ({"fuel": FUEL | efficiency(0.56, 0.48)}, "Swap or correct"),
        ({"fuel": FUEL | efficiency(0.2, 0.5)}, "1200 MWh an hour at 240 MW, but only 1060"),
        ({"fuel": FUEL | efficiency(0.4, 0.5), "power": {"max": 5}}, "is for two loads"),
        ({"fuel": FUEL | efficiency(0.4, 0.5), "no_load_fuel": 1}, "Remove one"),
        ({"engine": {"kind": "enumerated"}, "power": OUTAGE}, "plant.power.max: the engine"),
        ({"engine": {"kind": "candidates"}, "start_cost": [[0, 1], [20, 2]]}, "one kind of start"),
        ({"engine": {"kind": "quantile"}, "running_hours": {"max": 30}}, "running_hours: the eng"),
        ({"engine": {"kind": "quadratic"}, "fuel": FUEL, "start_fuel": 9}, "plant.start_fuel"),
        ({"engine": {"kind": "tree"}, "fuel": FUEL, "no_load_fuel": 9}, "plant.no_load_fuel"),
        ({"start_cost": -1}, "plant.start_cost: falls to -1"),
        ({"initial": {"running": True, "hours": 0}}, "plant.initial.hours"),
        ({"fuel": FUEL | {"volatility": 50}}, "plant.fuel.volatility.* fraction"),
        ({"fuel": FUEL, "carbon": CARBON}, "from 0.6200 to 1.0000"),
        ({"engine": {"kind": "quadratic"}, "energy": {"min": 5}}, "plant.energy.min: the engine"),
        ({"engine": {"kind": "quantile"}, "starts": {"max": 1}}, "plant.starts: the engine"),
        ({"engine": {"kind": "candidates"}, "min_up_hours": 20}, "plant.min_up_hours"),
        ({"engine": {"kind": "enumerated"}, "min_up_hours": 1, "min_down_hours": 1}, "50,000"),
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
    with pytest.raises(swingdesk.InputError, match="hours or parts of an hour"):
        swingdesk.value(swing_deal().replace(swing=None, plant={"power": {"max": 1}}))


@pytest.mark.parametrize(
    ("spells", "limits", "day", "cause"),
    [
        ([(530, 20), (0, 7), (240, 3)], {}, 2, "240, but plant.min_down_hours allows 0 to 0"),
        ([(0, 20), (240, 11), (0, 1)], {}, 2, "0, but plant.min_up_hours allows 240 to 530"),
        ([(530, 3), (200, 1), (600, 30)], {}, 1, "200, but plant.power allows 240 to 530"),
        (
            [(0, 50), (240, 1)],
            {"starts": {"max": 0}},
            3,
            "plant.starts: max is 0, but it comes to 1",
        ),
        ([(0, 18), (530, 6)], {"energy": {"max": 2800}}, 1, "max is 2800, but .* 3180"),
        ([(530, 25)], {"power": OUTAGE}, 2, "530, but plant.power allows 0 to 0"),
        ([(530, 30)], {"running_hours": {"max": 26}}, 2, "running_hours: max is 26, but .* 27"),
        ([(0, 48)], {"energy": {"min": 530 * 40}}, 2, "plant.energy: min is 21200"),
    ],
)
def test_a_past_schedule_is_faulted_on_its_first_bad_day(spells, limits, day, cause):
    volumes = np.repeat(*zip(*spells, strict=True))
    with pytest.raises(swingdesk.InputError, match=f"contract:\n  2027-03-{day:02}.*{cause}"):
        swingdesk.value(after(plant_deal(DAYS, **limits), volumes))


def after(deal, volumes):
    return deal.replace(taken=pd.Series(volumes, DAYS.index[: len(volumes)], dtype=float))


def test_a_run_that_the_energy_left_cannot_finish_is_refused():
    deal = after(plant_deal(DAYS, energy={"max": 2800}), np.repeat([0, 240], [23, 1]))
    with pytest.raises(swingdesk.InputError, match=r"is 2560 MWh, but .* 11 hours .* 2640 MWh"):
        swingdesk.value(deal)


@pytest.mark.parametrize("seed", range(5))
def test_a_restart_from_the_record_earns_the_rest(seed):
    curve = (
        70 + 40 * np.sin(np.arange(72) / 4 + seed) + np.random.default_rng(seed).normal(0, 9, 72)
    )
    deal = plant_deal(DAYS, curve, CERTAIN, energy={"max": 15_000}, starts={"max": 2}, start_cost=0)
    whole = swingdesk.value(deal)
    done = whole.schedule["intrinsic_volume"].to_numpy()[:24]
    rest = after(deal, done)
    assert swingdesk.value(rest).value + done @ (curve[:24] - 70) == pytest.approx(whole.value)


MANY_LIMITS = {"energy": {"max": 1e7}, "running_hours": {"max": 30_000}, "starts": {"max": 900}}
MANY_LIMITS |= {"min_down_hours": 48}
STORE = {"capacity": 1e6, "injection": {"rate": 1e4}, "withdrawal": {"rate": 2e4}}
BATTERY = {"power": 10, "energy": 20, "cycles": {"daily": 2}}


@pytest.mark.parametrize(
    ("years", "period", "terms", "estimate"),
    [
        (20, "hour", {"plant": THESIS | MANY_LIMITS}, r"Regressing .* about \d+\.\d GB"),
        (9, "hour", {"plant": THESIS, "engine": {"paths": 10**7}}, r"paths: .* 1\d\d\.\d hours"),
        (19, "15min", {"battery": BATTERY}, r"666,240 periods would take about 2\.2e\+11 steps"),
        (
            1,
            "15min",
            {"battery": BATTERY, "engine": {"upper_paths": 10**7}},
            "upper_paths: .* hours",
        ),
        (19, "15min", {"storage": STORE}, r"666,240 periods would take about 2\.2e\+11 steps"),
    ],
)
def test_an_oversized_job_is_refused_with_its_estimate_before_any_schedule_is_found(
    years, period, terms, estimate, monkeypatch
):
    monkeypatch.setattr("swingdesk.engines.policy.Policy.intrinsic", None)
    delivery = {"start": "2027-01-01", "end": f"{2026 + years}-12-31", "period": period}
    deal = swingdesk.Deal(
        valuation_date="2026-12-20",
        delivery=delivery | {"timezone": "UTC"},
        market={"curve": 70},
        model=HOURLY,
        **terms,
    )
    with pytest.raises(swingdesk.InputError, match=estimate):
        swingdesk.value(deal)


def test_a_large_sample_that_the_deal_asks_for_runs_with_a_warning(monkeypatch):
    monkeypatch.setenv("SWINGDESK_MAX_STEPS", "2e6")
    deal = plant_deal(calendar(2), engine={"kind": "lsmc", "paths": 2000, "fitting_paths": 200})
    with pytest.warns(swingdesk.InputWarning, match=r"engine\.paths: 2,000 .* hours on one core"):
        assert swingdesk.value(deal).standard_error > 0
