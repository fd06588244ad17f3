"""What an extreme or a table adds to the cost of a step of `diffusion-a`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import gpusticky
from bench.kernels import preset
from bench.overheads import in_turns
from bench.size import Size
from bench.timing import STEPS, on_cores, unsolved
from gpusticky.output.layout import Table


def _tabled(rows: int) -> dict[str, Any]:
    x = np.linspace(0, 4, rows)
    return {"drift": "2 + sin(x) + extra(x)", "table": {"extra": {"x": x, "y": 1e-3 * np.cos(x)}}}


def measure(size: Size) -> Iterator[Table]:
    cases = {
        "uniform": ("uniform", {}),
        "uniform, a table of 9 rows": ("uniform", _tabled(9)),
        "bridge": ("bridge", {}),
        "bridge, highest(x)": ("bridge", {"observable": "highest(x)"}),
        "bridge, a table of 9 rows": ("bridge", _tabled(9)),
        "bridge, a table of 4097 rows": ("bridge", _tabled(4097)),
    }
    paths = size.pick(tiny=2**8, quick=2**17, full=2**18)
    run = partial(gpusticky.estimate, h=1 / STEPS, paths=paths, backend="cpu", threads=1)
    calls = [partial(run, preset("diffusion-a").replace(**more), scheme=scheme) for scheme, more in cases.values()]
    with on_cores(1), unsolved():
        taken = dict(zip(cases, in_turns(*calls, rounds=3), strict=True))
    rows = [
        [label, f"{paths * STEPS / taken[label]:.2g}", f"{taken[label] / taken[scheme]:.2f}"]
        for label, (scheme, _) in cases.items()
    ]
    yield Table(["diffusion-a, one core", "steps a second", "cost, beside the plain step"], rows)
