"""What a release has offered stays: `stored/interface.txt` may gain lines, and never loses one."""

import inspect
import json
from pathlib import Path

import typer
from reporting import DEAL, write_prices

import swingdesk
from swingdesk.cli.main import app
from swingdesk.desk.book.keys import keys_in

RELEASED = Path(__file__).parent / "stored" / "interface.txt"
KEYED_BY_DATA = ("inputs", "overrides", "model", "shocks", "quantiles", "blocks")


def deal_keys(table=()):
    for name in keys_in(table):
        yield ".".join((*table, name))
        if name not in ("source", "supply") and (*table, name) != ("seller", "storage"):
            yield from deal_keys((*table, name))  # those three repeat other tables


def json_keys(found, place):
    if isinstance(found, list):
        yield from json_keys(found[0], place) if found else ()
    elif isinstance(found, dict):
        for key in filter(str.isidentifier, found):
            yield f"{place}.{key}"
            yield from () if key in KEYED_BY_DATA else json_keys(found[key], f"{place}.{key}")


def results():
    deal = swingdesk.load("deal.toml")
    Path("book.csv").write_text("file\ndeal.toml\n")
    yield "value", swingdesk.value(deal), {"thresholds": True}
    yield "strike", swingdesk.strike(deal), {}
    yield "bid", swingdesk.bid(deal), {}
    yield "risk", swingdesk.risk(deal), {}
    yield "nominate", swingdesk.nominate(deal), {}
    yield "backtest", swingdesk.backtest(deal, 21), {}
    yield "explain", swingdesk.explain(deal, deal._moved(shift=1)), {}
    yield "book", swingdesk.book("book.csv", bounds=True, workers=1, store=False), {}
    yield "curve", swingdesk.curve(deal), {}
    yield "fit", swingdesk.fit(deal), {}
    yield "prices", swingdesk.prices("curve.csv"), {}


def offered():
    for name in swingdesk.__all__:
        yield f"python {name}"
        if inspect.isfunction(function := getattr(swingdesk, name)):
            yield from (f"python {name}({key})" for key in inspect.signature(function).parameters)
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield from (f"flag {name} {flag}" for flag in flags if flag.startswith("--"))
    yield from (f"deal {key}" for key in deal_keys())
    for name, result, options in results():
        yield from (f"result {name}.{part}" for part in dir(result) if not part.startswith("_"))
        swingdesk.save(result, "result.json", **options)
        found = json.loads(Path("result.json").read_text())
        yield from (f"json {key}" for key in json_keys(found, name))


def test_nothing_that_was_released_is_gone(tmp_path, monkeypatch, inline):
    monkeypatch.chdir(tmp_path)
    Path("deal.toml").write_text(DEAL)
    write_prices("curve.csv", 20)
    now, released = set(offered()), set(RELEASED.read_text().splitlines())
    assert sorted(released - now) == []
    assert sorted(now - released) == [], "Add these lines to the list, if they are meant to stay."
