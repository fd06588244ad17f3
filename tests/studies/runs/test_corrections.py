"""Resuming a folder whose paths release 0.3 may have stepped wrongly."""

import pytest

import gpusticky
from gpusticky import StickyWarning
from gpusticky.engine import record

RUN = {"x0": 0.5, "h": 1 / 16, "backend": "numpy", "out": "run"}


def write_as_release(monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(record, "__version__", "0.3.0")
        gpusticky.estimate(**options, **RUN, paths=200)


def test_a_corrected_problem_warns_each_time(monkeypatch):
    write_as_release(monkeypatch, observable="highest(x)")
    for paths in (400, 600):
        with pytest.warns(StickyWarning, match="Release 0.3 drew"):
            gpusticky.estimate(observable="highest(x)", **RUN, paths=paths)


def test_another_problem_does_not(monkeypatch):
    write_as_release(monkeypatch, stop="x >= 1.5")
    assert not gpusticky.estimate(stop="x >= 1.5", **RUN, paths=400).warnings
