"""Runs the benchmarks named, or all of them."""

from __future__ import annotations

import argparse
import importlib
import platform
import re
from pathlib import Path

from bench.history import MissingCommit
from bench.size import Size
from gpusticky.backends.compiler import find_compiler

PARTS = (
    "kernels",
    "systems",
    "walls",
    "particles",
    "models",
    "stepping",
    "sass",
    "overheads",
    "host",
    "cluster",
    "commit",
    "accuracy",
    "features",
    "coupling",
    "coverage",
    "orders",
    "euler",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument(
        "--size",
        choices=[size.value for size in Size],
        default=Size.FULL.value,
        help="quick is shorter and noisier; tiny only shows that each part runs",
    )
    parser.add_argument("--quick", dest="size", action="store_const", const=Size.QUICK.value, help="--size quick")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    compiler = find_compiler()
    print(f"{model[1] if model else platform.machine()}; {compiler.simd}; {compiler.version}")
    size = Size(arguments.size)
    if size is Size.TINY:
        print("At the tiny size the figures mean nothing.")
    for part in arguments.parts or PARTS:
        print(f"\n{part}", flush=True)
        try:
            for table in importlib.import_module(f"bench.{part}").measure(size):
                print(f"\n{table.text()}", flush=True)
        except MissingCommit as missing:
            print(f"\n{missing}", flush=True)


if __name__ == "__main__":
    main()
