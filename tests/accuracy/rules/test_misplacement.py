"""Rounding in the place where a path ends."""

from gpusticky.accuracy.rules.misplacement import misplacement
from tests.accuracy.evidence import PLANE, piloted

EXIT = {"state": PLANE, "stop": "x^2 + y^2 > 1", "time": "inf"}


def test_it_counts_only_for_an_outcome_that_is_all_but_certain():
    (finding,) = misplacement(piloted(EXIT | {"observable": "x^2 + y^2"}))
    assert 1e-5 < finding.roughness.misplacement < 1e-4
    assert not list(misplacement(piloted(EXIT | {"observable": "x"})))
