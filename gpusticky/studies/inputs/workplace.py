"""The options that say where and how a run is done."""

from __future__ import annotations

from gpusticky.backends.selection import BACKENDS, Hardware
from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import choice, listed, whole
from gpusticky.output.progress import Meter, is_notebook
from gpusticky.studies.inputs.arguments import Listener
from gpusticky.studies.inputs.lookup import Options
from gpusticky.studies.inputs.settings import Workplace

# Far beyond any machine, so that only a slip is refused.
_MOST_THREADS = 4096
_LAST_DEVICE = 1023


def _read_devices(value: object) -> tuple[int, ...]:
    devices = {whole(entry, "--devices", 0, _LAST_DEVICE) for entry in listed(value, "--devices")}
    return tuple(sorted(devices))


def read_hardware(options: Options) -> Hardware:
    backend = choice(options.get("backend", "auto"), "--backend", ("auto", *BACKENDS))
    threads = None
    if "threads" in options:
        threads = options.whole("threads", 1, 1, _MOST_THREADS)
    devices = None
    if "devices" in options:
        devices = _read_devices(options.get("devices"))
        if backend not in ("auto", "cuda"):
            raise InputError(f"--devices picks GPUs, which --backend {backend} does not use. Drop one of them.")
    return Hardware(backend, threads, devices)


def _read_progress(options: Options) -> Listener | None:
    """By default there is a bar in a notebook, and none elsewhere."""
    progress = options.get("progress", is_notebook())
    if not progress:
        return None
    if progress is True:
        return Meter()
    if not callable(progress):
        raise InputError(f"progress {quoted(progress)}: give True, or a function of one argument.")
    return progress


def read_workplace(options: Options) -> Workplace:
    progress = _read_progress(options)
    return Workplace(read_hardware(options), options.get("scheduler"), options.place("out"), progress)
