"""Instructions a step and registers in the GPU's hot loop, read from the compiled code. It needs no GPU."""

from __future__ import annotations

import os
import re
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gpusticky.backends.arguments import arguments_of
from gpusticky.studies.request import Request

from gpusticky.backends.cuda import OPTIONS, cuda_source
from gpusticky.backends.job import Job
from gpusticky.output.layout import Table
from tests.standin.nvrtc import compile_for

STEPS_A_LOOP = 4


def dump(name: str, architecture: str, what: str) -> str:
    arguments = arguments_of(Job(Request(name, {}, ()).problem(), 1024, 0, "float32"))
    tool = next(Path(sysconfig.get_path("purelib"), "nvidia").rglob("cuobjdump"))
    with tempfile.NamedTemporaryFile(suffix=".cubin") as cubin:
        cubin.write(compile_for(cuda_source(arguments.code, arguments.walls), OPTIONS, architecture))
        cubin.flush()
        environment = {**os.environ, "NVDISASM_PATH": str(tool.parent)}
        return subprocess.check_output([tool, what, "-fun", "advance", cubin.name], text=True, env=environment)


def _row(name: str, architecture: str) -> list[str]:
    branches = re.findall(r"/\*([0-9a-f]+)\*/[^;]*\bBRA\b[^;]*0x([0-9a-f]+)", dump(name, architecture, "-sass"))
    loop = max(int(at, 16) - int(target, 16) for at, target in branches) // 16 + 1
    usage = dict(re.findall(r"(REG|STACK|LOCAL):(\d+)", dump(name, architecture, "-res-usage")))
    local = int(usage["STACK"]) + int(usage["LOCAL"])
    return [name, architecture, f"{loop / STEPS_A_LOOP:.2f}", usage["REG"], str(local)]


def measure(quick: bool) -> Iterator[Table]:
    rows = [_row(name, architecture) for name in ("sbm-1", "diffusion-a") for architecture in ("sm_80", "sm_90")]
    yield Table(["cuda, float32", "for", "instructions a step", "registers", "local bytes"], rows)
