"""Two one-thread Dask workers on this machine against two local threads."""

from __future__ import annotations

from collections.abc import Iterator

from distributed import Client, LocalCluster

import gpusticky
from bench.size import Size
from gpusticky.output.layout import Table


def measure(size: Size) -> Iterator[Table]:
    def run(paths: int, **where: object) -> gpusticky.Estimate:
        return gpusticky.estimate("sbm-1", h=1 / 1024, paths=paths, backend="cpu", **where)  # type: ignore[arg-type]

    seconds = size.pick(tiny=0.3, quick=5, full=60)
    paths = int(seconds * run(10**6, threads=2).steps_per_second / 1024)
    local = run(paths, threads=2)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        spread = run(paths, scheduler=client)
    if abs((spread.mean or 0.0) - (local.mean or 1.0)) > 1e-12:
        raise SystemExit(f"The cluster gives {spread.mean}, not {local.mean}.")
    rates = spread.steps_per_second, local.steps_per_second
    row = ["two workers / two threads", "{:.3g} / {:.3g}".format(*rates), f"{rates[0] / rates[1]:.2f}"]
    yield Table(["Dask", "steps a second", "ratio"], [row])
