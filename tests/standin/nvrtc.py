"""NVRTC with the options that CuPy gives it. Unlike CuPy's own call, this needs no driver."""

from functools import cache

from cuda.bindings import nvrtc

_CUPY_ADDS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")


class CompileError(Exception):
    pass


def _fetch(program, kind):
    _, size = getattr(nvrtc, f"nvrtcGet{kind}Size")(program)
    data = b" " * size
    getattr(nvrtc, f"nvrtcGet{kind}")(program, data)
    return data


@cache
def compile_for(source, options, architecture):
    """PTX for compute_XX, or a cubin for sm_XX."""
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernels.cu", 0, [], [])
    flags = [flag.encode() for flag in dict.fromkeys((*options, *_CUPY_ADDS, f"-arch={architecture}"))]
    try:
        if nvrtc.nvrtcCompileProgram(program, len(flags), flags)[0] != nvrtc.nvrtcResult.NVRTC_SUCCESS:
            raise CompileError(_fetch(program, "ProgramLog").decode())
        return _fetch(program, "PTX" if architecture.startswith("compute") else "CUBIN")
    finally:
        nvrtc.nvrtcDestroyProgram(program)
