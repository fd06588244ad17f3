"""Cutting a long list of C++ statements into functions of a bounded length.

A compiler's work on one function grows faster than that function's length: alias analysis, scheduling and register
allocation each set statements against each other. Its work on many short functions grows only as their number.
The arithmetic is the same either way.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

# From here up, GCC 12 and NVRTC 12 take longer for each line. Below it, the calls and their stores begin to count.
_PART_LINES = 120
_NAME = re.compile(r"\bv\d+\b")


class Statement(NamedTuple):
    """Lines that stay together. Each number that they define or read has a name like `v12`."""

    lines: Sequence[str]
    defines: Sequence[str] = ()  # the numbers that later statements may read
    declares: str = ""  # an array that later statements may read or fill


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def in_one_piece(statements: Sequence[Statement]) -> list[str]:
    lines = []
    for statement in statements:
        if statement.declares:
            lines.append(statement.declares)
        lines += statement.lines
    return lines


def in_parts(statements: Sequence[Statement], array: str) -> list[str]:
    """The statements as lambdas that are called in turn. Numbers pass between those through a new `array`."""
    parts = _cut(statements)
    names_in_part = [_names_in(part) for part in parts]
    last_reader = {}
    for index, names in enumerate(names_in_part):
        for name in names:
            last_reader[name] = index

    slots = _Slots()
    calls = []
    for index, part in enumerate(parts):
        received = [name for name in names_in_part[index] if name in slots.taken]
        body = [f"const R& {name} = {array}[{slots.taken[name]}];" for name in received]
        for statement in part:
            body += statement.lines
            for name in statement.defines:
                if last_reader[name] > index:
                    body.append(f"{array}[{slots.take(name)}] = {name};")
        for name in received:
            if last_reader[name] == index:
                slots.release(name)
        calls += ["[&]() __attribute__((noinline)) {", *indented(body), "}();"]

    declarations = [statement.declares for statement in statements if statement.declares]
    if slots.size:
        declarations.append(f"R {array}[{slots.size}];")
    return declarations + calls


def _cut(statements: Sequence[Statement]) -> list[list[Statement]]:
    parts: list[list[Statement]] = [[]]
    length = 0
    for statement in statements:
        if length >= _PART_LINES:
            parts.append([])
            length = 0
        parts[-1].append(statement)
        length += len(statement.lines)
    return parts


def _names_in(part: Sequence[Statement]) -> list[str]:
    """In the order of the text, so that the same trees always give the same source."""
    names = []
    for statement in part:
        for line in statement.lines:
            names += _NAME.findall(line)
    return list(dict.fromkeys(names))


class _Slots:
    """The places in an array. One is used again once its number has been read for the last time."""

    def __init__(self) -> None:
        self.taken: dict[str, int] = {}
        self.size = 0
        self._free: list[int] = []

    def take(self, name: str) -> int:
        if not self._free:
            self._free.append(self.size)
            self.size += 1
        self.taken[name] = self._free.pop()
        return self.taken[name]

    def release(self, name: str) -> None:
        self._free.append(self.taken.pop(name))
