"""A compiler does not outlive the run that started it, nor hold up its end."""

import os
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from gpusticky.backends.compiler import find_compiler
from gpusticky.backends.selection import Hardware
from gpusticky.engine.pool import LocalPool
from gpusticky.engine.run import Effort, run
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from tests.support import BROWNIAN, COMMAND, job_of, wait_for

# Like g++, it leaves the work to a child, which its own death does not end.
SLOW_DRIVER = """
case "$*" in *-shared*) sleep 100 & echo $! > child.new; mv child.new child; wait;; *) exec {compiler} "$@";; esac
"""
FROM_THE_COMMAND = [*COMMAND, "estimate", "--backend", "cpu", "--h", "1/16"]
FROM_PYTHON = [sys.executable, "-c", "import gpusticky; gpusticky.estimate(backend='cpu', h=1/16)"]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("command", "number", "code"),
    [
        (FROM_THE_COMMAND, signal.SIGTERM, 128 + signal.SIGTERM),
        pytest.param(FROM_THE_COMMAND, signal.SIGKILL, -signal.SIGKILL, marks=pytest.mark.extended),
        pytest.param(FROM_PYTHON, signal.SIGTERM, -signal.SIGTERM, marks=pytest.mark.extended),
    ],
    ids=["SIGTERM", "SIGKILL", "SIGTERM with no handler"],
)
def test_the_compiler_ends_with_the_run(command, number, code, tmp_path):
    Path("driver").write_text(SLOW_DRIVER.format(compiler=shlex.quote(find_compiler().command[0])))
    environment = os.environ | {"CXX": "sh driver", "GPUSTICKY_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(Path("child").exists)
            child = psutil.Process(int(Path("child").read_text()))
        finally:
            process.send_signal(number)
    try:
        assert process.returncode == code
        wait_for(lambda: has_ended(child), seconds=20)
    finally:
        with suppress(psutil.NoSuchProcess):
            child.kill()


def test_a_run_that_is_stopped_does_not_wait_for_a_worker_that_is_compiling(monkeypatch):
    monkeypatch.setattr("gpusticky.engine.pool._SECONDS_TO_STOP", 0.01)
    is_compiling, is_compiled = threading.Event(), threading.Event()

    def compile_first(sampler, batches, stop):
        is_compiling.set()
        is_compiled.wait()
        yield from ()

    def interrupt(progress):
        if is_compiling.is_set():
            is_compiling.clear()
            signal.raise_signal(signal.SIGTERM)

    work = Work(job_of(BROWNIAN, 16), 100)
    pool = LocalPool(Hardware("numpy"), Warnings(), compile_first)
    pool.prepare([work.job])
    try:
        assert run(pool, [work], Effort(), progress=interrupt).signal == signal.SIGTERM
    finally:
        is_compiled.set()
