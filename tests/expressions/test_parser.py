"""Expressions, read as a mathematician means them."""

import math
from pathlib import Path

import numpy as np
import pytest

from gpusticky import InputError, Problem
from gpusticky.expressions.parser import parse

X = 0.7


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x", -X),
        ("-x^2", -(X**2)),
        ("-x**2", -(X**2)),
        ("2^-x", 2**-X),
        ("2^3^2", 512),
        ("1/2", 0.5),
        ("1/2*x", X / 2),
        ("8/x/2/x/4", 1 / X**2),
        ("1-x-2-x-3+x-4", -8 - X),
        (".5", 0.5),
        ("1E-3", 0.001),
        ("1_000_000", 1e6),
        ("X", X),
        ("Sin(x)", math.sin(X)),
        ("np.sin(x)", math.sin(X)),
        ("ln(x)", math.log(X)),
        ("1 − x", 1 - X),
        ("2*π*e", 2 * math.pi * math.e),
        ("3×x²", 3 * X**2),
        ("0 < x < 0.5", 0),
        ("(x >= 0.7) + (x != 1)", 2),
        ("where(x > 1, 5, min(x, max(0.1, abs(-0.2))))", 0.2),
    ],
)
def test_read_rightly(text, value):
    assert parse(text)(np.array(X)) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("2x", 1, "2*x"),
        ("1 + sinx", 4, "sin(x)"),
        ("0,5", 1, "0.5"),
        ("x + rate", 4, "--param rate=VALUE"),
        ("sqr(x)", 0, "sqrt"),
        ("sin(x", 3, "never closed"),
        ("x)", 1, "closes nothing"),
        ("x = 0", 2, "=="),
        ("x +", 3, "missing"),
        ("max(x)", 0, "max(a, b)"),
        ("x + nan", 4, "finite"),
        ("x + 1/0", 4, "finite"),
    ],
)
def test_a_slip_is_pointed_at(text, place, advice):
    with pytest.raises(InputError) as raised:
        parse(text, "--drift")
    message, shown, pointer = str(raised.value).split("\n")
    assert message.startswith("--drift") and advice in message
    assert pointer.index("^") - shown.index(text) == place


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('ran').touch()",
        "open('ran', 'w')",
        "x.__class__",
        "lambda: 0",
        "x; }",
        "x /* */",
        "x ? 1 : 0",
        "#include <x>",
        "c[0]",
    ],
)
def test_code_is_refused_and_nothing_runs(text):
    for options in ({"drift": text}, {"kappa": text}, {"param": {"a": text}}, {"param": {text: 1}}):
        with pytest.raises(InputError):
            Problem(**options)
    assert not Path("ran").exists()


def test_the_limits():
    assert parse("+".join(["x"] * 1000))(np.array(1.0)) == 1000
    assert parse("(" * 50 + "x" + ")" * 50)(np.array(1.0)) == 1
    with pytest.raises(InputError, match="2,000"):
        parse("+".join(["x"] * 1001))
    for text in ("(" * 51 + "x" + ")" * 51, "-" * 1000 + "x", "x^" * 500 + "x"):
        with pytest.raises(InputError, match="50 levels"):
            parse(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x > 1 and x < 2 or x < 0", 1),
        ("not x > 1 or not 3", 0),
        ("7 % 4 * x", 4.5),
        ("-7 % 4", 1),
        ("sign(-x) + ceil(x)", 1),
    ],
)
def test_the_words(text, value):
    assert parse(text)(np.array(1.5)) == value
