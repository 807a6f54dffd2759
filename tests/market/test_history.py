import datetime as dt

import numpy as np
import pandas as pd
import pytest
from deals import swing_deal

import swingdesk
from swingdesk import Delivery, InputError, InputWarning, Market
from swingdesk.delivery.alignment import by_period

pytestmark = pytest.mark.filterwarnings("error::swingdesk.InputWarning")

DAY = Delivery(start="2027-01-04", end="2027-01-04", period="hour", timezone="UTC")


@pytest.fixture
def export(tmp_path):
    def save(day, minutes, cell, ends=False):
        step = pd.Timedelta(minutes=minutes)
        times = pd.date_range(day, periods=1440 // minutes, freq=step, tz="UTC")
        rows = [f"{t},{f'{t + step},' * ends}{cell(t)}" for t in times]
        path = tmp_path / f"{day}-{minutes}.csv"
        path.write_text("\n".join([f"start,{'end,' * ends}price", *rows]))
        return path

    return save


def forms(*files):
    """The history as a backtest takes it, and as a product in delivery does."""
    market = Market(history=list(files))
    return market.history, market.history_until(DAY, dt.date(2027, 1, 6))


@pytest.mark.parametrize("alone", [True, False])
def test_blank_quarters_stay_gaps_when_a_history_is_joined_or_cut(export, alone):
    sparse = export("2027-01-04", 15, lambda t: "" if t.minute else 50)
    for history in forms(sparse, *[export("2027-01-06", 60, lambda t: 60)] * (not alone)):
        with pytest.raises(InputError, match="no value for 24 of the 24"):
            by_period(history, DAY, "history")


def test_stated_ends_survive_a_join(export):
    blocks = export("2027-01-04", 240, lambda t: t.hour, ends=True)
    for history in forms(export("2027-01-06", 60, lambda t: 60), blocks):
        assert by_period(history, DAY, "history").tolist() == np.repeat(range(0, 24, 4), 4).tolist()


def test_one_file_fills_the_blanks_of_another(export):
    quarters = export("2027-01-04", 15, lambda t: 7 if t.hour == 23 else "")
    for history in forms(quarters, export("2027-01-04", 60, lambda t: 7)):
        assert by_period(history, DAY, "history").tolist() == [7] * 24


def test_a_history_in_another_unit_gives_a_warning():
    days = pd.date_range("2024-01-01", "2026-12-31")
    history = pd.Series(np.where(days.year < 2026, 900.0, 9.0), days)
    Market(curve=20, history=history).forward_curve(DAY, dt.date(2027, 1, 1))
    with pytest.warns(InputWarning, match="about 9 in the last year"):
        Market(curve=90, history=history).forward_curve(DAY, dt.date(2027, 1, 1))


@pytest.mark.parametrize(("step", "zone"), [("D", None), ("h", "Europe/Berlin")])
def test_history_start_gives_the_curve_and_fit_of_a_shorter_history(step, zone):
    times = pd.date_range("2026-01-01", "2027-01-02 23:00", freq=step, tz=zone)
    history = pd.Series(30 + np.random.default_rng(0).normal(size=len(times)), times)
    history[:"2026-05-31"] *= 3

    def deal(**market):
        quoted = {"quotes": {"Jan-27": 30}} | market
        return swing_deal(lead=0, model={"kind": "one-factor"}).replace(market=quoted)

    cut, short = (
        deal(history=history, history_start="2026-06-01"),
        deal(history=history["2026-06":]),
    )
    assert swingdesk.curve(cut).prices.tolist() == swingdesk.curve(short).prices.tolist()
    assert swingdesk.fit(cut).model == swingdesk.fit(short).model
    assert swingdesk.fit(cut).model != swingdesk.fit(deal(history=history)).model
    with pytest.raises(swingdesk.InputError, match="no price from history_start 2027-02-01"):
        swingdesk.fit(deal(history=history, history_start="2027-02-01"))
