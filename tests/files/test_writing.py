import os

import pytest

from swingdesk import InputError
from swingdesk.files.writing import write_whole


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    write_whole(tmp_path / "curve.csv", b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_whole(tmp_path / "curve.csv", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_inputs_folders_and_missing_folders_are_refused(tmp_path):
    quotes = tmp_path / "quotes.csv"
    quotes.write_text("kept")
    for path, message in [
        (quotes, "an input"),
        (tmp_path, "not a regular"),
        (quotes / "a", "folder"),
    ]:
        with pytest.raises(InputError, match=message):
            write_whole(path, b"new", [quotes])
    assert quotes.read_text() == "kept"
