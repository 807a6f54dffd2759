import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from swingdesk.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
