import gc
import json
import os
import pickle
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from swingdesk.cli.main import main
from swingdesk.desk.book.pools import Pool
from swingdesk.desk.book.worker import failure

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The modules and the tests live to the end, so the collector need not search them again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def market_data():
    """The folder of real exports, which cannot be shipped."""
    folder = os.environ.get("SWINGDESK_MARKET_DATA")
    if not folder:
        pytest.skip("set SWINGDESK_MARKET_DATA to the folder of real market files")
    return Path(folder)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys):
    """Run a swingdesk command in this process."""

    def command(*words):
        with pytest.raises(SystemExit) as stopped:
            main([str(word) for word in words])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return command


class _InlinePool(Pool):
    room = 3

    def _start(self, job):
        future = Future()
        try:
            future.set_result(json.loads(json.dumps(pickle.loads(job)[1].answer())))
        except Exception as error:
            future.set_result(failure(error))
        return future

    def close(self):
        pass


@pytest.fixture
def inline(monkeypatch):
    """A book's jobs run in this process, which spares the start of a worker."""
    monkeypatch.setattr("swingdesk.desk.book.run.LocalPool", lambda _: _InlinePool())
