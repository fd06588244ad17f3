"""The CPU build: its cache, other compilers, and other instruction sets."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky.backends import cpu
from gpusticky.backends.compiler import build, find_compiler
from gpusticky.backends.job import Batch
from gpusticky.backends.launch import launch
from gpusticky.backends.source import code_of
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.statistics.tally import Tally
from tests.support import CORRELATED, EVERYTHING, GENERAL, NEVER, job_of, start

RICH = EVERYTHING | {"drift": "sin(x) - tanh(x) + log(1+x)*sqrt(x)/3 - max(x, 0.5)"}
x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86 compiler")
TINY = 'extern "C" int answer() { return 42; }'


def assert_agrees(tally, batch):
    assert tally.mean == pytest.approx(
        NumpySampler().tally(batch, NEVER).mean, abs=1e-5 if batch.job.precision == "float32" else 1e-12
    )


def test_numbers_do_not_recompile():
    gpusticky.estimate(**GENERAL, h=1 / 64, paths=1000, backend="cpu")
    built = cpu._library.cache_info().misses
    for change in (
        {"kappa": 0},
        {"kappa": "inf", "x0": 1},
        {"upper": None},
        {"upper": 7, "upper_kappa": 1},
        {"seed": 5},
    ):
        gpusticky.estimate(**GENERAL | change, h=1 / 100, paths=1000, backend="cpu")
    assert cpu._library.cache_info().misses == built


@pytest.mark.extended
def test_many_processes_may_build_at_once(tmp_path):
    environment = {**os.environ, "GPUSTICKY_CACHE_DIR": str(tmp_path)}
    runs = [start("estimate", "--backend", "cpu", "--h", "1/16", "--paths", 1000, env=environment) for _ in range(3)]
    assert len({run.communicate()[0].splitlines()[2] for run in runs}) == 1
    assert [run.returncode for run in runs] == [0] * 3
    assert len(list((tmp_path / "cpu").iterdir())) == 1


def test_a_damaged_build_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSTICKY_CACHE_DIR", str(tmp_path / "a"))
    build(TINY, find_compiler())
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (library,) = (tmp_path / "b" / "cpu").iterdir()
    library.write_bytes(library.read_bytes()[:3000])
    monkeypatch.setenv("GPUSTICKY_CACHE_DIR", str(tmp_path / "b"))
    assert build(TINY, find_compiler()).answer() == 42


@x86
def test_different_cpus_do_not_share_a_build(tmp_path, monkeypatch):
    """One command line, -march=native, means something else on each."""
    monkeypatch.setenv("GPUSTICKY_CACHE_DIR", str(tmp_path))
    here = find_compiler()
    for compiler in (here, type(here)(here.command, here.macros + "\n#define __ANOTHER_CPU__ 1")):
        build(TINY, compiler)
    assert len(list((tmp_path / "cpu").iterdir())) == 2


def test_an_unwritable_cache_is_no_obstacle(monkeypatch):
    monkeypatch.setenv("GPUSTICKY_CACHE_DIR", "/dev/null/cache")
    assert build(TINY, find_compiler()).answer() == 42


def test_with_no_compiler_auto_falls_back_and_cpu_is_an_error(cli, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setattr("gpusticky.backends.selection.BACKENDS", ("cpu", "numpy"))
    ran = cli("estimate", "--h", "1/16", "--paths", 1000, "--json")
    assert ran.json["backend"] == "numpy"
    assert ran.err.count("\n") == 1 and "install GCC or Clang" in ran.err
    ran = cli("estimate", "--backend", "cpu")
    assert ran.code == 2 and "install GCC or Clang" in ran.err


@x86
@pytest.mark.extended
@pytest.mark.parametrize(
    ("compiler", "flags", "needs", "simd"),
    [
        ("g++", "-march=skylake-avx512", "avx512dq", "AVX-512"),
        ("g++", "-march=haswell", "avx2", "AVX2"),
        ("g++", "-march=x86-64", "sse2", "generic"),
        ("clang++", "-march=skylake-avx512", "avx512dq", "AVX-512"),
        ("clang++", "-march=haswell", "avx2", "AVX2"),
    ],
)
def test_each_x86_build(compiler, flags, needs, simd, precision, monkeypatch):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    monkeypatch.setenv("CXX", compiler)
    monkeypatch.setenv("GPUSTICKY_CXXFLAGS", flags)
    sampler, batch = cpu.CpuSampler(), Batch(job_of(RICH, 35, 1, precision), 2**32 + 3, 300)
    assert sampler.compiler.simd.startswith(simd)
    sampler.prepare(batch.job)
    if needs not in Path("/proc/cpuinfo").read_text().split():
        pytest.skip(f"it builds, but this CPU has no {needs} to run it")
    assert_agrees(sampler.tally(batch, NEVER), batch)


_MAIN = """
#include <stdio.h>
int main() {
    Constants s; Numbers<double, END_CONSTANTS> c; Launch l; double sums[3];
    static Working state[ROWS * 320];
    fread(&s, sizeof s, 1, stdin), fread(&c, sizeof c, 1, stdin), fread(&l, sizeof l, 1, stdin);
    advance(3, &s, &l, 0, state, 0, 0);
    finish(c.c, &l, 1, state, sums);
    fwrite(sums, sizeof sums, 1, stdout);
}
"""
# SIMDe gives every AVX-512 intrinsic in plain C++. With these lines `cpu_isa.h` takes its 512-bit branch.
_AS_AVX512 = """
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define __AVX512F__ 1
#define __AVX512DQ__ 1
#define __mmask16 simde__mmask16
#define __mmask8 simde__mmask8
#define _kor_mask16(a, b) __mmask16((a) | (b))
#define _kor_mask8(a, b) __mmask8((a) | (b))
"""
EMULATED = [
    RICH,
    {
        "state": CORRELATED["state"] | {"v": {"sigma": "sqrt(v)", "lower": 0, "x0": 0.05}},
        "correlation": -0.3,
        "observable": "x*y + v",
    },
]


def assert_runs_alone(options, precision, build_command, run_command, edit):
    batch = Batch(job_of(options, 35, 1, precision), 2**32 + 3, 300)
    code = code_of(batch.job)
    source = edit(cpu.cpu_source(code.text)) + _MAIN.replace("advance(3", f"advance({code.walls}")
    flags = ["-std=c++17", "-O1", "-w", "-ffp-contract=off", "-o", "alone", "-x", "c++", "-"]
    subprocess.run([*build_command, *flags], input=source, text=True, check=True)
    given = b"".join(part.tobytes() for part in (code.step_constants, code.end_constants, launch(batch, 320, 0, 35)))
    assert_agrees(
        Tally.of([300], np.frombuffer(subprocess.check_output([*run_command, "./alone"], input=given))), batch
    )


@pytest.mark.extended
@pytest.mark.skipif(
    not all(map(shutil.which, ("aarch64-linux-gnu-g++", "qemu-aarch64"))), reason="needs a cross compiler and QEMU"
)
@pytest.mark.parametrize("options", EMULATED)
def test_the_neon_build_under_emulation(options, precision):
    def require_neon(source):
        return source + "\n#ifndef NEON\n#error NEON was not chosen\n#endif\n"

    assert_runs_alone(options, precision, ["aarch64-linux-gnu-g++", "-static"], ["qemu-aarch64"], require_neon)


@x86
@pytest.mark.extended
@pytest.mark.skipif(not Path("/usr/include/simde").exists(), reason="needs SIMDe")
@pytest.mark.parametrize("options", EMULATED)
def test_the_avx512_build_under_emulation(options, precision):
    def emulated(source):
        assert "#include <immintrin.h>" in source
        return _AS_AVX512 + source.replace("#include <immintrin.h>", "") + "\nstatic_assert(BYTES == 64);\n"

    assert_runs_alone(options, precision, ["g++", "-march=haswell"], [], emulated)
