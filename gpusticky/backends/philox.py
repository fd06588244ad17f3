"""Philox4x32-10 in NumPy, and a path's words from it.

NumPy's own `Philox` is the 4x64 variant, a different stream.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpusticky.backends.job import Batch
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import Tape, state, word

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


WORDS_A_BLOCK = 4
_AT_ONCE = 2**15  # blocks
# Philox4x32-10, as Salmon, Moraes, Dror and Shaw (2011) define it.
PHILOX_ROUNDS = 10
MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
# A path's steps count their blocks up from 0. Its outcomes and its random start count theirs down from these.
FIRST_CLOSING_BLOCK = 2**32 - 1
FIRST_OPENING_BLOCK = FIRST_CLOSING_BLOCK - 64
_LOW = int(sys.byteorder == "big")  # which half of a 64-bit word comes first


def _wide_product(words: Array, multiplier: int) -> tuple[Array, Array]:
    """The high and the low half, as views: that spares a shift and two copies."""
    product = words.astype(np.uint64)
    product *= multiplier
    halves = product.view(np.uint32)
    return halves[..., 1 - _LOW :: 2], halves[..., _LOW::2]


def philox(counter: Sequence[Any], key: Sequence[int]) -> list[Array]:
    """The four output words, as uint32. The counter's words broadcast against each other."""
    c0, c1, c2, c3 = (np.atleast_1d(np.asarray(part, np.uint32)) for part in counter)
    for _ in range(PHILOX_ROUNDS):
        high0, low0 = _wide_product(c0, MULTIPLIERS[0])
        high1, low1 = _wide_product(c2, MULTIPLIERS[1])
        c0 = high1 ^ c1
        c1 = low1
        c2 = high0 ^ c3
        c3 = low0
        c0 ^= key[0]
        c2 ^= key[1]
        key = [(part + step) % 2**32 for part, step in zip(key, KEY_STEPS, strict=True)]
    return [c0, c1, c2, c3]


def _twice_uniforms(batch: Batch, blocks: Array, precision: str, offsets: Array | None = None) -> Array:
    """2u for each word of these blocks, as words × paths. `offsets` picks some of the batch's paths."""
    job = batch.job
    high, low = divmod(batch.first, 2**32)
    if offsets is None:
        offsets = np.arange(batch.size)
    index = (low + offsets).astype(np.uint32)
    words = philox((blocks[:, None], job.stream or job.steps, index, high), (job.seed % 2**32, job.seed >> 32))
    v = np.empty((blocks.size, 4, index.size), precision)
    for place, bits in enumerate(words):
        v[:, place] = bits
    v += 0.5
    v *= 2.0**-31
    return v.reshape(-1, index.size)


def step_words(batch: Batch, begin: int, end: int, offsets: Array | None = None) -> Iterator[Array]:
    """2u for each step in turn, as words × paths. With m words a step, step k begins at word km of the stream."""
    m = batch.job.program.words
    together = max(_AT_ONCE // (batch.size * max(m, 1)), 1) * 4
    for first in range(begin, end, together):
        last = min(first + together, end)
        v = _twice_uniforms(batch, np.arange(first * m // 4, (last * m + 3) // 4), batch.job.precision, offsets)
        yield from v[first * m % 4 :][: (last - first) * m].reshape(last - first, m, v.shape[1])


def closing_words(batch: Batch, count: int) -> Array:
    """2u for the flags that an outcome draws: at least `count` words × paths."""
    blocks = math.ceil(count / WORDS_A_BLOCK)
    if not blocks:
        return np.empty((0, batch.size))
    return _twice_uniforms(batch, FIRST_CLOSING_BLOCK - np.arange(blocks), "float64")


def first_rows(batch: Batch, precision: str, given: Array | None = None) -> Array:
    """rows × paths, at the start. `given` holds the rows of parameters, if there are any."""
    program = batch.job.program
    values = {}
    if program.opening_blocks:
        words = _twice_uniforms(batch, FIRST_OPENING_BLOCK - np.arange(program.opening_blocks), precision)
        values = {word(index): v for index, v in enumerate(words)}
    if given is not None:
        values |= {state(index): row for index, row in enumerate(given)}
    with np.errstate(all="ignore"):
        rows = Tape(program.starts).run(values, precision)
    return np.array([np.broadcast_to(row, batch.size) for row in rows])
