import datetime as dt

import pytest
import xlsxwriter

from swingdesk.files.entry import FileEntry


@pytest.fixture
def saved(tmp_path):
    """Save text, lines or bytes, and return the entry that names the file."""

    def save(content, name="made-up.csv", **options):
        if not isinstance(content, str | bytes):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return FileEntry(file=path, **options)

    return save


@pytest.fixture
def workbook(tmp_path):
    """Save the rows of each sheet, with dates and times as Excel's own cells."""

    def save(sheets, **options):
        path = tmp_path / "made-up.xlsx"
        with xlsxwriter.Workbook(path) as book:
            shapes = {dt.datetime: "yyyy-mm-dd hh:mm", dt.date: "dd/mm/yyyy", dt.time: "hh:mm"}
            shapes[dt.timedelta] = "[h]:mm"
            formats = {kind: book.add_format({"num_format": s}) for kind, s in shapes.items()}
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for down, row in enumerate(rows):
                    for across, cell in enumerate(row):
                        sheet.write(down, across, cell, formats.get(type(cell)))
        return FileEntry(file=path, **options)

    return save
