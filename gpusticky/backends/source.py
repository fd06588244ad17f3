"""The C++ for a job: its trees, written out and joined with `kernels/`.

Numbers are passed at run time, so the source changes only with the form of the expressions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusticky.backends.job import Job
from gpusticky.backends.launch import DECLARATION, THREADS
from gpusticky.backends.philox import WORDS_A_BLOCK
from gpusticky.backends.program import Program
from gpusticky.backends.shared import shared_declarations
from gpusticky.errors import note
from gpusticky.expressions.cpp import Writer
from gpusticky.expressions.functions import cpp_definitions
from gpusticky.expressions.operations import COSTS, Array
from gpusticky.expressions.tree import TIME, Node, state, walk, word
from gpusticky.model.reading.random_start import NORMAL

_HEAVY_COST = 500  # of all the copies of a step, beyond which it is no longer worth inlining
_MANY_CALLS = 48  # of long functions, beyond which they are no longer inlined
_LONG_BUILD = 500_000  # characters of generated source, which take ten seconds or more
_LONG_FUNCTION = 10  # instructions, above which a function counts as long
_SHORT_STEP = 400  # instructions. A longer step has chains enough of its own to keep a core busy.
_CPP_TYPES = {"float32": "float", "float64": "double"}


class _Platform(NamedTuple):
    """Its own files in `kernels/`."""

    lanes: str
    math: str
    entry: str


_PLATFORMS = {
    "cpu": _Platform("cpu_isa.h cpu_lanes.h scalar.h", "cpu_math.h cpu_one_lane.h", "cpu.cpp"),
    "cuda": _Platform("cuda_lanes.h scalar.h", "", "cuda.cu"),
}
_EVALUATION = """{}
template <class R>
INLINE void values_of(const Working* rows, const R* params, u64 stride, const R* columns, const R* v, R t,
                      const double* c, R* values) {{
{}}}
INLINE void store_values(const double* values, u64 path, u64 stride, Found* found) {{
{}}}
"""
_FUNCTIONS = """{}
template <class R> INLINE void start(R* row, const R* v, const Scalar<R>* c) {{
{}}}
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
    headers: str
    variants: tuple[str, ...]  # the C++ types of the walls that one build serves


@dataclass(frozen=True)
class Code:
    text: Text
    walls: int  # an index into the text's variants
    step_constants: Array  # in the job's precision
    end_constants: Array
    indexes_constants: bool  # whether a path chooses which constant it reads


def _long_calls(trees: list[Node]) -> int:
    count = 0
    for node in walk(trees):
        if node.routine == NORMAL or COSTS.get(node.op, 0) > _LONG_FUNCTION:
            count += 1
    return count


def _is_heavy(program: Program) -> bool:
    """The loop holds a copy for each step of a round of words, and one more for the steps left over."""
    return program.cost * (program.round + 1) > _HEAVY_COST


def _in_flight(program: Program) -> int:
    """How many registers of paths a CPU steps together."""
    if len(program.process.named_walls) > 1:  # the lane that needs the most rounds holds up the others
        return 1
    if program.cost <= _SHORT_STEP:
        return 4
    return 2


@lru_cache(maxsize=256)
def code_of(job: Job) -> Code:
    program = job.program
    stepper = Writer()
    closer = Writer()
    leaves = {state(index): f"row[{index}]" for index in range(len(program.starts))}
    most_words = max(program.words, 4 * program.closing_blocks, 4 * program.opening_blocks)
    leaves |= {word(index): f"v[{index}]" for index in range(most_words)}
    clocks = {node: f"R(clock[{index}])" for index, node in enumerate(program.clocks.trees)}
    start = stepper.statements(program.starts, "row", leaves)
    step = stepper.statements(program.updates, "row", leaves | clocks)
    outcomes = closer.statements(program.outcomes, "values", leaves | {TIME: "t"})
    placements = closer.statements(program.placements, "placed", leaves | {TIME: "t"})
    if variants := job.scheme.variants:
        step = step.replace(variants.own, "WALLS")
        start, outcomes, placements = (
            body.replace(variants.own, variants.types[-1]) for body in (start, outcomes, placements)
        )

    switches = {
        "WORDS": program.words,
        "ROWS": len(program.starts),
        "ROUND": program.round,
        "TRACED": program.traced,
        "HAS_PARAMS": bool(program.param_rows),
        "PACKS": job.packs,
        "LIVE_ROW": program.running_row.index if program.running_row else 0,
        "OPENING_BLOCKS": program.opening_blocks,
        "CLOCKS": len(program.clocks),
        "OUTCOMES": len(program.outcomes),
        "PLACEMENTS": len(program.placements) // 2,
        "CLOSING_BLOCKS": program.closing_blocks,
        "STEP_CONSTANTS": len(stepper.constants),
        "END_CONSTANTS": len(closer.constants),
        "TRACE": job.every > 0,
        "HEAVY": _is_heavy(program),
        # A heavy loop has one copy of the step, unless it is built for several kinds of wall.
        "STEP_APART": _is_heavy(program) and bool(variants or program.cost > _HEAVY_COST),
        "VERY_HEAVY": _long_calls(program.updates + program.outcomes) > _MANY_CALLS,
        "IN_FLIGHT": _in_flight(program),
    }
    functions = _FUNCTIONS.format("".join(stepper.definitions), start, step, outcomes, placements)
    types: tuple[str, ...] = ("void",)
    chosen = 0
    if variants:
        types = variants.types
        chosen = variants.chosen
    text = Text(_preamble(switches, job.precision), functions, job.scheme.headers, types)
    with np.errstate(over="ignore"):
        step_constants = np.array(stepper.constants, job.precision)
    end_constants = np.array(closer.constants or [0.0])
    return Code(text, chosen, step_constants, end_constants, stepper.indexes_constants or closer.indexes_constants)


def announce_if_long(text: Text) -> None:
    if len(text.functions) > _LONG_BUILD:
        lines = text.functions.count("\n")
        note(f"Compiling a kernel of {lines:,} lines. That may take minutes, once; --max-time does not count it.")


@cache
def _read(names: str) -> str:
    package = Path(__file__).resolve().parents[1]
    # Inside the package once it is installed from a wheel; beside it in a checkout.
    if (package / "kernels").is_dir():
        folder = package / "kernels"
    else:
        folder = package.parent / "kernels"
    return "".join(f'#line 1 "{name}"\n{(folder / name).read_text("utf-8")}' for name in names.split())


def join_source(text: Text, platform: str, definitions: str) -> str:
    """One text with no includes of ours: CuPy's cache would not notice a change in a header."""
    entry = _read(f"path.h {_PLATFORMS[platform].entry}")
    return definitions + text.switches + _headers(platform, text.headers) + _own(text.functions) + entry


def _headers(platform: str, of_scheme: str) -> str:
    lanes, own_math, _ = _PLATFORMS[platform]
    common = f"philox.h elementary.h {own_math} polynomials.h special.h lookup.h interval.h vanishing.h"
    return _read(lanes) + shared_declarations() + _read(common) + _read(of_scheme)


def _own(functions: str) -> str:
    return f'#line 1 "expressions"\n{DECLARATION}{cpp_definitions()}{functions}'


def _preamble(switches: Mapping[str, int], precision: str) -> str:
    lines = [f"#define {name} {int(value)}\n" for name, value in switches.items()]
    return "".join(lines) + f"using Working = {_CPP_TYPES[precision]};\n"


class EvaluationCode(NamedTuple):
    source: str
    constants: Array


@lru_cache(maxsize=256)
def evaluation_code(
    job: Job, trees: tuple[Node, ...], params: tuple[Node, ...], targets: tuple[Node, ...]
) -> EvaluationCode:
    """For `kernels/ensemble.cu`. The values go to the rows `targets`, or with none to an array of paths × trees."""
    leaves = {TIME: "t"}
    for place, leaf in enumerate(params):
        leaves[leaf] = f"params[{place} * stride]"
    words = 0
    for leaf in frozenset[Node]().union(*(tree.leaves for tree in trees)):
        if leaf.op == "x":
            leaves[leaf] = f"R(rows[{leaf.index} * stride])"
        elif leaf.op == "word":
            leaves[leaf] = f"v[{leaf.index}]"
            words = max(words, leaf.index + 1)
        elif leaf is not TIME:
            leaves[leaf] = f"columns[{leaf.index}]"
    writer = Writer()
    statements = writer.statements(trees, "values", leaves)

    if targets:
        found_type = "Working"
        places = [f"{row.index} * stride + path" for row in targets]
    else:
        found_type = "double"
        places = [f"path * VALUES + {place}" for place in range(len(trees))]
    stores = [f"    found[{place}] = Found(values[{index}]);\n" for index, place in enumerate(places)]
    switches = {"THREADS": THREADS, "VALUES": len(trees), "CLOSING_BLOCKS": math.ceil(words / WORDS_A_BLOCK)}
    switches |= {"HEAVY": False, "STEP_APART": False, "VERY_HEAVY": _long_calls(list(trees)) > _MANY_CALLS}
    preamble = _preamble(switches, job.precision) + f"using Found = {found_type};\n"
    functions = _EVALUATION.format("".join(writer.definitions), statements, "".join(stores))
    source = preamble + _headers("cuda", job.scheme.headers) + _own(functions) + _read("ensemble.cu")
    return EvaluationCode(source, np.array(writer.constants or [0.0]))
