"""Trees, NumPy and C++ find each named value at the same place."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pytest

from gpusticky.backends.compiler import build, find_compiler
from gpusticky.stepping.routines.packing import Packed, cpp_settings


@dataclass(frozen=True)
class Part(Packed):
    rate: float
    normal: Annotated[Sequence[float], "N"]


@dataclass(frozen=True)
class Base(Packed):
    place: Annotated[Sequence[float], "N"]


@dataclass(frozen=True)
class Whole(Base):
    nothing: Annotated[Sequence[float], "NONE"]
    parts: Annotated[Sequence[Part], "M"]
    last: float


SIZES = {"N": 2, "M": 3, "NONE": 0}
WHOLE = Whole(place=[0, 1], nothing=[], parts=[Part(2, [3, 4]), Part(5, [6, 7]), Part(8, [9, 10])], last=11)


def test_values_lie_in_the_order_of_their_fields():
    assert WHOLE.flat(SIZES) == list(range(12))
    assert Whole.size(SIZES) == 12
    assert Whole.from_flat(range(12), SIZES) == WHOLE


def test_a_list_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="place has 3 entries, but N is 2"):
        replace(WHOLE, place=[0, 1, 2]).flat(SIZES)


def test_numpy_reads_by_name():
    columns = np.array([range(12), range(100, 112)])
    read = Whole.read_arrays(columns, SIZES)
    assert read.place.tolist() == [[0, 1], [100, 101]]
    assert read.nothing.shape == (2, 0)
    assert read.parts.rate.tolist() == [[2, 5, 8], [102, 105, 108]]
    assert read.parts.normal[1, 2].tolist() == [109, 110]
    assert read.last.tolist() == [11, 111]


def test_numpy_writes_by_name():
    written = Part.write_arrays(np.float32, normal=np.array([[3, 4], [5, 6]]), rate=np.array([True, False]))
    assert np.array(written).tolist() == [[1, 0], [3, 5], [4, 6]]
    assert written[0].dtype == np.float32


def test_cpp_reads_by_name():
    source = f"#define INLINE inline\nstruct Sizes {{\n{cpp_settings(SIZES)}}};\n{Part.cpp()}{Whole.cpp()}"
    source += """extern "C" void pick(const double* values, double* out) {
        const Whole<Sizes, const double> in{values};
        out[0] = in.place(1);
        out[1] = in.parts(1).rate();
        out[2] = in.parts(2).normal()[0];
        out[3] = in.last();
        out[4] = in.SIZE;
    }"""
    values = np.array(WHOLE.flat(SIZES), float)
    out = np.zeros(5)
    build(source, find_compiler()).pick(ctypes.c_void_p(values.ctypes.data), ctypes.c_void_p(out.ctypes.data))
    assert out.tolist() == [WHOLE.place[1], WHOLE.parts[1].rate, WHOLE.parts[2].normal[0], WHOLE.last, 12]
