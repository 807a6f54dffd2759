import numpy as np
import pandas as pd
import pytest
from models.histories import TODAY, delivery, evidence

from swingdesk import InputError, InputWarning, Scenarios
from swingdesk.delivery.timeline import Timeline

WEEK = delivery(end="2027-01-07")
TIMELINE = Timeline.of(WEEK, TODAY)
CURVE = np.linspace(40, 60, 7)


def frame(calendar=WEEK, paths=8):
    prices = np.random.default_rng(0).uniform(20, 80, (calendar.periods, paths))
    return pd.DataFrame(prices, calendar.index)


@pytest.mark.parametrize("adjust", ["shift", "scale"])
def test_paths_are_moved_onto_the_curve_in_any_row_order(adjust):
    table = frame()
    process = Scenarios(paths=table.iloc[::-1], adjust=adjust).process(TIMELINE, CURVE)
    spots, given = process.simulate(process.count, np.random.default_rng(0)), table.to_numpy().T
    assert spots.mean(axis=0) == pytest.approx(CURVE)
    assert np.ptp(spots - given if adjust == "shift" else spots / given, axis=0).max() < 1e-12


def test_finer_paths_are_averaged_and_coarser_ones_repeated():
    by_hour = WEEK.replace(period="hour")
    fine, chosen = frame(by_hour), np.array([5, 2])
    means = fine.to_numpy().reshape(7, 24, -1).mean(axis=1)
    daily = Scenarios(paths=fine).process(TIMELINE, means.mean(axis=1))
    assert daily.prices(3, daily.start_on(chosen))[:, 0] == pytest.approx(means[3, chosen])
    curve = np.repeat(frame().mean(axis=1).to_numpy(), 24)
    hourly = Scenarios(paths=frame()).process(Timeline.of(by_hour, TODAY), curve)
    assert hourly.prices(3, hourly.start_on(chosen))[0] == pytest.approx(frame().iloc[3, 5])


def test_features_do_not_see_the_future():
    table, other = frame(), frame()
    other.iloc[4:] = other.iloc[4:, ::-1].to_numpy()
    first, second = (Scenarios(paths=t).process(TIMELINE, CURVE) for t in (table, other))
    paths = first.start(8)
    assert np.array_equal(first.features(3, paths), second.features(3, paths))
    assert not np.allclose(first.features(4, paths), second.features(4, paths))


def test_what_needs_an_expectation_is_refused():
    model = Scenarios(paths=frame())
    with pytest.raises(InputError, match="notice needs"):
        model.process(Timeline.of(WEEK, TODAY, notice=1), CURVE)
    process = model.process(TIMELINE, CURVE)
    with pytest.raises(InputError, match="futures and hedges"):
        process.forwards(0, process.start(2), slice(0, 2))


def test_holes_are_named():
    table = frame().rename(columns={2: "cold"})
    table.iloc[4, 2] = np.nan
    with pytest.raises(InputError, match="'cold' has no finite price for 2027-01-05"):
        Scenarios(paths=table).process(TIMELINE, CURVE)
    with pytest.raises(InputError, match="no value for 2 of the 7"):
        Scenarios(paths=frame().iloc[:5]).process(TIMELINE, CURVE)


def test_paths_far_from_the_curve_get_a_warning():
    with pytest.warns(InputWarning, match="same market and unit"):
        Scenarios(paths=frame(paths=200)).fit(evidence(level=5.0, calendar=WEEK))
