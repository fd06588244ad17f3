"""The record of a run in its `--out` folder. `docs/files.md` gives the format."""

from __future__ import annotations

import errno
import fcntl
import hashlib
import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpusticky._version import __version__
from gpusticky.engine.run import Effort
from gpusticky.engine.work import Span, Work
from gpusticky.errors import InputError, RunError, Warnings, quoted, reason
from gpusticky.folders import replacing, require_writable
from gpusticky.schemes.registry import FIRST_SCHEME, SCHEMES
from gpusticky.statistics.census import Count
from gpusticky.statistics.exact import Exact
from gpusticky.statistics.tally import Tally, as_counts

FORMAT_VERSION = 4  # the newest that this release reads
RECORD = "record.jsonl"
CHECKPOINTS = "paused"
Json = dict[str, Any]


_FORMAT_3_KEYS = {"wall", "particles", "table", "stop", "average_from", "param_in_numbers"}


def _has_random_start_or_moving_wall(component: Json) -> bool:
    if isinstance(component.get("x0"), str | list):
        return True
    for key in ("lower", "upper"):
        place = component.get(key)
        if isinstance(place, str) and place != "none":
            return True
    return False


def _needs_format_3(problem: Json) -> bool:
    if problem.keys() & _FORMAT_3_KEYS:
        return True
    system = problem.get("state") or {}
    components = [problem, *system.values()]  # a lone component's keys are the problem's own
    return any(_has_random_start_or_moving_wall(component) for component in components)


def format_version(problem: Json | None, settings: Json) -> int:
    """The oldest format that can hold a run. A reader of an older one would misread it."""
    if settings.get("tolerance"):
        return 4
    if _needs_format_3(problem or {}):
        return 3
    new_problem = problem and ({"lower", "state"} & problem.keys() or problem["kappa"] is None)
    new_run = any(settings.get(key) for key in ("at", "of"))
    for_scheme = SCHEMES[settings.get("scheme", FIRST_SCHEME)].first_format
    if new_problem or new_run:
        return max(for_scheme, 2)
    return for_scheme


def _canonical(snapshot: Json) -> str:
    return json.dumps(snapshot, sort_keys=True, separators=(",", ":"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _line(snapshot: Json) -> str:
    version = format_version(snapshot["problem"], snapshot["settings"])
    digest = _digest(_canonical(snapshot))
    # Keys keep their order here: that of a system's components decides its paths.
    return json.dumps({"format_version": version, "sha256": digest, "snapshot": snapshot}) + "\n"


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
            is_too_new = entry["format_version"] > FORMAT_VERSION
            if not is_too_new and entry["sha256"] == _digest(_canonical(entry["snapshot"])):
                return entry["snapshot"]
        except (ValueError, KeyError, TypeError):  # a torn line
            continue
        if is_too_new:
            raise InputError(
                f"{quoted(folder)} was written in a newer format than gpusticky {__version__} reads. Upgrade it."
            )
    raise InputError(f"{quoted(folder / RECORD)} is damaged throughout. Choose another folder to start again.")


def _sums_to_json(sums: Exact) -> str | list[str]:
    """The sum of a single outcome stands alone, with no list round it."""
    texts = sums.texts()
    if len(texts) == 1:
        return texts[0]
    return texts


def _sums_from_json(entry: str | list[str]) -> Exact:
    if isinstance(entry, str):
        return Exact.parse([entry])
    return Exact.parse(entry)


def _span_to_json(span: Span) -> Json:
    tally = span.tally
    entry: Json = {
        "first": span.first,
        "paths": tally.paths,
        "sum": _sums_to_json(tally.total),
        "squares": _sums_to_json(tally.squares),
    }
    if tally.histogram is not None:
        entry["histogram"] = tally.histogram.tolist()
    if tally.census is not None:
        entry["census"] = {f"{graph:x}": list(count) for graph, count in tally.census.items()}
    return entry


def _span_from_json(entry: Json) -> Span:
    total = _sums_from_json(entry["sum"])
    squares = _sums_from_json(entry["squares"])
    histogram = None
    if "histogram" in entry:
        histogram = as_counts(np.array(entry["histogram"], object), entry["paths"])
    census = None
    if "census" in entry:
        census = {int(graph, 16): Count(*count) for graph, count in entry["census"].items()}
    return Span(entry["first"], Tally(entry["paths"], total, squares, histogram, census))


def outcomes_in(span: Json) -> int:
    """How many outcomes a stored span has the sums of."""
    return _sums_from_json(span["sum"]).numerators.size


def targets_in(snapshot: Json) -> dict[tuple[str, int], int]:
    """The paths that a stored run asked of each work, by `Work.key`."""
    return {(target["label"], target["steps"]): target["paths"] for target in snapshot["targets"]}


def restore(spans: Sequence[Json], works: Sequence[Work]) -> list[Json]:
    """Give each work its own of a snapshot's spans, and return the rest.

    Sums cannot be cut, so a span that runs past a lower path count is set aside for a later run.
    """
    by_key = {work.key: work for work in works}
    longest_first = sorted(spans, key=lambda entry: -entry["paths"])
    rest = []
    for entry in longest_first:
        work = by_key.get((entry["label"], entry["steps"]))
        end = entry["first"] + entry["paths"]
        if work is None or (end > work.paths and not work.boundaries):
            rest.append(entry)
            continue
        span = _span_from_json(entry)
        if work.lacks(span):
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
        self._last_line = ""
        if self.stored is not None:
            self._last_line = _line(self.stored)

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

    def save(self, header: Json, works: Sequence[Work], aside: list[Json], effort: Effort, is_last: bool) -> None:
        """Write the snapshot before and then a new one, so that a torn end costs only the time between them."""
        targets = []
        spans = []
        for work in works:
            key = {"label": work.label, "steps": work.job.steps}
            targets.append(key | {"paths": work.paths})
            for span in work.spans:
                spans.append(key | _span_to_json(span))
        own = {"version": __version__, "effort": asdict(effort), "targets": targets, "spans": spans + aside}
        line = _line(header | own)

        spare_line = self._last_line
        if is_last or not spare_line:
            spare_line = line
        try:
            with replacing(self.folder / RECORD) as fresh:
                fresh.write_text(spare_line + line)
        except OSError as error:
            raise RunError(
                f"Cannot record the run in --out {quoted(self.folder)}: {reason(error)}. Mend that, and the same "
                "command carries on from the last record."
            ) from None
        self._last_line = line

    def clear_checkpoints(self) -> None:
        """Once every batch is done and recorded."""
        shutil.rmtree(self.folder / CHECKPOINTS, ignore_errors=True)
