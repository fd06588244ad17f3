"""Philox4x32-10 in NumPy. NumPy's own `Philox` is the 4x64 variant, a different stream."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusticky.model.tree import Array

# Random123's `kat_vectors`: counter, key, output.
KNOWN_ANSWERS = (
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
)


def philox(counter: Sequence[Any], key: Sequence[int]) -> list[Array]:
    """The four output words, as uint32. The counter's words broadcast against each other."""
    c0: Array
    c2: Array
    c0, c1, c2, c3 = (np.atleast_1d(np.asarray(word, np.uint32)) for word in counter)
    key0, key1 = key
    for _ in range(10):
        p0 = np.multiply(c0, np.uint64(0xD2511F53))
        p1 = np.multiply(c2, np.uint64(0xCD9E8D57))
        low0, low1 = p0.astype(np.uint32), p1.astype(np.uint32)
        p0 >>= 32
        p1 >>= 32
        c0, c2 = p1.astype(np.uint32) ^ (c1 ^ key0), p0.astype(np.uint32) ^ (c3 ^ key1)
        c1, c3 = low1, low0
        key0, key1 = (key0 + 0x9E3779B9) % 2**32, (key1 + 0xBB67AE85) % 2**32
    return [c0, c1, c2, c3]
