import json
import os
import signal
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from gpusticky.backends.selection import Hardware, open_backend
from gpusticky.cli.main import app
from tests.support import real_gpus, stand_in

os.environ["GPUSTICKY_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
os.environ["GPUSTICKY_TRACEBACK"] = "1"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws the numbers that it finds in imported source files. Its examples would then rest on which tests
# a worker has run before, and change with any edit.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="fail, rather than use the stand-in, with no GPU")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cuda(request, monkeypatch):
    """The `cuda` backend works: on a real GPU if there is one, or else on the stand-in."""
    with ExitStack() as stack:
        if not real_gpus():
            if request.config.getoption("--require-gpu"):
                pytest.fail("--require-gpu is set, and no GPU was found")
            device = stand_in()
            stack.enter_context(device.standing_in(device.Gpu()))
            # It interprets each instruction, so the check of a tolerance gets the fewest paths and steps.
            monkeypatch.setattr("gpusticky.accuracy.check.LEAST_EFFORT", 1)
        yield


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cuda")
    return request.param


@pytest.fixture
def sampler(backend):
    return open_backend(backend, Hardware(), [], [])[0]


@pytest.fixture(params=["float32", "float64"])
def precision(request):
    return request.param


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))


@pytest.fixture
def cli(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        handler = signal.getsignal(signal.SIGTERM)
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            app([str(argument) for argument in arguments], prog_name="gpusticky")
        signal.signal(signal.SIGTERM, handler)
        return Ran(ended.value.code, *capsys.readouterr())

    return run
