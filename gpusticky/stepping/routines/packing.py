"""Named values that pass to or from a routine as one array of numbers.

A subclass of `Packed` declares them once. A field is one value, or a list whose length has a name:

    @dataclass(frozen=True)
    class Inputs(Packed):
        place: Annotated[Sequence[Node], "N"]
        time: Node

With the sizes {"N": 2}, `flat` gives three trees to call a routine with. The routine reads them as `inputs.place` and
`inputs.time` in NumPy, and as `in.place(i)` and `in.time()` in C++. Only this module knows the offsets.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple, Self, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from gpusticky.expressions.operations import Array

Sizes = Mapping[str, int]  # the length that each name stands for


def as_columns(values: Sequence[Any]) -> Array:
    """paths × values. A value is an array with an entry for each path, or one number for all."""
    arrays = [np.atleast_1d(value) for value in values]
    return np.stack(np.broadcast_arrays(*arrays), axis=1)


class _Field(NamedTuple):
    name: str
    length: str | None = None  # set if it is a list
    entry: type[Packed] | None = None  # set if it is a list of groups of values

    def size(self, sizes: Sizes) -> int:
        if self.length is None:
            return 1
        if self.entry is None:
            return sizes[self.length]
        return sizes[self.length] * self.entry.size(sizes)


class Packed:
    """The base of a dataclass whose fields lie one after another in an array."""

    @classmethod
    @cache
    def _fields(cls) -> list[_Field]:
        """In the order of their declaration, with those of a base class first."""
        fields = []
        for name, annotation in get_type_hints(cls, include_extras=True).items():
            if get_origin(annotation) is not Annotated:
                fields.append(_Field(name))
                continue
            sequence, length = get_args(annotation)
            (entry,) = get_args(sequence)
            if issubclass(entry, Packed):
                fields.append(_Field(name, length, entry))
            else:
                fields.append(_Field(name, length))
        return fields

    @classmethod
    def size(cls, sizes: Sizes) -> int:
        """How many numbers it takes."""
        return sum(field.size(sizes) for field in cls._fields())

    def flat(self, sizes: Sizes) -> list[Any]:
        """All its values, in order."""
        values = []
        for field in self._fields():
            value = getattr(self, field.name)
            if field.length is None:
                values.append(value)
            elif len(value) != sizes[field.length]:
                raise ValueError(f"{field.name} has {len(value)} entries, but {field.length} is {sizes[field.length]}")
            elif field.entry is None:
                values += value
            else:
                for entry in value:
                    values += entry.flat(sizes)
        return values

    @classmethod
    def from_flat(cls, values: Sequence[Any], sizes: Sizes) -> Self:
        """The inverse of `flat`."""
        remaining = list(values)
        named: dict[str, Any] = {}
        for field in cls._fields():
            size = field.size(sizes)
            own = remaining[:size]
            del remaining[:size]
            if field.length is None:
                named[field.name] = own[0]
            elif field.entry is None:
                named[field.name] = own
            else:
                step = field.entry.size(sizes)
                named[field.name] = [field.entry.from_flat(own[at : at + step], sizes) for at in range(0, size, step)]
        return cls(**named)

    @classmethod
    def read_arrays(cls, columns: Array, sizes: Sizes) -> SimpleNamespace:
        """Each field's part of `columns`, whose last axis runs over the flat values.

        From paths × values, a single value gets the axis of paths alone, and a list gets paths × length. A list of
        groups gets a namespace of its own, whose arrays begin with paths × length.
        """
        named: dict[str, Any] = {}
        offset = 0
        for field in cls._fields():
            size = field.size(sizes)
            own = columns[..., offset : offset + size]
            offset += size
            if field.length is None:
                named[field.name] = own[..., 0]
            elif field.entry is None:
                named[field.name] = own
            else:
                by_entry = own.reshape(*own.shape[:-1], sizes[field.length], field.entry.size(sizes))
                named[field.name] = field.entry.read_arrays(by_entry, sizes)
        return SimpleNamespace(**named)

    @classmethod
    def write_arrays(cls, dtype: Any, **arrays: ArrayLike) -> list[Array]:
        """A routine's results in NumPy: for each flat value, an array over the paths."""
        columns = np.column_stack([arrays[field.name] for field in cls._fields()])
        return list(columns.astype(dtype).T)

    @classmethod
    def cpp(cls) -> str:
        """A struct that reads the array `values` by name. S has the sizes, and R is const for what is only read."""
        offsets = []
        accessors = []
        end = "0"
        for field in cls._fields():
            name = field.name
            offset = f"{name.upper()}_AT"
            offsets.append(f"static constexpr int {offset} = {end};")
            if field.length is None:
                accessors.append(f"INLINE R& {name}() const {{ return values[{offset}]; }}")
                end = f"{offset} + 1"
            elif field.entry is None:
                accessors.append(f"INLINE R* {name}() const {{ return values + {offset}; }}")
                accessors.append(f"INLINE R& {name}(int i) const {{ return values[{offset} + i]; }}")
                end = f"{offset} + S::{field.length}"
            else:
                entry = f"{field.entry.__name__}<S, R>"
                first = f"values + ({offset} + i * {entry}::SIZE)"
                accessors.append(f"INLINE {entry} {name}(int i) const {{ return {{{first}}}; }}")
                end = f"{offset} + S::{field.length} * {entry}::SIZE"

        members = [*offsets, f"static constexpr int SIZE = {end};", "R* values;", *accessors]
        body = "".join(f"    {member}\n" for member in members)
        return f"template <class S, class R> struct {cls.__name__} {{\n{body}}};\n"


def cpp_settings(settings: Mapping[str, int]) -> str:
    """Whole numbers and truths, as the members of a struct."""
    lines = []
    for name, value in settings.items():
        if isinstance(value, bool):
            lines.append(f"    static constexpr bool {name} = {str(value).lower()};\n")
        else:
            lines.append(f"    static constexpr int {name} = {value};\n")
    return "".join(lines)
