"""Small things that several test files share."""

import json
import os
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from gpusticky import Problem
from gpusticky.backends.base import Unavailable
from gpusticky.backends.gpus import count_devices
from gpusticky.backends.job import Batch, Job, empty_trace
from gpusticky.engine.record import read_snapshot
from gpusticky.expressions.tree import TIME, X, word
from gpusticky.model.problem import model_asking, model_of
from gpusticky.schemes.registry import SCHEMES, choose_scheme
from gpusticky.stepping.routines.uniform import move_chance
from gpusticky.stepping.wall_weights import theta_weighted

NEVER = threading.Event()
COMMAND = (sys.executable, "-m", "gpusticky")

# One of each kind of loop. They are few, since each is compiled for each backend and precision.
BROWNIAN = {"kappa": 1, "upper": 2}
GENERAL = {"drift": "2+sin(x)", "sigma": "0.5+x", "kappa": 4, "upper": 4}
EVERYTHING = {
    **{"drift": "0.5-x", "sigma": "0.8+0.2*x", "kappa": 0.5, "upper": 1.3, "upper_kappa": 2, "x0": 0.4},
    **{"observable": "x + (x == L)", "running": "(x == 0) + x^2", "discount": "0.3*x + (x == L)"},
}
# Flags, both kinds of wall, and correlated noise with its extra term.
CORRELATED = {
    "state": {
        "x": {"drift": "-(y == 0)", "sigma": "1 - 0.5*(y == 0)", "lower": 0, "kappa": 1, "upper": 3},
        "y": {"drift": "(x == 0) - 0.5", "sigma": "0.7 + 0.6*(x == 0)", "lower": 0, "kappa": 0.5, "upper": 3},
    },
    "correlation": -0.5,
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


def model_for(options):
    """`options` are those of a `Problem`, with a list of observables if need be."""
    options = dict(options)
    if isinstance(options.get("observable"), list):
        observables = options.pop("observable")
        return model_asking(Problem(**options), observables)
    return model_of(Problem(**options))


def scalar_of(**options):
    return model_for(options).scalar


def job_of(options, steps, seed=0, precision="float64", scheme="auto", **more):
    model = model_for(options)
    return Job(model, steps, seed, precision, choose_scheme(scheme, model), **more)


class OneStep:
    """A lone component's uniform step, as functions of x."""

    def __init__(self, steps, **options):
        self.model = model_for(options)
        self.scheme = SCHEMES["uniform"](self.model.process, steps)
        (self.site,), self.h = self.scheme.step_coefficients, self.scheme.h
        self.width, self.shift = self.site.width, self.site.shift

    def step(self, x, u):
        return self.scheme.move(self.site).at({X: x, word(0): 2 * u, TIME: 0.0})

    def value(self, tree, x):
        return theta_weighted(self.scheme, tree, self.scheme.sticking_word)(x)

    def chance(self, x, side=0):
        """λ for one wall."""
        wall, inverse_kappa = self.site.component.walls[side], self.site.inverse_kappa[side](x)
        return move_chance(self.site.distance(wall)(x), self.width(x), self.site.inward_shift(wall)(x), inverse_kappa)


class Traced(NamedTuple):
    x: np.ndarray
    last: np.ndarray
    stuck: np.ndarray
    alive: np.ndarray


def trace(sampler, options, steps, precision, first=0, size=70, seed=0, scheme="auto"):
    """Every state of some paths, the start left out. Only a system has an axis for the components."""
    job = job_of(options, steps, seed, precision, scheme, every=1)
    into = empty_trace(job, size)
    sampler.trace(Batch(job, first, size), into, NEVER)
    found = Traced(into.x, into.last, into.totals.stuck, into.totals.alive)
    return found if job.program.traced > 1 or "state" in options else Traced(*(each[..., 0] for each in found))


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
