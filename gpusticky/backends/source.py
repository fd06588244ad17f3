"""The C++ for a problem: its expressions, written from their trees and joined with `kernels/`.

Numbers are passed at run time, so the source changes only with the form of the expressions.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpusticky.backends.job import Job
from gpusticky.model.tree import COMPARISONS, FUNCTIONS, Node, apply, scaled

# A kernel's arguments must fit in 4 KB; constants beyond these are written into the source.
MAX_CONSTANTS = 256
_PLATFORMS = {
    "cpu": ("cpu_isa.h cpu_lanes.h scalar.h", "cpu_math.h", "cpu.cpp"),
    "cuda": ("cuda_lanes.h scalar.h", "", "cuda.cu"),
}


class Code(NamedTuple):
    """The part of the source that belongs to one problem."""

    switches: str
    functions: str


class Writer:
    """Writes trees as C++, and collects the constants that the code reads from `c`."""

    def __init__(self) -> None:
        self.constants: list[float] = []

    def function(self, name: str, tree: Node) -> str:
        return f"template <class R> FUNCTION R {name}(R x, const Scalar<R>* c) {{ return {self.write(tree)}; }}\n"

    def write(self, node: Node) -> str:
        op, args = node.op, node.args
        if op == "x":
            return "x"
        if node.is_constant:
            if len(self.constants) == MAX_CONSTANTS:
                return f"R({node.value.hex()})"
            self.constants.append(node.value)
            return f"R(c[{len(self.constants) - 1}])"
        if op in ("+", "-") and "*" in (args[0].op, args[1].op):
            return self.fused(op, *args)
        if op == "^" and args[1].is_constant:
            power = args[1].value
            if power.is_integer() and abs(power) <= 64:
                return f"whole_power<{int(power)}>({self.write(args[0])})"
            if power == 0.5:
                return f"f_sqrt({self.write(args[0])})"
        parts = [self.write(arg) for arg in args]
        if op == "neg":
            return f"(-{parts[0]})"
        if op == "!=":
            return f"select({parts[0]} == {parts[1]}, R(0), R(1))"
        if op in COMPARISONS:
            return f"select({parts[0]} {op} {parts[1]}, R(1), R(0))"
        if op in FUNCTIONS or op == "^":
            return f"f_{op.replace('^', 'pow')}({', '.join(parts)})"
        return f"({parts[0]} {op} {parts[1]})"

    def fused(self, op: str, left: Node, right: Node) -> str:
        if left.op == "*":
            terms = (*left.args, right if op == "+" else apply("neg", right))
        else:
            terms = (right.args[0] if op == "+" else apply("neg", right.args[0]), right.args[1], left)
        return f"mul_add({', '.join(map(self.write, terms))})"


def write_code(job: Job) -> tuple[Code, list[float]]:
    """A job's code, and the constants that it reads."""
    scheme, writer = job.scheme, Writer()
    model = scheme.model
    trees = {
        "width": scheme.width,
        "shift": scheme.shift,
        "observable": model.observable.inside,
        "running": model.running.inside,
        "discount": scaled(model.discount.inside, scheme.h),
    }
    functions = "".join(writer.function(name, tree) for name, tree in trees.items())
    switches = {
        "CONSTANTS": len(writer.constants),
        "VARYING_WIDTH": not scheme.width.is_constant,
        "HAS_DRIFT": bool(model.drift),
        "HAS_RUNNING": bool(model.running),
        "HAS_DISCOUNT": bool(model.discount),
        "OBSERVABLE_JUMPS": any(model.observable.jumps),
        "RUNNING_JUMPS": any(model.running.jumps),
        "DISCOUNT_JUMPS": any(model.discount.jumps),
        "TRACE": job.every > 0,
        "HEAVY": job.effort > 3 or len(functions) > 2000,
    }
    lines = [f"#define {name} {int(value)}\n" for name, value in switches.items()]
    lines.append(f"using Working = {'float' if job.precision == 'float32' else 'double'};\n")
    return Code("".join(lines), functions), writer.constants


@cache
def _read(names: str) -> str:
    package = Path(__file__).resolve().parents[1]
    # Inside the package once it is installed from a wheel; beside it in a checkout.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return "".join(f'#line 1 "{name}"\n{(folder / name).read_text("utf-8")}' for name in names.split())


def join_source(code: Code, platform: str) -> str:
    """One text with no includes of ours: CuPy's cache would not notice a change in a header."""
    lanes, math, entry = _PLATFORMS[platform]
    before = _read(f"{lanes} arguments.h philox.h elementary.h {math}")
    return f'{code.switches}{before}#line 1 "expressions"\n{code.functions}{_read(f"step.h path.h {entry}")}'
