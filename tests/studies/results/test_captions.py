"""What a caption says that a wall does."""

import pytest

from gpusticky import Problem
from gpusticky.studies.results.captions import in_sentences

DISC = {"state": {"x": {}, "y": {}}, "wall": {"rim": {"inside": "x^2 + y^2 < 1"}}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (DISC, "a path is reflected there."),
        (DISC | {"stop": "rim"}, "a path stops there."),
        (DISC | {"stop": "x^2 + y^2 >= 1"}, "a path stops there."),
        (DISC | {"stop": "rim and x > 0"}, "a path is reflected there, unless it stops."),
        (DISC | {"stop": "x > 0.5"}, "a path is reflected there."),
        ({"x0": 1, "kappa": 0, "upper": 2, "stop": "x == 0"}, "stops at 0, and is reflected at 2."),
        ({"x0": 1, "kappa": 0, "upper": 2, "stop": "x >= 2"}, "is reflected at 0, and stops at 2."),
        ({"x0": 1, "kappa": 0, "lower": "t/2", "stop": "x <= t/2"}, "stops at t/2."),
    ],
)
def test_a_wall_that_stops_paths_is_said_to(keys, words):
    assert words in in_sentences(Problem(**keys), observable=False)
