"""Tables that could be read in more than one way: which way is taken, and when none is."""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpusticky
from gpusticky import InputError, Problem
from tests.model.reading.test_tables import NAMED, X, Y, read


def short(value):
    return value[:30] if isinstance(value, str) else ""


@pytest.mark.parametrize("header", ["t (s),T,D,d [um]", "t,T (K),D,d (um)", "T (s),n,e,D"])
def test_case_counts_for_more_than_a_unit(header):
    assert read(header + "\n0,7,7,0.5\n1.5,8,8,2\n4,9,9,-3\n", **NAMED) == (X, Y)


def test_another_case_beside_a_name_that_may_have_a_unit_gets_a_note(capsys):
    assert read("t/s,T,d\n7,0,0.5\n8,1.5,2\n9,4,-3\n", **NAMED) == (X, Y)
    assert 'not for "t/s"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "y", "has_note"),
    [
        ("t\td\tids\n0\t1.250\t1,2\n1\t2.500\t3,4\n", [1.25, 2.5], True),
        ('t,d,remark\n0,1.250,"1,5"\n1,2.500,"2,5"\n', [1.25, 2.5], True),
        ("t;d;remark\n0;1.250;1,5\n1;2.500;none seen\n", [1.25, 2.5], False),
        ("t;d;a;b\n0;1.25;1,2;1,2\n1;2.500;3,4;3,4\n", [1.25, 2.5], False),
        ("t;d;a;b\n0;1,25;1.2;1.2\n1;2,500;3.4;3.4\n", [1.25, 2.5], False),
        ("t;d;e\n0;1,250;0,5\n1;2,500;0,7\n", [1.25, 2.5], True),
        ("t;d;e\n0;1.250;0,5\n1;2.500;0,7\n", [1250, 2500], True),
        ("t\td\te\n0\t1.250\t0,5\n1\t950\t0,7\n", [1250, 950], True),
        ("t;d\n0,0;1.250\n1,0;2.500\n", [1250, 2500], False),
    ],
    ids=short,
)
def test_the_columns_in_use_decide_the_decimal_mark(text, y, has_note, capsys):
    assert read(text, **NAMED) == ([0, 1], y)
    assert ("was read as" in capsys.readouterr().err) == has_note


@pytest.mark.parametrize(
    "text",
    [
        "t,d\n0,0.5,a\n1.5,2,b\n4,-3,c\n",
        "t d\n0 0.5 first run\n1.5 2 b\n4 -3 run 3\n",
        "t,d\n0,0.5,9\n1.5,2,9\n4,-3,9\n",
        "t;d\n0;0,5\n1,5;2;9\n4;-3\n",
        "t,d,e\n0,0.5,1\n1.5,2,0.1,7\n4,-3,1\n",
        "n,t,d\n1,0,0.5,a\n2,1.5,2,b\n3,4,-3,c\n",
        "n,t,d\nA,0,0.5,a\nB,1.5,2,b\nC,4,-3,c\n",
        '"t" "d" "kind"\n"1" 0 0.5 "a"\n"2" 1.5 2 "b"\n"3" 4 -3 "c"\n',
        "t,d\n0,0.5,2024-01-01\n1.5,2,2024-01-02\n4,-3,2024-01-03\n",
        "n;t;d\na;0;0.5\nb;1.5;2;9\nc;4;-3\n",
        "n,t,d,e\n1,0,0.5,a,9\n2,1.5,2,b,9\n3,4,-3,c,9\n",
        "t d kind\nA 0 0.5 a\nB 1.5 2 b\nC 4 -3 c\n",
        "t,d,e,e\n0,0.5,1,2\n1.5,2,3,4\n4,-3,5,6\n",
        "t,d,t,e\n0,0.5,7,1\n1.5,2,8,1\n4,-3,9,1\n",
        "t,e,t,d\n7,1,0,0.5\n8,1,1.5,2\n9,1,4,-3\n",
        "t,d\ns,1\n0,0.5\n1.5,2\n4,-3\n",
        "t,d,e\ns,1,1\n0,0.5,9\n1.5,2,9\n4,-3,9\n",
        "t,d\n1,eV\n0,0.5\n1.5,2\n4,-3\n",
        "t,d\n0,0.5 # first, of 3\n1.5,2\n4,-3 #last\n",
        "t a id d\n0 9 #1 0.5\n1.5 9 #2 2 # remark\n4 9 #3 -3\n",
        "t,a,room,d\n0,9,12 # 4,0.5\n1.5,9,b,2\n4,9,c,-3\n",
        "# d vs t\n# t d err\n0 0.5 9\n1.5 2 9\n4 -3 9\n",
        "# t d err\n# d vs t\n0 0.5 9\n1.5 2 9\n4 -3 9\n",
        "# t d err\n# s m m\n0 0.5 9 # remark\n1.5 2 9\n4 -3 9\n",
        "# t d\n# second attempt\n0 0.5\n1.5 2\n4 -3\n",
    ],
    ids=short,
)
def test_what_has_one_reading_is_read(text):
    assert read(text, **NAMED) == (X, Y)


@pytest.mark.parametrize(
    "text",
    [
        pd.Series(Y, X).to_csv(),
        pd.Series(Y, pd.Index(X, name="t")).to_csv(),
        "0 0.5 # c\n1.5 2\n4 -3\n",
        "0,0.5 # run 1\n1.5,2 # run 2\n4,-3,# run 3\n",
        "t,d\ns,1\n0,0.5\n1.5,2\n4,-3\n",
    ],
    ids=short,
)
def test_two_columns_need_no_names(text):
    assert read(text) == (X, Y)


@pytest.mark.parametrize(
    ("text", "names", "words"),
    [
        ("# d vs t\n1 5 7\n2 6 8\n", NAMED, "reads as a title"),
        ("# d = t\n1 5 7\n2 6 8\n", NAMED, "reads as a title"),
        ("# Figure two, d against t\n1 5 7 1 1\n2 6 8 2 2\n", NAMED, "reads as a title"),
        ("# d vs t\n# time diff err\n1 5 7\n2 6 8\n", NAMED, 'Its header is "time", "diff", "err"'),
        ("# measured d t\n# time diff err\n1 5 7\n2 6 8\n", NAMED, "lines 1 and 2: either"),
        ("d vs t\ntime diff err\n1 5 7\n2 6 8\n", NAMED, "lines 1 and 2: either"),
        ("# t d e\n# t e d\n1 5 7\n2 6 8\n", NAMED, "lines 1 and 2: either"),
        ("t d e\n1 0 5 a\n2 1 6 b\n", NAMED, "either the first column or the last"),
        ("t\td\n3\t0\t5\n7\t1\t6\n", NAMED, "line 2 has 3 cells"),
        ("name,n,t,d\nA,9,0,5\nB, C,9,1,6\n", NAMED, "line 3 has 5 cells"),
        ("T,d\n0,5\n1,6\n", {"x": "t", "y": "T"}, "both fit the column"),
        ("t,d\n0,5\n,0\n1,6\n", NAMED, "line 3: x is missing"),
    ],
    ids=short,
)
def test_what_has_two_readings_is_refused(text, names, words):
    with pytest.raises(InputError, match=words):
        read(text, **names)


def test_a_comment_that_may_be_a_title_gets_a_note(capsys):
    assert read("# measured d t\n9 0.5 0\n9 2 1.5\n9 -3 4\n", **NAMED) == (X, Y)
    assert "line 1 was taken for the header" in capsys.readouterr().err


DAYS = ["2021-01-01", "2020-01-01", "2022-01-01"]
YEARS = [0, 366 / 365.25, 731 / 365.25]


@pytest.mark.parametrize(
    "dates",
    [
        *(np.array(DAYS, f"datetime64[{unit}]") for unit in ("Y", "M", "D", "s", "ns")),
        [np.datetime64(day) for day in DAYS],
        pd.to_datetime(DAYS),
        pd.Series(pd.to_datetime(DAYS)),
        pd.to_datetime(DAYS).tz_localize("UTC"),
        pd.PeriodIndex(DAYS, freq="M"),
        [date.fromisoformat(day) for day in DAYS],
        [datetime.fromisoformat(day) for day in DAYS],
        DAYS,
    ],
)
def test_dates_in_a_list_count_in_years(dates, capsys):
    table = Problem(table={"f": {"x": dates, "y": [2, 1, 3]}}).table["f"]
    assert (table["x"], table["y"]) == (YEARS, [1, 2, 3])
    assert "years from 2020-01-01" in capsys.readouterr().err


def test_dates_in_a_problem_file_count_in_years():
    Path("dated.toml").write_text(f'drift = "f(t)"\n[table.f]\nx = [{", ".join(DAYS)}]\ny = [2, 1, 3]\n')
    found = gpusticky.paths("dated.toml", h=1 / 16, paths=1, backend="numpy")
    assert found.problem.table["f"]["x"] == YEARS


def test_dates_are_never_taken_for_counts():
    dates = np.array(DAYS, "datetime64[D]")
    with pytest.raises(InputError, match=r"table\.f\.y: give numbers"):
        Problem(table={"f": {"x": [0, 1, 2], "y": dates}})
    with pytest.raises(InputError, match="x0: give numbers"):
        Problem(x0=dates)
    with pytest.raises(InputError, match="entry 2: x is missing"):
        Problem(table={"f": {"x": np.array([DAYS[0], "NaT"], "datetime64[D]"), "y": [1, 2]}})


def test_durations_get_a_note_of_their_unit(capsys):
    assert Problem(table={"f": {"x": np.array([0, 2], "timedelta64[h]"), "y": [1, 2]}}).table["f"]["x"] == [0, 2]
    assert 'unit "h"' in capsys.readouterr().err
