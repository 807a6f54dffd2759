"""A new user's mistakes get a remedy, not a traceback."""

import re

import pytest
from deals import daily, one_factor, swing_deal

import swingdesk
from swingdesk.desk.unit_checks import check_units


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


@pytest.mark.parametrize(
    ("changes", "clue"),
    [
        ({"strike": 3000.0}, "swing.strike is about 3000, but the forward prices are about 30"),
        ({"strike": 0.3}, "swing.strike is about 0.3"),
        ({"volume": {"max": 2400}, "total": {"min": 0.8}}, "total.min comes to 0.8.*not a share"),
        ({"volume": {"max": 2400}, "total": {"max": 100}}, "total.max comes to 100"),
        ({"model": one_factor(5, 0.8, "normal")}, "0.8 hardly moves prices of about 30"),
    ],
)
def test_a_number_in_the_wrong_unit_gets_a_warning(changes, clue):
    with pytest.warns(swingdesk.InputWarning, match=clue):
        swingdesk.value(swing_deal(days=2, **changes))


def test_the_moved_deals_behind_gamma_add_no_warnings():
    with pytest.warns(swingdesk.InputWarning, match="swing.strike is about"):
        result = swingdesk.risk(swing_deal(2, strike=3000.0))
    assert result.gamma == 0
    assert len(result._warnings) == 1


def test_a_heat_rate_in_the_wrong_unit_gets_a_warning():
    plant = {"power": {"max": 5}, "fuel": {"price": 3, "heat_rate": 7000, "volatility": 0}}
    with pytest.warns(swingdesk.InputWarning, match="fuel and carbon is about 2.1e.04"):
        swingdesk.value(
            swing_deal(2, period="hour", model=one_factor(0, 0)).replace(swing=None, plant=plant)
        )


def contract_deal(period="hour", **contract):
    """Two days at 30 and 90 in turn, with no risk."""
    deal = swing_deal(2, period=period, curve=daily([30.0, 90.0]), model=one_factor(0, 0))
    return deal.replace(swing=None, **contract)


def burning(heat_rate=1.8, price=20, volatility=0, intensity=0.37, **more):
    fuel = {"price": price, "heat_rate": heat_rate, "volatility": volatility}
    carbon = {"price": 20, "intensity": intensity, "volatility": 0}
    return {"plant": {"power": {"max": 400}, "fuel": fuel, "carbon": carbon, **more}}


def storing(capacity=200, rate=2400, injection=(), **more):
    flows = {"injection": {"rate": rate, **dict(injection)}, "withdrawal": {"rate": rate}}
    return {"storage": {"capacity": capacity, **flows, **more}}


@pytest.mark.parametrize(
    ("contract", "clue"),
    [
        (burning(0.55), "heat_rate is 0.55, which looks like an efficiency.* give 1.818"),
        (burning(55, price=10), "efficiency in percent.* give 1.818"),
        (burning(7.2), "If it is in GJ.* give 2"),
        (burning(intensity=0.202), "intensity is 0.202.*not of fuel"),
        (burning(energy={"max": 0.6}), "plant.energy.max comes to 0.6"),
        (burning(volatility=4), "fuel.volatility is 4, or 400%"),
        (storing(rate=100), "injection.rate is per day.*48 hours.*give 2400"),
        (storing(100_000, 40) | {"period": "day"}, "2,500 days.*give 960"),
        (storing(injection={"loss": 0.9}), "injection.loss is 0.9.*give 0.1 to keep 90%"),
        (storing(injection={"cost": 900}), "injection.cost is about 900"),
        (storing(closing=0.5), "closing has an inventory of 0.5"),
        (storing(injection={"ratchets": [[0, 1], [0.8, 0.5]]}), "ratchets has an inventory of 0.8"),
    ],
)
def test_a_plant_or_a_storage_in_the_wrong_unit_gets_a_warning(contract, clue):
    with pytest.warns(swingdesk.InputWarning) as raised:
        check_units(contract_deal(**contract))
    assert any(re.search(clue, str(warning.message)) for warning in raised)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "contract",
    [
        burning(),
        burning(0.36, price=100, intensity=0.85),  # coal by the tonne
        burning(7.2, price=4),  # gas by the MMBtu
        burning(68, price=0.8),  # gas by the therm
        storing(),
        storing(100_000, 1000, opening=50_000),
        storing(100_000, 10_000) | {"period": "day"},
    ],
)
def test_usual_plants_and_storages_get_no_warning(contract):
    check_units(contract_deal(**contract))


@pytest.mark.filterwarnings("error")
def test_usual_terms_get_no_warning():
    swingdesk.value(swing_deal(2, strike=0.0, total={"max": 1}))
    swingdesk.value(swing_deal(2, curve=3.0, strike=3.0, model=one_factor(5, 0.8, "normal")))


def test_a_sold_deal_says_whose_value_it_is():
    sold = swing_deal(2).replace(risk={"position": -1})
    assert "holder of one contract" in swingdesk.value(sold).notes[0]
    assert not any("holder of one" in note for note in swingdesk.risk(sold).notes)


@pytest.mark.parametrize(
    ("changes", "clue"),
    [
        ({"volume": 2400}, r"swing\.volume: is 2400.*Its keys are min, max\."),
        ({"notice": "1d"}, r"swing\.notice: is '1d'\. Write a number without a unit"),
        ({"model": one_factor(5, "80%")}, r"0\.8 for 80%"),
    ],
)
def test_a_value_of_the_wrong_shape_is_told_the_right_one(changes, clue):
    with pytest.raises(swingdesk.InputError, match=clue):
        swing_deal(**changes)


UNREACHABLE = {"ramp": {"max": 0.25, "start": 0}, "total": {"min": 2}}
AVERSE = {"buyer": {"alpha": 0.5, "mean_weight": 0.5}}


@pytest.mark.parametrize(
    ("question", "swing", "seller"),
    [
        ("bid", UNREACHABLE, None),
        ("value", UNREACHABLE, None),
        ("strike", UNREACHABLE, {}),
        ("strike", UNREACHABLE, AVERSE),
        ("strike", {}, {"supply": UNREACHABLE | {"strike": 30, "volume": {"max": 1}}}),
    ],
)
def test_a_total_that_a_ramp_cannot_reach_is_named_by_every_question(question, swing, seller):
    deal = swing_deal(3, engine={"kind": "tree", "refinement": 0.1}, **swing).replace(seller=seller)
    with pytest.raises(
        swingdesk.InputError, match=r"total: min is 2, but under .*ramp at most 1\.5"
    ):
        getattr(swingdesk, question)(deal)


@pytest.mark.parametrize(
    "name", ["SWINGDESK_THREADS", "SWINGDESK_MEMORY_GB", "SWINGDESK_MAX_STEPS"]
)
@pytest.mark.parametrize("text", ["0", "nan", "many"])
def test_a_bad_limit_in_the_environment_is_not_ignored(monkeypatch, name, text):
    monkeypatch.setenv(name, text)
    with pytest.raises(swingdesk.InputError, match=f"{name} is '{text}'"):
        swingdesk.value(swing_deal(2).replace(engine={"kind": "lsmc"})).simulate(2)


def test_deals_with_series_can_be_compared():
    deal = swing_deal(2, curve=daily([30.0, 31.0]))
    swingdesk.value(deal)
    assert deal == swing_deal(2, curve=daily([30.0, 31.0]))
    assert deal != swing_deal(2, curve=daily([30.0, 32.0]))
    assert deal != swing_deal(2)
    assert swing_deal(2) != deal


def test_keywords_take_any_letter_case():
    def deal(case):
        source = one_factor(distribution=case("normal")) | {"kind": case("one-factor")}
        return swing_deal(
            period=case("day"),
            side=case("put"),
            reveal=case("period"),
            engine={"kind": case("lsmc")},
            model={"kind": case("tree"), "source": source, "method": case("clustering")},
        ).replace(
            risk={"products": case("quarter"), "minimise": case("avar")},
            bid={"futures": [case("month peak")], "limit": case("none"), "stages": case("exact")},
            seller={"futures": {"profile": case("peak"), "each": case("month")}},
        )

    assert deal(str.upper) == deal(str.title) == deal(str.lower)
    assert swingdesk.Hourly(variant="p2").variant == "P2"
    with pytest.raises(swingdesk.InputError, match="Did you mean 'side'"):
        swing_deal(SIDE="put")


@pytest.mark.parametrize(
    "line",
    ["name = " + "[" * 5000 + "]" * 5000, "swing" + ".a" * 3000 + " = 1", "name = " + "9" * 5000],
    ids=["brackets", "dots", "digits"],
)
def test_toml_beyond_the_parser_is_bad_input(line, run, tmp_path):
    file = tmp_path / "deal.toml"
    file.write_text(f"format = 1\n{line}\n")
    outcomes = [run("value", file), run("book", tmp_path, "--base", file)]
    file.write_text("format = 1\n")
    outcomes += [run("value", file, "--set", line.replace("name", "taken"))]
    for outcome in outcomes:
        assert outcome.status == 2
        assert re.search("nested more than 20 deep|thousands of digits", outcome.err)
