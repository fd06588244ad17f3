"""The errors, warnings and notes that reach a user."""

from __future__ import annotations

import difflib
import logging
import warnings
from collections.abc import Iterable
from typing import Any

log = logging.getLogger("gpusticky")
OUT_OF_MEMORY = "Out of memory. Ask for fewer paths to keep, bins, times or threads, or raise the limit on memory."

# How much of a text a message repeats, in letters.
_LONGEST_VALUE = 80
_LONGEST_REASON = 200
_LONGEST_COMPARED = 100  # of a misspelt name: the time to compare it grows as the square of its length
_MOST_PRINTED_BITS = 1000  # Python refuses to print an integer of thousands of digits

# In seconds.
_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_YEAR = 365.25 * _DAY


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
    whole = str(text)
    if whole.isprintable():
        return whole
    return "".join(_spelt_out(character) for character in whole)


def _spelt_out(character: str) -> str:
    if character.isprintable():
        return character
    return repr(character).strip("'")


def quoted(value: object) -> str:
    """A user's value, as a message shows it."""
    if isinstance(value, int) and value.bit_length() > _MOST_PRINTED_BITS:
        return '"a huge integer"'
    text = printable(value)
    if len(text) > _LONGEST_VALUE:
        text = text[: _LONGEST_VALUE - len("...")] + "..."
    return f'"{text}"'


def option_name(key: str) -> str:
    """A keyword argument as the command line spells it."""
    return "--" + key.replace("_", "-")


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name most like `name`, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(name.lower()[:_LONGEST_COMPARED], names, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {close[0]}?"
    return f"Choose from {', '.join(names)}."


def require_known(given: Iterable[str], known: Iterable[str]) -> None:
    names = set(known)
    for key in given:
        if key not in names:
            raise InputError(f"Unknown option {quoted(key)}. {nearest(key, names)}")


def duration(seconds: float) -> str:
    """A time to wait, in the unit that suits it."""
    if seconds >= _YEAR:
        return f"{seconds / _YEAR:,.1f} years"
    if seconds >= 3 * _DAY:
        return f"{seconds / _DAY:,.1f} days"
    if seconds >= _HOUR:
        return f"{seconds / _HOUR:,.1f} hours"
    if seconds >= _MINUTE:
        return f"{seconds / _MINUTE:,.1f} minutes"
    return f"{seconds:.2g} s"


def reason(error: BaseException) -> str:
    """An error from elsewhere, in one line."""
    first_line, _, _ = str(error).strip().partition("\n")
    text = getattr(error, "strerror", None) or first_line or type(error).__name__
    return printable(text[:_LONGEST_REASON]).rstrip(".")
