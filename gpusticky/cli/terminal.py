"""Warnings on standard error."""

from __future__ import annotations

import logging
import warnings
from typing import Any

from gpusticky.errors import StickyWarning
from gpusticky.output.progress import say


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
