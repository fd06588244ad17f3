"""Progress, on standard error or in a notebook."""

from __future__ import annotations

import contextlib
import sys
from typing import TYPE_CHECKING, Any, Self

from gpusticky.errors import duration

if TYPE_CHECKING:
    from gpusticky.engine.run import Progress

_LINE_EVERY = 30.0  # seconds, where there is no terminal to draw a bar on
_REDRAW_EVERY = 0.2  # seconds, for a bar


def say(message: object) -> None:
    """A closed standard error is no reason to lose a run."""
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is None:
        return False
    return hasattr(ipython.get_ipython(), "kernel")


def _in_words(progress: Progress) -> str:
    done, total, seconds = progress
    text = f"{done / total:.0%}"
    if done:
        seconds_left = seconds * (total - done) / done
        text += f", {done / seconds:.3g} steps/s, {duration(seconds_left)} left"
    return text


def _start_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn
    from rich.progress import Progress as Bar

    bar = Bar(
        BarColumn(30),
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    )
    bar.add_task("", total=1)
    bar.start()
    return bar


class Meter:
    """A live bar on a terminal or in a notebook, or else a line now and then."""

    def __init__(self) -> None:
        self.bar: Any = None
        self.cell: Any = None  # a notebook's display
        self.shown_at = 0.0  # seconds into the run

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar:
            self.bar.stop()
        if self.cell:
            self.cell.update({"text/html": "", "text/plain": ""}, raw=True)
        self.bar = None
        self.cell = None

    def __call__(self, progress: Progress) -> None:
        if is_notebook():
            show = self._show_in_notebook
            interval = _REDRAW_EVERY
        elif sys.stderr and sys.stderr.isatty():
            show = self._show_on_terminal
            interval = _REDRAW_EVERY
        else:
            show = self._show_as_line
            interval = _LINE_EVERY

        if progress.seconds - self.shown_at >= interval:
            self.shown_at = progress.seconds
            show(progress.done / progress.total, _in_words(progress))

    def _show_in_notebook(self, share: float, text: str) -> None:
        content = {"text/html": f'<progress value="{share:.3f}"></progress> {text}', "text/plain": text}
        if self.cell:
            self.cell.update(content, raw=True)
        else:
            self.cell = sys.modules["IPython.display"].display(content, raw=True, display_id=True)

    def _show_on_terminal(self, share: float, text: str) -> None:
        if not self.bar:
            self.bar = _start_bar()
        self.bar.update(self.bar.task_ids[0], completed=share, description=text, refresh=True)

    def _show_as_line(self, share: float, text: str) -> None:
        say(text)
