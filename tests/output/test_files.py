"""JSON and CSV files."""

import math
from pathlib import Path

import numpy as np
import pytest

from gpusticky import RunError
from gpusticky.output.files import plain, write_csv


def test_strict_json_has_a_form_for_every_float():
    assert plain({"x": np.array([1.0, math.inf, math.nan])}) == {"x": [1.0, "inf", None]}


def test_a_cell_is_never_a_formula():
    write_csv(Path("a.csv"), [{"text": "=1+1", "number": -2, "unknown": math.nan}], format_version=3)
    assert Path("a.csv").read_text().splitlines() == ["text,number,unknown,format_version", "'=1+1,-2,,3"]


def test_a_failed_write_leaves_the_old_file_whole():
    def rows():
        yield {"x": 1}
        raise OSError("the disk is full")

    Path("a.csv").write_text("old")
    with pytest.raises(RunError, match="the disk is full"):
        write_csv(Path("a.csv"), rows(), format_version=1)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]
