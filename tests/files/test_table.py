import contextlib
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swingdesk
from swingdesk import InputError, InputWarning
from swingdesk.files import text as text_files
from swingdesk.files import workbook as workbooks
from swingdesk.files.entry import FileEntry
from swingdesk.files.grid import tidied, tidy
from swingdesk.files.table import read_table
from swingdesk.files.text import read_text

QUOTES = ["product,profile,price", "Jan-27,base,108.4", "Sum 27,peak,", "Cal 28,base,-3"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_text_in_any_encoding_with_any_line_end(saved, encoding, ending):
    content = f'name = "Köln €"{ending}format = 1{ending}'.encode(encoding)
    assert read_text(saved(content).file) == 'name = "Köln €"\nformat = 1\n'


@pytest.mark.parametrize(
    ("header", "encoding"), [("Österreich [€]", "cp1252"), ("Цена на электроэнергию", "cp1251")]
)
def test_a_guessed_code_page_is_a_warning(saved, header, encoding):
    content = f"a;{header}\n1;2\n".encode(encoding)
    with pytest.warns(InputWarning, match=f"read as {encoding}"):
        assert read_table(saved(content)).headers == ["a", header]


def test_stray_bytes_padding_and_wide_digits_leave_the_cells_intact(saved):
    content = "a,b\nKöln-Süd €\0,１２\nMu\u0308nchen,3\n".encode() + "Bé,4".encode("cp1252")
    with pytest.warns(InputWarning, match="mixed"):
        table = read_table(saved(content))
    assert table.text("a") == ["Köln-Süd €", "München", "Bé"]
    assert table.numbers("b").tolist() == [12, 3, 4]


def test_a_stated_code_page_is_used(saved):
    assert read_table(saved("č;ř\n1;2".encode("cp1250"), encoding="cp1250")).headers == ["č", "ř"]


@pytest.mark.parametrize(
    "lines",
    [
        QUOTES,
        ["Broker quotes", *QUOTES, "Source: made up"],
        ["Quotes,2026", *QUOTES],
        [QUOTES[0], ",,EUR/MWh", *QUOTES[1:], "Total,,105.4"],
        [line.replace(",", ";").replace(".", ",") for line in QUOTES],
        [line.replace(",", "\t") for line in QUOTES],
    ],
)
def test_a_table_without_times(saved, lines):
    table = read_table(saved(lines))
    assert table.headers == ["product", "profile", "price"]
    assert table.text("product") == ["Jan-27", "Sum 27", "Cal 28"]
    np.testing.assert_array_equal(table.numbers(table.find(3)), [108.4, np.nan, -3])
    assert [lines[line - 1][:3] for line in table.lines] == ["Jan", "Sum", "Cal"]


@pytest.mark.parametrize("row", [1, 2, 3])
@pytest.mark.parametrize("junk", ["tbd", "see note", "price on request"])
def test_a_quote_with_text_for_a_price_is_never_taken_for_header_or_footer(saved, row, junk):
    lines = ["product,price", "Jan-27,1", "Feb-27,2", "Cal-28,3"]
    lines[row] = f"{lines[row][:6]},{junk}"
    with pytest.raises(InputError, match=f"line {row + 1}: '{junk}' in 'price' is not a number"):
        read_table(saved(lines)).numbers("price")


def test_a_units_row_does_not_replace_a_header_with_empty_columns(saved):
    table = read_table(saved(["name,price,volume,remark", "-,$,MWh,", *["a,5,7,"] * 5]))
    assert (table.headers[1], len(table)) == ("price", 5)


def test_a_tree_keeps_its_root_and_a_book_needs_no_numbers(saved):
    tree = read_table(saved(["node,parent,probability,spot", "0,,1,20", "1,0,1,24.5"]))
    assert tree.text("parent") == ["", "0"]
    book = read_table(saved(["name,deal", "North,north.toml", "Total,south.toml"]))
    assert book.text("deal") == ["north.toml", "south.toml"]


def test_columns_are_found_by_name_part_unit_or_position(saved):
    table = read_table(saved(["Price [EUR],Price change,1,Vol", ",,,MWh", "5.5,6.5,7.5,8.5"]))
    assert [table.find(c) for c in ("PRICE", "change", "1", 1, "4", "mwh")] == [0, 1, 2, 0, 3, 3]
    for column, message in [
        ("ric", "fits 2 columns"),
        ("Voll", "Did you mean 'Vol'"),
        (0, "no column"),
    ]:
        with pytest.raises(InputError, match=message):
            table.find(column)


def test_where_prefers_the_whole_cell_and_never_matches_inside_a_word(saved):
    lines = ["area,node,price", "DE,1,1", "DE-LU,10,2", "BZN|FI,11,3"]
    for where, price in [({"area": "de"}, 1), ({"area": "FI"}, 3), ({"node": 10}, 2)]:
        assert read_table(saved(lines, where=where)).numbers("price").tolist() == [price]
    with pytest.raises(InputError, match=r"no row has 'F' .* 'DE', 'DE-LU', 'BZN\|FI'"):
        read_table(saved(lines, where={"area": "F"}))


def test_one_date_column_settles_the_order_of_another(saved):
    table = read_table(saved(["start,end,price", "01/02/2027,28/02/2027,1", ",,2"]))
    assert table.dates("start").astype(str).tolist() == ["2027-02-01", "NaT"]


@settings(max_examples=60)
@given(
    cents=st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=8),
    marks=st.sampled_from(
        [(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", "."), ("", ",")]
    ),
    negative=st.sampled_from(["-{}", "−{}", "({})", "{}-", "-€{}"]),
    separator=st.sampled_from(";\t,|"),
)
def test_numbers_come_back_in_any_dress(tmp_path_factory, cents, marks, negative, separator):
    cells = [f"{abs(c) / 100:,.2f}".translate({44: marks[0], 46: marks[1]}) for c in cents]
    cells = [negative.format(cell) if c < 0 else cell for c, cell in zip(cents, cells, strict=True)]
    path = tmp_path_factory.mktemp("numbers") / "table.csv"
    lines = [f"name{separator}price", *(f'a{separator}"{cell}"' for cell in cells)]
    path.write_text("\n".join(lines), encoding="utf-8")
    assert read_table(FileEntry(file=path)).numbers("price").tolist() == [c / 100 for c in cents]


@pytest.mark.parametrize(
    ("lines", "options", "value"),
    [
        (["a;b", "x;1.234", "y;2,5"], {}, 1234),
        (["a;b", "x;1.234", "y;2.5"], {}, 1.234),
        (["a;b", "0,5;1.234"], {}, 1234),
        (["a,b", "x,1.234"], {}, 1.234),
        (["a;b", "x;1,234"], {"decimal": ","}, 1.234),
        (["a;b", "x;1,234"], {"decimal": "."}, 1234),
    ],
)
def test_the_decimal_mark_follows_the_evidence(saved, lines, options, value):
    assert read_table(saved(lines, **options)).numbers("b")[0] == value


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a;b", "x;1.234", "y;12"], "line 2.*decimals or thousands.*--decimal"),
        (["a,b", 'x,"1,234"'], "--decimal"),
        (["a;b", "x;1.5", "y;2,5"], "line 3.*decimal mark"),
        (["a;b", "x;1.5", "y;1_000"], "line 3.*not a number"),
    ],
)
def test_a_number_that_can_be_read_two_ways_is_refused(saved, lines, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(lines)).numbers("b")


def test_number_cells_keep_their_point_among_text_with_commas(workbook):
    table = read_table(workbook({"S": [["a", "b"], ["x", 1.234], ["y", "1.234"], ["z", "2,5"]]}))
    assert table.numbers("b").tolist() == [1.234, 1234, 2.5]


def test_a_file_past_the_limit_is_refused_by_its_size_alone(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(text_files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="100,000,001 bytes, above the limit of 100 MB"):
        read_table(FileEntry(file=tmp_path / "huge.csv"))


def test_a_workbook_that_would_fill_the_memory_is_refused(workbook, monkeypatch):
    entry = workbook({"S": [["a", "b"], *[[]] * 50_000, [None] * 999 + ["stray"]]})
    with pytest.raises(InputError, match="spans 50,002,000 cells"):
        read_table(entry)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read_table(entry)


def test_files_that_are_no_tables_say_what_they_are(saved, tmp_path):
    with zipfile.ZipFile(tmp_path / "prices.zip", "w") as archive:
        archive.writestr("prices.csv", "a,b")
    for entry, message in [
        (FileEntry(file=tmp_path), "is a folder"),
        (FileEntry(file=tmp_path / "absent.csv"), "No such file"),
        (FileEntry(file=tmp_path / "prices.zip"), "unpack it"),
        (saved("<html><table>", "page.xls"), "holds HTML"),
        (saved(b"\x89PNG\0\0\0 and more", "chart.csv"), "neither text nor a workbook"),
        (saved(b"PK\x03\x04 cut short", "cut.xlsx"), "cannot be opened as a workbook"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(entry)


CELLS = st.sampled_from(
    [
        *(
            "",
            "-",
            "date",
            "hour",
            "period",
            "end",
            "price",
            "Total",
            "# x",
            '"',
            "1",
            "24",
            "0",
            "1,5",
            "1.234",
        ),
        *(
            "2027-03-28",
            "2027-03-28 02:00",
            "2027-10-31T02:00+01:00",
            "01/02/27",
            "Jan-27",
            "46000.5",
        ),
        *("01:00", "24:00", "00 - 01", "2027-01-01 00:00 - 01:00", "3B", "²", "9" * 30),
    ]
)


@pytest.mark.filterwarnings("ignore::swingdesk.InputWarning")
@settings(max_examples=200)
@given(
    st.integers(1, 4).flatmap(
        lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), max_size=5)
    )
)
def test_any_jumble_is_read_or_refused_but_never_crashes(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "jumble.csv"
    path.write_text("\n".join(map(";".join, rows)), encoding="utf-8")
    with contextlib.suppress(InputError):
        assert swingdesk.prices(path, timezone="Europe/Berlin").to_dict()["periods"] > 0


@given(st.lists(st.text(' \t\n\x1c\x85\xa0="a1', max_size=4), max_size=3))
def test_a_column_is_tidied_as_its_cells_are(cells):
    assert tidied(cells) == [tidy(cell) for cell in cells]
