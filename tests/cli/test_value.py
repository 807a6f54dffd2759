import subprocess
import sys

import pytest
from deals import REFERENCE

MONTH = REFERENCE / "take-or-pay-month.toml"
FEW_PATHS = ("--set", "engine.paths=200", "--set", "engine.upper_paths=50")


def test_json_is_one_object_with_the_promised_keys(run):
    result = run("value", MONTH, "--json", "--thresholds", *FEW_PATHS).json
    assert result["bounds"]["lower"] <= result["value"] <= result["bounds"]["upper"]
    assert result["bounds"]["confidence"] == 0.99
    assert result["value"] == pytest.approx(result["intrinsic"] + result["extrinsic"])
    assert list(result["deltas"]) == ["2027-01", "2027-02"]
    assert result["engine"] == "lattice"
    assert result["model"]["volatility"] == 0.7
    assert result["thresholds"][0]["time"] == "2027-01-04"


def test_the_report_shows_the_value_with_its_parts(run):
    rights = ("--set", "swing.total={ max = 18 }", "--rights", "--thresholds")
    shown = run("value", MONTH, *rights, *FEW_PATHS).out
    for words in (
        "99% bounds",
        "Intrinsic",
        "Hindsight",
        "2027-02",
        "n-th right",
        "Starts at",
        "mean_reversion",
    ):
        assert words in shown


def test_overrides_reach_the_engine(run):
    words = (
        "value",
        MONTH,
        "--json",
        "--no-bounds",
        "--engine",
        "lsmc",
        "--set",
        "engine.fitting_paths=200",
        *FEW_PATHS,
    )
    first, again, other = (run(*words, "--seed", seed).json for seed in (1, 1, 2))
    assert first == again
    assert first["value"] != other["value"]
    assert first["engine"] == "lsmc"
    assert "bounds" not in first


@pytest.mark.parametrize(
    ("setting", "clues"),
    [
        ("swing.total.min=190", ["swing.total", "190", "186", "31 periods"]),
        ("swing.volume={ min = 7, max = 8 }", ["swing.total", "200", "217"]),
        ("swing.volume.min=7", ["swing.volume", "7", "6", "2027-01-04"]),
        ("swing.total.max=100", ["swing.total", "140", "100"]),
        ("swing.monthly={ max = 50 }", ["swing.total", "140", "68"]),
        ("delivery.end=2026-12-31", ["2026-12-31", "2027-01-04"]),
        ("swing.strike=nan", ["swing.strike", "nan"]),
        ("swing.strike=true", ["swing.strike", "true"]),
        ("model.volatility=inf", ["model.volatility", "inf"]),
        ("model.volatility=70", ["0.4 for 40%"]),
        ("market.curve=-3", ["-3", "normal"]),
        ("swing.strik=20", ["strik", "Did you mean 'strike'"]),
        ("rate=0.02", ["belongs under 'market'"]),
        ("model.kind=one_factor", ["Did you mean 'one-factor'"]),
        ("swing.power={ max = 1 }", ["exactly one of volume"]),
        ("swing.total={ max = 9, penalty_below = 1 }", ["penalty_below has no min"]),
        ("swing.strike.price=3", ["swing.strike is not a table"]),
        ("delivery.start=20270104", ["delivery.start", "2027-01-31"]),
        ("format=2", ["format 1"]),
        ("strike", ["KEY=VALUE"]),
    ],
)
def test_impossible_terms_exit_with_the_numbers_that_clash(run, setting, clues):
    outcome = run("value", MONTH, "--json", "--set", setting)
    assert (outcome.status, outcome.out) == (2, "")
    for clue in clues:
        assert clue in outcome.err


def test_a_curve_that_stops_early_names_the_missing_dates(run):
    outcome = run("value", REFERENCE / "penalties.toml", "--set", "delivery.end=2027-03-20")
    assert outcome.status == 2
    for clue in ("penalties.toml", "penalties-curve.csv", "2027-03-14", "2027-03-20"):
        assert clue in outcome.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_deal_saved_on_windows_gives_the_same_value(run, tmp_path, encoding):
    saved = tmp_path / "deal.toml"
    saved.write_bytes(MONTH.read_text().replace("\n", "\r\n").encode(encoding))
    assert run("value", saved, "--json", "--no-bounds").json["value"] == pytest.approx(
        65.323668, rel=1e-4
    )


def test_help_loads_no_heavy_library():
    heavy = {"numpy", "pandas", "numba", "pydantic", "jinja2", "plotly", "xlsxwriter"}
    code = f"import sys, swingdesk.cli.main; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_first_compilation_says_so_and_later_runs_do_not(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = "import numpy, swingdesk.engines.lattice.quadrature as q; q.cubic_taps(numpy.ones(1), 5)"
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        for _ in range(2)
    )
    assert "Compiling" in first.stderr
    assert (second.stderr, first.stdout) == ("", "")
