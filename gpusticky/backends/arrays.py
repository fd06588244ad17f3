"""Arrays of other libraries, such as CuPy, PyTorch and JAX, as NumPy's."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array

_ON_A_GPU = 2  # kDLCUDA, among DLPack's kinds of device


def is_on_a_gpu(values: Any) -> bool:
    return hasattr(values, "__dlpack_device__") and values.__dlpack_device__()[0] == _ON_A_GPU


def on_host(values: Any) -> Array:
    """From a number, a list, or anything with `__array__` or DLPack. It may share memory with `values`."""
    if is_on_a_gpu(values):
        import cupy

        return cupy.from_dlpack(values).get()
    if hasattr(values, "__dlpack__") and not hasattr(values, "__array__"):
        return np.from_dlpack(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)
