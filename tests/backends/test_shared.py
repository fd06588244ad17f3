"""What C++ and Python share is declared in Python alone."""

import re
from pathlib import Path

import pytest

from gpusticky.backends.shared import CONSTANTS, ENUMS, STRUCTS, shared_declarations

KERNELS = Path(__file__).parents[2] / "kernels"
TYPES = {declared.__name__ for declared in (*ENUMS, *STRUCTS)}


def code_of_file(path):
    """Without its comments."""
    return re.sub(r"//.*", "", path.read_text("utf-8"))


def names_defined_in(code):
    names = set(re.findall(r"(?:#define|struct|enum|using)\s+(\w+)", code))
    names.update(re.findall(r"(\w+)\s*=(?!=)", code))
    for members in re.findall(r"enum[\w\s:]*\{([^}]*)\}", code):
        names.update(re.findall(r"\w+", members))
    return names


def declared_names():
    names = TYPES | set(CONSTANTS)
    for enum in ENUMS:
        names.update(enum.__members__)
    return names


def test_each_declared_name_is_written_as_cpp():
    assert declared_names() <= names_defined_in(shared_declarations())


@pytest.mark.parametrize("name", sorted(path.name for path in KERNELS.iterdir()))
def test_no_header_defines_a_name_that_python_declares(name):
    assert not names_defined_in(code_of_file(KERNELS / name)) & declared_names()


def test_each_shared_constant_is_used():
    words = set()
    for path in KERNELS.iterdir():
        words.update(re.findall(r"\w+", code_of_file(path)))
    assert set(CONSTANTS) <= words


def test_numbers_keep_their_value_and_their_type():
    text = shared_declarations()
    assert "constexpr double LEAST_GAP = 1e-30;" in text
    assert "constexpr int MOST_ROUNDS = 40;" in text
    assert "constexpr unsigned FIRST_OPENING_BLOCK = 0xffffffbfu;" in text
