import math

import pandas as pd
import pytest

from ibm import ModelError, fit_growth

RATE = math.log(2400 / 950) / 4


@pytest.fixture
def fit(tmp_path):
    def fit(text, **options):
        (tmp_path / "census.csv").write_text(text, encoding="utf-8")
        return fit_growth(tmp_path / "census.csv", **options)

    return fit


@pytest.mark.parametrize(
    "text",
    [
        "year,count\n2000,950\n2001,1200\n2004,2400\n",
        "2000,950\n2001,1200\n2004,2400\n",
        "Deer of the north wood\n2000,950\n2001,1200\n2004,2400\n",
        "count,year\n2400,2004\n1200,2001\n950,2000\n",
        "deer,year\n1200,2001\n950,2000\n2400,2004\n",
        "vuosi;hirvet\n2000;950\n2001;1 200\n2004;2 400\n",
        "year;count\n2000;950\n2001;1,200\n2004;2,400\n",
        'year,count\n"2,000",950\n"2,001","1,200"\n"2,004","2,400"\n',
        "year,count\n2000,950\n2001,1,200\n2004,2,400\n",
        "year,count\n1999,NA\n2000,950\n2001,1200\n2002,\n2003,-\n2004,2400\n2005\n",
        "year,count\n2000,950\n2001,1200\n2001,1200\n2004,2400\nTotal,5750\n",
        ",year,deer\n0,2000,950\n1,2001,1200\n2,2004,2400\n",
        "ID,Site,Survey year,Number of staff,Deer count\n1,a,2000,3,950\n2,a,2001,4,1200\n3,a,2004,2,2400\n",
        "year,count,count_se,hours\n2000,950,10,5\n2001,1200,11,9\n2004,2400,12,7\n",
        "year,t,N\n2000,0,950\n2001,1,1200\n2004,4,2400\n",
        "date,count\n2000-06-15,950\n2001-06-15,1200\n2004-06-15,2400\n",
        "date,count\nJun 2000,950\nJun 2001,1200\nJun 2004,2400\n",
        "date,count\n20000615,950\n20010615,1200\n20040615,2400\n",
        "date,count\n36692,950\n37057,1200\n38153,2400\n",
        "Year,2000,2001,2004\nCount,950,1200,2400\n",
        "Census year  Population size\n2000  950\n2001  1 200\n2004  2 400\n",
    ],
)
def test_each_form_gives_the_clean_answer(fit, text):
    result = fit(text)
    assert result.r == pytest.approx(RATE, rel=1e-12)
    assert result.table["count"].tolist() == [950, 1200, 2400]


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        ("year;n\n2000;950\n2004;2.400\n", "may be 2400 or 2.4.*--decimal", {"decimal": "comma"}),
        ("year,n\n2000,950\n2004,2.400\n", "--decimal", {"decimal": "comma"}),
        ("year,deer,boar\n2000,950,1\n2004,2400,2\n", "'deer', 'boar'.*--count", {"count": "deer"}),
        ("year,time,n\n2000,0,950\n2004,48,2400\n", "'year', 'time'.*--time", {"time": "year"}),
        ("950,2000\n1200,2001\n2400,2004\n", "--time", {"time": 2}),
        ("date,n\n01/02/2000,950\n01/02/2004,2400\n", "--dates", {"dates": "dmy"}),
        ("year,n\n2000,950\n2001,0\n2004,2400\n", "line 3.*2001 is zero.*--skip-zeros", {"skip_zeros": True}),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(fit, text, message, options):
    with pytest.raises(ModelError, match=message):
        fit(text)
    assert fit(text, **options).r == pytest.approx(RATE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,n\n2000,5\n", "two times or more"),
        ("n\n5\n6\n7\n", "no column of times"),
        ("year,n\n2000,5\n2001,-999\n2002,7\n", "line 3.*negative"),
        ("year,n\n2000,5\n,6\n2002,7\n", "line 3.*no time"),
        ("year,n\n2000,5\n2000,6\n2002,7\n", "line 3.*already a count of 5"),
        ("year,n\n2012/13,5\n2013/14,6\n2014/16,7\n", "line 4.*not a season"),
        ("year,n\n2000,c. 5\n2001,6\n2002,7\n", "line 2.*not a number"),
        ("year,n\n2000,5\n2001,6\n2002*,7\n", "line 4.*not a number"),
        ("year,n\n2000,5\n2001,6\nc. 2002,about 7\n", "line 4.*not a number"),
    ],
)
def test_faults_are_named(fit, text, message):
    with pytest.raises(ModelError, match=message):
        fit(text)


def test_rows_that_are_left_out_are_reported(fit):
    summary = fit("year,n\n2000,5\n2001,\n2002,0\n2003,7\n", skip_zeros=True).summary()
    assert "want of a count: 2001" in summary
    assert "nothing of extinction: 2002" in summary


def test_unit_of_dates(fit):
    text = "date,n\n2024-02-27,10\n2024-03-01,80\n"
    assert fit(text, unit="day").doubling_time == pytest.approx(1)
    assert fit(text).doubling_time == pytest.approx(1 / 365.25)


def test_frames_and_series():
    frame = pd.DataFrame({"year": [2000, 2004], "deer": [950, 2400]})
    dated = pd.Series([950, 2400], pd.to_datetime(["2000-01-01", "2004-01-01"]))
    for source in (frame, frame.set_index("year"), pd.Series({2000: 950, 2004: 2400}), dated):
        assert fit_growth(source).r == pytest.approx(RATE)
    with pytest.raises(ModelError, match="no column of times"):
        fit_growth(frame[["deer"]].rename(columns={"deer": "count"}))
