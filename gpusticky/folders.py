"""Somewhere to write, even in a container whose home and file system are read-only."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from gpusticky.errors import InputError, quoted, reason


def _try_writing(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def is_writable(folder: Path) -> bool:
    """Whether files can be made in `folder`, which is created if need be."""
    try:
        _try_writing(folder)
    except OSError:
        return False
    return True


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
    root = os.environ.get("GPUSTICKY_CACHE_DIR") or Path(base, "gpusticky")
    folder = Path(root, name)
    has_no_home = base.startswith("~")  # `expanduser` then leaves it as it is
    if has_no_home or not is_writable(folder):
        folder = _scratch() / name
        folder.mkdir(exist_ok=True)
    return folder


def redirect_cache(variable: str, usual: str) -> None:
    """Point a library's cache variable at a writable folder, if its `usual` one is not."""
    folder = os.environ.get(variable) or os.path.expanduser(usual)
    if folder.startswith("~") or not is_writable(Path(folder)):
        os.environ[variable] = str(cache_folder(variable.lower()))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which then takes the place of `path` whole or not at all."""
    fresh = path.with_name(f".new-{os.getpid()}-{path.name}")
    try:
        yield fresh
        with fresh.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(fresh, path)
        _sync(path.parent)
    finally:
        fresh.unlink(missing_ok=True)


def _sync(folder: Path) -> None:
    """A rename survives a power cut only once its folder is on disk. Some file systems cannot sync one."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def require_writable(folder: Path, option: str) -> None:
    """Make `folder` if need be, and say before a run if its results could not be kept."""
    try:
        _try_writing(folder)
    except (OSError, ValueError) as error:
        if isinstance(error, FileExistsError):
            why = "it is a file, not a folder"
        else:
            why = reason(error)
        raise InputError(f"{option}: cannot write to {quoted(folder)}: {why}. Choose another place.") from None
