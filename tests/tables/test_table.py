from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ibm import ModelError
from ibm.tables import files, read_table


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,-0.5\n2,1250.25\n",
        "a;b\r\n1;-0,5\r\n2;1.250,25\r\n",
        "a\tb\r1\t−0,5\r2\t1\u202f250,25\r",
        "a | b\n1 | -.5\n2 | 1'250.25",
        "  a     b\n  1  -0.5\n  2  1.25025e3\n",
        "a b\n1 -0.5\n2 1,250.25\n",
        "sep=;\na;b\n1;-0.5\n2;1250.25\n",
        'a,b\n1,"-0,5"\n2,"1250,25"\n',
        "a,b\n1,-0.5\n2,1,250.25\n",
        '"a,b"\n"1,-0.5"\n"2,1250.25"\n',
        "Rain, daily\nOn:,2024-01-31\n\n a , b \n(mm),(mm)\n1,-0.5\n,\n2,1250.25\n\nSource: a survey\n",
        '# a 5" gauge\na,b\n1,-0.5\n# repaired\n2,1250.25\n',
        "# a,b\n1,-0.5\n2,1250.25\n",
        ",,\n,a,b\n,1,-0.5\n,2,1250.25\n,Total,1249.75\n",
        "a,b\n1,-0.5\na,b\n2,1250.25\n",
        'a,b\n"1",1,-0.5\n"2",2,1250.25\n',
        "a,b\n1,-0.5,\n2,1250.25,\n",
        'a,note,b\n１,"two\nlines",\'-0.5\n2,x,"=""1250.25"""\n',
    ],
)
def test_forms_of_one_table(read, text):
    table = read(text)
    assert table.numbers("a").tolist() == [1, 2]
    assert table.numbers("B").tolist() == [-0.5, 1250.25]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert read("année;größe\n1;1\u00a0200\n".encode(encoding)).numbers("größe").tolist() == [1200]


def test_named_encoding(read):
    assert read("год,число\n1,2\n".encode("cp1251"), encoding="cp1251").names == ("год", "число")


def test_one_column_keeps_its_decimal_commas(read):
    assert read("x\n0,5\n1,25\n-2\n").numbers("x").tolist() == [0.5, 1.25, -2]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["950", "1,200"], {}, [950, 1200]),
        (["1,234,567", "12,34,567"], {}, [1234567, 1234567]),
        (["0,950", "1,200"], {}, [0.95, 1.2]),
        (["1.200", "1.200.000"], {}, [1200, 1200000]),
        (["950", "1.200"], {"decimal": "comma"}, [950, 1200]),
        (["950", "1.200"], {"decimal": "point"}, [950, 1.2]),
        (["950", "1,200"], {"decimal": "comma"}, [950, 1.2]),
    ],
)
def test_marks_in_counts(read, cells, options, expected):
    table = read("t;n\n" + "".join(f"{at};{cell}\n" for at, cell in enumerate(cells)), **options)
    assert table.numbers("n", counts=True).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1;1,200\n", r"line 2, column 'b': '1,200' may be 1200 or 1.2.*--decimal"),
        ("a;b\n1;1,5\n2;2.5\n", "line 3, column 'b'.*one way"),
        ("a,b\n1,120¹\n2,3\n", "'120¹' is not a number"),
        ("a,b\n1,2\n3,NA\n4,5\n", "line 3, column 'b': the value is missing"),
        ("a,b\n1,2\n3,1e999\n", "not a finite number"),
        ("b\n1\n2\n3x\n", "'3x' is not a number"),
        ("a,b\n1,2\n3,4,5\n", "line 3: this has 3 cells under a header of 2"),
        ("a,b\n1,2\n3,207,123\n", "line 3: this has 3 cells"),
        ("a,b,note\n1,950,\n2000,1,200,\n", "line 3: this has 4 cells"),
        ('a,b,note\n1,2,"open\n3,4,\n', "never closed"),
        ("a,b,b\n1,2,3\n", "2 columns are named 'b'"),
        ("a,bb\n1,2\n", "Did you mean 'bb'"),
        ("a,b\n", "no cell holds a number"),
        ("\n\n", "empty"),
        ("Sites:,5\n", "no column 'b'"),
        (b"\xd0\xcf\x11\xe0abc", "old .xls"),
        (b"PK\x03\x04abc", "not a readable workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table in plain text"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ModelError, match=message):
        read(text).numbers("b")


def test_missing_large_and_unreadable_files(read, tmp_path, monkeypatch):
    read("a,b\n1,2\n")
    with pytest.raises(ModelError, match=r"no such file.*table\.csv"):
        read_table(tmp_path / "tabel.csv")
    with pytest.raises(ModelError, match="cannot be read"):
        read_table(tmp_path)
    monkeypatch.setattr(files, "FILE_BYTES", 5)
    with pytest.raises(ModelError, match="limit of 5 bytes"):
        read_table(tmp_path / "table.csv")


@pytest.mark.parametrize(
    "text",
    ["2021-03-25", "25/03/2021", "3/25/21", "25.3.2021", "25-Mar-21", "March 25th, 2021", "Thu, 25 Mar 2021",
     "2021/03/25 12:00 AM", "2021-03-25T02:00:00+02:00", "2021年3月25日"],
)  # fmt: skip
def test_dates(read, text):
    later = text.replace("25", "26")
    assert read(f"day;n\n{text};1\n{later};2\n").dates("day", "mdy" if text == "3/25/21" else None) == [
        datetime(2021, 3, 25),
        datetime(2021, 3, 26),
    ]


def test_unclear_dates(read):
    table = read("day,n\n01/02/2024,1\n03/02/2024,2\n")
    with pytest.raises(ModelError, match=r"2024-02-01 or 2024-01-02.*--dates dmy or --dates mdy"):
        table.dates("day")
    assert table.dates("day", "mdy")[1] == datetime(2024, 3, 2)
    with pytest.raises(ModelError, match="century"):
        read("day,n\n1 Jan 68,1\n1 Jan 69,2\n").dates("day")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_passes_over_notes_but_not_other_tables(tmp_path):
    data = [["A title"], [], ["day", "n"], [datetime(2020, 1, 2), 5], [datetime(2020, 1, 9), "1,200"]]
    table = read_table(workbook(tmp_path / "one.xlsx", notes=[["Read me"]], data=data))
    assert table.numbers("n", counts=True).tolist() == [5, 1200]
    assert table.dates("day")[1] == datetime(2020, 1, 9)
    both = workbook(tmp_path / "two.xlsx", north=data, south=[["n", "m"], [1, 2], [3, 4]])
    with pytest.raises(ModelError, match=r"north, south.*--sheet"):
        read_table(both)
    assert read_table(both, sheet="south").numbers("n").tolist() == [1, 3]


def test_formula_without_a_value_is_not_a_gap(tmp_path):
    table = read_table(workbook(tmp_path / "a.xlsx", data=[["t", "n"], [0, 5], [1, "=B2*2"], [2, 20]]))
    with pytest.raises(ModelError, match=r"row 3.*store its value"):
        table.numbers("n", gaps=True)


def test_data_frame():
    table = read_table(pd.DataFrame({"t": [1, 2, 3], "n": pd.array([4, None, 6], dtype="Int64")}))
    np.testing.assert_array_equal(table.numbers("n", gaps=True), [4, np.nan, 6])
