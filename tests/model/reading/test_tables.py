"""Tables from files: read rightly, with a word for what was left out, or refused by line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpusticky import InputError, Problem
from gpusticky.model.reading.csv_file import read_data_file

NAMED = {"x": "t", "y": "d"}
X = [0, 1.5, 4]
Y = [0.5, 2, -3]


def read(text, **names):
    Path("data.csv").write_bytes(text.encode())
    table = Problem(table={"f": {"file": "data.csv", **names}}).table["f"]
    return table["x"], table["y"]


@pytest.mark.parametrize(
    "text",
    [
        "t,D,d\n0,9,0.5\n1.5,9,2\n4,9,-3\n",
        "T,t,d,D\n7,0,0.5,9\n8,1.5,2,9\n9,4,-3,9\n",
        "T,D\n0,0.5\n1.5,2\n4,-3\n",
        "t (s),d [m]\n0,0.5\n1.5,2\n4,-3\n",
        "t (s) a d (m)\n0 9 0.5\n1.5 9 2\n4 9 -3\n",
        "t,d,t,e\n0,0.5,0,9\n1.5,2,1.5,9\n4,-3,4,9\n",
        "# d,t\n0.5,0\n2,1.5\n-3,4\n",
        "#d\tt\n# by hand\n0.5\t0\n2\t1.5\n-3\t4\n",
        "# d t\n0.5,0\n2,1.5\n-3,4\n",
        "# d, t\n0.5 0\n2 1.5\n-3 4\n",
        "# Columns: a t d\n9 0 0.5\n9 1.5 2\n9 4 -3\n",
        "% t d a\n0 0.5 9\n1.5 2 9\n4 -3 9\n",
        "#,t,d\n1,0,0.5\n2,1.5,2\n3,4,-3\n",
        "# d t\nT,D\n0,0.5\n1.5,2\n4,-3\n",
        '"","t","d"\n"1",0,0.5\n"2",1.5,2\n"3",4,-3\n',
        "t,d\n0,0.5,\n#1,7\n### 2026\n1.5,2,\n4,-3,\n",
        "t d\n0 0.5 # run 2\n1.5 2\n4 -3\n",
        "t,d,remark\n0,0.5\n1.5,2,ok\n4,-3\n",
        "day;t;d\n31.01.2024;0;0,5\n01.02.2024;1,5;2\n02.02.2024;4;-3\n",
        "```csv\nt,d\n0,0.5\n1.5,2\n4,-3\n```\n",
        "# a long preface\n" * 400 + "t;d\n0;0.5\n1.5;2\n4;-3\n",
    ],
    ids=lambda text: text[:24],
)
def test_named_columns_are_found_with_nothing_to_say(text, capsys):
    assert read(text, **NAMED) == (X, Y)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"t" "d"\n"1" 0 0.5\n"2" 1.5 2\n"3" 4 -3\n', "row names"),
        ('"t","d"\n"3",0,0.5\n"7",1.5,2\n"8",4,-3\n', "row names"),
        ("t\td\n1\t0\t0.5\n2\t1.5\t2\n3\t4\t-3\n", "row names"),
        ("t,d\na,0,0.5\nb,1.5,2\nc,4,-3\n", "row names"),
        ("t,d\ns,m\n0,0.5\n1.5,2\n4,-3\n", "above the data was skipped: line 2"),
        ("# t,d\n(s),(m)\n0,0.5\n1.5,2\n4,-3\n", "above the data was skipped: line 2"),
        ("Period,2001-01-01,2002-01-01\nt,d\n0,0.5\n1.5,2\n4,-3\n", "above the data was skipped: line 1"),
        ("t,d\n0,0.5\n#N/A,7\n1.5,2\n4,-3\n", "missing value were skipped: line 3"),
        ("t d\n#DIV/0! 7\n0 0.5\n1.5 2\n4 -3\n", "missing value were skipped: line 2"),
        ("t,d\n-1\n0,0.5\n1.5,2\n4,-3\n", "missing value were skipped: line 2"),
        ("t,d\nNA,NA\n0,0.5\n1,.\n1.5,2\n2,\n3,NaN\n4,-3\n", "skipped: lines 2, 4, 6 and 7"),
        ("t,d\n0,0.5\n1.5,2\n4,-3\nTotal,-0.5\nSource: ours\n", "below the data were skipped: lines 5 and 6"),
        ("t,d\n0,0.5\n1.5,2,doubtful\n4,-3\n", "last column was left out: line 3"),
    ],
)
@pytest.mark.parametrize("names", [NAMED, {}], ids=["named", "unnamed"])
def test_what_is_left_out_gets_a_note(text, words, names, capsys):
    assert read(text, **names) == (X, Y)
    assert words in capsys.readouterr().err


def test_a_row_that_may_have_slipped_gets_a_note(capsys):
    assert read("t d a\n0 0.5 9\n1.5 2\n4 -3 9\n", **NAMED) == (X, Y)
    assert "too few cells were taken to lack their last ones: line 3" in capsys.readouterr().err


def test_a_header_longer_than_every_row_gets_a_note(capsys):
    assert read("t,d,remark\n0,0.5\n1.5,2\n4,-3\n", **NAMED) == (X, Y)
    assert "more names than the rows have cells" in capsys.readouterr().err


def test_one_name_is_enough_for_two_columns():
    assert read("d,t\n0.5,0\n2,1.5\n-3,4\n", x="t") == read("d,t\n0.5,0\n2,1.5\n-3,4\n", y="d") == (X, Y)


def test_a_name_may_be_a_number():
    assert read("t,1,10\n0,9,0.5\n1.5,9,2\n4,9,-3\n", x="t", y=10) == (X, Y)


@pytest.mark.parametrize(
    ("text", "names", "words"),
    [
        ("t,d\n0,0.5\n1,5,2\n4,-3\n", NAMED, "line 3 has 3 cells, and the header on line 1 has 2"),
        ("t,d\n0,0.5,9\n1,2,9\n", NAMED, "line 2 has 3 cells"),
        ("t,d\n1,0,5\n2,1,5\n", NAMED, "line 2 has 3 cells"),
        ("t,d,remark\n0,1,ok\n1,5,2,ok\n", NAMED, "line 3 has 4 cells"),
        ("t,d\n" + "".join(f"{row},1\n" for row in range(400)) + "400,1,5\n", NAMED, "line 402 has 3 cells"),
        ("run no t d\n7 0 0.5\n8 1.5 2\n", NAMED, "has 4 words, and the rows have 3 cells"),
        ("t,d,d\n0,1,2\n1,3,4\n", NAMED, "fits more than one column"),
        ("t,Rate,RATE\n0,1,2\n1,3,4\n", {"x": "t", "y": "rate"}, '"Rate" and "RATE"'),
        ("t,a,b\n0,1,2\n1,3,4\n", NAMED, 'no column "d". Its header is "t", "a", "b"'),
        ("t,a,b\ns,m,m\n0,1,2\n1,3,4\n", {}, 'has 3 columns.* Its header is "t", "a", "b"'),
        ("0,1\n1,3\n", NAMED, "It has no header"),
        ("t,d\n0,about 1\n1,3\n", NAMED, 'line 2: y is "about 1", not a number'),
        ("t,d\n0,1\n1,inf\n2,3\n", NAMED, 'line 3: y is "inf"'),
        ("t,d\n0,1\n1,1_0\n", NAMED, 'line 3: y is "1_0"'),
        ("t,d\n0,1\noops,2\n3,4\n", NAMED, 'line 3: x is "oops"'),
        ("t;d\n0;1,234\n1;2\n", NAMED, "line 2: .* thousands or decimals"),
        ("t,d\n0,1\n1,NA\n", NAMED, "and it has 1"),
        ("t,d\n", NAMED, "no row of numbers"),
        ("t\n0\n1\n", {}, "one column"),
        ("t,d\n0,1\n1,2\n", {"x": [0, 1], "y": "d"}, "give the name of a column"),
        ("t,d\n01/02/2024,1\n01/03/2024,2\n", NAMED, "line 2: .* the day or the month may come first"),
        ("t,d\n13/02/2024,1\n02/14/2024,2\n", NAMED, "line 3: .* cannot be read as a date"),
        ("t,d\n2023-02-28,1\n2023-02-29,2\n", NAMED, "line 3: .* cannot be read as a date"),
        ("t,d\n1/30/24,1\n1/31/24,2\n", NAMED, "line 2: .* cannot be read as a date"),
        ("t,d\n2024-01-01,1\n2024-01-01,2\n", NAMED, "line 3: x = 2024-01-01 repeats line 2"),
        ("PK\x03\x04", {}, "is not a CSV file"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(text, names, words):
    with pytest.raises(InputError, match=words):
        read(text, **names)


@pytest.mark.parametrize("name", ["absent.csv", "~no-such-user/data.csv", "a\0b", "."])
def test_a_file_that_cannot_be_opened_is_named(name):
    with pytest.raises(InputError, match="Cannot read the table"):
        Problem(table={"f": {"file": name}})


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y"]
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_dates_count_in_years_from_the_earliest(form, separator, capsys):
    newest_first = pd.to_datetime(["2024-03-01", "2020-01-02", "2020-01-01", "2019-12-31"])
    frame = pd.DataFrame({"DATE": newest_first, "RATE": [4, 3.5, None, 2]})
    text = frame.to_csv(index=False, sep=separator, date_format=form, na_rep=".")
    assert read(text) == ([0, 2 / 365.25, 1522 / 365.25], [2, 3.5, 4])
    told = capsys.readouterr().err
    assert "years from 2019-12-31" in told and "skipped: line 4" in told


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("2024-01-01 00:00", "2024-01-01T18:00:00", 0.75),
        ("2024-01-01T00:00:00Z", "2024-01-01T01:00:00-05:00", 0.25),
        ("1/13/2024 12:00 AM", "1/13/2024 12:00 PM", 0.5),
        ("2024-01", "2024-03", 60),
        ("2024Q1", "2024-Q2", 91),
        ("Jan 2024", "Sept 2024", 244),
    ],
)
def test_times_months_and_quarters(first, second, days):
    assert read(f"{first},1\n{second},2\n")[0] == pytest.approx([0, days / 365.25], rel=1e-12)


def test_a_first_date_with_no_value_is_still_the_origin():
    assert read("DATE,R\n2024-01-01,.\n2024-01-02,1\n2024-01-03,2\n")[0] == [1 / 365.25, 2 / 365.25]


def test_dates_as_plain_numbers_get_a_note(capsys):
    assert read("date,r\n20240131,1\n20240201,2\n")[0] == [20240131, 20240201]
    assert "holds plain numbers" in capsys.readouterr().err


def test_a_long_file_gives_every_column_with_its_lines():
    values = np.random.default_rng(0).normal(size=(20_500, 3))
    np.savetxt("long.csv", values, delimiter=",", header="a,b,c")
    data = read_data_file(Path("long.csv"), [], 10**7)
    assert np.array_equal(data.lines, np.arange(len(values)) + 2)
    for name, expected in zip("abc", values.T, strict=True):
        assert np.array_equal(data.numbers(data.column(name), name), expected)
