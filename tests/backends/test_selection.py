"""When `auto` passes over the GPU: for a stack that does not fit, and for a run that is too small."""

import pytest

import gpusticky
from gpusticky import InputError
from gpusticky.backends import cuda, cuda_kernels, cuda_sizes
from gpusticky.backends.job import Batch
from gpusticky.backends.run_size import is_too_small_for_gpu
from tests.support import BROWNIAN, NEVER, job_of, stand_in

SMALL = {**BROWNIAN, "h": 1 / 16, "paths": 1000}
TRIMER = {"count": 3, "links": "chain", "kappa": 1}
SHORT_TRIMER = {"particles": TRIMER, "time": 0.004, "h": 0.002, "paths": 8, "observable": "distance(0, 2)"}
# Its driver has set no stack aside, and it has room for the state but for no more than 200 bytes a thread.
CRAMPED = {"stack_limit": 0, "memory": cuda_sizes.STATE_BYTES + 200 * 108 * 2048}


def chain(count, **more):
    return {"particles": {"count": count, "links": "chain", "kappa": 2, **more}, "time": 12, "observable": "bonds"}


@pytest.fixture
def gpu():
    device = stand_in()
    with device.standing_in(card := device.Gpu()):
        yield card


@pytest.fixture
def every_run_is_large(monkeypatch):
    monkeypatch.setattr("gpusticky.backends.selection.is_too_small_for_gpu", lambda paths, threads: False)


@pytest.mark.parametrize(
    ("options", "steps", "paths", "threads", "is_small"),
    [
        (BROWNIAN, 256, 10**5, 1, True),
        (BROWNIAN, 256, 10**8, 1, False),
        (BROWNIAN, 256, 10**8, 64, True),
        (BROWNIAN, 256, 10**10, 64, False),
        (BROWNIAN, 10**9, 10, 1, True),  # long, but too few paths to fill a GPU
        (chain(6), 3000, 1000, 1, True),
        (chain(6), 3000, 10**5, 8, False),
    ],
)
def test_which_runs_are_too_small(options, steps, paths, threads, is_small):
    assert is_too_small_for_gpu({job_of(options, steps): paths}, threads) == is_small


def test_a_small_run_does_not_even_open_the_gpu(gpu, cli):
    ran = cli("estimate", "--h", "1/16", "--paths", 1000, "--json")
    assert (ran.json["backend"], ran.err) == ("cpu", "")
    assert not gpu.has_context


@pytest.mark.extended
def test_nor_do_a_few_paths_that_run_until_they_stop(gpu):
    assert gpusticky.paths(stop="x >= 0.5", time="inf", h=1 / 64, paths=3).backend == "cpu"
    assert not gpu.has_context


@pytest.mark.parametrize("asked", [{"backend": "cuda"}, {"devices": "0"}])
def test_a_gpu_that_is_asked_for_is_used(gpu, asked):
    assert gpusticky.estimate(**SMALL, **asked).backend == "cuda"


def test_with_no_compiler_a_small_run_takes_the_gpu_and_not_numpy(gpu, cli, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    ran = cli("estimate", "--h", "1/16", "--paths", 1000, "--json")
    assert (ran.json["backend"], ran.err) == ("cuda", "")


@pytest.fixture
def slow_core(monkeypatch):
    """So that 2**20 path-steps are enough for a GPU."""
    monkeypatch.setattr("gpusticky.backends.run_size._CORE_RATE", 2**20)


def test_a_large_run_takes_the_gpu_and_a_resumed_one_keeps_it(gpu, slow_core):
    options = SMALL | {"h": 1 / 64, "threads": 1, "out": "run"}
    assert gpusticky.estimate(**options | {"paths": 30_000}).backend == "cuda"
    assert gpusticky.estimate(**options | {"paths": 30_010}).backend == "cuda"


@pytest.mark.extended
def test_a_tolerance_moves_to_the_gpu_once_it_has_grown(gpu, slow_core, monkeypatch):
    monkeypatch.setattr("gpusticky.accuracy.check.LEAST_EFFORT", 1)  # the stand-in interprets each instruction
    options = {"upper": 2, "tolerance": 0.004, "threads": 1}
    moved = gpusticky.estimate(**options)
    assert moved.backend == "cpu+cuda"
    assert moved.mean == pytest.approx(gpusticky.estimate(**options, backend="cpu").mean, abs=1e-5)


def test_a_stack_that_does_not_fit_is_a_clear_error():
    device = stand_in()
    complaint = r"GPU 0 has 0.3 GB free, and this problem needs \d.\d GB for a stack of [\d,]+ bytes.*--backend cpu"
    with device.standing_in(gpu := device.Gpu(**CRAMPED)), pytest.raises(InputError, match=complaint):
        gpusticky.estimate(**SHORT_TRIMER, backend="cuda")
    assert not gpu.launches


def test_auto_takes_the_cpu_for_a_stack_that_does_not_fit(every_run_is_large, capsys):
    device = stand_in()
    with device.standing_in(device.Gpu(**CRAMPED)):
        assert gpusticky.estimate(**SHORT_TRIMER).backend == "cpu"
        assert "Not using the GPU: GPU 0 has 0.3 GB free" in capsys.readouterr().err
        assert gpusticky.estimate(**SMALL).backend == "cuda"


def test_a_gpu_with_room_does_the_share_of_one_without():
    device = stand_in()
    with device.standing_in(device.Gpu(**CRAMPED), device.Gpu()), pytest.warns(match="GPU 0 has.*other GPUs"):
        assert gpusticky.estimate(**SHORT_TRIMER, backend="cuda").paths == 8


def test_a_stack_that_is_already_reserved_is_not_counted_again(gpu):
    gpu.stack_limit = 0
    first = gpusticky.estimate(**SHORT_TRIMER, backend="cuda")
    gpu.memory = gpu.stack_limit * gpu.resident_threads + 10**6
    assert gpusticky.estimate(**SHORT_TRIMER, backend="cuda").mean == first.mean


@pytest.mark.extended
def test_a_gpu_keeps_fewer_slots_than_pairs_and_the_same_paths(gpu, monkeypatch):
    """Beside the layout of a processor's lanes, which has a slot for each pair."""
    strip = [[index / 2, index % 2 * 3**0.5 / 2] for index in range(7)]  # whose bonds break and form out of order
    options = chain(7, dimension=2, kappa=0.1, start=strip) | {"time": 0.02}
    batch = Batch(job_of(options, 4, precision="float32"), 0, 4)
    compact = cuda.CudaSampler(0).walk(batch, None, 0, 4, NEVER)
    compact_stack = gpu.stack_limit

    source = cuda_kernels.cuda_source
    monkeypatch.setattr(cuda_kernels, "cuda_source", lambda code: source(code).replace("(IS_ONE_PATH &&", "(false &&"))
    assert (cuda.CudaSampler(0).walk(batch, None, 0, 4, NEVER) == compact).all()
    assert compact_stack < gpu.stack_limit
