"""The result of `density`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.backends.binning import has_atom_at_end
from gpusticky.expressions.operations import Array
from gpusticky.model.domain import UPPER
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.steps import fraction
from gpusticky.output.files import Row
from gpusticky.output.layout import Page, Table, count, number
from gpusticky.output.marks import Axes
from gpusticky.studies.density.figure import draw_law, whole_figure
from gpusticky.studies.density.tables import bin_rows, chance_table, joint_rows
from gpusticky.studies.density.values import AlongWall, Binned, Chance, Joint, WallMass
from gpusticky.studies.density.wall_lines import WallLine, wall_lines
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe
from gpusticky.studies.results.result import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Density(Sampled):
    """The law of the first expression in `of`. With two, `joint` has their joint law.

    The atoms are weighted by θ, and `density` is the rest. Its standard errors are binomial, a bound. An expression
    has its atoms at `atom_places`, where all its components are on their lower walls, or upper. `walls` has the mass
    on every wall of the process. `counts` and `counts_at_walls` are the plain numbers of paths in each bin and exactly
    on each atom. `layers` are the widths of the boundary layers, within which a bin has an error of its own.

    The time of a stop has its upper atom at T, for the paths that have not stopped. The bins, the atoms and `outside`
    add up to 1, together with those of `along_walls` that are not `in_density`.
    """

    _command = _picture = "density"
    problem: Problem
    of: list[str]
    h: float
    steps: int
    paths: int
    edges: Array
    density: Array
    stderr: Array
    atom_at_zero: float
    atom_at_upper: float
    atom_stderr: tuple[float, float]
    atom_places: list[list[float | None]]
    outside: float
    counts: Array
    counts_at_walls: tuple[int, int]
    layers: tuple[float, float]
    walls: list[WallMass]
    along_walls: list[AlongWall]
    joint: Joint | None
    reference: Binned | None
    stationary: Binned | None

    @property
    def _sampled(self) -> Binned:
        return Binned(self.edges, self.density, self.atom_at_zero, self.atom_at_upper, self.outside)

    @property
    def _apart(self) -> list[AlongWall]:
        return [wall for wall in self.along_walls if not wall.in_density]

    @property
    def _has_atom_at_end(self) -> bool:
        """Whether the upper atom is of the paths that outlast T."""
        if self.atom_places[0][UPPER] is None:
            return False
        tree = insides(self.problem).builder.tree(self.of[0], "--of", of_path=True)
        return has_atom_at_end(model_of(self.problem).process, tree)

    @property
    def _solved(self) -> dict[str, Binned]:
        laws = {}
        if self.reference:
            laws["reference"] = self.reference
        if self.stationary:
            laws["stationary"] = self.stationary
        return laws

    @property
    def _wall_chances(self) -> list[Chance]:
        return [Chance(wall.name, wall.mass, wall.stderr) for wall in self.walls]

    @property
    def _corner_chances(self) -> list[Chance]:
        """That both expressions are on a wall, for each corner that a path ended in."""
        if self.joint is None:
            return []
        chances = []
        for sides, mass in np.ndenumerate(self.joint.corners):
            if not mass > 0:
                continue
            tests = []
            for name, places, side in zip(self.of, self.atom_places, sides, strict=True):
                tests.append(f"{name} = {places[side]:g}")
            stderr = abs(mass * (1 - mass) / self.paths) ** 0.5
            chances.append(Chance(" and ".join(tests), float(mass), float(stderr)))
        return chances

    @property
    def _is_plane(self) -> bool:
        """Whether the two expressions are the two components, so that named walls can be drawn."""
        components = list(self.problem.state or ())
        return bool(self.problem.wall) and self.of == components and len(self.of) == 2

    @cached_property
    def _lines(self) -> list[WallLine]:
        if self.joint and self._is_plane:
            return wall_lines(model_of(self.problem).process, self.joint, self.along_walls, self.paths)
        return []

    def _page(self) -> Page:
        run = f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}"
        page = Page([describe(self.problem, observable=False), f"{run}, in {self.density.size:,} bins"])
        page.append(chance_table(self))

        chances = self._wall_chances + self._corner_chances
        if chances and (self.problem.state or self.along_walls):
            rows = [[chance.label, f"{chance.value:.6f}", number(chance.stderr, ".1e")] for chance in chances]
            page += ["", Table(["chance of", "sampled", "stderr"], rows)]

        if self.joint:
            page.append(f"The joint law of {' and '.join(self.of)} is in the plot, the JSON and the CSV.")
        if self.stationary:
            page.append(f"The stationary law is good to {self.stationary.error:.0e}.")
        elif self.reference:
            page.append(
                "No stationary density was found: a wall absorbs, time enters, or the tail does not clearly die away."
            )
        return page

    def _draw(self, axes: Axes) -> None:
        draw_law(axes, self)

    def _figure(self) -> Figure:
        return whole_figure(self)

    def _caption(self) -> str:
        sentences = [
            "This is the law at the end",
            f"It is from {count(self.paths)} paths at h = {fraction(self.h)}",
            in_sentences(self.problem, observable=False),
        ]
        if self.walls or not self.joint:
            sentences.append("Bars are 95% intervals")
        return self._captioned(*sentences)

    def _tables(self) -> dict[str, Iterable[Row]]:
        tables: dict[str, Iterable[Row]] = {"results": bin_rows(self)}
        if self.joint:
            tables["joint"] = joint_rows(self, self.joint)
        return tables
