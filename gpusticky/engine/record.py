"""The record of a run in its `--out` folder. `docs/files.md` gives the format."""

from __future__ import annotations

import errno
import fcntl
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpusticky._version import __version__
from gpusticky.backends.job import Tally
from gpusticky.errors import InputError, RunError, Warnings, quoted, reason
from gpusticky.folders import replacing, require_writable
from gpusticky.running.run import Effort
from gpusticky.running.work import Span, Work

FORMAT_VERSION = 1
RECORD = "record.jsonl"
Json = dict[str, Any]


def _digest(snapshot: Json) -> str:
    return hashlib.sha256(json.dumps(snapshot, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def read_snapshot(folder: Path) -> Json | None:
    """The newest whole snapshot in a folder, or None if it has no record."""
    try:
        lines = (folder / RECORD).read_bytes().splitlines()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the record in {quoted(folder)}: {reason(error)}.") from None
    for line in reversed(lines):
        try:
            entry = json.loads(line)
            if entry["format_version"] > FORMAT_VERSION:
                break
            if entry["sha256"] == _digest(entry["snapshot"]):
                return entry["snapshot"]
        except (ValueError, KeyError, TypeError):
            continue
    else:
        raise InputError(f"{quoted(folder / RECORD)} is damaged throughout. Choose another folder to start again.")
    raise InputError(f"{quoted(folder)} was written in a newer format than gpusticky {__version__} reads. Upgrade it.")


def _span_to_json(span: Span) -> Json:
    tally = span.tally
    histogram = {} if tally.histogram is None else {"histogram": tally.histogram.tolist()}
    return {
        "first": span.first,
        "paths": tally.paths,
        "sum": str(tally.total),
        "squares": str(tally.squares),
        **histogram,
    }


def _span_from_json(entry: Json) -> Span:
    histogram = np.array(entry["histogram"], dtype=object) if "histogram" in entry else None
    return Span(entry["first"], Tally(entry["paths"], Fraction(entry["sum"]), Fraction(entry["squares"]), histogram))


def restore(snapshot: Json, works: Sequence[Work]) -> list[Json]:
    """Give each work what the snapshot has of it, and return the rest.

    Sums cannot be cut, so a span that runs past a lower path count is set aside for a later run.
    """
    by_key = {(work.label, work.job.steps): work for work in works}
    rest = []
    for entry in sorted(snapshot["spans"], key=lambda entry: -entry["paths"]):
        span, work = _span_from_json(entry), by_key.get((entry["label"], entry["steps"]))
        if work is None or span.end > work.paths:
            rest.append(entry)
        elif work.lacks(span):
            work.add(span)
    return rest


class Record:
    """A folder that this process has to itself."""

    def __init__(self, folder: Path, require_match: Callable[[Json], None], warnings: Warnings) -> None:
        """`require_match` raises if a stored snapshot is of another run. The folder is then left untouched."""
        self.folder = folder
        self._check(require_match)
        require_writable(folder, "--out")
        self._lock = self._take_lock(warnings)
        try:
            self.stored = self._check(require_match)  # another run may have ended in between
        except InputError:
            self.close()
            raise
        self._last = "" if self.stored is None else self._line(self.stored)

    def _check(self, require_match: Callable[[Json], None]) -> Json | None:
        stored = read_snapshot(self.folder)
        if stored is not None:
            require_match(stored)
        elif (self.folder / "results.json").exists():
            raise InputError(f"--out {quoted(self.folder)} holds results with no record. Choose another folder.")
        return stored

    def _take_lock(self, warnings: Warnings) -> IO[str]:
        """The system drops the lock when the process ends, however it ends. The file alone means nothing."""
        try:
            file = (self.folder / ".lock").open("a")
        except OSError as error:
            raise InputError(f"--out {quoted(self.folder)} cannot be locked: {reason(error)}.") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                file.close()
                raise InputError(
                    f"--out {quoted(self.folder)} is in use by another run. Wait for it, or choose another folder."
                ) from None
            warnings.add(f"The file system of --out has no locks ({reason(error)}); start no second run in it.")
        return file

    def close(self) -> None:
        self._lock.close()

    @staticmethod
    def _line(snapshot: Json) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, "sha256": _digest(snapshot), "snapshot": snapshot}) + "\n"

    def save(self, study: Json, works: Sequence[Work], aside: list[Json], effort: Effort) -> None:
        """Write the last snapshot and then a new one, so that a torn end costs only the time between them."""
        keys = [{"label": work.label, "steps": work.job.steps} for work in works]
        spans = [key | _span_to_json(span) for key, work in zip(keys, works, strict=True) for span in work.spans]
        targets = [key | {"paths": work.paths} for key, work in zip(keys, works, strict=True)]
        snapshot = {
            **study,
            "version": __version__,
            "effort": asdict(effort),
            "targets": targets,
            "spans": spans + aside,
        }
        line = self._line(snapshot)
        try:
            with replacing(self.folder / RECORD) as fresh:
                fresh.write_text((self._last or line) + line)
        except OSError as error:
            raise RunError(
                f"Cannot record the run in --out {quoted(self.folder)}: {reason(error)}. Mend that, and the same "
                "command carries on from the last record."
            ) from None
        self._last = line
