"""The errors and the weak order of each system whose true value is known."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import gpusticky
from bench.size import Size
from gpusticky.output.layout import Table
from tests.known import SYSTEMS
from tests.schemes.test_systems import EXPECTED

STEPS = (16, 32, 64, 128)


def measure(size: Size) -> Iterator[Table]:
    rows = []
    for name, (options, true) in size.cases(list(SYSTEMS.items()), tiny=2):
        observable = EXPECTED[name][0]
        with warnings.catch_warnings(action="ignore"):
            found = gpusticky.sweep(
                **options,
                observable=observable,
                h=[1 / each for each in STEPS],
                paths=size.pick(tiny=2**10, quick=2**20, full=2**23),
                growth=1.5,
                true_value=true[observable],
            )
        (study,) = found.studies
        errors = [f"{study.error[0]:+.2g}", f"{study.error[-1]:+.2g}", f"{study.stderr[-1]:.1g}"]
        rows.append([name, found.scheme, observable, *errors, str(study.slope or "-")])
    yield Table(["system", "scheme", "observable", "error at 1/16", "at 1/128", "its stderr", "order [95%]"], rows)
