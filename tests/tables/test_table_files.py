import io
import itertools
import re
import zipfile

import openpyxl
import pandas as pd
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
        ("time,loss\n1,Partial\n2,Partial\n3,Total\n", [1, 2, 3]),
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
        ("time,x\nunknown,lost\n5,1\n", "not a number"),
        ("id,time\na,1\nb,2\nSubtotal,3\nc,3\nd,1\ne,1\n", "total .* line 4"),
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


@pytest.mark.parametrize(
    "content",
    [
        "# made by,a logger,version two\n# do,not,edit\nID,T,DEAD\n1,5,1\n2,3,0\n",
        "# it's \"raw; really; raw\n\n#\nID,T,DEAD\n1,5,1\n2,3,0\n",
        "# about,this,file\n# ID,T,DEAD\n1,5,1\n2,3,0\n",
        "#,T,DEAD\n#1,5,1\n#2,3,0\n",
        "# one two three\nID T DEAD\n1 5 1\n2 3 0\n",
        xlsx(Data=[["# made by", "a logger", "version two"], ["ID", "T", "DEAD"], [1, 5, 1], [2, 3, 0]]),
    ],
    ids=range(6),
)
def test_comments_above_the_header_are_skipped(content):
    assert times(content, "T") == [5, 3]


@pytest.mark.parametrize(
    "content",
    [
        'time event arm\n5 1 "drug A"\n3 0 "no drug"\n120 1 none\n',
        '"time" "event" "arm"\n"1" 5 1 "drug A"\n"2" 3 0 "no drug"\n"3" 120 1 "none"\n',
        "time  event  arm\n   5      1  drug A\n   3      0  no drug\n 120      1  none\n",
        "Trial of drugs\n\ntime   event   arm\n----   -----   -------\n"
        "5      1       drug A\n3      0       no drug\n120    1       none\n",
        "time  note     arm\n   5           drug A\n   3  ran out  no drug\n 120           none\n",
        "  time event     arm\n1    5     1  drug A\n2    3     0 no drug\n3  120     1    none\n",
        "arm      Time (h)\ndrug A          5\nno drug         3\nnone          120\n",
    ],
    ids=range(7),
)
def test_columns_set_apart_by_spaces(content):
    assert times(content) == [5, 3, 120]
    assert load(content).column("arm").values.tolist() == ["drug A", "no drug", "none"]


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("time,x\nhours,mm\n5,1\n3,2\n4,3\n", [2]),
        ("time;event;site\n[h];0/1;\n5;1;a\n3;0;b\n4;1;a\n", [2]),
        ("id,time\n,-\na,5\nb,3\nc,4\n", [2]),
        ("time\n(days)\n5\n3\n4\n", [2]),
        ("T      DEAD\nweeks  -\n5      1\n3      0\n4      1\n", [2]),
        ("id,time\na,5\nb,3\nc,4\nTotal,12\n", [5]),
        ("id,time\n,h\na,5\nb,3\nc,4\n\nTotal:,12\nMean,4\n", [2, 7, 8]),
        (xlsx(Data=[["id", "time"], ["a", 5], ["b", 3], ["c", 4], ["Total", "=SUM(B2:B4)"]]), [5]),
    ],
    ids=range(8),
)
def test_units_and_totals_are_skipped_with_a_warning(content, lines):
    table = load(content)
    assert times(content, "T" if "T" in table.headings else "time") == [5, 3, 4]
    assert [int(re.search(r"Skipped \w+ (\d+)", text)[1]) for text in table.warnings] == lines


def test_a_unit_under_a_title_is_the_header():
    assert times("Pump test\nhours,x\n5,1\n3,1\n", "hours") == [5, 3]


LABELS = {
    "cp932": ["男", "女", "東京", "大阪", "良", "不良", "ｱ", "A群"],
    "gbk": ["男", "男女", "北京", "上海", "是", "否", "A组", "对照"],
    "cp1250": ["Łódź", "Plzeň", "Győr", "žena", "muž", "Kraków", "Brăila"],
    "cp1251": ["да", "нет", "м", "ж"],
    "cp1252": ["Zürich", "Genève", "Peña", "25 °C", "Århus"],
}


@pytest.mark.parametrize("encoding", LABELS)
def test_short_labels_are_right_or_doubted(encoding):
    for labels in [
        *itertools.combinations(LABELS[encoding], 1),
        *itertools.combinations(LABELS[encoding], 2),
    ]:
        table = load(("time,site\n" + "".join(f"1,{label}\n" for label in labels)).encode(encoding))
        assert tuple(table.column("site").values) == labels or "is a guess" in table.encoding_warnings([1])[0]
        assert table.encoding_warnings([0]) == []


def test_common_western_letters_are_not_doubted():
    assert load("time,site\n1,Zürich\n2,25 °C\n3,Orléans\n".encode("cp1252")).encoding_warnings([1]) == []


CELLS = [
    "time",
    "x",
    "5",
    "1,5",
    "2.5",
    "",
    " ",
    "h",
    "Total",
    "#",
    "# a",
    '"',
    '"a b"',
    "2024-01-31",
    "é",
    "-",
    "\0",
]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6),
    st.sampled_from([",", ";", "\t", " ", "   "]),
    st.sampled_from(["utf-8", "cp1252", "utf-16"]),
)
def test_any_file_is_read_or_refused(rows, separator, encoding):
    try:
        table = load("\n".join(map(separator.join, rows)).encode(encoding))
    except DataError:
        return
    assert table.frame.index.is_monotonic_increasing
    assert len(table) < len(rows)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(
        st.tuples(st.integers(1, 10**6), st.sampled_from(["a", "drug A", "x, y", "#2", "it's"])),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([",", ";", "\t", "|", " ", "aligned"]),
    st.sampled_from(["", "Pump test\n\n", "# a note, of sorts\n"]),
)
def test_a_written_table_comes_back(rows, separator, title):
    frame = pd.DataFrame(rows, columns=["time", "arm"])
    text = (
        frame.to_string(index=False, col_space=10)
        if separator == "aligned"
        else frame.to_csv(sep=separator, index=False)
    )
    table = load(title + text)
    assert read_numbers(table.column("time")).tolist() == frame.time.tolist()
    assert table.column("arm").values.tolist() == frame.arm.tolist()


def test_a_sheet_is_chosen_by_name_or_position():
    content = xlsx(
        Pumps=[["time"], [1]], Fans=[["time"], [2]]
    )  # after the empty one that openpyxl begins with
    for sheet in ("Fans", "fans", 2):
        assert read_table(io.BytesIO(content), sheet=sheet).frame["time"].tolist() == [2]
    for data, sheet, message in [
        (io.BytesIO(content), None, "sheet='Pumps'"),
        (io.BytesIO(content), "Fan", "Did you mean 'Fans'"),
        (io.BytesIO(content), 0, "is empty"),
        (io.BytesIO(b"time\n1\n"), "Fans", "is not one"),
        ([1, 2], "Fans", "not a file"),
    ]:
        with pytest.raises(DataError, match=message):
            read_table(data, sheet=sheet)
