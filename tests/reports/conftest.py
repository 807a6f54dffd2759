from pathlib import Path

import pytest
from reporting import DEAL, write_prices


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a small deal, its curve and real prices."""
    monkeypatch.chdir(tmp_path)
    Path("deal.toml").write_text(DEAL)
    write_prices("curve.csv", 20)
    write_prices("real.csv", 23)
    return tmp_path
