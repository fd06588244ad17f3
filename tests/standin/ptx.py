"""PTX text to entries. Each call is written out in place, with its arguments in local memory."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_PARAMETER = r"\.param (?:\.align \d+ )?\.([a-z])(\d+) (\w+)(?:\[(\d+)\])?"
_END = r"\n\{(.*?)\n\}\n(?=\s*(?:\.visible|\.func|\.weak|\0|$))"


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
    tables: dict  # name to the bytes of a constant array
    code: list = field(default_factory=list)
    labels: dict = field(default_factory=dict)
    local: dict = field(default_factory=dict)  # name to its offset in a thread's local memory
    local_size: int = 0
    calls: int = 0

    def reserve(self, name, size):
        self.local[name], self.local_size = self.local_size, self.local_size + -(-size // 16) * 16


def parse(text):
    text = re.sub(r"//.*", "", text)
    shared = {name: int(size) for name, size in re.findall(r"\.shared [^;]*?(\w+)\[(\d+)\];", text)}
    tables = {
        name: np.array([*map(int, values.split(",")), *[0] * int(size)][: int(size)], np.uint8)
        for name, size, values in re.findall(r"\.global [^;]*?\.b8 ([\w$]+)\[(\d+)\] = \{(.*?)\};", text)
    }
    functions = {
        name: ([each[2] for each in re.findall(_PARAMETER, result + head)], body)
        for result, name, head, body in re.findall(
            r"\.func\s+(\([^()]*\))?\s*(\w+)\s*\(([^()]*)\)\s*?" + _END, text, re.S
        )
    }
    entries = {}
    for name, head, limits, body in re.findall(r"\.entry (\w+)\((.*?)\)(.*?)" + _END, text, re.S):
        declared = re.findall(_PARAMETER, head)
        sizes = {label: int(bits) // 8 * int(count or 1) for _, bits, label, count in declared}
        kinds = {label: _kind(letter, bits, count) for letter, bits, label, count in declared}
        most = re.search(r"\.maxntid (\d+)", limits)
        entries[name] = entry = Entry(name, sizes, kinds, int(most[1]) if most else 1024, shared, tables)
        _add_body(entry, body, functions, {}, "")
    return entries


def _kind(letter, bits, count):
    return "struct" if count else "float" if letter == "f" else "array" if bits == "64" else "integer"


def _add_body(entry, body, functions, names, suffix):
    """`names` gives the place of each argument. `suffix` sets this copy's registers and labels apart."""
    body = re.sub(r"(%(?!n?tid|n?ctaid)\w+|\$L\w+|__local_depot\d+)", rf"\1{suffix}", body) if suffix else body
    for line in re.split(r";|(?<=:)\n|^\s*[{}]\s*$", body, flags=re.M):
        line = line.strip()
        if line.endswith(":"):
            entry.labels[line[:-1]] = len(entry.code)
        elif line.startswith((".local", ".param")):
            bits, name, count = re.search(r"\.[a-z](\d+)\s+(\w+)(?:\[(\d+)\])?$", line).groups()
            names[name] = name if line.startswith(".local") else f"{name}_{len(entry.local)}"
            entry.reserve(names[name], int(bits) // 8 * int(count or 1))
        elif line.startswith("call"):
            _add_call(entry, line, functions, names)
        elif line and not line.startswith((".reg", ".pragma", ".shared")):
            guard, opcode, rest = re.fullmatch(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", line, re.S).groups()
            if opcode == "ret" and suffix:
                opcode, rest = "bra", f"$end{suffix}"
            elif (own := re.sub(r"\w+", lambda word: names.get(word[0], word[0]), rest)) != rest:
                opcode, rest = opcode.replace(".param", ".local"), own
            entry.code.append(Instruction(guard or "", opcode, tuple(re.findall(r"\{.*?\}|[^,\s]+", rest))))


def _add_call(entry, line, functions, names):
    words = re.findall(r"\w+", line.split(None, 1)[1])
    (callee,) = (word for word in words if word in functions)
    parameters, body = functions[callee]
    entry.calls += 1
    suffix, arguments = f"_c{entry.calls}", [names[word] for word in words if word != callee]
    _add_body(entry, body, functions, dict(zip(parameters, arguments, strict=True)), suffix)
    entry.labels[f"$end{suffix}"] = len(entry.code)
