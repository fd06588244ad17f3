"""Notes, warnings and progress on standard error."""

from __future__ import annotations

import contextlib
import logging
import sys
import warnings
from typing import TYPE_CHECKING, Any, Self

from gpusticky.errors import StickyWarning, duration

if TYPE_CHECKING:
    from gpusticky.engine.run import Progress

_LINE_EVERY = 30.0  # seconds, where there is no terminal to draw a bar on


def say(message: object) -> None:
    """A closed standard error is no reason to lose a run."""
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def show_warnings() -> None:
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, StickyWarning):
            say(f"Warning: {message}")
        else:
            usual(message, category, *where, **more)

    warnings.showwarning = show
    warnings.simplefilter("always", StickyWarning)
    # Dask logs a traceback for a lost scheduler, which the run reports in its own words.
    for name in ("distributed.client", "distributed.batched"):
        logging.getLogger(name).addFilter(lambda record: not record.exc_info)


class Meter:
    """A live bar on a terminal, or else a line now and then."""

    def __init__(self) -> None:
        self.bar: Any = None
        self.shown = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar:
            self.bar.stop()

    def __call__(self, progress: Progress) -> None:
        done, total, seconds = progress
        live = sys.stderr and sys.stderr.isatty()
        if seconds - self.shown < (0.2 if live else _LINE_EVERY):
            return
        self.shown = seconds
        text = f"{done / total:.0%}"
        if done:
            text += f", {done / seconds:.3g} steps/s, {duration(seconds * (total - done) / done)} left"
        if not live:
            say(text)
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
