"""Problem files, in the forms that editors save."""

from pathlib import Path

import pytest

import gpusticky
from gpusticky import InputError, Problem

CLEAN = 'drift = "a - x"\nkappa = 2\nupper = 3\nupper-kappa = 0.5\nh = "1/16"\npaths = 1000\n[param]\na = 0.25\n'
SAME = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "legacy comment": f"# café, 5 µm\n{CLEAN}".encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "keys": CLEAN.replace("upper-kappa", "upper_kappa").replace("\nkappa", "\nKappa").encode(),
    "quoted numbers": CLEAN.replace("= 2", '= "2"').replace("1000", '"1e3"').replace("0.25", '"1/4"').encode(),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_result(form):
    Path("p.toml").write_bytes(SAME[form])
    wanted = gpusticky.estimate(
        drift="0.25 - x", kappa=2, upper=3, upper_kappa=0.5, h=1 / 16, paths=1000, backend="numpy"
    )
    assert gpusticky.estimate("p.toml", backend="numpy").mean == wanted.mean


def test_options_override_the_file(cli):
    Path("p.toml").write_text(CLEAN)
    found = cli("reference", "p.toml", "--param", "a=1", "--upper", 4, "--json").json
    assert Problem(**found["problem"]) == Problem(drift="a - x", kappa=2, upper=4, upper_kappa=0.5, param={"a": 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kapa = 1", "Did you mean kappa?"),
        ("kappa = 1\nKappa = 2", "twice"),
        ("h = 1/128", "quotes"),
        ("kappa = nan", "finite"),
        ("kappa = true", "finite"),
        ("[param]\nkappa = 3", "move it above"),
        ('scheduler = "tcp://127.0.0.1:1"', "unknown key"),
        ("", "sets nothing"),
        pytest.param("#" * 1_000_001, "1 MB", id="too large"),
    ],
)
def test_a_faulty_file_is_refused(text, cause):
    Path("p.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        gpusticky.estimate("p.toml")
