"""Somewhere to write, even in a container whose home and file system are read-only."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


def is_writable(folder: Path) -> bool:
    """Whether files can be made in `folder`, which is created if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


@cache
def _scratch() -> Path:
    """A private folder that lasts as long as this process."""
    try:
        name = tempfile.mkdtemp(prefix="gpusticky-")
    except OSError:
        name = tempfile.mkdtemp(prefix="gpusticky-", dir="/dev/shm")
    atexit.register(shutil.rmtree, name, ignore_errors=True)
    return Path(name)


def cache_folder(name: str) -> Path:
    """A writable folder for things that can be made again. Raises OSError if there is none."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("GPUSTICKY_CACHE_DIR") or Path(base, "gpusticky"), name)
    if base.startswith("~") or not is_writable(folder):
        folder = _scratch() / name
        folder.mkdir(exist_ok=True)
    return folder


def redirect_cache(variable: str, usual: str) -> None:
    """Point a library's cache variable at a writable folder, if its `usual` one is not."""
    folder = os.environ.get(variable) or os.path.expanduser(usual)
    if folder.startswith("~") or not is_writable(Path(folder)):
        os.environ[variable] = str(cache_folder(variable.lower()))
