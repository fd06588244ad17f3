"""One launch: every thread is a lane, and the lanes furthest behind run next."""

import re
from functools import cache

import numpy as np

from tests.standin import DeviceFault
from tests.standin.arithmetic import TYPES, operation

_WARP = 32
_SYNCS = ("bar.sync", "shfl.sync.down.b32")
_SPACES = (["param"], ["global"], ["global", "nc"], ["shared"], ["global", "add"], ["local"], [])
_KINDS = {"V": "struct", "f": "float", "u": "integer", "i": "integer"}
_ADDRESS_BITS = 40  # each array that a kernel is given lies in a range of its own


class Memory:
    """Bytes that know whether they have been written. Slices share them."""

    def __init__(self, data, written):
        self.data, self.written = data, written

    @classmethod
    def fresh(cls, size):
        return cls(np.full(size, 0xA5, np.uint8), np.zeros(size, bool))

    def _cells(self, offsets, kind):
        size = np.dtype(kind).itemsize
        if np.any((offsets < 0) | (offsets + size > self.data.size)):
            raise DeviceFault(f"Access out of bounds, at byte {offsets.max()} of {self.data.size}.")
        if np.any(offsets % size):
            raise DeviceFault("Misaligned access.")
        whole = self.data.size // size * size
        return self.data[:whole].view(kind), self.written[:whole].reshape(-1, size), offsets // size

    def load(self, offsets, kind):
        values, written, index = self._cells(offsets, kind)
        if not written[index].all():
            raise DeviceFault("Read of uninitialised memory.")
        return values[index]

    def store(self, offsets, new):
        values, written, index = self._cells(offsets, new.dtype)
        if np.unique(index).size < index.size:
            raise DeviceFault("Two threads write to one place at once.")
        values[index], written[index] = new, True

    def add(self, offsets, amounts):
        before = self.load(offsets, amounts.dtype)
        values, _, index = self._cells(offsets, amounts.dtype)
        np.add.at(values, index, amounts)
        if amounts.dtype.kind in "iu":  # each lane sees what the lanes before it have added
            order = np.argsort(index, kind="stable")
            earlier = np.cumsum(amounts[order], dtype=amounts.dtype) - amounts[order]
            before[order] += earlier - earlier[np.searchsorted(index[order], index[order])]
        return before


@cache
def _immediate(text, kind):
    if text[:2] in ("0f", "0d"):
        return np.array([int(text[2:], 16)], np.uint32 if text[1] == "f" else np.uint64).view(kind)
    return np.array([int(text.rstrip("U"), 0) % 2**64], np.uint64).astype(kind)


class Launch:
    def __init__(self, entry, blocks, threads, arguments):
        """Each argument is a `Memory`, or else a NumPy value to pass as it is."""
        if len(arguments) != len(entry.parameters):
            raise DeviceFault(f"{entry.name} takes {len(entry.parameters)} arguments, not {len(arguments)}.")
        if not (0 < blocks < 2**31 and 0 < threads <= entry.most_threads):
            raise DeviceFault(f"{entry.name} cannot run {blocks} blocks of {threads}.")
        self.entry, self.size, self.regions = entry, blocks * threads, {}
        self.symbols = dict.fromkeys(entry.shared, 0)
        for (name, size), given in zip(entry.parameters.items(), arguments, strict=True):
            if isinstance(given, Memory) != (entry.kinds[name] == "array"):
                raise DeviceFault(f"{name} is given an array for a value, or a value for an array.")
            kind = "array" if isinstance(given, Memory) else _KINDS[given.dtype.kind]
            given = (np.uint64(self._place("global", given)) if kind == "array" else given).tobytes()
            if len(given) != size:
                raise DeviceFault(f"{name} takes {size} bytes, not {len(given)}.")
            if kind != entry.kinds[name]:
                raise DeviceFault(f"{name} is of the kind {entry.kinds[name]}, not {kind}.")
            self.symbols[name] = self._place("param", Memory(np.frombuffer(given, np.uint8), np.ones(size, bool)))
        for name, table in entry.tables.items():
            self.symbols[name] = self._place("global", Memory(table, np.ones(table.size, bool)))
        # The compiler loads local values that it may not use. Unwritten ones are NaN, so that a real use shows.
        local = self.size * entry.local_size
        base = self._place("local", Memory(np.full(local, 0xFF, np.uint8), np.ones(local, bool)))
        self.symbols |= {name: base + offset for name, offset in entry.local.items()}
        if len(entry.shared) > 1:
            raise DeviceFault("Only one shared array is modelled.")
        self.shared_size = sum(entry.shared.values())
        self.shared = Memory.fresh(blocks * self.shared_size)
        # For each shared byte, the warp that wrote it and one that read it since the last barrier.
        self.touched = {name: np.full(blocks * self.shared_size, -1) for name in ("st", "ld")}
        self.index = np.arange(self.size)
        self.issued = np.zeros(-(-self.size // _WARP), int)  # instructions, by warp; each branch taken counts
        self.block, thread = np.divmod(self.index, threads)
        special = {"%tid.x": thread, "%ctaid.x": self.block, "%ntid.x": threads, "%nctaid.x": blocks}
        self.registers = {name: np.broadcast_to(value, self.size).astype(np.uint32) for name, value in special.items()}

    def _place(self, space, memory):
        self.regions[space, len(self.regions) + 1] = memory
        return len(self.regions) << _ADDRESS_BITS

    def run(self):
        code = self.entry.code
        starts = set(self.entry.labels.values())
        # Lanes at a barrier or a shuffle wait until no other can move.
        waits = np.array([each.opcode in _SYNCS for each in code]) * len(code)
        places = {0: self.index}
        with np.errstate(all="ignore"):
            while places:
                at = min(places, key=lambda place: place + waits[place])
                lanes = places.pop(at)
                entered_at, warps = at, lanes // _WARP
                while True:
                    guard, opcode, operands = code[at]
                    taken = self._passing(guard, lanes)
                    at += 1
                    if opcode in ("bra", "bra.uni", "ret"):
                        if opcode != "ret":
                            _join(places, self.entry.labels[operands[0]], taken)
                        lanes = np.setdiff1d(lanes, taken, assume_unique=True)
                        break
                    if opcode in _SYNCS and places:
                        raise DeviceFault(f"Not every thread reaches the same {opcode}.")
                    if taken.size:
                        self._execute(opcode, operands, slice(None) if taken.size == self.size else taken)
                    if places and (at in starts or waits[at]):
                        break
                self.issued[warps] += at - entered_at
                _join(places, at, lanes)

    def _passing(self, guard, lanes):
        return lanes[self._read(guard.lstrip("!"), np.bool_, lanes) != guard.startswith("!")] if guard else lanes

    def _read(self, operand, kind, lanes):
        if operand in self.registers:
            held = self.registers[operand][lanes]
            return held.view(kind) if held.itemsize == np.dtype(kind).itemsize else held.astype(kind)
        if operand.startswith("%"):
            raise DeviceFault(f"Read of the uninitialised register {operand}.")
        if operand.startswith("{"):
            low, high = (
                self._read(half, np.uint32, lanes).astype(np.uint64) for half in re.findall(r"[%\w]+", operand)
            )
            return (low | high << np.uint64(32)).view(kind)
        return _immediate(str(self.symbols.get(operand, operand)), kind)

    def _write(self, operand, value, lanes):
        if operand.startswith("{"):
            for half, shift in zip(re.findall(r"[%\w]+", operand), (0, 32), strict=True):
                self._write(half, (value.view(np.uint64) >> np.uint64(shift)).astype(np.uint32), lanes)
            return
        if operand.startswith("%rd") and value.itemsize < 8:  # a load widens to fit its register
            value = value.astype(np.int64)
        elif operand.startswith("%r") and value.itemsize < (size := 2 if operand.startswith("%rs") else 4):
            value = value.astype(f"i{size}")
        if operand not in self.registers:
            self.registers[operand] = np.full(self.size * value.itemsize, 0xFF, np.uint8).view(value.dtype)
        self.registers[operand].view(value.dtype)[lanes] = value

    def _execute(self, opcode, operands, lanes):
        name, *parts = opcode.split(".")
        if opcode == "shfl.sync.down.b32":
            self._shuffle(operands, lanes)
        elif name in ("ld", "st", "atom") and parts[:-1] in _SPACES:
            self._access(name, parts[0], TYPES[parts[-1]], operands, lanes)
        elif name in ("ld", "st") and parts[-2] in ("v2", "v4"):
            base, _, extra = operands[name == "ld"].strip("[]").partition("+")
            for place, target in enumerate(re.findall(r"[-%\w]+", operands[name == "st"])):
                address = f"[{base}+{int(extra or 0) + place * np.dtype(TYPES[parts[-1]]).itemsize}]"
                self._access(
                    name, parts[0], TYPES[parts[-1]], (target, address) if name == "ld" else (address, target), lanes
                )
        elif opcode == "bar.sync":
            for warps in self.touched.values():
                warps[:] = -1
        else:
            function, result, kinds = operation(opcode)
            values = [self._read(operand, kind, lanes) for operand, kind in zip(operands[1:], kinds, strict=False)]
            self._write(operands[0], function(*values).astype(result, copy=False), lanes)

    def _shuffle(self, operands, lanes):
        if not isinstance(lanes, slice):
            raise DeviceFault("A shuffle needs whole warps.")
        value, offset = (self._read(operand, np.uint32, lanes) for operand in operands[1:3])
        inside = self.index % _WARP + offset < _WARP
        target, _, flag = operands[0].partition("|")
        self._write(target, value[np.where(inside, self.index + offset, self.index)], lanes)
        self._write(flag, inside, lanes)

    def _access(self, name, space, kind, operands, lanes):
        base, _, extra = operands[name != "st"].strip("[]").partition("+")
        memory, offsets = self._locate(space, base, int(extra or 0), lanes)
        if space == "shared":
            self._require_barrier(name, offsets, self.index[lanes] // _WARP)
        if name == "ld":
            self._write(operands[0], memory.load(offsets, kind), lanes)
            return
        value = np.broadcast_to(self._read(operands[-1], kind, lanes), offsets.shape)
        if name == "st":
            memory.store(offsets, value)
        else:
            self._write(operands[0], memory.add(offsets, value), lanes)

    def _require_barrier(self, name, offsets, warps):
        """Lanes run in step here, but warps on a GPU do not."""
        for earlier in ("st", "ld") if name == "st" else ("st",):
            others = self.touched[earlier][offsets]
            if np.any((others >= 0) & (others != warps)):
                raise DeviceFault("Two warps use one place in shared memory with no barrier between them.")
        self.touched[name][offsets] = warps

    def _locate(self, space, base, extra, lanes):
        addresses = self._read(base, np.int64, lanes) + extra
        if space == "shared":
            if np.any((addresses < 0) | (addresses >= self.shared_size)):
                raise DeviceFault("Shared access out of bounds.")
            return self.shared, addresses + self.block[lanes] * self.shared_size
        number = int(addresses[0]) >> _ADDRESS_BITS
        if space in TYPES or space in ("v2", "v4"):  # a generic address tells its own space
            space = next((each for each, own in self.regions if own == number), None)
        if (space, number) not in self.regions:
            raise DeviceFault("Access out of bounds, in no array.")
        offsets = addresses - (number << _ADDRESS_BITS)
        if space == "local":
            if np.any((offsets < 0) | (offsets >= self.entry.local_size)):
                raise DeviceFault("Local access out of bounds.")
            offsets = offsets + self.index[lanes] * self.entry.local_size
        return self.regions[space, number], offsets


def _join(places, at, lanes):
    if lanes.size:
        places[at] = np.union1d(places[at], lanes) if at in places else lanes
