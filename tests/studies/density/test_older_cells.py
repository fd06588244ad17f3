"""A density in a folder whose paths release 0.3 counted, with no atom for those that outlast T."""

import importlib

import numpy as np
import pytest

import gpusticky
from gpusticky import StickyWarning
from gpusticky.backends import binning
from gpusticky.engine import record

RUN = {"x0": 1, "kappa": 0, "stop": "x == 0", "h": 1 / 16, "bins": 4, "backend": "numpy"}


def as_release_counted(monkeypatch, **options):
    """With --range 0,0.5, the paths that outlast T lie above the bins."""
    with monkeypatch.context() as patch:
        patch.setattr(record, "__version__", "0.3.0")
        patch.setattr(binning, "has_atom_at_end", lambda process, tree: False)
        gpusticky.density(**RUN | options, paths=200, out="run")


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    for module in ("gpusticky.studies.runs.session", "gpusticky.studies.report"):
        monkeypatch.setattr(importlib.import_module(module), "write_folder", lambda *_, **__: [])


def test_a_report_shows_no_atom_that_was_not_counted(monkeypatch):
    options = {"of": "t", "range": (0, 0.5)}
    as_release_counted(monkeypatch, **options)
    found = gpusticky.report("run")
    fresh = gpusticky.density(**RUN | options, paths=200)
    assert "not stopped" in str(fresh) and "not stopped" not in str(found)
    assert found.atom_places == [[None, None]]
    assert found.outside == pytest.approx(fresh.outside + fresh.atom_at_upper)


@pytest.mark.parametrize("options", [{"of": "t", "range": (0, 0.5)}, {"of": "t,x", "range": (0, 0.5, 0, 9)}])
def test_paths_that_are_added_are_counted_alike_with_a_warning(monkeypatch, options):
    as_release_counted(monkeypatch, **options)
    for paths in (400, 600):
        with pytest.warns(StickyWarning, match="Release 0.3 counted"):
            gpusticky.density(**RUN | options, paths=paths, out="run")
    with pytest.warns(StickyWarning, match="Release 0.3 counted"):
        found = gpusticky.report("run")
    fresh = gpusticky.density(**RUN | options, paths=600)
    assert found.atom_places[0][1] is None
    assert found.atom_at_upper == 0
    assert found.outside == pytest.approx(fresh.outside + fresh.atom_at_upper)
    np.testing.assert_allclose(found.density, fresh.density)


def test_cells_that_have_not_changed_get_no_warning(monkeypatch):
    as_release_counted(monkeypatch, range=(0, 9))
    assert not gpusticky.density(**RUN, range=(0, 9), paths=400, out="run").warnings
