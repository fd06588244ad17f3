"""Start-up, a cold build, and memory: each in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from gpusticky.output.layout import Table

_ESTIMATE = ("-m", "gpusticky", "estimate", "--backend", "cpu")
# A forked child's peak starts at its parent's size, so a small process stands between.
_PEAK = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1).ru_maxrss)"


def _seconds(*arguments: str, **variables: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env={**os.environ, **variables})
    return time.perf_counter() - start


def _megabytes(paths: str) -> float:
    command = [sys.executable, "-c", _PEAK, sys.executable, *_ESTIMATE, "--h", "1/4", "--paths", paths]
    return int(subprocess.check_output(command).split()[-1]) / 1024


def measure(quick: bool) -> Iterator[Table]:
    turns = [(_seconds("-m", "gpusticky", "--help"), _seconds("-c", "import numpy, typer")) for _ in range(7)]
    ours, floor = map(min, zip(*turns, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (_seconds(*_ESTIMATE, "diffusion-a", "--paths", "100", GPUSTICKY_CACHE_DIR=folder) for _ in "12")
    many = "1e8" if quick else "1e9"
    _megabytes("1e3")  # the compiler's memory is not the run's
    small, large = _megabytes("1e6"), _megabytes(many)
    rows = [
        ["--help / importing NumPy and Typer", f"{ours:.2f} s / {floor:.2f} s", f"{ours / floor:.2f}"],
        [f"peak memory, {many} / 1e6 paths", f"{large:.0f} MB / {small:.0f} MB", f"{large / small:.2f}"],
        ["cold CPU build of diffusion-a", f"{cold - warm:.1f} s", ""],
    ]
    yield Table(["overhead", "measured", "ratio"], rows)
