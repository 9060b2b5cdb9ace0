"""Series, starts, sweeps and graphs get the care that a census does."""

import json
import re
import shlex
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import ibm
from ibm.cli import main

MODEL = """
[parameters]
K = 1
width = 1
d = 1
[species.fish]
traits.x = { start = 0 }
[species.n]
[run]
until = 1
points = 2
"""
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(MODEL)


def saved(text, name="table.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def workbook(rows, edit=lambda xml: xml, sheets=("data",)):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for sheet in map(book.create_sheet, sheets):
        for row in rows:
            sheet.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("book.xlsx", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, edit(source.read(name).decode()))
    return "book.xlsx"


def series(file, keys=""):
    text = f'time = "discrete"\n[species.N]\n[[environment]]\nnames = ["rain"]\nseries = "{file}"\n{keys}'
    return [row[0] for row in ibm.load(saved(text, "weather.toml")).environments[0].series]


def start(source):
    table = ibm.simulate(ibm.load("model.toml"), start=source).table.query("time == 0")
    return table["count"].tolist(), table["x_mean"].iloc[0]


def swept(source):
    outcomes = ibm.sweep(ibm.load("model.toml"), source).outcomes
    return outcomes.filter(["K", "width", "d"]).to_dict("list")


@pytest.fixture
def command(capsys):
    def command(line):
        status = main([*shlex.split(line), "--json"])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return command


@pytest.mark.parametrize(
    "text",
    [
        "YEAR,RAIN,Remarks\n1990,5,\n1991,9,wet\n1992,4,\n",
        "year,Rain (mm)\n1990,5\n1991,9\n1992,4\nMean,6\nSD,2.6\nMin,4\nMax,9\nn,3\n",
        "year,rain\n1990,5\n1991,9\n1992,4\n1990-1992 average,6\n",
        "station,rain\nA,5\nA,9\nA,4\nMedian,5\nStd. dev.,2.65\n",
        "rain,year\n5,1990\n9,1991\n4,1992\n2.6,SD\n",
        "year,rain\n1992*,4\n1991,9\n1990,5\n",
        "year,rain\n1991,9\n1992,4\n1990,5\n",
        "vuosi,rain\n1992,4\n1991,9\n1990,5\n",
        "winter,rain\n2003/04,4\n2002/03,9\n2001/02,5\n",
        "date,rain\n01/03/2020,4\n01/02/2020,9\n01/01/2020,5\n",
        "year,month,rain\n1991,Jan,4\n1990,Dec,9\n1990,Nov,5\n",
        "step,rain\n3,4\n2,9\n1,5\n",
        "year,rain,entered\n1992,4,2020-01-21\n1991,9,2020-01-22\n1990,5,2020-01-23\n",
        "year,date,rain\n1990,1990-03-01,4\n1990,1990-02-01,9\n1990,1990-01-01,5\n",
        "time,rain\n0.7,5\n0.1,9\n0.2,4\n",
        "month,rain\n11,5\n12,9\n1,4\n",
        "month,rain\nNov,5\nDec,9\nJan,4\n",
        "year,rain\n98,5\n99,9\n00,4\n",
        "year BP,rain\n300,5\n200,9\n100,4\n",
        "T,hours,rain\n13,7,5\n12,3,9\n11,2,4\n",
        "year,season,rain\n1990,wet,5\n,dry,9\n1991,wet,4\n",
        "Year,1992,1991,1990\nrain,4,9,5\ntemp,1,2,3\n",
    ],
)
def test_forms_of_a_series(text):
    assert series(saved(text)) == [5, 9, 4]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("site,year,rain\na,1,5\nb,1,0\na,2,9\nb,2,0\na,3,4\n", 'where = { "site" = "a" }'),
        ("date,rain\n01/02/2020,9\n02/01/2020,5\n03/03/2020,4\n01/01/2020,0\n", 'dates = "dmy"'),
        ("year,rain\n1990,5\n1991,9\nlast,4\n", "time = false"),
        ("year,rain\n1990,5\n1991,9\n,4\n", "time = false"),
        ("step,time,rain\n2,3,9\n1,1,5\n3,2,4\n", 'time = "step"'),
        ("1990,5\n1991,9\n1992,4\n", 'columns = ["2"]'),
        ("year;rain\n1;5,000\n2;9,000\n3;4,000\n", '"comma"'),
    ],
)
def test_a_series_asks_for_a_key(text, key):
    with pytest.raises(ibm.ModelError, match=re.escape(key)) as refusal:
        series(saved(text))
    assert "--" not in str(refusal.value)
    assert series("table.csv", key if "=" in key else f"decimal = {key}")[-3:] == [5, 9, 4]


def test_a_series_says_what_was_done_to_it():
    with pytest.warns(UserWarning) as notes:
        series(saved("year,rain\n1995,4\n1991,9\n1990,5\nSD,2.6\n"))
    said = " ".join(str(each.message) for each in notes)
    assert re.search(r"line 5 \('SD'\).*in order of 'year'.*from '1991' to '1995'", said)
    assert series("table.csv", 'order = "random"') == [4, 9, 5]
    with warnings.catch_warnings(action="error"):
        series(saved("date,rain,temp\n2020-01-31,5,1\n2020-02-29,9,1\n2020-03-31,4,1\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Species,X,COUNT\nFish,0.5,3\nFISH,2.5,1\nn,,2\n",
        ",species,x (mm),count,Remarks,tag\n1,fish,0.5,3,seen,7\n2,fish,2.5,1,,8\n3,n,,2,,9\n",
        "species;x;count\nfish;0,5;3\nfish;2,5;1\nn;;2\nTotal;;6\nMean;1,5;2\nSD;1,4;1\nFrom the pond\n",
        "species,x,count\nn,,2\nfish,0.5,3\nfish,2.5,1\n",
        "species,x\nn,\nfish,1\nfish,1\nfish,1\nfish,1\nn,\n",
    ],
)
def test_forms_of_a_start(text):
    assert start(saved(text)) == ([4, 2], 1)


@pytest.mark.parametrize(
    "text",
    [
        "k,WIDTH\n1,4\n2,5\n3,9\n",
        "id,K,width,note\n1,1,4,low\n2,2,5,\n3,3,9,high\n",
        "case,K,Width (m)\nmin,1,4\nmean,2,5\nmax,3,9\n",
        "K,width\n1,4\n2,5\n3,9\nMean,6\n",
        "case,K,width\na,1,4\nb,2,5\nc,3,9\nmin,1,4\nmax,3,9\n",
    ],
)
def test_forms_of_a_sweep(text):
    assert swept(saved(text)) == {"K": [1, 2, 3], "width": [4, 5, 9]}


def test_an_unused_column_is_named_and_a_misspelt_one_refused():
    with pytest.warns(UserWarning, match="not used: 'Remarks'"):
        assert start(pd.DataFrame({"SPECIES": ["fish"], "X": [2], "Remarks": ["big"]})) == ([1, 0], 2)
    with pytest.warns(UserWarning, match="not used: 'who'"):
        assert swept(saved("K,who\n2,me\n")) == {"K": [2]}
    with pytest.raises(ibm.ModelError, match="Did you mean 'width'"):
        swept(saved("K,widht\n2,3\n"))
    with pytest.raises(ibm.ModelError, match="columns 1 and 2 both give 'K'"):
        swept(saved("K,K\n2,3\n"))


def test_each_caller_is_advised_in_its_own_terms(command):
    saved("species;x\nfish;1,250\n", "start.csv")
    saved("K;d\n1,500;1\n")
    for line, flag in [
        ("run model.toml --start start.csv", "--decimal comma"),
        ("sweep model.toml K=1,2 --start start.csv", "--decimal comma"),
        ("sweep model.toml --table table.csv --decimal comma --start start.csv", "--start-decimal comma"),
    ]:
        assert flag in command(line)
        assert command(f"{line} {flag}")["table"][0]["x_mean"] == 1.25
    with pytest.raises(ibm.ModelError, match="Write it as 1250 or as 1,2500,") as refusal:
        start("start.csv")
    assert "--" not in str(refusal.value)
    assert start(saved("species;x\nfish;1,2500\n")) == ([1, 0], 1.25)


def test_each_caller_can_choose_a_sheet(command):
    book = workbook([["species", "rain", "K"], ["fish", 5, 1], ["fish", 9, 2]], sheets=("a b", "c"))
    for line in (f"run model.toml --start {book}", f"sweep model.toml --table {book}"):
        assert '--sheet "a b"' in command(line)
        assert command(f'{line} --sheet "a b"')["table"]
    with pytest.raises(ibm.ModelError, match='sheet = "a b"'):
        series(book)
    assert series(book, 'sheet = "a b"') == [5, 9]
    with pytest.raises(ibm.ModelError, match="a file of its own"):
        swept(book)


READERS = [
    (series, [["year", "rain"], [1, 5], [2, 1]], [5, 1]),
    (start, [["species", "x"], ["fish", 3], ["fish", 1]], ([2, 0], 2)),
    (swept, [["K", "d"], [1, 2], [2, 1]], {"K": [1, 2], "d": [2, 1]}),
    (lambda file: ibm.fit_growth(file).halving_time, [["t", "count"], [0, 2], [1, 1]], 1),
    (lambda file: ibm.fit_growth(file).halving_time, [["t", 0, 1], ["count", 2, 1]], 1),
    (lambda file: ibm.loops(file, 9).signs.sum().sum(), [["", "a", "b"], ["a", 1, 0], ["b", 0, 1]], 2),
    (lambda file: ibm.loops(file, 9).signs.sum().sum(), [["from", "to", "sign"], ["a", "b", 1]], 1),
]


@pytest.mark.parametrize(("read", "rows", "expected"), READERS)
def test_strict_open_xml(read, rows, expected):
    def strict(xml):
        xml = xml.replace("<workbook ", '<workbook conformance="strict" ')
        kinds = r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        return re.sub(kinds, r"http://purl.oclc.org/ooxml/\1/", xml)

    assert read(workbook(rows, strict)) == expected


@pytest.mark.parametrize(("read", "rows", "expected"), READERS)
def test_a_formula_counts_only_once_it_is_calculated(read, rows, expected):
    rows = [*rows[:-1], [*rows[-1][:-1], "=2-1"]]

    def storing(value):
        return lambda xml: re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{value}</v>", xml)

    for stored in ("", 0):
        with pytest.raises(ibm.ModelError, match=r"row \d.*never calculated.*save it"):
            read(workbook(rows, storing(stored)))
    assert read(workbook(rows, storing(1))) == expected


def test_a_calculated_zero_is_a_zero():
    def calculated(xml):
        return re.sub(r"</f><v ?(/>|></v>)", "</f><v>0</v>", xml).replace('fullCalcOnLoad="1"', "")

    assert swept(workbook([["K", "d"], [1, "=A2-1"]], calculated)) == {"K": [1], "d": [0]}
