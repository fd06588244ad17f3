"""The struct `Launch`, which tells a kernel its paths and steps. C++ gets its layout from here."""

from __future__ import annotations

import numpy as np

from gpusticky.backends.job import Batch
from gpusticky.expressions.operations import Array

THREADS = 256  # in each block of a GPU

_MEMBERS = {
    "key0": "the seed's low word",
    "key1": "and its high word",
    "steps": "of a whole path, as a word of the generator's counter",
    "path_low": "the first path's index, whose high word all share",
    "path_high": "that high word",
    "count": "of paths",
    "stride": "between the rows of the state",
    "begin": "the first step to take",
    "end": "one past the last",
    "every": "the spacing of a trace",
    "starts": "1 if the paths begin afresh, and 0 if they go on from the state",
}
LAUNCH = np.dtype([(name, np.uint32) for name in _MEMBERS])
_LINES = [f"    unsigned {name};  // {use}\n" for name, use in _MEMBERS.items()]
DECLARATION = "struct Launch {\n" + "".join(_LINES) + "};\n"


def launch(batch: Batch, stride: int, begin: int, end: int, *, resumes: bool = False) -> Array:
    """As the one-element structured array that CuPy passes by value.

    From the step 0 paths begin afresh, unless the launch `resumes`.
    """
    job = batch.job
    key1, key0 = divmod(job.seed, 2**32)
    high, low = divmod(batch.first, 2**32)
    if low + batch.size > 2**32:
        raise ValueError("A batch must not cross a multiple of 2**32.")
    starts = begin == 0 and not resumes
    return np.array(
        [(key0, key1, job.stream or job.steps, low, high, batch.size, stride, begin, end, job.every, starts)], LAUNCH
    )
