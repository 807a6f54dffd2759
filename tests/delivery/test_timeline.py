import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingdesk import Delivery, InputError
from swingdesk.delivery.timeline import Timeline

HOURS = Delivery(start="2027-03-27", end="2027-03-29", period="hour", timezone="Europe/Berlin")
DAYS = HOURS.replace(period="day")
TEN_DAYS_BEFORE = dt.date(2027, 3, 17)


def test_a_days_prices_become_known_together():
    timeline = Timeline.of(HOURS, TEN_DAYS_BEFORE)
    assert timeline.times * 365 == pytest.approx([10, 11, 12])
    assert timeline.steps * 365 == pytest.approx([10, 1, 1])
    assert timeline.priced(1) == timeline.chosen(1) == slice(24, 47)


def test_periods_revealed_one_by_one_share_their_day():
    timeline = Timeline.of(HOURS, TEN_DAYS_BEFORE, reveal="period")
    assert timeline.times[[1, 25, 47]] * 365 == pytest.approx([10 + 1 / 24, 11 + 1 / 23, 12])
    assert timeline.delivery_times[[1, 25, 47]] * 365 == pytest.approx([10, 11, 12])


def test_a_days_notice_adds_a_stage_before_delivery():
    timeline = Timeline.of(DAYS, TEN_DAYS_BEFORE, notice=1)
    assert timeline.times * 365 == pytest.approx([9, 10, 11, 12])
    assert timeline.chosen_at.tolist() == [0, 1, 2]
    assert timeline.priced_at.tolist() == [1, 2, 3]


def test_notice_cannot_reach_back_before_the_valuation_date():
    timeline = Timeline.of(DAYS, DAYS.start, notice=2)
    assert timeline.times[timeline.chosen_at].tolist() == [0, 0, 0]


@given(st.integers(0, 100), st.integers(0, 5), st.sampled_from(["day", "period"]))
def test_every_period_is_chosen_once_and_not_after_its_price_is_known(notice, lead, reveal):
    timeline = Timeline.of(HOURS, HOURS.start - dt.timedelta(lead), notice, reveal)
    periods = np.arange(HOURS.periods)
    for of_stage in (timeline.chosen, timeline.priced):
        parts = [periods[of_stage(stage)] for stage in range(timeline.stages)]
        assert np.concatenate(parts).tolist() == periods.tolist()
    assert timeline.times[0] >= 0
    assert (np.diff(timeline.times) > 0).all()
    assert (timeline.chosen_at <= timeline.priced_at).all()
    assert (
        timeline.chosen_at[notice:] == timeline.priced_at[: max(len(periods) - notice, 0)]
    ).all()


def test_a_delivery_that_has_begun_is_refused():
    with pytest.raises(InputError, match=r"2027-03-28 is after delivery\.start 2027-03-27"):
        Timeline.of(DAYS, dt.date(2027, 3, 28))
