"""Instructions a step and registers in the GPU's hot loop, read from the compiled code. It needs no GPU."""

from __future__ import annotations

import os
import re
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

import gpusticky
from bench.kernels import preset
from bench.particles import chain
from bench.size import Size
from bench.systems import pair, ring
from bench.walls import disc
from gpusticky.backends.cuda_kernels import OPTIONS, cuda_source
from gpusticky.backends.job import Job
from gpusticky.backends.source import code_of
from gpusticky.model.problem import model_of
from gpusticky.output.layout import Table
from gpusticky.schemes.registry import choose_scheme
from tests.standin.nvrtc import compile_for


def _dumps(job: Job, architecture: str) -> tuple[str, str]:
    """The code of the kernel that takes the steps, and what it uses."""
    tool = next(Path(sysconfig.get_path("purelib"), "nvidia").rglob("cuobjdump"))
    environment = {**os.environ, "NVDISASM_PATH": str(tool.parent)}
    with tempfile.NamedTemporaryFile(suffix=".cubin") as cubin:
        cubin.write(compile_for(cuda_source(code_of(job)), OPTIONS, architecture))
        cubin.flush()
        code, usage = (
            subprocess.check_output([tool, what, "-fun", "advance", cubin.name], text=True, env=environment)
            for what in ("-sass", "-res-usage")
        )
    return code, usage


def _hot_loop(code: str) -> int:
    """The length of the longest loop that holds no other."""
    branches = re.findall(r"/\*([0-9a-f]+)\*/[^;]*\bBRA\b[^;]*0x([0-9a-f]+)", code)
    loops = [(int(target, 16), int(at, 16)) for at, target in branches if int(target, 16) < int(at, 16)]
    inner = [(a, b) for a, b in loops if not any(a <= c and d <= b and (a, b) != (c, d) for c, d in loops)]
    return max(end - start for start, end in inner) // 16 + 1


def _row(name: str, problem: gpusticky.Problem, scheme: str = "auto") -> list[str]:
    model = model_of(problem)
    job = Job(model, 1024, 0, "float32", choose_scheme(scheme, model))
    steps_a_loop = job.program.round
    counts, registers, local = [], [], 0
    for architecture in ("sm_80", "sm_90"):
        code, usage = _dumps(job, architecture)
        used = {key: int(value) for key, value in re.findall(r"(REG|STACK|LOCAL):(\d+)", usage)}
        # A step of particles has loops whose lengths vary, so its whole code is counted.
        length = (
            len(re.findall(r"/\*[0-9a-f]{4,}\*/.*;", code)) if problem.particles else _hot_loop(code) / steps_a_loop
        )
        counts.append(f"{length:.0f}")
        registers.append(used["REG"])
        local = max(local, used["STACK"] + used["LOCAL"])
    return [name, *counts, str(max(registers)), str(local)]


def measure(size: Size) -> Iterator[Table]:
    problems = {name: preset(name) for name in ("sbm-1", "diffusion-a")}
    problems |= {name: pair(name) for name in ("mutual", "corner", "everything")}
    problems |= {"8 independent": ring(8, 0), "8 coupled": ring(8, 0.5)}
    problems["8 correlated"] = gpusticky.Problem(**ring(8, 0.5).to_dict() | {"correlation": 0.5})
    header = ["cuda, float32", "instructions a step, sm_80", "sm_90", "registers", "local bytes"]
    problems |= {"sticky disc": disc(), "chain of six, all its code": chain(6)}
    rows = [_row(*each) for each in problems.items()]
    yield Table(header, [*rows, _row("diffusion-a, bridge", preset("diffusion-a"), "bridge")])
