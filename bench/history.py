"""Another commit of this repository, to run beside this checkout."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]


class MissingCommit(Exception):
    """The part that needs it is left out, and the others run."""


@contextmanager
def checked_out(commit: str) -> Iterator[str]:
    """A temporary folder that holds the commit's files."""
    skipped = f"The comparison with {commit} is skipped"
    if not shutil.which("git"):
        raise MissingCommit(f"{skipped}: it needs git, which is not installed.")
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise MissingCommit(f"{skipped}: git does not find that commit here. It needs a clone with the whole history.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        yield folder
