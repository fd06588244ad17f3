"""Runs the benchmarks named, or all of them."""

from __future__ import annotations

import argparse
import importlib
import platform
import re
from pathlib import Path

from gpusticky.backends.compiler import find_compiler

PARTS = (
    "kernels",
    "systems",
    "walls",
    "particles",
    "models",
    "sass",
    "overheads",
    "host",
    "cluster",
    "commit",
    "accuracy",
    "coupling",
    "coverage",
    "orders",
    "euler",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="shorter and noisier runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    compiler = find_compiler()
    print(f"{model[1] if model else platform.machine()}; {compiler.simd}; {compiler.version}")
    for part in arguments.parts or PARTS:
        for table in importlib.import_module(f"bench.{part}").measure(arguments.quick):
            print(f"\n{table.text()}", flush=True)


if __name__ == "__main__":
    main()
