"""PTX text to entries."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.standin import DeviceFault


class Instruction(NamedTuple):
    guard: str  # "%p1", "!%p1" or ""
    opcode: str
    operands: tuple


@dataclass
class Entry:
    name: str
    parameters: dict  # name to size in bytes
    kinds: dict  # name to "array", "struct", "float" or "integer"
    most_threads: int
    shared: dict  # name to size in bytes
    code: list = field(default_factory=list)
    labels: dict = field(default_factory=dict)


def parse(text):
    text = re.sub(r"//.*", "", text)
    if re.search(r"\.func\b|\.local\b", text):
        raise DeviceFault("The PTX has a call or local memory; the kernels should need neither.")
    shared = {name: int(size) for name, size in re.findall(r"\.shared [^;]*?(\w+)\[(\d+)\];", text)}
    entries = {}
    for name, head, limits, body in re.findall(
        r"\.entry (\w+)\((.*?)\)(.*?)\n\{(.*?)\n\}\n(?=\s*(?:\.visible|\0|$))", text, re.S
    ):
        declared = re.findall(r"\.param (?:\.align \d+ )?\.([a-z])(\d+) (\w+)(?:\[(\d+)\])?", head)
        sizes = {label: int(bits) // 8 * int(count or 1) for _, bits, label, count in declared}
        kinds = {label: _kind(letter, bits, count) for letter, bits, label, count in declared}
        most = re.search(r"\.maxntid (\d+)", limits)
        entries[name] = entry = Entry(name, sizes, kinds, int(most[1]) if most else 1024, shared)
        for line in re.split(r";|(?<=:)\n|^\s*[{}]\s*$", body, flags=re.M):
            _add(entry, line.strip())
    return entries


def _kind(letter, bits, count):
    return "struct" if count else "float" if letter == "f" else "array" if bits == "64" else "integer"


def _add(entry, line):
    if line.endswith(":"):
        entry.labels[line[:-1]] = len(entry.code)
    elif line and not line.startswith((".reg", ".pragma", ".shared")):
        guard, opcode, rest = re.fullmatch(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", line, re.S).groups()
        entry.code.append(Instruction(guard or "", opcode, tuple(re.findall(r"\{.*?\}|[^,\s]+", rest))))
