"""Tables and numbers, as text and as HTML."""

import math

import pytest

from gpusticky.output.layout import Page, Table, known_to, with_error


def test_the_first_column_is_set_to_the_left_and_the_others_to_the_right():
    table = Table.of_columns({"h": ["1/4", "1/128"], "mean": ["0.5", "10.25"]})
    assert table.text().splitlines() == ["  h       mean", "  1/4      0.5", "  1/128  10.25"]


def test_with_no_header_every_column_is_set_to_the_left():
    assert Table((), [("a", "1"), ("bb", "22")]).text().splitlines() == ["  a   1", "  bb  22"]


def test_a_users_text_is_neither_markup_nor_a_control_code():
    page = Page(["<b>\x1b", "", Table(["$"], [["&"]])])
    assert "\x1b" not in page.text()
    assert page.html() == (
        r"<div><p>&lt;b&gt;\x1b</p><table><thead><tr><th><span>$</span></th></tr></thead>"
        "<tbody><tr><td>&amp;</td></tr></tbody></table></div>"
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.123456, 0.0021, "0.1235"), (1234.56, 30.0, "1235"), (0.5, 0.0, "0.5"), (math.nan, 0.1, "-"), (None, None, "-")],
)
def test_a_value_ends_at_the_second_digit_of_its_error(value, error, text):
    assert known_to(value, error) == text


def test_a_bounded_value_shows_no_digit_that_its_error_could_reach():
    assert with_error(0.523156, 3e-5) == "0.5232 (error below 3.0e-05)"
