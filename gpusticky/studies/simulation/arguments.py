"""The arrays that a caller hands to a simulation, read and checked."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpusticky.backends.arrays import is_on_a_gpu, on_host
from gpusticky.backends.ensemble import Ensemble, OwnArray
from gpusticky.errors import InputError, nearest, printable, quoted
from gpusticky.expressions.operations import Array
from gpusticky.model.process import Process
from gpusticky.model.reading.params import read_params

MAX_PATHS = 2**31  # a kernel counts them in 32 bits
_REAL_KINDS = "biuf"  # of NumPy's types: booleans, integers and floats


def read_values(param: Any, paths: int) -> dict[str, float | Array]:
    """By name, a number or an array with one for each path."""
    if param is None:
        return {}
    if not hasattr(param, "items"):
        return dict(read_params(param))
    found: dict[str, float | Array] = {}
    for key, value in param.items():
        if _is_array(value):
            (name,) = read_params({key: 0.0})
            found[name] = _one_for_each_path(value, f"param {printable(name)}", paths)
        else:
            found |= read_params({key: _as_number(value)})
    return found


def count_of(x: Any, param: Any) -> int | None:
    """How many paths the first array among these is for."""
    candidates = [x]
    if hasattr(param, "items"):
        candidates += [value for _, value in param.items()]
    for value in candidates:
        if isinstance(value, list | tuple | range):
            return len(value)
        if _is_array(value):
            return _shape(value)[0]
    return None


def _shape(value: Any) -> tuple[int, ...]:
    if hasattr(value, "shape"):
        return tuple(value.shape)
    return on_host(value).shape


def _has_array_interface(value: object) -> bool:
    return hasattr(value, "__array__") or hasattr(value, "__dlpack_device__")


def _is_array(value: object) -> bool:
    if isinstance(value, list | tuple | range):
        return True
    return _has_array_interface(value) and len(_shape(value)) > 0


def _as_number(value: object) -> object:
    if _has_array_interface(value):
        return on_host(value).item()
    return value


def _numbers(value: object, label: str) -> Array:
    try:
        array = on_host(value)
        if array.dtype.kind not in _REAL_KINDS + "O":
            raise TypeError
        return np.array(array, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{label}: give an array of real numbers that float64 can hold.") from None


def _one_for_each_path(value: object, label: str, paths: int) -> Array:
    array = _numbers(value, label)
    if array.shape not in ((paths,), (paths, 1)):
        raise InputError(f"{label} has the shape {array.shape}. Give a number, or one for each of the {paths:,} paths.")
    array = array.ravel()
    is_finite = np.isfinite(array)
    if not is_finite.all():
        path = int(np.argmin(is_finite))
        raise InputError(f"{label} is {array[path]} for path {path}. Give finite numbers.")
    return array


def require_known_names(given: Mapping[str, object], known: Mapping[str, object]) -> None:
    for name in given:
        if name not in known:
            advice = "It has none."
            if known:
                advice = nearest(name, known)
            raise InputError(f"The problem has no parameter {quoted(name)}. {advice}")


def shape_of_x(process: Process, paths: int) -> tuple[int, ...]:
    if process.particles:
        return paths, process.particles.count, process.particles.dimension
    return paths, len(process.components)


class Places(NamedTuple):
    columns: OwnArray  # paths × components, as the backend's own array in float64
    precision: str  # of the numbers that were given


def read_places(x: Any, process: Process, ensemble: Ensemble) -> Places:
    paths = ensemble.batch.size
    precision = "float64"
    if str(getattr(x, "dtype", "")).endswith("float32"):
        precision = "float32"
    if not is_on_a_gpu(x):
        x = _numbers(x, "x")
    places = ensemble.own_array(x)
    shape = shape_of_x(process, paths)
    is_one_column = len(process.components) == 1 and places.shape == (paths,)
    if places.shape != shape and not is_one_column:
        raise InputError(f"x has the shape {places.shape}, and should have {shape}: one row for each path.")
    return Places(places.reshape(paths, len(process.components)), precision)


def given_place_of(x: object, paths: int) -> Callable[[int], list[float]] | None:
    """A function from a path's number to its row of x. It reads x only when it is called."""
    if x is None:
        return None

    def place_of(path: int) -> list[float]:
        places = _numbers(x, "x")
        if places.shape[:1] != (paths,) or not places.size:
            raise InputError(f"x has the shape {places.shape}. Give one row for each of the {paths:,} paths.")
        return places[path].ravel().tolist()

    return place_of


def read_indices(indices: object, paths: int) -> Array:
    """From indices as NumPy takes them: whole numbers, which may count from the end, or a boolean for each path."""
    wrong = InputError("select: give a flat array of whole numbers, or one boolean for each path.")
    try:
        array = on_host(indices)
    except (TypeError, ValueError):
        raise wrong from None
    if array.dtype == bool and array.shape == (paths,):
        array = np.flatnonzero(array)
    if array.ndim == 1 and array.size == 0:
        raise InputError("select: keep at least one path.")
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise wrong
    is_outside = (array < -paths) | (array >= paths)
    if is_outside.any():
        raise InputError(f"select: there is no path {array[np.argmax(is_outside)]}. They count from 0 to {paths - 1}.")
    return array.astype(np.int64) % paths
