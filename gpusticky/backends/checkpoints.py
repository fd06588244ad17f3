"""The state of a long batch, saved every few seconds so that a kill loses no more."""

from __future__ import annotations

import hashlib
import time
import zipfile
from collections import deque
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusticky._version import __version__
from gpusticky.backends.job import Batch
from gpusticky.backends.legs import Flag
from gpusticky.backends.source import code_of
from gpusticky.expressions.operations import Array
from gpusticky.folders import replacing

SAVE_EVERY = 3.0  # seconds
_SHARE_WHEN_CANCELLED = 0.1  # of that wait: a run that is ending saves all but the least progress
_KEPT_FOR = 60.0  # seconds after its batch is done; by then the record has the batch's sums
_DIGEST_LENGTH = 32  # hexadecimal digits in a file's name


class _Spent(NamedTuple):
    """The file of a batch that is done."""

    since: float
    file: Path


_spent: deque[_Spent] = deque()  # the oldest first


def _delete_old_files() -> None:
    while _spent and time.monotonic() - _spent[0].since > _KEPT_FOR:
        _spent.popleft().file.unlink(missing_ok=True)


class Checkpoint(NamedTuple):
    step: int
    rows: Array
    sums: Array  # of the stops that lie behind


class Checkpointer:
    """It only saves time, so trouble with its file is passed over."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        if batch.job.trial:
            self.checkpoints = None
        else:
            self.checkpoints = batch.job.checkpoints
        self.saved = time.monotonic()
        self.is_used = False

    @cached_property
    def _file(self) -> Path:
        """Its name rests on all that decides the paths, so no other job can load it."""
        job, first, size = self.batch
        code = code_of(job)
        numbers = (code.step_constants.tobytes(), code.end_constants.tobytes(), job.program.clocks.trees)
        key = repr((__version__, code.text, code.walls, numbers, job.steps, job.seed, job.readouts, job.grid))
        digest = hashlib.sha256(key.encode()).hexdigest()[:_DIGEST_LENGTH]
        return Path(str(self.checkpoints), f"{first}-{size}-{digest}.npz")

    def load(self) -> Checkpoint | None:
        if not (self.checkpoints and self.checkpoints.is_dir()):
            return None
        try:
            with np.load(self._file) as stored:
                pause = Checkpoint(int(stored["step"]), stored["rows"], stored["sums"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        self.is_used = True
        return pause

    def is_due(self, cancel: Flag) -> bool:
        if not self.checkpoints:
            return False
        wait = SAVE_EVERY
        if cancel.is_set():
            wait *= _SHARE_WHEN_CANCELLED
        return time.monotonic() - self.saved > wait

    def save(self, pause: Checkpoint) -> None:
        with suppress(OSError, IndexError):  # another thread may take the last of `_spent` first
            self._file.parent.mkdir(exist_ok=True)
            with replacing(self._file) as fresh, fresh.open("wb") as file:
                np.savez(file, step=pause.step, rows=pause.rows, sums=pause.sums)
            self.is_used = True
            _delete_old_files()
        self.saved = time.monotonic()

    def close(self) -> None:
        """The batch is done."""
        if self.is_used:
            _spent.append(_Spent(time.monotonic(), self._file))
