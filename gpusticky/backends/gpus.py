"""Loading CuPy and finding the GPUs, or saying what is missing."""

from __future__ import annotations

import os
import tempfile
from typing import Any

from gpusticky.backends.base import Unavailable
from gpusticky.errors import reason
from gpusticky.folders import redirect_cache

INSTALL = 'install the extra cuda12 or cuda13, as in pip install ".[cuda12]"'

_INSUFFICIENT_DRIVER = 35  # cudaErrorInsufficientDriver
_NO_DEVICE = 100  # cudaErrorNoDevice
_CUDA_13 = 13000  # as the runtime gives its version
_OLDEST_FOR_CUDA_13 = (7, 5)  # a compute capability


class NoGpu(Unavailable):
    """Nothing suggests that this machine has a GPU."""


def _has_temporary_folder() -> bool:
    try:
        tempfile.TemporaryFile().close()
    except OSError:
        return False
    return True


def load_cupy() -> Any:
    try:
        redirect_cache("CUPY_CACHE_DIR", "~/.cupy/kernel_cache")
        if not _has_temporary_folder():
            os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            message = f"CuPy is not installed; {INSTALL}"
        else:
            message = f"CuPy does not load ({reason(error)}); {INSTALL}"
        has_driver = os.path.exists("/dev/nvidiactl")
        if has_driver:
            raise Unavailable(message) from None
        raise NoGpu(message) from None
    return cupy


def remedy(device: int) -> str:
    """What to do when the kernels do not build for a GPU."""
    runtime = load_cupy().cuda.runtime
    try:
        gpu = runtime.getDeviceProperties(device)
        capability = (gpu["major"], gpu["minor"])
        is_dropped = capability < _OLDEST_FOR_CUDA_13 and runtime.runtimeGetVersion() >= _CUDA_13
    except runtime.CUDARuntimeError:
        return INSTALL
    if is_dropped:
        return "CUDA 13 has dropped GPUs as old as a V100; install the extra cuda12 in its place"
    return INSTALL


def count_devices() -> int:
    runtime = load_cupy().cuda.runtime
    try:
        count = int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        # A missing driver and an old one give the same status.
        if error.status == _INSUFFICIENT_DRIVER and not runtime.driverGetVersion():
            raise NoGpu("there is no NVIDIA driver; install one, or give Docker --gpus all") from None
        if error.status == _INSUFFICIENT_DRIVER:
            raise Unavailable("the NVIDIA driver is too old; cuda12 needs 525 and cuda13 needs 580") from None
        if error.status != _NO_DEVICE:
            raise Unavailable(f"CUDA does not start ({reason(error)}); check nvidia-smi") from None
        count = 0
    if not count:
        raise NoGpu("no GPU is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES")
    return count
