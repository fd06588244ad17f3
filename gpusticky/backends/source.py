"""The C++ for a job: its trees, written out and joined with `kernels/`.

Numbers are passed at run time, so the source changes only with the form of the expressions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.backends.launch import DECLARATION
from gpusticky.backends.program import Program
from gpusticky.expressions.cpp import Writer
from gpusticky.expressions.operations import COSTS, Array
from gpusticky.expressions.tree import TIME, Node, state, walk, word
from gpusticky.model.process import Kind
from gpusticky.schemes.walls import Walls

# A lone component's library has a loop for each of these, so a new κ or a new upper wall needs no compiler.
SHARED_WALLS = (
    Walls(Kind.MIRROR, Kind.MIRROR),
    Walls(Kind.STICKY, Kind.OPEN),
    Walls(Kind.STICKY, Kind.MIRROR),
    Walls(Kind.STICKY, Kind.STICKY),
)
_HEAVY_COST = 500  # of all the copies of a step, beyond which it is no longer worth inlining
_MANY_CALLS = 48  # of long functions, beyond which they are no longer inlined
_PLATFORMS = {
    "cpu": ("cpu_isa.h cpu_lanes.h scalar.h", "cpu_math.h", "cpu.cpp"),
    "cuda": ("cuda_lanes.h scalar.h", "", "cuda.cu"),
}
_FUNCTIONS = """
template <class WALLS, class R> STEP void step(R* row, const R* v, const Scalar<R>* clock, const Scalar<R>* c) {{
{}}}
template <class R> INLINE void outcomes(const R* row, const R* v, R t, const double* c, R* values) {{
{}}}
template <class R> INLINE void placements(const R* row, const R* v, R t, const double* c, R* placed) {{
{}}}
"""


class Text(NamedTuple):
    """The part of the source that belongs to one form of problem."""

    switches: str
    functions: str
    header: str
    shares_walls: bool


@dataclass(frozen=True)
class Code:
    text: Text
    walls: int  # an index into SHARED_WALLS, if the text shares them
    step_constants: Array  # in the job's precision
    end_constants: Array


def _shared_walls(program: Program) -> int | None:
    """A wall that reflects is one that is barely sticky, and no wall is one that is infinitely far."""
    walls = Walls.of(program.components[0], Kind.VANISHING)
    if len(program.components) > 1 or program.words != 1 or Kind.VANISHING in walls or walls.lower is Kind.OPEN:
        return None
    if walls in SHARED_WALLS:
        return SHARED_WALLS.index(walls)
    return 3 if walls.upper is Kind.STICKY else 0


def _long_calls(trees: list[Node]) -> int:
    return sum(COSTS.get(node.op, 0) > 10 for node in walk(trees))


def _is_heavy(program: Program) -> bool:
    """The loop holds a copy for each step of a round of words, and one more for the steps left over."""
    return program.cost * (4 // math.gcd(program.words, 4) + 1) > _HEAVY_COST


def _in_flight(program: Program) -> int:
    """How many registers of paths a CPU steps together. A long step has chains enough of its own."""
    return 4 if program.cost <= 400 else 2


@lru_cache(maxsize=256)
def code_of(job: Job) -> Code:
    program, stepper, closer = job.program, Writer(), Writer()
    leaves = {state(index): f"row[{index}]" for index in range(len(program.starts))}
    leaves |= {word(index): f"v[{index}]" for index in range(max(program.words, 4 * program.closing_blocks))}
    clocks = {node: f"R(clock[{index}])" for index, node in enumerate(program.clocks)}
    stepper.constants += program.starts
    step = stepper.body(program.updates, "row", leaves | clocks)
    outcomes = closer.body(program.outcomes, "values", leaves | {TIME: "t"})
    placements = closer.body(program.placements, "placed", leaves | {TIME: "t"})
    walls = _shared_walls(program)
    if walls is not None:
        own = str(Walls.of(program.components[0], Kind.VANISHING))
        step = step.replace(own, "WALLS")
        outcomes, placements = (body.replace(own, str(SHARED_WALLS[-1])) for body in (outcomes, placements))

    switches = {
        "WORDS": program.words,
        "ROWS": len(program.starts),
        "COMPONENTS": len(program.components),
        "CLOCKS": len(program.clocks),
        "OUTCOMES": len(program.outcomes),
        "PLACEMENTS": len(program.placements) // 2,
        "CLOSING_BLOCKS": program.closing_blocks,
        "STEP_CONSTANTS": len(stepper.constants),
        "END_CONSTANTS": len(closer.constants),
        "TRACE": job.every > 0,
        "HEAVY": _is_heavy(program),
        "VERY_HEAVY": _long_calls(program.updates + program.outcomes) > _MANY_CALLS,
        "IN_FLIGHT": _in_flight(program),
    }
    lines = [f"#define {name} {int(value)}\n" for name, value in switches.items()]
    lines.append(f"using Working = {'float' if job.precision == 'float32' else 'double'};\n")
    text = Text("".join(lines), _FUNCTIONS.format(step, outcomes, placements), job.scheme.header, walls is not None)
    with np.errstate(over="ignore"):
        step_constants = np.array(stepper.constants, job.precision)
    return Code(text, walls or 0, step_constants, np.array(closer.constants or [0.0]))


@cache
def _read(names: str) -> str:
    package = Path(__file__).resolve().parents[1]
    # Inside the package once it is installed from a wheel; beside it in a checkout.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return "".join(f'#line 1 "{name}"\n{(folder / name).read_text("utf-8")}' for name in names.split())


def join_source(text: Text, platform: str, definitions: str) -> str:
    """One text with no includes of ours: CuPy's cache would not notice a change in a header."""
    lanes, math, entry = _PLATFORMS[platform]
    before = _read(f"{lanes} philox.h elementary.h {math} walls.h vanishing.h {text.header}")
    own = f'#line 1 "expressions"\n{DECLARATION}{text.functions}'
    return f"{definitions}{text.switches}{before}{own}{_read(f'path.h {entry}')}"
