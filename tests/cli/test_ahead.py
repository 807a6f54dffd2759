"""Forks give what one process gives, and leave nothing behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from swingdesk.base import ahead
from swingdesk.base.errors import InputError, InputWarning, warn

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
DEAL = Path(__file__).parents[1] / "reference" / "penalties.toml"


@pytest.fixture
def in_fork(monkeypatch):
    """The result of a job that a fork has tried."""
    monkeypatch.setattr(ahead, "_forks", ahead._Forks(allowed=True))
    monkeypatch.setenv("SWINGDESK_THREADS", "2")

    def result(job):
        work = ahead.Ahead([job])
        os.waitid(os.P_PID, *work._outputs, os.WEXITED | os.WNOWAIT)
        return work.results()[0]

    return result


def test_a_fork_hands_back_its_result_and_its_warnings(in_fork):
    with pytest.warns(InputWarning, match="look at this"):
        assert in_fork(lambda: warn("look at this") or os.getpid()) != os.getpid()
    assert ahead.own_threads() == 2


def test_an_error_in_a_fork_is_raised_here(in_fork):
    def refuse():
        raise InputError("bad input")

    with pytest.raises(InputError, match="bad input"):
        in_fork(refuse)


@pytest.mark.parametrize("end", [ahead.leave_to_parent, lambda: os.kill(os.getpid(), 9)])
def test_the_job_of_a_fork_that_ends_early_is_done_here(in_fork, end):
    own = os.getpid()
    assert in_fork(lambda: os.getpid() if os.getpid() == own else end()) == own


def test_one_thread_means_no_fork(in_fork, monkeypatch):
    monkeypatch.setenv("SWINGDESK_THREADS", "1")
    work = ahead.Ahead([os.getpid])
    assert not work.forked
    assert work.results() == [os.getpid()]


def test_a_fork_ends_with_its_parent():
    code = """if True:
        import os, time
        from swingdesk.base.ahead import Ahead, allow_forks
        allow_forks()
        Ahead([lambda: (print(os.getpid(), flush=True), time.sleep(600))])
        time.sleep(600)"""
    env = os.environ | {"SWINGDESK_THREADS": "2"}
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=env) as parent:
        fork = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(signal.SIGKILL)
    for _ in range(3000):
        try:
            if fork.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.01)
    fork.kill()
    pytest.fail("the fork outlived its parent")


def test_the_program_prints_what_one_process_does(run):
    """It also loads its kernels without numba's compiler, and needs no SciPy."""
    words = ["value", str(DEAL), "--json", "--engine", "lsmc", "--set", "engine.accuracy=0.02"]
    alone = run(*words)
    code = "import sys; sys.modules['scipy.linalg'] = sys.modules['scipy.special'] = None\n"
    code += "from swingdesk.cli.main import main; main()"
    env = os.environ | {"SWINGDESK_THREADS": "3"}
    assert (
        subprocess.check_output([sys.executable, "-c", code, *words], env=env).decode() == alone.out
    )
