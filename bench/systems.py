"""Systems on one core: two beside their peers, and many components beside one."""

from __future__ import annotations

from collections.abc import Iterator

import gpusticky
from bench.peers import CASES
from bench.size import Size
from bench.system_peers import PEERS
from bench.timing import STEPS, ours, rates, theirs
from gpusticky.output.layout import Table
from tests.known import SYSTEMS


def ring(size: int, coupling: float) -> gpusticky.Problem:
    """Each component is drawn toward the one before. The first is `sbm-1`."""
    walls = {"lower": 0, "upper": 2, "kappa": 1}
    drifts = [f"{coupling}*(x{i - 1} - x{i})" if i and coupling else 0 for i in range(size)]
    return gpusticky.Problem(
        state={f"x{i}": walls | {"drift": drift} for i, drift in enumerate(drifts)}, observable="x0"
    )


def pair(name: str) -> gpusticky.Problem:
    return gpusticky.Problem(**SYSTEMS[name].options, observable="x*y")


def measure(size: Size) -> Iterator[Table]:
    paths = size.pick(tiny=2**17, quick=2 * 10**6, full=2 * 10**6)
    for name, peers in PEERS.items():
        mean = gpusticky.estimate(pair(name), h=1 / STEPS, paths=paths, seed=1).mean or 0.0
        found = rates({"cpu": ours(pair(name), mean), **{k: theirs(peer, mean) for k, peer in peers.items()}}, size)
        rows = [[label, f"{rate:.3g}", f"{found['cpu'] / rate:.2f}"] for label, rate in found.items()]
        yield Table([name, "steps a second", "cpu / it"], rows)

    shapes = {"8 independent": (8, 0), "8 coupled": (8, 0.5), "64 coupled": (64, 0.5)}
    mean = CASES["sbm-1"].mean
    found = rates({"sbm-1": ours("sbm-1", mean), **{k: ours(ring(*each), mean) for k, each in shapes.items()}}, size)
    found |= {label: found[label] * count for label, (count, _) in shapes.items()}
    rows = [[label, f"{rate:.3g}", f"{rate / found['sbm-1']:.2f}"] for label, rate in found.items()]
    yield Table(["components", "component-steps a second", "to sbm-1"], rows)
