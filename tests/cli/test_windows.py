"""What goes wrong on Windows, simulated on any system."""

import errno
import io
import json
import os
import pickle
import sys
from pathlib import Path, PureWindowsPath

import pytest
from reporting import DEAL, write_prices

import swingdesk
from swingdesk.cli.main import main
from swingdesk.desk.book.release import digest_of
from swingdesk.desk.book.worker import Worker, packed


@pytest.fixture
def deal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deal.toml").write_text(DEAL, encoding="utf-8")
    write_prices("curve.csv", 20)
    return Path("deal.toml")


class Probe:
    """A job that reports what a library would find on standard input as it loads."""

    def __reduce__(self):
        stat = "__import__('os').fstat(0)"
        answer = f"lambda: dict(pipe=__import__('stat').S_ISFIFO({stat}.st_mode))"
        return eval, (f"__import__('types').SimpleNamespace(answer={answer})",)


def test_a_worker_never_waits_on_its_standard_input():
    worker = Worker()
    try:
        assert worker.run(packed(("8", Probe())), lambda: False) == {"pipe": False}
    finally:
        worker.stop()


def test_a_job_holds_no_path_of_one_system(deal):
    class Linux(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("pathlib")
            return super().find_class(module, name)

    sent = swingdesk.load(deal), {PureWindowsPath(r"C:\desk\ttf.csv"): "sha"}
    received, sources = Linux(io.BytesIO(packed(sent))).load()
    assert received == sent[0]
    assert [file.name for file in sources] == ["ttf.csv"]


def test_the_release_does_not_depend_on_line_ends(tmp_path):
    def digest(source):
        (tmp_path / "a.py").write_bytes(source)
        return digest_of(tmp_path)

    assert digest(b"a = 1\r\nb = 2\r\n") == digest(b"a = 1\nb = 2\n") != digest(b"a = 1\nb = 3\n")


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_file_that_is_open_in_excel_loses_no_answer(deal, run, monkeypatch, flags):
    Path("open.csv").write_text("old")
    replace = Path.replace

    def locked(draft, target):
        if Path(target).name == "open.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    outcome = run("curve", deal, "--out", "open.csv", "--report", "free.html", *flags)
    assert outcome.status == 2
    assert "Close the file if it is open" in outcome.err
    assert "printed, but not written to open.csv." in outcome.err
    assert json.loads(outcome.out)["provenance"] if flags else "Wrote free.html." in outcome.out
    assert Path("open.csv").read_text() == "old"
    assert Path("free.html").exists()


def test_a_console_in_cp1252_takes_any_path(deal, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    commands = [("init", "Łódź"), ("curve", "deal.toml", "--out", "Łódź/a.csv"), ("fit", "Łódź.t")]
    for words, status in zip(commands, (0, 0, 2), strict=True):
        with pytest.raises(SystemExit) as stopped:
            main(list(words))
        assert stopped.value.code == status
    sys.stdout.flush()
    assert r"Wrote \u0141ód\u017a" + os.sep in sys.stdout.buffer.getvalue().decode("cp1252")


@pytest.mark.parametrize("path", [r"data\ttf.csv", r"data\quotes.csv", r"C:\Users\new.xlsx"])
def test_a_backslash_in_a_path_is_named(deal, run, path):
    in_setting = run("value", deal, "--set", f'market.curve="{path}"')
    deal.write_text(DEAL.replace("curve.csv", path), encoding="utf-8")
    for outcome in (in_setting, run("value", deal)):
        assert outcome.status == 2
        assert "a backslash starts an escape" in outcome.err


def test_a_file_that_ends_early_gives_more_than_aborted(deal, run, monkeypatch):
    def cut_short(deal):
        raise EOFError("marshal data too short")

    monkeypatch.setattr("swingdesk.desk.valuation.value_before_bounds", cut_short)
    outcome = run("value", deal)
    assert outcome.status == 1
    assert "ended too early: marshal data too short" in outcome.err
