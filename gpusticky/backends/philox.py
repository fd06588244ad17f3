"""Philox4x32-10 in NumPy. NumPy's own `Philox` is the 4x64 variant, a different stream."""

from __future__ import annotations

import sys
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


_MULTIPLIERS = np.array([[0xD2511F53], [0xCD9E8D57]], np.uint64)
_KEY_STEPS = np.array([[0x9E3779B9], [0xBB67AE85]], np.uint32)
_LOW = int(sys.byteorder == "big")  # which half of a 64-bit word comes first


def philox(counter: Sequence[Any], key: Sequence[int]) -> list[Array]:
    """The four output words, as uint32. The counter's words broadcast against each other."""
    words = np.broadcast_arrays(*(np.atleast_1d(np.asarray(word, np.uint32)) for word in counter))
    even, odd = (np.stack(words[first::2]).reshape(2, -1) for first in (0, 1))
    keys = np.array(key, np.uint32)[:, None]
    # All in place: fresh arrays of this size would cost more in page faults than the arithmetic does.
    products = np.empty((2, *even.shape), np.uint64)
    for turn in range(10):
        product = products[turn % 2]
        product[...] = even
        product *= _MULTIPLIERS
        crossed = product.view(np.uint32)[::-1]
        np.bitwise_xor(crossed[:, 1 - _LOW :: 2], odd, out=even)
        even ^= keys
        odd = crossed[:, _LOW::2]
        keys += _KEY_STEPS
    return [word.reshape(words[0].shape) for word in (even[0], odd[0], even[1], odd[1])]
