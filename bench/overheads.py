"""What surrounds the sampling: start-up, builds, memory, the solvers, a curve's stops and the record."""

from __future__ import annotations

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import gpusticky
from bench.size import Size
from bench.systems import ring
from gpusticky.output.layout import Table
from gpusticky.studies.runs.session import Session

# A forked child's peak starts at its parent's size, so a small process stands between.
_PEAK = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1).ru_maxrss)"
_FROM_JSON = (
    "import gpusticky as g, json, sys; g.estimate(g.Problem(**json.loads(sys.argv[1])), paths=99, backend='cpu')"
)


def python(*arguments: str, **variables: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, env=os.environ | variables).stdout


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(*calls: Callable[[], object], rounds: int) -> list[float]:
    """The best time of each."""
    return [min(times) for times in zip(*([seconds(call) for call in calls] for _ in range(rounds)), strict=True)]


def megabytes(*arguments: str, **variables: str) -> float:
    command = (sys.executable, "-m", "gpusticky", *arguments, "--backend", "cpu", "--h", "1/4")
    python(*command[1:], "--paths", "1e3", **variables)  # the compiler's memory is not the run's
    return int(python("-c", _PEAK, *command, **variables).split()[-1]) / 1024


def cold_build(options: dict[str, Any], **variables: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        variables["GPUSTICKY_CACHE_DIR"] = folder
        cold, warm = (seconds(lambda: python("-c", _FROM_JSON, json.dumps(options), **variables)) for _ in "12")
    return cold - warm


def _recording_share(paths: int) -> tuple[float, float]:
    spent, save = [], Session.save
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Session, "save", lambda *a, **k: spent.append(seconds(lambda: save(*a, **k)))),
    ):
        whole = seconds(lambda: gpusticky.density("sbm-1", bins=100_000, paths=paths, out=folder))
    return sum(spent), whole


def _pair(label: str, first: float, second: float, unit: str) -> list[str]:
    return [label, f"{first:.3g} {unit} / {second:.3g} {unit}", f"{first / second:.2f}"]


def measure(size: Size) -> Iterator[Table]:
    starts = in_turns(
        lambda: python("-m", "gpusticky", "--help"),
        lambda: python("-c", "import numpy, typer"),
        rounds=size.pick(tiny=1, quick=7, full=7),
    )
    rows = [_pair("--help / importing NumPy and Typer", starts[0], starts[1], "s")]
    many = size.pick(tiny="2e6", quick="1e8", full="1e9")
    for command in (("estimate",), ("curve", "--at", "0.25,0.5,1")):
        large, small = (megabytes(*command, "--paths", paths) for paths in (many, "1e6"))
        rows.append(_pair(f"peak memory of {command[0]}, {many} / 1e6 paths", large, small, "MB"))
    timed_paths = size.pick(tiny=2**14, quick=2**21, full=2**21)
    curve, single = in_turns(
        lambda: gpusticky.curve("diffusion-a", observable=["x", "x == 0"], paths=timed_paths),
        lambda: gpusticky.estimate("diffusion-a", paths=timed_paths),
        rounds=3,
    )
    rows.append(_pair("a curve of 64 times and 2 observables / estimate", curve, single, "s"))
    recorded_paths = size.pick(tiny=10**4, quick=10**7, full=3 * 10**7)
    rows.append(_pair("recording / the whole run, with 1e5 bins", *_recording_share(recorded_paths), "s"))

    options = {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4}
    fresh = (options | {"kappa": 4 + k / 100, "sigma": f"{0.5 + k / 1000}+x"} for k in itertools.count())
    preset, new, made = in_turns(
        lambda: gpusticky.reference("diffusion-a"),
        lambda: gpusticky.reference(**next(fresh)),
        lambda: gpusticky.Problem(**next(fresh)),
        rounds=30,
    )
    rows += [
        ["reference of diffusion-a", f"{1e3 * preset:.1f} ms", ""],
        ["the same with new numbers each time", f"{1e3 * new:.1f} ms", ""],
        ["of which making the Problem", f"{1e3 * made:.1f} ms", ""],
        ["cold CPU build of diffusion-a", f"{cold_build(options):.1f} s", ""],
        ["of 64 coupled components", f"{cold_build(ring(64, 0.5).to_dict()):.1f} s", ""],
    ]
    yield Table(["overhead", "measured", "ratio"], rows)
