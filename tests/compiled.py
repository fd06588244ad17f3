"""Expressions evaluated by the kernels' own code, at points of our choosing."""

import ctypes

import numpy as np

from gpusticky.backends.compiler import build, find_compiler
from gpusticky.backends.cpu import cpu_source
from gpusticky.backends.cuda_kernels import OPTIONS, cuda_source
from gpusticky.backends.gpus import load_cupy
from gpusticky.backends.source import code_of
from gpusticky.expressions.cpp import Writer
from gpusticky.expressions.tree import X
from tests.support import job_of

_FUNCTION = "template <class R> INLINE R g%d(R x, const Scalar<R>* c) { R y[1]; %s return y[0]; }\n"
_CPU = """extern "C" void evaluate(const Working* x, Working* y, const Working* c) {
    for (int at = 0; at < N; at += Pack<Working, 1>::LANES) { %s }
}"""
_CUDA = """extern "C" __global__ void evaluate(const Working* x, Working* y, const Working* c) {
    const int at = blockIdx.x * 256 + threadIdx.x; %s
}"""


def compiled_values(backend, trees, x):
    """Each tree at its row of x, whose length is a multiple of 256 and whose type sets the precision."""
    x, writer = np.ascontiguousarray(x), Writer()
    code = code_of(job_of({}, 1, 0, x.dtype.name, "gaussian"))
    extra = f"constexpr int N = {x.shape[1]};\n" + "".join(
        _FUNCTION % (i, writer.statements([tree], "y", {X: "x"})) for i, tree in enumerate(trees)
    )
    lanes = "Pack<Working, 1>" if backend == "cpu" else "Working"
    calls = "".join(f"store(y + {i} * N + at, g{i}(load<{lanes}>(x + {i} * N + at), c));" for i in range(len(trees)))
    constants = np.array([*writer.constants, 0], x.dtype)
    if backend == "cpu":
        y = np.empty_like(x)
        library = build(cpu_source(code.text) + extra + _CPU % calls, find_compiler())
        library.evaluate(*(ctypes.c_void_p(array.ctypes.data) for array in (x, y, constants)))
        return y
    cupy = load_cupy()
    kernel = cupy.RawModule(code=cuda_source(code) + extra + _CUDA % calls, options=OPTIONS).get_function("evaluate")
    with cupy.cuda.Stream(non_blocking=True):
        y = cupy.empty(x.size, x.dtype)
        kernel((x.shape[1] // 256,), (256,), (cupy.asarray(x.ravel()), y, cupy.asarray(constants)))
        return y.get().reshape(x.shape)
