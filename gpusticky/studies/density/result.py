"""The result, and its tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.backends.binning import has_atom_at_end
from gpusticky.expressions.operations import Array
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.steps import fraction
from gpusticky.output.files import Row
from gpusticky.output.layout import Page, Table, count, number
from gpusticky.output.marks import Axes
from gpusticky.studies.density.figure import draw_along_walls, draw_density, draw_joint, draw_masses
from gpusticky.studies.density.values import AlongWall, Binned, Joint, WallMass
from gpusticky.studies.density.wall_lines import WallLine, draw_along_lines, draw_walls_on_map, wall_lines
from gpusticky.studies.results.captions import in_sentences
from gpusticky.studies.results.describe import describe
from gpusticky.studies.results.result import Sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 10  # of bins in a table
_DRAWN_WALLS = 8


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
        if self.atom_places[0][1] is None:
            return False
        tree = insides(self.problem).builder.tree(self.of[0], "--of", of_path=True)
        return has_atom_at_end(model_of(self.problem).process, tree)

    @property
    def _solved(self) -> dict[str, Binned]:
        return {name: law for name, law in (("reference", self.reference), ("stationary", self.stationary)) if law}

    def _page(self) -> Page:
        size = (
            f"{count(self.paths)} paths of {self.steps:,} steps, h = {fraction(self.h)}, in {self.density.size:,} bins"
        )
        page = Page([describe(self.problem, observable=False), size, self._chances()])
        masses = [[wall.name, f"{wall.mass:.6f}", number(wall.stderr, ".1e")] for wall in self.walls]
        masses += [[label, f"{mass:.6f}", number(stderr, ".1e")] for label, mass, stderr in self._corners()]
        if masses and (self.problem.state or self.along_walls):
            page += ["", Table(["chance of", "sampled", "stderr"], masses)]
        if self.joint:
            page.append(f"The joint law of {' and '.join(self.of)} is in the plot, the JSON and the CSV.")
        if self.stationary:
            page.append(f"The stationary law is good to {self.stationary.error:.0e}.")
        elif self.reference:
            page.append(
                "No stationary density was found: a wall absorbs, time enters, or the tail does not clearly die away."
            )
        return page

    def _chances(self) -> Table:
        laws = [self._sampled, *self._solved.values()]
        widths = np.diff(self.edges)

        # By bins of the first expression.
        on_walls = sum((wall.mass.reshape(widths.size, -1).sum(axis=1) for wall in self._apart), np.zeros(widths.size))

        def row(label: str, chances: list[float], held: float = 0.0) -> list[str]:
            if self._apart:
                chances = [*chances, held]
            stderr = abs(chances[0] * (1 - chances[0]) / max(self.paths, 1)) ** 0.5
            return [label, f"{chances[0]:.6f}", f"{stderr:.1e}", *(f"{chance:.6f}" for chance in chances[1:])]

        lower, upper = self.atom_places[0]
        if lower is None:
            rows = []
        else:
            rows = [row(f"at {lower:.10g}", [law.atom_at_zero for law in laws])]
        for part in np.array_split(np.arange(widths.size), min(widths.size, _ROWS)):
            low, high = (
                np.round(self.edges[[part[0], part[-1] + 1]], 14 - int(np.log10(np.abs(self.edges).max()))) + 0.0
            )
            chances = [float(law.density[part] @ widths[part]) for law in laws]
            rows.append(row(f"{low:.10g} to {high:.10g}", chances, float(on_walls[part].sum())))
        if upper is not None:
            if self._has_atom_at_end:
                label = "not stopped by T"
            else:
                label = f"at {upper:.10g}"
            rows.append(row(label, [law.atom_at_upper for law in laws]))
        if max(law.outside for law in laws) > 5e-7:
            rows.append(row("elsewhere", [law.outside for law in laws]))
        if self._apart:
            return Table([f"chance of {self.of[0]} at T", "off the named walls", "stderr", "on them"], rows)
        return Table([f"chance of {self.of[0]} at T", "sampled", "stderr", *self._solved], rows)

    def _corners(self) -> Iterator[tuple[str, float, float]]:
        for sides, mass in np.ndenumerate(self.joint.corners) if self.joint else ():
            if mass > 0:
                label = " and ".join(f"{self.of[k]} = {self.atom_places[k][side]:g}" for k, side in enumerate(sides))
                yield label, float(mass), float(abs(mass * (1 - mass) / self.paths) ** 0.5)

    @property
    def _is_plane(self) -> bool:
        """Whether the two expressions are the two components, so that named walls can be drawn."""
        return bool(self.problem.wall) and self.of == list(self.problem.state or ()) and len(self.of) == 2

    @cached_property
    def _lines(self) -> list[WallLine]:
        if self.joint and self._is_plane:
            return wall_lines(model_of(self.problem).process, self.joint, self.along_walls, self.paths)
        return []

    def _draw(self, axes: Axes) -> None:
        if self.joint:
            is_whole = bool(self.along_walls) and not self._apart
            draw_joint(axes, self.joint, self.of, "density" if is_whole else "density off the walls")
            if self._is_plane:
                draw_walls_on_map(axes, self._lines)
        else:
            layers = list(zip(self.atom_places[0], self.layers, strict=True))
            # One wall's part of the density would only repeat it.
            if len(self.along_walls) > 1:
                walls = self.along_walls
            else:
                walls = self._apart
            draw_density(axes, self._sampled, self.stderr, self._solved, layers, self.of[0], walls)

    def _figure(self) -> Figure:
        from gpusticky.output.canvas import blank

        masses = [(wall.name, wall.mass, wall.stderr) for wall in self.walls[:_DRAWN_WALLS]]
        masses += self._corners()
        if self._has_atom_at_end:
            masses.append(("not stopped", self.atom_at_upper, self.atom_stderr[1]))
        along = [k for k in (0, 1) if self.joint and self.joint.wall_density[k].any()]
        has_lines = any(line.density is not None for line in self._lines)
        widths = [
            4.4 if self.joint else 6.0,
            *[3.0] * len(along),
            *[3.6] * has_lines,
            *[0.9 + 0.55 * len(masses)] * bool(masses),
        ]
        if len(widths) == 4:
            figure, panels = blank(2, 2, (8.4, 7.0))
        else:
            figure, panels = blank(1, len(widths), (sum(widths) + 0.6, 4.3), width_ratios=widths)
        self._draw(panels[0])
        for axes, k in zip(panels[1:], along, strict=False):
            assert self.joint is not None
            draw_along_walls(axes, self.joint, k, self.of, self.atom_places[k])
        if has_lines:
            draw_along_lines(panels[1 + len(along)], self._lines)
        if masses:
            sides = [int(wall.at != self.atom_places[0][0]) for wall in self.walls]
            solved = [[(law.atom_at_zero, law.atom_at_upper)[side] for side in sides] for law in self._solved.values()]
            draw_masses(panels[-1], masses, solved)
            if self._has_atom_at_end:
                panels[-1].set_ylabel("chance at the end")
        return figure

    def _caption(self) -> str:
        size = f"It is from {count(self.paths)} paths at h = {fraction(self.h)}"
        bars = "Bars are 95% intervals" * (bool(self.walls) or not self.joint)
        return self._captioned("This is the law at the end", size, in_sentences(self.problem, observable=False), bars)

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {"results": self._rows(), **({"joint": self._joint_rows(self.joint)} if self.joint else {})}

    def _rows(self) -> Iterator[Row]:
        header = ("kind", "low", "high", "count", "stderr", "sampled", "reference", "stationary")
        laws = (self._sampled, self.reference, self.stationary)
        blanks = [None] * self.density.size
        columns = [each.tolist() for each in (self.edges[:-1], self.edges[1:], self.counts, self.stderr)]
        columns += [law.density.tolist() if law else blanks for law in laws]
        rows = [("density", *values) for values in zip(*columns, strict=True)]
        for side, at in enumerate(self.atom_places[0]):
            if at is not None:
                atoms = (law and (law.atom_at_zero, law.atom_at_upper)[side] for law in laws)
                rows.append(("atom", at, at, self.counts_at_walls[side], self.atom_stderr[side], *atoms))
        for wall in () if self.joint else self.along_walls:
            parts = zip(
                columns[0], columns[1], blanks, wall.stderr.tolist(), wall.mass.tolist(), blanks, blanks, strict=True
            )
            rows += [(f"on {wall.name}", *values) for values in parts if values[4]]
        return ({**dict(zip(header, row, strict=True)), "partial": self.partial} for row in rows)

    def _joint_rows(self, joint: Joint) -> Iterator[Row]:
        """A stretch of no width is a wall."""

        def row(
            kind: str, first: Iterable[object], second: Iterable[object], value: float, stderr: float | None
        ) -> Row:
            ends = dict(zip(("low", "high", "second_low", "second_high"), (*first, *second), strict=True))
            return {"kind": kind, **ends, "sampled": value, "stderr": stderr, "partial": self.partial}

        edges = joint.edges.tolist()
        places = self.atom_places
        for (i, j), value in np.ndenumerate(joint.density):
            yield row("density", edges[0][i : i + 2], edges[1][j : j + 2], value, float(joint.stderr[i, j]))
        for (k, side, i), value in np.ndenumerate(joint.wall_density):
            if places[k][side] is not None:
                first, second = ([places[k][side]] * 2, edges[1 - k][i : i + 2])[:: 1 - 2 * k]
                yield row("wall", first, second, value, float(joint.wall_stderr[k, side, i]))
        for wall in self.along_walls:
            for i, j in np.argwhere(wall.mass):
                yield row(
                    f"on {wall.name}",
                    edges[0][i : i + 2],
                    edges[1][j : j + 2],
                    float(wall.mass[i, j]),
                    float(wall.stderr[i, j]),
                )
        for (side, other), value in np.ndenumerate(joint.corners):
            if None not in (places[0][side], places[1][other]):
                yield row("corner", [places[0][side]] * 2, [places[1][other]] * 2, value, None)
