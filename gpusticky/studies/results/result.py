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
from gpusticky.model.walls import Kind
from gpusticky.options import Place
from gpusticky.output.files import Row, members, to_json, write_csv, writing
from gpusticky.output.layout import Page
from gpusticky.output.marks import Axes
from gpusticky.studies.results.describe import vanishing_walls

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
        found = {"format_version": self._format, "version": __version__, "command": self._command, **members(self)}
        if problem := self._problem:
            found["vanishing_walls"] = [
                {"component": component.name, "at": wall.place, "absorbs": wall.absorbs}
                for component in model_of(problem).process.components
                for wall in component.walls_of(Kind.VANISHING)
                if component.is_noisy and not component.coordinate
            ]
        return found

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
        return format_version(self._problem.to_dict() if self._problem else None, getattr(self, "settings", {}))

    def _page(self) -> Page:
        raise NotImplementedError

    def _closing_lines(self) -> list[str]:
        if self._problem:
            return list(vanishing_walls(self._problem))
        return []

    def _whole_page(self) -> Page:
        return Page([*self._page(), *self._closing_lines(), *(f"Warning: {message}" for message in self.warnings)])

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
        if self.refused is not None and (self.refused or (self._problem and self._problem.particles)):
            lines.append(f"The share of steps refused is {self.refused:.2g}.")
        return lines + ["PARTIAL RESULT: the run stopped before all its paths were done."] * self.partial

    def _captioned(self, *sentences: str) -> str:
        return "PARTIAL. " * self.partial + " ".join(f"{sentence}." for sentence in sentences if sentence)


def write_picture(figure: Figure, path: Path) -> None:
    from gpusticky.output.canvas import save

    with writing(path) as fresh:
        save(figure, fresh)


def write_folder(result: Result, folder: Path, *, pictures: bool = True) -> list[str]:
    """Returns the names of the files."""
    names = ["results.json"]
    with writing(folder / names[0]) as fresh:
        fresh.write_text(to_json(result.to_dict()) + "\n")
    for name, rows in result._tables().items():
        names.append(f"{name}.csv")
        write_csv(folder / names[-1], rows, result._format)
    for name, figure in result._pictures() if pictures else ():
        for ending in ("png", "pdf"):
            names.append(f"{name}.{ending}")
            write_picture(figure, folder / names[-1])
    return names
