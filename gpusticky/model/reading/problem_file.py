"""Problem files: TOML whose keys are the option names, in whatever form an editor saved it."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from gpusticky.errors import InputError, nearest, printable, quoted, reason

MAX_BYTES = 1_000_000
_SHOWN_CHARACTERS = 80  # of a faulty line
_ORDINARY_WORDS = {"stop", "wall", "table", "particles"}  # these keys may well be names of parameters
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_head(path: Path, size: int | None, kind: str) -> bytes:
    """A file's first `size` bytes, or with None all of them. `kind` names it in a message."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {printable(path)}: {reason(error)}.") from None
    except ValueError:
        raise InputError(f"Cannot read the {kind} {printable(path)}: no file can have that name.") from None


def read_problem_file(path: Path, known: Collection[str]) -> dict[str, Any]:
    """The file's settings, under the names in `known`."""
    shown = printable(path)
    data = read_head(path, MAX_BYTES + 1, "problem file")
    if len(data) > MAX_BYTES:
        raise InputError(f"{shown} is too large for a problem file; the limit is 1 MB.")
    table = _parsed(decode(data), shown)
    if not table:
        raise InputError(f'{shown} sets nothing. A problem file has lines like drift = "2 + sin(x)".')

    settings: dict[str, Any] = {}
    for key, value in table.items():
        name = _option_name(key)
        if name not in known:
            offer = nearest(name, (option.replace("_", "-") for option in known))
            raise InputError(f"{shown}: unknown key {quoted(key)}. {offer}")
        if name in settings:
            raise InputError(f"{shown}: {quoted(key)} is set twice; keep one.")
        if "\ufffd" in repr(value) and name != "name":
            raise InputError(f"{shown}: {quoted(key)} is in an unknown encoding; save the file as UTF-8.")
        settings[name] = value
    _require_no_setting_under_param(settings, known, shown)
    _anchor_files(settings, path.parent)
    return settings


def _parsed(text: str, shown: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = _faulty_line(text, error)[:_SHOWN_CHARACTERS]
        raise InputError(
            f"{shown} is not valid TOML: {printable(error)}.\n    {printable(line)}\n"
            'Write one key = value a line, with straight quotes around expressions and fractions: h = "1/128".'
        ) from None


def _faulty_line(text: str, error: Exception) -> str:
    """The line that an error names, or else the last."""
    lines = text.rstrip().split("\n")
    named = re.search(r"line (\d+)", str(error))
    if named is None:
        return lines[-1]
    number = int(named[1])
    if number > len(lines):
        return ""
    return lines[number - 1]


def _option_name(key: str) -> str:
    """`upper_kappa` for `Upper-Kappa`, `upper kappa` or `--upper-kappa`."""
    words = key.strip().lower().lstrip("-")
    name = re.sub(r"[-\s]+", "_", words)
    if name == "params":
        return "param"
    return name


def _require_no_setting_under_param(settings: dict[str, Any], known: Collection[str], shown: str) -> None:
    """In TOML every key below [param] belongs to it, so a setting put there would be silently ignored."""
    params = settings.get("param")
    if not isinstance(params, dict):
        return
    options = set(known) - _ORDINARY_WORDS
    other_text = " ".join(_texts(settings | {"param": None}))
    for key in params:
        is_option = key.lower().replace("-", "_") in options
        if is_option and not re.search(rf"\b{re.escape(key)}\b", other_text):
            raise InputError(f"{shown}: {quoted(key)} is under [param] and unused; move it above that line.")


def _anchor_files(settings: dict[str, Any], folder: Path) -> None:
    """A file that a problem file names lies beside it."""
    tables = settings.get("table")
    if isinstance(tables, dict):
        for table in tables.values():
            _anchor(table, "file", folder)
    _anchor(settings.get("particles"), "start", folder)


def _anchor(table: object, wanted: str, folder: Path) -> None:
    if not isinstance(table, dict):
        return
    for key, value in table.items():
        if key.strip().lower() == wanted and isinstance(value, str):
            table[key] = str(folder / os.path.expanduser(value))


def _texts(value: object) -> Iterator[str]:
    """All the strings among nested values."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def decode(data: bytes) -> str:
    """A file's text, with plain line ends and spaces."""
    # A legacy code page cannot be told from its bytes. Its characters become U+FFFD: harmless in a
    # comment, and refused in a value.
    text = data.decode(_encoding_of(data), errors="replace")
    text = text.replace("\ufeff", "")  # byte-order marks
    text = text.rstrip("\x1a")  # DOS's end of file
    text = text.replace("\xa0", " ")  # spaces that do not break
    return re.sub(r"\r\n?", "\n", text)


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" not in data:
        return "utf-8"
    # UTF-16 with no mark: ASCII leaves every other byte empty.
    if data[1::2].count(0) > data[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"
