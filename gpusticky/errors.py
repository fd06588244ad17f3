"""The errors, warnings and notes that reach a user."""

from __future__ import annotations

import difflib
import logging
import warnings
from collections.abc import Iterable
from typing import Any

log = logging.getLogger("gpusticky")
OUT_OF_MEMORY = "Out of memory. Ask for fewer paths to keep, bins, times or threads, or raise the limit on memory."


class InputError(ValueError):
    """The input cannot give a trustworthy number. The message says what would."""


class StepFault(InputError):
    """A path met a step that the scheme cannot take. `steps` is a number of steps to try instead."""

    steps = 0


class RunError(RuntimeError):
    """A run failed. `result` holds what it had finished, if anything."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. `result` holds what it had finished, if anything."""

    result: Any = None

    def __init__(self, signal: int) -> None:
        super().__init__()
        self.signal = signal


class StickyWarning(UserWarning):
    """A result needs care. Its `warnings` attribute repeats the text."""


class Warnings(list[str]):
    """The warnings of one study: each is raised once, and kept for the result."""

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)
            warnings.warn(message, StickyWarning, stacklevel=2)


def note(message: str) -> None:
    """Tell the user something that does not bear on the result."""
    # At this level Python shows it with no logging set up.
    log.warning("%s", message)


def printable(text: object) -> str:
    """User text with its control characters spelt out, so that a terminal cannot act on them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def quoted(value: object) -> str:
    """A user's value, as a message shows it."""
    # Python refuses to print an integer of thousands of digits.
    huge = isinstance(value, int) and value.bit_length() > 1000
    if huge:
        text = "a huge integer"
    else:
        text = printable(value)
    return f'"{text if len(text) <= 80 else text[:77] + "..."}"'


def option_name(key: str) -> str:
    """A keyword argument as the command line spells it."""
    return "--" + key.replace("_", "-")


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name most like `name`, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(name.lower()[:100], names, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {close[0]}?"
    return f"Choose from {', '.join(names)}."


def require_known(given: Iterable[str], known: Iterable[str]) -> None:
    for key in set(given) - set(known):
        raise InputError(f"Unknown option {quoted(key)}. {nearest(key, known)}")


def duration(seconds: float) -> str:
    """A time to wait, in the unit that suits it."""
    for unit, length in (("years", 365.25 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= (3 if unit == "days" else 1) * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s"


def reason(error: BaseException) -> str:
    """An error from elsewhere, in one line."""
    text = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0] or type(error).__name__
    return printable(text[:200]).rstrip(".")
