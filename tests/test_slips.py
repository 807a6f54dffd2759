"""A new user's slips get a remedy, not a traceback."""

import pytest
from deals import swing_deal

import swingdesk


@pytest.mark.parametrize(
    "question", ["value", "strike", "bid", "nominate", "backtest", "curve", "fit"]
)
def test_a_path_in_place_of_a_deal_points_to_load(question):
    with pytest.raises(swingdesk.InputError, match=rf"{question} takes a deal.*swingdesk\.load"):
        getattr(swingdesk, question)("deal.toml")


@pytest.mark.parametrize(
    ("paths", "seed", "clue"),
    [(0, 1, "paths is 0"), (1e3, 1, "paths is 1000.0"), (10**11, 1, "paths"), (2, -1, "seed")],
)
def test_a_simulation_takes_whole_numbers(paths, seed, clue):
    with pytest.raises(swingdesk.InputError, match=f"{clue}.* whole number"):
        swingdesk.value(swing_deal(days=2)).simulate(paths, seed)


@pytest.mark.parametrize("text", ["31,5", "31.5", "-1,200.5"])
def test_a_number_in_text_is_not_taken_for_a_file(text):
    with pytest.raises(swingdesk.InputError, match=r"swing\.strike: is the text.*without quotes"):
        swing_deal(strike=text)
