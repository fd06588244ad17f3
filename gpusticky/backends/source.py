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
_SHORT_STEPS_IN_FLIGHT = 4  # registers of paths
_LONG_STEPS_IN_FLIGHT = 2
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
_EVALUATION = """{definitions}
template <class R>
INLINE void values_of(const Working* rows, const R* params, u64 stride, const R* columns, const R* v, R t,
                      const double* c, R* values) {{
{statements}}}
INLINE void store_values(const double* values, u64 path, u64 stride, Found* found) {{
{stores}}}
"""
_FUNCTIONS = """{definitions}
template <class R> INLINE void start(R* row, const R* v, const Scalar<R>* c) {{
{start}}}
template <class WALLS, class R> STEP void step(R* row, const R* v, const Scalar<R>* clock, const Scalar<R>* c) {{
{step}}}
template <class R> INLINE void outcomes(const R* row, const R* v, R t, const double* c, R* values) {{
{outcomes}}}
template <class R> INLINE void placements(const R* row, const R* v, R t, const double* c, R* placed) {{
{placements}}}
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
        return _SHORT_STEPS_IN_FLIGHT
    return _LONG_STEPS_IN_FLIGHT


@lru_cache(maxsize=256)
def code_of(job: Job) -> Code:
    stepper = Writer()  # of the start and the step, in the job's precision
    closer = Writer()  # of the outcomes and the placements, in float64
    functions = _functions(job, stepper, closer)
    switches = _switches(job, len(stepper.constants), len(closer.constants))

    types: tuple[str, ...] = ("void",)
    chosen = 0
    variants = job.scheme.variants
    if variants:
        types = variants.types
        chosen = variants.chosen
    text = Text(_preamble(switches, job.precision), functions, job.scheme.headers, types)

    with np.errstate(over="ignore"):
        step_constants = np.array(stepper.constants, job.precision)
    end_constants = np.array(closer.constants or [0.0])
    return Code(text, chosen, step_constants, end_constants, stepper.indexes_constants or closer.indexes_constants)


def _functions(job: Job, stepper: Writer, closer: Writer) -> str:
    """The four functions that `kernels/path.h` expects. The writers collect their constants."""
    program = job.program
    most_blocks = max(program.closing_blocks, program.opening_blocks)
    most_words = max(program.words, WORDS_A_BLOCK * most_blocks)
    leaves = {state(index): f"row[{index}]" for index in range(len(program.starts))}
    leaves |= {word(index): f"v[{index}]" for index in range(most_words)}
    clocks = {node: f"R(clock[{index}])" for index, node in enumerate(program.clocks.trees)}

    start = stepper.statements(program.starts, "row", leaves)
    step = stepper.statements(program.updates, "row", leaves | clocks)
    outcomes = closer.statements(program.outcomes, "values", leaves | {TIME: "t"})
    placements = closer.statements(program.placements, "placed", leaves | {TIME: "t"})

    variants = job.scheme.variants
    if variants:  # only the step is built once for each
        general = variants.types[-1]
        step = step.replace(variants.own, "WALLS")
        start = start.replace(variants.own, general)
        outcomes = outcomes.replace(variants.own, general)
        placements = placements.replace(variants.own, general)
    definitions = "".join(stepper.definitions)
    return _FUNCTIONS.format(definitions=definitions, start=start, step=step, outcomes=outcomes, placements=placements)


def _switches(job: Job, step_constants: int, end_constants: int) -> dict[str, int]:
    """The macros that fit `kernels/` to a job."""
    program = job.program
    live_row = 0
    if program.running_row:
        live_row = program.running_row.index
    is_heavy = _is_heavy(program)
    # A heavy loop has one copy of the step, unless it is built for several kinds of wall.
    is_step_apart = is_heavy and bool(job.scheme.variants or program.cost > _HEAVY_COST)
    return {
        "WORDS": program.words,
        "ROWS": len(program.starts),
        "ROUND": program.round,
        "TRACED": program.traced,
        "HAS_PARAMS": bool(program.param_rows),
        "PACKS": job.packs,
        "LIVE_ROW": live_row,
        "OPENING_BLOCKS": program.opening_blocks,
        "CLOCKS": len(program.clocks),
        "OUTCOMES": len(program.outcomes),
        "PLACEMENTS": len(program.placements) // 2,
        "CLOSING_BLOCKS": program.closing_blocks,
        "STEP_CONSTANTS": step_constants,
        "END_CONSTANTS": end_constants,
        "TRACE": job.every > 0,
        "HEAVY": is_heavy,
        "STEP_APART": is_step_apart,
        "VERY_HEAVY": _long_calls(program.updates + program.outcomes) > _MANY_CALLS,
        "IN_FLIGHT": _in_flight(program),
    }


def announce_if_long(text: Text) -> None:
    if len(text.functions) > _LONG_BUILD:
        lines = text.functions.count("\n")
        note(f"Compiling a kernel of {lines:,} lines. That may take minutes, once; --max-time does not count it.")


@cache
def _read(names: str) -> str:
    package = Path(__file__).resolve().parents[1]
    folder = package / "kernels"  # once it is installed from a wheel
    if not folder.is_dir():
        folder = package.parent / "kernels"  # in a checkout
    parts = []
    for name in names.split():
        parts.append(f'#line 1 "{name}"\n')
        parts.append((folder / name).read_text("utf-8"))
    return "".join(parts)


def join_source(text: Text, platform: str, definitions: str) -> str:
    """One text with no includes of ours: CuPy's cache would not notice a change in a header."""
    entry = _read(f"path.h {_PLATFORMS[platform].entry}")
    return definitions + text.switches + _headers(platform, text.headers) + _own(text.functions) + entry


def _headers(platform: str, of_scheme: str) -> str:
    own = _PLATFORMS[platform]
    common = f"philox.h elementary.h {own.math} polynomials.h special.h lookup.h interval.h vanishing.h"
    return _read(own.lanes) + shared_declarations() + _read(common) + _read(of_scheme)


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
    switches = {
        "THREADS": THREADS,
        "VALUES": len(trees),
        "CLOSING_BLOCKS": math.ceil(words / WORDS_A_BLOCK),
        "HEAVY": False,
        "STEP_APART": False,
        "VERY_HEAVY": _long_calls(list(trees)) > _MANY_CALLS,
    }
    preamble = _preamble(switches, job.precision) + f"using Found = {found_type};\n"
    definitions = "".join(writer.definitions)
    functions = _EVALUATION.format(definitions=definitions, statements=statements, stores="".join(stores))
    source = preamble + _headers("cuda", job.scheme.headers) + _own(functions) + _read("ensemble.cu")
    return EvaluationCode(source, np.array(writer.constants or [0.0]))
