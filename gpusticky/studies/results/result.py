"""What every result can do. Matplotlib is loaded only when one is plotted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from gpusticky._version import __version__
from gpusticky.engine.record import format_version
from gpusticky.errors import InputError
from gpusticky.model.problem import Problem, model_of
from gpusticky.options import Place
from gpusticky.output.files import Row, members, to_json, write_csv, writing
from gpusticky.output.layout import Page
from gpusticky.output.marks import Axes
from gpusticky.studies.results.describe import vanishing_walls, vanishing_walls_as_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A command's result fills in `_page`, and as far as they apply, `_draw`, `_caption` and `_tables`."""

    _command: ClassVar[str]
    _picture: ClassVar[str]  # its name in an `--out` folder
    _size: ClassVar[tuple[float, float]] = (6.4, 4.8)
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        entries = {"format_version": self._format, "version": __version__, "command": self._command, **members(self)}
        if self._problem:
            entries["vanishing_walls"] = vanishing_walls_as_json(model_of(self._problem).process)
        return entries

    def plot(self, path: Place | None = None, ax: Axes = None) -> Figure:
        """The result as a Matplotlib figure, which is also saved if `path` is given.

        With `ax`, its main panel is drawn into those axes, with no caption.
        """
        from gpusticky.output.canvas import caption, save

        if ax is None:
            figure = self._figure()
            caption(figure, self._caption())
        else:
            self._draw(ax)
            figure = ax.figure
        if path is not None:
            save(figure, Path(path))
        return figure

    def __repr__(self) -> str:
        return self._whole_page().text()

    def _repr_html_(self) -> str:
        return self._whole_page().html()

    @property
    def _problem(self) -> Problem | None:
        return getattr(self, "problem", None)

    @property
    def _format(self) -> int:
        settings = getattr(self, "settings", {})
        if self._problem:
            return format_version(self._problem.to_dict(), settings)
        return format_version(None, settings)

    def _page(self) -> Page:
        raise NotImplementedError

    def _closing_lines(self) -> list[str]:
        if self._problem:
            return list(vanishing_walls(self._problem))
        return []

    def _whole_page(self) -> Page:
        page = Page(self._page())
        page += self._closing_lines()
        for message in self.warnings:
            page.append(f"Warning: {message}")
        return page

    def _draw(self, axes: Axes) -> None:
        raise InputError(f"A {type(self).__name__} has nothing to plot; print it instead.")

    def _figure(self) -> Figure:
        from gpusticky.output.canvas import blank

        figure, (axes,) = blank(size=self._size)
        self._draw(axes)
        return figure

    def _caption(self) -> str:
        return ""

    def _tables(self) -> dict[str, Iterable[Row]]:
        """The CSV files of an `--out` folder, by name."""
        return {}

    def _pictures(self) -> Iterator[tuple[str, Figure]]:
        yield self._picture, self.plot()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sampled(Result):
    """`settings` are the keyword arguments that, with the problem, repeat the run."""

    backend: str | None
    scheme: str
    precision: str
    seed: int
    steps_per_second: float
    partial: bool
    refused: float | None  # the share of steps in which a path had to stay where it was; None if none can be
    settings: dict[str, Any]

    def _closing_lines(self) -> list[str]:
        lines = super()._closing_lines()
        if self.backend:
            lines.append(
                f"Sampled by the {self.scheme} scheme on {self.backend} in {self.precision} with seed {self.seed}, "
                f"at {self.steps_per_second:.3g} steps/s."
            )
        has_particles = bool(self._problem and self._problem.particles)
        if self.refused is not None and (self.refused or has_particles):
            lines.append(f"The share of steps refused is {self.refused:.2g}.")
        if self.partial:
            lines.append("PARTIAL RESULT: the run stopped before all its paths were done.")
        return lines

    def _captioned(self, *sentences: str) -> str:
        """These sentences, each with a full stop. An empty one is left out."""
        text = " ".join(f"{sentence}." for sentence in sentences if sentence)
        if self.partial:
            return f"PARTIAL. {text}"
        return text


def write_picture(figure: Figure, path: Path) -> None:
    from gpusticky.output.canvas import save

    with writing(path) as fresh:
        save(figure, fresh)


def write_plot(result: Result, path: Path | None) -> None:
    """The file of `--plot`, if that was given."""
    if path is not None:
        write_picture(result.plot(), path)


def write_folder(result: Result, folder: Path, *, pictures: bool = True) -> list[str]:
    """Write a result's JSON, tables and pictures, and return the names of the files."""
    with writing(folder / "results.json") as fresh:
        fresh.write_text(to_json(result.to_dict()) + "\n")
    names = ["results.json"]

    for stem, rows in result._tables().items():
        name = f"{stem}.csv"
        write_csv(folder / name, rows, result._format)
        names.append(name)

    if pictures:
        for stem, figure in result._pictures():
            for name in (f"{stem}.png", f"{stem}.pdf"):
                write_picture(figure, folder / name)
                names.append(name)
    return names
