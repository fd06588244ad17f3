"""Prints the chain-steps a second of HOOMD-blue's Brownian integrator. Run it with a Python that has HOOMD-blue.

Arguments: the step, and the start as JSON. The chains share one box, and lie too far apart to meet.
"""

from __future__ import annotations

import itertools
import json
import sys
import time

import hoomd
import numpy as np

RANGE, DEPTH, SIDE, SPACING = 60.0, 5.022, 5, 7.0


def rate(h: float, start: np.ndarray, buffer: float) -> float:
    count, chains = len(start), SIDE**3
    centres = (np.array(list(itertools.product(range(SIDE), repeat=3))) - (SIDE - 1) / 2) * SPACING
    snapshot = hoomd.Snapshot()
    snapshot.configuration.box = [SIDE * SPACING] * 3 + [0] * 3
    snapshot.particles.N, snapshot.particles.types = count * chains, ["A"]
    snapshot.particles.position[:] = (centres[:, None] + start - start.mean(axis=0)).reshape(-1, 3)
    snapshot.bonds.N, snapshot.bonds.types = (count - 1) * chains, ["link"]
    snapshot.bonds.group[:] = [(i, i + 1) for i in range(count * chains) if (i + 1) % count]
    simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
    simulation.create_state_from_snapshot(snapshot)
    well = hoomd.md.pair.Morse(hoomd.md.nlist.Tree(buffer, exclusions=("bond",)), default_r_cut=1.2)
    well.params[("A", "A")] = {"D0": DEPTH, "alpha": RANGE, "r0": 1.0}
    link = hoomd.md.bond.Harmonic()
    link.params["link"] = {"k": 2 * DEPTH * RANGE**2, "r0": 1.0}
    method = hoomd.md.methods.Brownian(hoomd.filter.All(), kT=1.0)
    simulation.operations.integrator = hoomd.md.Integrator(h, methods=[method], forces=[well, link])
    simulation.run(1000)
    began = time.perf_counter()
    simulation.run(10_000)
    return 10_000 * chains / (time.perf_counter() - began)


if __name__ == "__main__":
    print(max(rate(float(sys.argv[1]), np.array(json.loads(sys.argv[2])), buffer) for buffer in (0.2, 0.4, 0.8)))
