import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeslife import DataError
from bayeslife._tables import files, read_table, workbook
from bayeslife._tables.numbers import read_numbers

CLEAN = "time,site\n1520.5,Zürich\n3,Malmö\n12000,Genève\n"
TIMES = [1520.5, 3, 12000]
SEMICOLONS = CLEAN.replace(",", ";")


def load(content):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content))


def times(content, name="time"):
    return read_numbers(load(content).column(name)).tolist()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n , \n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ", "   ")),
        *(
            title + CLEAN
            for title in ("Test 4\n", "Test 4, rig 2\n\n", "By:,me\nUnits:,3\n\n", "2024\n", "# ")
        ),
        CLEAN.encode().replace("è".encode(), b"\xe8"),
        "sep=;\n" + SEMICOLONS,
        f"```csv\n{CLEAN}```\n",
        SEMICOLONS.replace("1520.5", "1.520,5").replace("12000", "12.000"),
        SEMICOLONS.replace("1520.5", "1\u00a0520,5").replace("12000", "12\u202f000"),
        CLEAN.replace("1520.5", '"1,520.5"').replace("12000", '"12,000"'),
        CLEAN.replace("time", '"Time\n(h)"'),
        xlsx(
            Notes=[["About"]],
            Data=[["Title"], [], ["time", "site"], [1520.5, "Zürich"], ["3", "Malmö"], [12000, "Genève"]],
        ),
    ],
    ids=lambda content: repr(content[:2] if content[:2] == b"PK" else content[:40]),
)
def test_files_as_people_save_them(content):
    assert times(content) == TIMES
    assert load(content).column("site").values.tolist() == ["Zürich", "Malmö", "Genève"]


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp932", ["東京の工場", "大阪の工場", "さいたま"]),
    ],
)
def test_other_code_pages(encoding, sites):
    content = "time,site\n" + "".join(f"1,{site}\n" for site in sites)
    assert load(content.encode(encoding)).column("site").values.tolist() == sites


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("time,x\n1.234,1\n", [1.234]),
        ('time,x\n1.234,"1,2"\n', [1.234]),
        ("time\n1.234\n", [1.234]),
        ("time\n1,234\n2,5\n", [1.234, 2.5]),
        ("Time (h)\n1 234\n2 500\n", [1234, 2500]),
        ("time count\n1 234\n2 500\n", [1, 2]),
        ("time;x\n1,234;0,5\n", [1.234]),
        ("time;x\n1.234;0,5\n", [1234]),
        ("time\tx\n1.234\t0.5\n", [1.234]),
        ("time;x;x\n5;1.234;#REF!\n", [5]),
        (",time,2020\n0,5,1\n1,6,1\n", [5, 6]),
        ('time,note\n5,"two\nlines, here"\n6\n', [5, 6]),
        ("hip,time\nTotal,1\nPartial,2\nPartial,3\nTotal,4\n", [1, 2, 3, 4]),
    ],
)
def test_what_the_file_settles(content, expected):
    assert times(content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time;x\n1.234;1\n", r"ambiguous.* line 2 \('1.234'\)"),
        ("time\n1,234\n", "ambiguous"),
        ("time;x\n1.5;1\n2,5;1\n3,5;1\n", "both decimal .* line 2"),
        ("5,1\n3,0\n", "no header"),
        ("5\nabc\n3\n", "no header"),
        ("time,event\n1,5,1\n", "Line 2 .* 3 cells"),
        ("time,event,mode\n5,0,\n1,234,0,\n", "Line 3 .* 4 cells"),
        ('time,note\n1,"a\n2,b\n3,c\n', "quote"),
        ("Title\n\ntime,x\n\nabc,a\n5,b\n", r"line 5 \('abc'\)"),
        ("time,x\nhours,mm\n5,1\n", "rows of units"),
        ("id,time\na,1\nb,2\nc,3\nTotal,6\n", "line 5 .* total"),
        ('"time,event"\n"5,1"\n"3,0"\n', "quotes around whole lines"),
        ("5,F\n3,S\n", "give them a header"),
        ("time\n10²\n", "not a number"),
        ("time,time\n1,2\n", "could mean"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (b"PK\x03\x04 and so on", "damaged"),
        (xlsx(A=[["time"], [1]], B=[["time"], [2]]), "several sheets with data: 'A', 'B'"),
        (xlsx(A=[["time"], [1], ["=A2*2"]]), "row 3 .*never calculated"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_what_it_does_not_is_refused(content, message):
    with pytest.raises(DataError, match=message):
        times(content)


def test_an_unlabelled_total_is_a_warning():
    assert "line 7" in load("time\n1\n2\n3\n4\n5\n15\n").warnings[0]


def test_a_quoted_empty_cell_is_not_an_empty_row():
    assert load('time\n5\n""\n\n3\n').frame.time.isna().tolist() == [False, True, False]


def test_a_gap_in_a_single_column_may_be_a_missing_value():
    assert "line 3" in load("time\n5\n\n3\n").warnings[0]
    assert load("time\n\n5\n3\n\n").warnings == ()


def test_times_and_events_under_one_name_are_a_warning():
    assert "decimal comma" in load("Pumps\n5,1\n3,0\n").warnings[0]


def test_paths(tmp_path):
    (tmp_path / "pumps.csv").write_text(CLEAN, encoding="utf-8")
    assert len(read_table(tmp_path / "pumps.csv")) == 3
    with pytest.raises(DataError, match=r"Did you mean 'pumps\.csv'"):
        read_table(str(tmp_path / "pump.csv"))
    with pytest.raises(DataError, match="cannot be read"):
        read_table(tmp_path)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(DataError, match="limit of 100 MB"):
        read_table(tmp_path / "big.csv")
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2 * 10**6))
    with pytest.raises(DataError, match="1 MB unpacked"):
        read_table(tmp_path / "packed.xlsx")


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    st.sampled_from(";\t"),
)
def test_a_number_is_read_rightly_or_called_ambiguous(digits, places, marks, separator):
    values = [number / 10**places for number in digits]
    style = str.maketrans({".": marks[0], ",": marks[1:]})
    lines = [f"{value:,.{places}f}".translate(style) + f"{separator}a\n" for value in values]
    try:
        result = times(f"time{separator}x\n" + "".join(lines))
    except DataError as error:
        result = str(error)
    assert result == values or ("ambiguous" in result and places in (0, 3))


@pytest.mark.parametrize(
    ("content", "is_doubtful"),
    [
        ("Time, h\n12,5\n7,25\n30,0\n", True),
        ("Laufzeit, km\r\n1200,5\r\n700\r\n30,75\r\n", True),
        ("time, dose\n12, 5\n7, 25\n", False),
        ("time,dose\n12,5\n7,25\n", False),
        ("time, count\n12,5\n7,25\n", False),
        ("time, died\n12,1\n7,0\n", False),
    ],
)
def test_one_column_that_splits_at_its_decimal_commas_is_doubted(content, is_doubtful):
    assert any("decimal commas" in text for text in load(content).warnings) == is_doubtful
