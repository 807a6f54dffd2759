"""Real worker processes and a real Dask cluster, with crashes, kills and interrupts."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest
from distributed import LocalCluster

import swingdesk
from swingdesk import InputError, book
from swingdesk.desk.book import release

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals"),
    pytest.mark.filterwarnings("ignore::swingdesk.InputWarning"),
]

# Loaded by every Python that the tests start. In a worker, some strikes misbehave as they arrive,
# before it has spent a second on importing the engines.
SABOTAGE = """
import os, pathlib, pickle, struct, sys, time
from swingdesk.desk.book import release
release.source_digest = lambda: "test"
if any("import serve" in word for word in sys.orig_argv):
    loads, here = pickle.loads, pathlib.Path(__file__).parent
    def sabotaged(content, **options):
        assert os.environ["SWINGDESK_THREADS"] == "1"
        found = (k for k in (33, 34, 35, 36, 37, 66) if struct.pack(">cd", b"G", k) in content)
        strike = next(found, 0)  # as pickle writes a float
        if strike == 66:
            os.kill(os.getpid(), 9)
        if strike and not (here / str(strike)).exists():  # waits to be killed, once
            (here / "draft").write_text(str(os.getpid()))
            (here / "draft").rename(here / str(strike))
            time.sleep(600)
        return loads(content, **options)
    pickle.loads = sabotaged
"""


@pytest.fixture(scope="module")
def signs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sabotage")
    (folder / "sitecustomize.py").write_text(SABOTAGE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield folder


@pytest.fixture(scope="module")
def cluster(signs):
    """Its workers do not share the book's current folder, so relative paths would fail there."""
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(signs),
    ) as started:
        yield started


@pytest.fixture
def words(base, table, signs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(strikes, *flags):
        table("name,swing.strike", *(f"at {strike},{strike}" for strike in strikes))
        return ["book", "book.csv", "--base", "market/base.toml", "--json", *flags]

    return command


@pytest.fixture
def start():
    """A book in a process of its own, which can be sent a signal."""
    started = []

    def command(words):
        program = [sys.executable, "-c", "from swingdesk.cli.main import main; main()", *words]
        started.append(subprocess.Popen(program, stdout=subprocess.PIPE))
        return started[-1]

    yield command
    for process in started:
        process.kill()
        process.communicate()


@contextmanager
def meanwhile(action):
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(action)
        yield
        done.result()


def until(condition):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def stuck_on(signs, strike):
    sign = signs / str(strike)
    until(sign.exists)
    return psutil.Process(int(sign.read_text()))


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def finished(outcome, base, strikes):
    """The result, once it has proved to hold the numbers that `value` gives."""
    result = json.loads(outcome.out)
    own = [swingdesk.value(swingdesk.load(base, {"swing.strike": k})) for k in strikes]
    assert [deal["value"] for deal in result["deals"]] == [each.value for each in own]
    delta = sum(each.deltas["delta"].item() for each in own)
    assert result["groups"][0]["deltas"][0]["delta"] == pytest.approx(delta, rel=1e-13)
    return result


def test_a_killed_worker_loses_nothing_and_a_deadly_deal_fails_alone(run, words, signs, base):
    with meanwhile(lambda: stuck_on(signs, 33).kill()):
        outcome = run(*words([66, 33, 28, 30], "--workers", "2"))
    (failed,) = finished(outcome, base, [33, 28, 30])["failed"]
    assert (failed["name"], failed["cause"], outcome.status) == ("at 66", "other", 1)
    assert "died 3 times" in failed["error"]


def test_workers_end_with_the_book_and_a_rerun_skips_what_was_finished(
    start, run, words, signs, base, tmp_path, request
):
    strikes = [28, 34, 35]
    for done, (strike, how) in enumerate([(34, signal.SIGINT), (35, signal.SIGKILL)], start=1):
        process = start(words(strikes, "--workers", "1", "--store", "kept"))
        worker = stuck_on(signs, strike)
        until(lambda done=done: len(list(tmp_path.glob("kept/*/*.json"))) == done)
        process.send_signal(how)
        assert process.wait(240) in (130, -signal.SIGKILL)
        until(lambda worker=worker: gone(worker))
    request.getfixturevalue("inline")
    result = finished(run(*words(strikes, "--store", "kept")), base, strikes)
    assert [deal["reused"] for deal in result["deals"]] == [True, True, False]


def test_dask_gives_the_same_numbers_through_a_kill_and_a_deadly_deal(
    run, words, signs, base, cluster
):
    with meanwhile(lambda: stuck_on(signs, 36).parent().kill()):  # the Dask worker itself
        outcome = run(*words([36, 66, 28, 30], "--scheduler", cluster.scheduler_address))
    (failed,) = finished(outcome, base, [36, 28, 30])["failed"]
    assert failed["name"] == "at 66"


def test_an_interrupt_stops_the_work_on_dask(start, words, signs, cluster):
    process = start(words([37], "--scheduler", cluster.scheduler_address))
    worker = stuck_on(signs, 37)
    process.send_signal(signal.SIGINT)
    assert process.wait(240) == 130
    until(lambda: gone(worker))


def test_dask_workers_of_another_release_are_refused(base, cluster, monkeypatch):
    monkeypatch.setattr(release, "source_digest", lambda: "newer")
    with pytest.raises(InputError, match="Install the same versions"):
        book(base.parent, scheduler=cluster.scheduler_address)


def test_a_missing_extra_is_explained(base, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        book(base.parent, scheduler="tcp://127.0.0.1:0")
