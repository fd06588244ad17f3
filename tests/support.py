"""Small things that several test files share."""

import json
import os
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from gpusticky import Problem
from gpusticky.backends.base import Unavailable
from gpusticky.backends.gpus import count_devices
from gpusticky.backends.job import Batch, Job, Trace
from gpusticky.model.layer import Scheme
from gpusticky.model.problem import model_of
from gpusticky.running.record import read_snapshot

NEVER = threading.Event()
COMMAND = (sys.executable, "-m", "gpusticky")

# One of each kind of loop. They are few, since each is compiled for each backend and precision.
BROWNIAN = {"kappa": 1, "upper": 2}
GENERAL = {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4}
EVERYTHING = {
    **{"drift": "0.5-x", "sigma": "0.8+0.2*x", "kappa": 0.5, "upper": 1.3, "upper_kappa": 2, "x0": 0.4},
    **{"observable": "x + (x == L)", "running": "(x == 0) + x^2", "discount": "0.3*x + (x == L)"},
}


@cache
def real_gpus():
    try:
        return count_devices()
    except Unavailable:
        return 0


def stand_in():
    pytest.importorskip("cuda.bindings", reason="NVRTC is for Linux only")
    from tests.standin import cupy_calls

    return cupy_calls


def scheme_of(steps, **options):
    return Scheme(model_of(Problem(**options)), steps)


def trace(sampler, options, steps, precision, first=0, size=70, seed=0):
    """Every state of some paths, the start left out."""
    into = Trace(np.empty((size, steps)), *np.empty((3, size)))
    sampler.trace(Batch(Job(Problem(**options), steps, seed, precision, every=1), first, size), into, NEVER)
    return into


def start(*arguments, **more):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | more)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def recorded_paths(folder):
    return sum(span["paths"] for span in (read_snapshot(folder) or {}).get("spans", []))


def start_dask(exits, role, *arguments, **variables):
    """A scheduler or a worker on a free loopback port, which `exits` will kill."""
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--port", "0"] if role == "scheduler" else ["--no-nanny"]
    command = [sys.executable, "-m", "dask", role, *local, *map(str, arguments)]
    process = subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.DEVNULL)
    exits.callback(lambda: (process.kill(), process.wait()))
    return process


def scheduler_address(file):
    wait_for(lambda: Path(file).exists() and Path(file).read_text().endswith("}"))
    return json.loads(Path(file).read_text())["address"]
