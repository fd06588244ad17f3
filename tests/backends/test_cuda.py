"""The `cuda` backend's own duties. `test_backends.py` has what it shares with the others."""

import sys

import numpy as np
import pytest

import gpusticky
from gpusticky import RunError, StickyWarning
from gpusticky.backends.cuda_kernels import OPTIONS, cuda_source
from gpusticky.backends.source import code_of
from tests.support import BROWNIAN, EVERYTHING, GENERAL, job_of, stand_in

SMALL = {**BROWNIAN, "h": 1 / 16, "paths": 6000, "precision": "float64"}
ON_GPU = SMALL | {"backend": "cuda"}  # `auto` would take the CPU for so small a run


@pytest.fixture
def device(monkeypatch):
    """The stand-in, with batches small enough to share out."""
    monkeypatch.setattr("gpusticky.backends.cuda_sizes.BATCH_SIZES", (256, 256))
    return stand_in()


def batches(gpu):
    return sum(name == "gather" for name, _ in gpu.launches)


def assert_right(result):
    assert (result.backend, result.paths) == ("cuda", 6000)
    assert result.mean == pytest.approx(gpusticky.estimate(**SMALL, backend="numpy").mean, rel=1e-12)


@pytest.mark.parametrize("architecture", ["sm_70", "sm_80", "sm_90", "sm_120"])
def test_the_source_compiles(architecture, precision):
    compile_for = stand_in().compile_for
    for options, every in ((BROWNIAN, 0), (GENERAL, 0), (EVERYTHING | {"drift": "tanh(x) - log(1+x)^1.5"}, 2)):
        code = code_of(job_of(options, 64, 0, precision, every=every))
        assert compile_for(cuda_source(code), OPTIONS, architecture).startswith(b"\x7fELF")


@pytest.mark.parametrize("options", [BROWNIAN, GENERAL])
def test_a_sweep_agrees_with_numpy(cuda, options, precision):
    ours, theirs = (
        gpusticky.sweep(**options, h="1/50,1/101", paths=1000, precision=precision, backend=each)
        for each in ("cuda", "numpy")
    )
    assert ours.backend == "cuda"
    np.testing.assert_allclose(
        ours.studies[0].mean, theirs.studies[0].mean, rtol=1e-5 if precision == "float32" else 1e-12
    )


def test_sums_stream_out_while_the_next_batch_runs(device):
    with device.standing_in(gpu := device.Gpu()):
        assert_right(gpusticky.estimate(**ON_GPU))
    assert gpu.overlaps == batches(gpu) - 1 == 23


def test_a_long_path_takes_short_launches_and_a_short_queue(device, monkeypatch):
    monkeypatch.setattr("gpusticky.backends.cuda_sizes.LAUNCH_WORK", {"float32": 2**11 * 20})
    with device.standing_in(gpu := device.Gpu()):
        gpusticky.estimate(**BROWNIAN, h=1 / 402, paths=200, backend="cuda")
    stretches = [list(arguments[1][["begin", "end"]].item()) for name, arguments in gpu.launches if name == "advance"]
    begins, ends = np.transpose(stretches)
    assert [*begins, 402] == [0, *ends] and max(ends - begins) == 20
    assert gpu.most_queued < 12  # two launches with their events, and the sums


def test_more_blocks_than_the_reduction_has(cuda):
    ours, theirs = (
        gpusticky.estimate(h=1, paths=140_001, backend=each, precision="float64") for each in ("cuda", "numpy")
    )
    assert ours.mean == pytest.approx(theirs.mean, rel=1e-12)


def test_every_gpu_is_used_and_the_faster_takes_more(device):
    with device.standing_in(slow := device.Gpu(delay=0.15), fast := device.Gpu()):
        assert_right(gpusticky.estimate(**ON_GPU))
    assert 0 < batches(slow) < batches(fast)


def test_devices_picks(device, cli):
    with device.standing_in(first := device.Gpu(), second := device.Gpu()):
        assert_right(gpusticky.estimate(**SMALL, devices="1"))
        ran = cli("estimate", "--devices", "0,2")
    assert (batches(first), batches(second)) == (0, 24)
    assert ran.code == 2 and "numbered 0 to 1" in ran.err


@pytest.mark.parametrize("delay", [0, 1])
def test_the_others_finish_a_failed_gpus_work(device, delay):
    """With the delay, it fails after the other has found the queue empty."""
    with (
        device.standing_in(device.Gpu(fails_after=3, delay=delay), device.Gpu()),
        pytest.warns(StickyWarning, match="GPU 0 failed"),
    ):
        assert_right(gpusticky.estimate(**ON_GPU))


def test_if_the_last_gpu_fails_what_was_done_is_kept(device):
    with device.standing_in(device.Gpu(fails_after=15)), pytest.raises(RunError, match="GPU 0 failed") as raised:
        gpusticky.estimate(**ON_GPU, out="run")
    assert (raised.value.result.partial, raised.value.result.paths) == (True, 768)
    resumed = gpusticky.estimate(**SMALL, out="run", backend="cpu")
    assert resumed.backend == "cpu+cuda"
    assert resumed.mean == pytest.approx(gpusticky.estimate(**SMALL, backend="numpy").mean, rel=1e-12)


@pytest.mark.parametrize(("driver", "advice"), [(0, "no NVIDIA driver"), (11000, "too old")])
def test_a_missing_driver_is_told_from_an_old_one(device, cli, driver, advice):
    def fail():
        raise device.CUDARuntimeError(35)

    with device.standing_in() as cupy:
        cupy.cuda.runtime.getDeviceCount, cupy.cuda.runtime.driverGetVersion = fail, lambda: driver
        ran = cli("estimate", "--backend", "cuda")
    assert ran.code == 2 and advice in ran.err


def test_without_cupy_the_error_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    ran = cli("estimate", "--backend", "cuda")
    assert ran.code == 2 and "cuda12" in ran.err
    ran = cli("doctor", "--backend", "cuda")
    assert ran.code == 1 and "unavailable" in ran.out and "cuda12" in ran.out


@pytest.mark.extended
def test_doctor_passes_every_backend(cuda, cli):
    found = cli("doctor", "--json").json
    assert found["gpus"] and found["compiler"] and "bits" in found["simd"]
    for verdict in found["backends"].values():
        assert verdict["verdict"] == "ok" and len(verdict["checks"]) == 5 and verdict["steps_per_second"] > 0


def test_doctor_fails_a_wrong_backend(cli, monkeypatch):
    monkeypatch.setattr("gpusticky.backends.philox.KEY_STEPS", (1, 1))
    ran = cli("doctor", "--backend", "numpy")
    assert ran.code == 1 and "FAIL" in ran.out


def test_a_gpu_that_was_not_picked_is_never_opened(device):
    with device.standing_in(first := device.Gpu(), second := device.Gpu()):
        assert_right(gpusticky.estimate(**SMALL, devices="1"))
    assert (first.has_context, second.has_context) == (False, True)


@pytest.mark.timeout(60)
def test_a_fault_ends_the_run_with_the_cuda_error(device):
    with device.standing_in(device.Gpu(fails_after=0)), pytest.raises(RunError, match="CUDA error 719"):
        gpusticky.estimate(**SMALL, backend="cuda")


def test_a_histogram_with_more_blocks_than_copies(cuda):
    options = {**BROWNIAN, "h": 1 / 4, "paths": 20_001, "bins": 7, "precision": "float64"}
    ours, theirs = (gpusticky.density(**options, backend=each) for each in ("cuda", "numpy"))
    np.testing.assert_array_equal(ours.counts, theirs.counts)
    assert ours.atom_at_zero == pytest.approx(theirs.atom_at_zero, abs=1e-9)


def test_a_v100_under_cuda_13_is_told_to_use_cuda_12(device, cli):
    def fail(**_):
        raise RuntimeError("invalid value for --gpu-architecture")

    with device.standing_in(device.Gpu(capability=(7, 0))) as cupy:
        cupy.RawModule, cupy.cuda.runtime.runtimeGetVersion = fail, lambda: 13000
        ran = cli("estimate", "--backend", "cuda")
    assert ran.code and "V100; install the extra cuda12" in ran.err


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("atomicAdd(own + u64(placed[2 * n])", "atomicAdd(own"),
        ("TRACED * kept, TRACED)", "TRACED * kept, TRACED), *trace = 7"),
    ],
    ids=["histogram", "trace"],
)
def test_doctor_fails_a_wrong_kernel(right, wrong, cli, monkeypatch):
    monkeypatch.setattr(
        "gpusticky.backends.cuda_kernels.cuda_source", lambda code: cuda_source(code).replace(right, wrong)
    )
    with stand_in().standing_in(stand_in().Gpu()):
        ran = cli("doctor", "--backend", "cuda")
    assert ran.code == 1 and "FAIL" in ran.out
