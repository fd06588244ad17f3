"""The stand-in device catches what it claims to, and accepts only calls that CuPy does."""

import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky.backends import cuda, cuda_kernels
from gpusticky.backends.job import Batch
from tests.standin import DeviceFault
from tests.standin.arithmetic import operation
from tests.support import NEVER, job_of, stand_in

SOURCE = """
extern "C" __global__ void scale(const float* x, float* y, float by) { y[threadIdx.x] = by * x[threadIdx.x]; }
extern "C" __global__ void pick(const float* x, float* y, unsigned i) { y[threadIdx.x] = x[i]; }
extern "C" __global__ void race(float* y) { y[0] = threadIdx.x; }
extern "C" __global__ void count(unsigned* y) { y[threadIdx.x] = __popc(threadIdx.x); }
"""


@pytest.fixture
def cupy():
    device = stand_in()
    with device.standing_in(device.Gpu(), device.Gpu()) as module, module.cuda.Stream(non_blocking=True):
        yield module


def run(cupy, name, *arguments):
    cupy.RawModule(code=SOURCE).get_function(name)((1,), (8,), arguments)
    return arguments[min(1, len(arguments) - 1)].get()


def ones(cupy, size=8):
    return cupy.asarray(np.ones(size, np.float32))


def test_a_right_launch_runs(cupy):
    assert run(cupy, "scale", ones(cupy), cupy.empty(8, "float32"), np.float32(1.5)).tolist() == [1.5] * 8


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (lambda c: ("scale", ones(c), ones(c)), "takes 3 arguments"),
        (lambda c: ("scale", ones(c), ones(c), 1.5), "takes 4 bytes, not 8"),
        (lambda c: ("scale", ones(c), ones(c), np.uint32(1)), "kind float, not integer"),
        (lambda c: ("pick", ones(c), ones(c), np.float32(1)), "kind integer, not float"),
        (lambda c: ("scale", np.uint64(0), ones(c), np.float32(1)), "a value for an array"),
        (lambda c: ("scale", ones(c, 7), ones(c), np.float32(1)), "out of bounds"),
        (lambda c: ("scale", ones(c), ones(c)[:7], np.float32(1)), "out of bounds"),
        (lambda c: ("scale", c.empty(8, "float32"), ones(c), np.float32(1)), "uninitialised"),
        (lambda c: ("race", ones(c)), "one place at once"),
        (lambda c: ("count", ones(c)), "Unknown opcode popc"),
    ],
)
def test_a_wrong_launch_is_caught(cupy, arguments, complaint):
    with pytest.raises(DeviceFault, match=complaint):
        run(cupy, *arguments(cupy))


@pytest.mark.parametrize("barrier", ["\n    __syncthreads();", "if (OUTCOMES > 1) __syncthreads();"])
def test_a_missing_barrier_in_our_own_kernels_is_caught(barrier, monkeypatch):
    source = cuda_kernels.cuda_source
    monkeypatch.setattr(cuda_kernels, "cuda_source", lambda code: source(code).replace(barrier, "", 1))
    batch = Batch(job_of({"observable": ["x", "x^2"]}, 2), 0, 300)
    with stand_in().standing_in(stand_in().Gpu()), pytest.raises(DeviceFault, match="no barrier"):
        cuda.CudaSampler(0).tally(batch, NEVER)


def test_an_unknown_rounding_mode_is_caught():
    with pytest.raises(DeviceFault, match="Unknown opcode"):
        operation("add.rp.f32")


def test_a_host_buffer_is_off_limits_until_its_event(cupy):
    pinned = importlib.import_module("cupyx").empty_pinned(8, "float32")
    ones(cupy).get(out=pinned, blocking=False)
    event = cupy.cuda.Event()
    event.record()
    with pytest.raises(DeviceFault, match="read before"):
        np.array(pinned)
    with pytest.raises(DeviceFault, match="reused before"):
        ones(cupy).get(out=pinned, blocking=False)
    assert (event.done, event.done) == (False, True)
    assert np.array(pinned).sum() == 8


def test_only_timed_events_that_are_done_give_a_time(cupy):
    start, end, untimed = cupy.cuda.Event(), cupy.cuda.Event(), cupy.cuda.Event(disable_timing=True)
    start.record()
    cupy.RawModule(code=SOURCE).get_function("scale")((1,), (8,), (ones(cupy), ones(cupy), np.float32(2)))
    untimed.record()
    end.record()
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="600"):
        cupy.cuda.get_elapsed_time(start, end)
    assert (end.done, end.done) == (False, True)
    assert 0.005 < cupy.cuda.get_elapsed_time(start, end) < 0.006  # milliseconds
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="400"):
        cupy.cuda.get_elapsed_time(start, untimed)


def test_the_watchdog_kills_a_long_launch():
    device = stand_in()
    with (
        device.standing_in(device.Gpu(seconds_per_instruction=1, watchdog=2)) as cupy,
        cupy.cuda.Stream(non_blocking=True),
        pytest.raises(device.CUDARuntimeError, match="702"),
    ):
        run(cupy, "scale", ones(cupy), ones(cupy), np.float32(1))


def test_an_array_stays_on_its_gpu(cupy):
    with cupy.cuda.Device(1):
        elsewhere = ones(cupy)
    with pytest.raises(DeviceFault, match="GPU 1 is used on GPU 0"):
        run(cupy, "scale", elsewhere, ones(cupy), np.float32(1))


def parameters(function):
    """Cython leaves some signatures in the docstring alone."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        names = []
    if not names or names[-2:] == ["args", "kwargs"]:
        listed = re.sub(r"\(\)|'[^']*'| -> .*", "", function.__doc__.partition("\n")[0].partition("(")[2])
        names = re.findall(r"(\w+)(?:=[^,]*)?(?:,|\)$)", listed)
    return [name for name in names if name != "self"]


def test_every_call_it_accepts_is_one_of_the_installed_cupy():
    checked = 0
    for module, calls in stand_in().CALLS.items():
        for ours in calls:
            real = getattr(importlib.import_module(module), ours.__name__)
            # The backend never makes these two itself.
            pairs = [] if ours.__name__ in ("ndarray", "RawKernel") else [(ours, real)]
            for name, member in vars(ours).items() if inspect.isclass(ours) else ():
                if not name.startswith("_") or name in ("__call__", "__enter__", "__getitem__"):
                    assert hasattr(real, name)
                    pairs += [(member, getattr(real, name))] * (callable(member) and not name.startswith("_"))
            for mine, theirs in pairs:
                accepted = [name for name in inspect.signature(mine).parameters if name != "self"]
                assert [name for name in parameters(theirs) if name in accepted] == accepted, theirs
                checked += 1
    assert checked >= 18
    assert importlib.import_module("cupy.cuda.runtime").cudaLimitStackSize == stand_in().cudaLimitStackSize


def test_the_product_never_uses_it():
    assert not any(
        re.search(r"standin\b|(from|import) tests\b", path.read_text())
        for path in Path(gpusticky.__file__).parent.rglob("*.py")
    )
