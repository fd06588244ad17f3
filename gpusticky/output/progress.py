"""Progress, on standard error or in a notebook."""

from __future__ import annotations

import contextlib
import sys
from typing import TYPE_CHECKING, Any, Self

from gpusticky.errors import duration

if TYPE_CHECKING:
    from gpusticky.engine.run import Progress

_LINE_EVERY = 30.0  # seconds, where there is no terminal to draw a bar on


def say(message: object) -> None:
    """A closed standard error is no reason to lose a run."""
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Meter:
    """A live bar on a terminal or in a notebook, or else a line now and then."""

    def __init__(self) -> None:
        self.bar: Any = None
        self.cell: Any = None  # a notebook's display
        self.shown = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar:
            self.bar.stop()
        if self.cell:
            self.cell.update({"text/html": "", "text/plain": ""}, raw=True)
        self.bar = self.cell = None

    def __call__(self, progress: Progress) -> None:
        done, total, seconds = progress
        live = is_notebook() or (sys.stderr and sys.stderr.isatty())
        if seconds - self.shown < (0.2 if live else _LINE_EVERY):
            return
        self.shown = seconds
        text = f"{done / total:.0%}"
        if done:
            text += f", {done / seconds:.3g} steps/s, {duration(seconds * (total - done) / done)} left"
        if not live:
            say(text)
            return
        if is_notebook():
            shown = {"text/html": f'<progress value="{done / total:.3f}"></progress> {text}', "text/plain": text}
            if self.cell:
                self.cell.update(shown, raw=True)
            else:
                self.cell = sys.modules["IPython.display"].display(shown, raw=True, display_id=True)
            return
        if not self.bar:
            from rich import console
            from rich import progress as rich

            columns = (rich.BarColumn(30), rich.TextColumn("{task.description}"))
            self.bar = rich.Progress(
                *columns,
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self.bar.add_task("", total=1)
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], completed=done / total, description=text, refresh=True)
