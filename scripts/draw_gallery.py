"""Runs each command of `docs/gallery.md` that draws, and puts its picture in `docs/figures/`.

Give names, as in `membrane chain`, to draw only those pictures.
"""

from __future__ import annotations

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpusticky
from gpusticky.model.problem import model_of
from gpusticky.output.marks import colour
from gpusticky.studies.results.spheres import centred, draw_cluster

ROOT = Path(__file__).parents[1]


def draw_overview() -> None:
    """The README's picture: a path that sticks, a sticky disc, and a folded chain."""
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    line, disc, chain = figure.subplots(1, 3, width_ratios=[1.6, 1, 1.9])
    found = gpusticky.paths(drift="0.5 - x", kappa=0.5, time=4, h=1 / 512, paths=1, seed=3)
    line.plot(found.t, found.x[0], lw=0.7, color=colour(0), label="free")
    line.plot(found.t, np.where(found.x[0] == 0, 0, np.nan), lw=4, color=colour(1), label="stuck")
    line.set(xlabel="time $t$", ylabel="$X$", title="A path that sticks")
    line.legend(frameon=False)

    found = gpusticky.paths(ROOT / "examples" / "membrane.toml", paths=1, seed=1)
    angles = np.linspace(0, 2 * np.pi, 200)
    disc.plot(np.cos(angles), np.sin(angles), color="grey", lw=1)
    disc.plot(*found.x[0].T, lw=0.5, color=colour(0))
    disc.plot(*np.where(found.on_walls[0], found.x[0], np.nan).T, lw=4, color=colour(1))
    disc.set(aspect="equal", title="A sticky disc")
    disc.set_axis_off()

    problem = gpusticky.Problem(particles={"count": 6, "links": "chain", "kappa": 2}, time=4)
    found, particles = gpusticky.paths(problem, h=0.004, paths=1), model_of(problem).process.particles
    bonds = found.on_walls[0].sum(axis=1)
    for place, count in enumerate((5, 8, 12)):
        frame, inset = int(np.argmax(bonds >= count)), chain.inset_axes((place / 3, 0.1, 1 / 3, 0.8))
        draw_cluster(
            inset,
            centred(found.x[0, frame], particles),
            found.on_walls[0, frame],
            particles,
            2.6 if count == 5 else 1.7,
        )
        inset.text(0.5, 0, f"{bonds[frame]} bonds", transform=inset.transAxes, ha="center", va="top")
    chain.set_title("A chain of six spheres that folds")
    chain.set_axis_off()
    figure.savefig(ROOT / "docs" / "figures" / "overview.png", dpi=150)


def main(names: list[str]) -> None:
    if "overview" in names or not names:
        draw_overview()
    page = (ROOT / "docs" / "gallery.md").read_text()
    for command, name in re.findall(r"^(gpusticky .*) --plot (\w+)\.png$", page, re.M):
        if name in names or not names:
            print(command, flush=True)
            words = [sys.executable, "-m", *shlex.split(command), "--plot", f"docs/figures/{name}.png"]
            subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    main(sys.argv[1:])
