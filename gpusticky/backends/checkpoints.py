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
_KEPT_FOR = 60.0  # seconds after its batch is done; by then the record has the batch's sums
_spent: deque[tuple[float, Path]] = deque()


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
        job, first, size = self.batch
        code = code_of(job)
        numbers = (code.step_constants.tobytes(), code.end_constants.tobytes(), job.program.clocks.trees)
        key = repr((__version__, code.text, code.walls, numbers, job.steps, job.seed, job.stops, job.grid))
        return Path(str(self.checkpoints), f"{first}-{size}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz")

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

    def is_due(self, stop: Flag) -> bool:
        return bool(self.checkpoints) and time.monotonic() - self.saved > SAVE_EVERY * (0.1 if stop.is_set() else 1)

    def save(self, pause: Checkpoint) -> None:
        with suppress(OSError, IndexError):
            self._file.parent.mkdir(exist_ok=True)
            with replacing(self._file) as fresh, fresh.open("wb") as file:
                np.savez(file, step=pause.step, rows=pause.rows, sums=pause.sums)
            self.is_used = True
            while _spent and time.monotonic() - _spent[0][0] > _KEPT_FOR:
                _spent.popleft()[1].unlink(missing_ok=True)
        self.saved = time.monotonic()

    def close(self) -> None:
        """The batch is done."""
        if self.is_used:
            _spent.append((time.monotonic(), self._file))
