"""Every option, declared once: its type for a type checker, and its help for `--help` and `help()`.

A command's options are a `TypedDict` made of these groups. This module loads nothing heavy. Values stay text on the
command line: the library reads them, the same way as from Python or a file.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple, SupportsFloat, TypedDict, get_type_hints

# A SymPy expression counts as `SupportsFloat`.
Number = float | str | SupportsFloat
Numbers = Number | Iterable[Number]
Place = str | os.PathLike[str]
Tables = Mapping[str, Mapping[str, Any]]

PROCESS, QUESTION, ACCURACY, OUTPUT, HARDWARE = PANELS = ("Process", "Question", "Accuracy", "Output", "Hardware")


class Option(NamedTuple):
    panel: str | None  # of `--help`; None for what no flag can hold
    metavar: str  # empty for a switch
    help: str
    is_repeatable: bool = False


class ProblemOptions(TypedDict, total=False):
    drift: Annotated[Number | None, Option(PROCESS, "EXPR", 'b(x, t), as in "2 + sin(x)". Default 0.')]
    sigma: Annotated[Number | None, Option(PROCESS, "EXPR", "sigma(x, t). It may vanish on a wall. Default 1.")]
    lower: Annotated[Number | None, Option(PROCESS, "X", "Where the lower wall is, or none. It may move. Default 0.")]
    kappa: Annotated[
        Numbers | None,
        Option(
            PROCESS, "K", "Its stickiness, from 0 (reflects) to inf (absorbs). Default 1. A list in sweep and paths."
        ),
    ]
    upper: Annotated[Number | None, Option(PROCESS, "L", "Where the upper wall is. Default none.")]
    upper_kappa: Annotated[Number | None, Option(PROCESS, "K", "Stickiness of the upper wall. Default 0.")]
    x0: Annotated[Numbers | None, Option(PROCESS, "X", 'The start, or a law such as "normal(1, 0.1)". Default 0.')]
    state: Annotated[Tables | None, Option(None, "", "A system: by name, each component's drift, sigma, x0 and walls.")]
    correlation: Annotated[
        Number | Iterable[Iterable[Number]] | None,
        Option(PROCESS, "C", "Of a system's noise: one number for every pair. A file can give a matrix."),
    ]
    wall: Annotated[Tables | None, Option(None, "", 'Walls of any shape, as {"rim": {"inside": "x^2 + y^2 < 1"}}.')]
    particles: Annotated[Mapping[str, Any] | None, Option(None, "", 'Sticky spheres, as {"count": 6, "kappa": 2}.')]
    table: Annotated[Tables | None, Option(None, "", 'Measured functions, as {"rate": {"file": "rates.csv"}}.')]
    param: Annotated[
        Mapping[Any, Number] | Iterable[str] | None,
        Option(PROCESS, "NAME=VALUE", "A named constant, for any expression or number. Repeatable.", True),
    ]
    time: Annotated[Number | None, Option(QUESTION, "T", "The horizon; with --stop it may be inf. Default 1.")]
    observable: Annotated[
        Numbers | None,
        Option(QUESTION, "EXPR", 'What to average at T. "x == 0" is the chance of being stuck. Default x.'),
    ]
    running: Annotated[Number | None, Option(QUESTION, "EXPR", "Integrated along the path, and added.")]
    discount: Annotated[Number | None, Option(QUESTION, "EXPR", "The discount rate r(x, t).")]
    stop: Annotated[str | None, Option(QUESTION, "CONDITION", 'The path ends when this first holds, as in "x >= 1".')]
    average_from: Annotated[Number | None, Option(QUESTION, "T0", "Average the observable over the times T0 to T.")]
    param_in_numbers: Annotated[
        Iterable[str] | None, Option(None, "", "Set by `Problem.to_dict`: the parameters that went into its numbers.")
    ]
    name: Annotated[str | None, Option(OUTPUT, "TEXT", "A title for tables and plots.")]


class LocalOptions(TypedDict, total=False):
    seed: Annotated[object, Option(ACCURACY, "N", "From 0 to 2^64 - 1, or random. Default 0.")]
    precision: Annotated[str | None, Option(ACCURACY, "NAME", "auto, float32 or float64. Default auto.")]
    backend: Annotated[str | None, Option(HARDWARE, "NAME", "auto, cuda, cpu or numpy. Default auto.")]
    threads: Annotated[Number | None, Option(HARDWARE, "N", "CPU threads. Default: every usable core.")]
    devices: Annotated[Numbers | None, Option(HARDWARE, "I,...", "GPUs, as in 0,1. Default: all.")]
    out: Annotated[
        Place | None, Option(OUTPUT, "DIR", "Write the results and a record here. The same command resumes.")
    ]
    progress: Annotated[
        Callable[[Any], None] | bool | None,
        Option(None, "", "True for a bar, or a function that is given the path-steps done, their total, and seconds."),
    ]


class RunOptions(LocalOptions, total=False):
    scheduler: Annotated[object, Option(HARDWARE, "ADDRESS", "Run on the workers of this Dask scheduler.")]


class StepOptions(TypedDict, total=False):
    h: Annotated[Numbers | None, Option(ACCURACY, "H", "The step size: 0.01 or 1/128. Default: about T/1024.")]
    paths: Annotated[Number | None, Option(ACCURACY, "N", "How many paths. Default 1e6, or 1e4 for particles.")]
    scheme: Annotated[str | None, Option(ACCURACY, "NAME", "auto, uniform, gaussian or bridge. Default auto.")]
    max_steps: Annotated[Number | None, Option(ACCURACY, "N", "With --time inf: a path's most steps. Default 1e8.")]


class DryRunOption(TypedDict, total=False):
    dry_run: Annotated[bool | None, Option(ACCURACY, "", "Print the plan and its time at this machine's rate.")]


class PlotOption(TypedDict, total=False):
    plot: Annotated[Place | None, Option(OUTPUT, "FILE", "A .png, .pdf or .svg picture.")]


class EstimateOptions(ProblemOptions, StepOptions, DryRunOption, RunOptions, total=False):
    tolerance: Annotated[
        Number | None,
        Option(ACCURACY, "E", "In place of --h and --paths: the error to allow, bias included, as in 1e-4 or 0.1%."),
    ]
    max_time: Annotated[Number | None, Option(ACCURACY, "SECONDS", "With --tolerance: stop after so long.")]
    no_variance_reduction: Annotated[bool | None, Option(ACCURACY, "", "With --tolerance: use no control variate.")]


class CurveOptions(EstimateOptions, PlotOption, total=False):
    at: Annotated[Numbers | None, Option(QUESTION, "T,...", "The times; the largest is T. Default: 64 equal steps.")]


class SweepOptions(ProblemOptions, StepOptions, DryRunOption, RunOptions, total=False):
    growth: Annotated[Number | None, Option(ACCURACY, "G", "The factor on the paths at each halving of h. Default 1.")]
    rel_error: Annotated[
        Number | None,
        Option(ACCURACY, "SHARE", "Take paths until each standard error is this share of its weak error."),
    ]
    fit_last: Annotated[Number | None, Option(ACCURACY, "K", "Fit the slope to the finest K levels only.")]
    exact: Annotated[bool | None, Option(ACCURACY, "", "Draw no paths: use the scheme's own noise-free value.")]
    true_value: Annotated[Number | None, Option(QUESTION, "V", "A known value, to measure the errors from.")]
    extrapolate: Annotated[bool | None, Option(OUTPUT, "", "Also show the errors after Richardson extrapolation.")]


class PathsOptions(ProblemOptions, StepOptions, PlotOption, LocalOptions, total=False):
    every: Annotated[Number | None, Option(OUTPUT, "K", "Keep each K-th state, and the last. Default 1.")]


class DensityOptions(ProblemOptions, StepOptions, PlotOption, RunOptions, total=False):
    of: Annotated[
        Numbers | None, Option(QUESTION, "EXPR[,EXPR]", "One expression or two. Default: the first component.")
    ]
    bins: Annotated[Number | None, Option(QUESTION, "N", "How many equal bins, for each expression. Default 50.")]
    range: Annotated[Numbers | None, Option(QUESTION, "LOW,HIGH", "What the bins cover. Default: where the mass is.")]


class ClustersOptions(ProblemOptions, StepOptions, PlotOption, RunOptions, total=False):
    pass


class PaperOptions(DryRunOption, RunOptions, total=False):
    budget: Annotated[Number | None, Option(ACCURACY, "SECONDS", "How long to sample. Default 120.")]
    full: Annotated[bool | None, Option(ACCURACY, "", "Use the paper's own path counts: 8.7e14 steps.")]


class DoctorOptions(TypedDict, total=False):
    backend: Annotated[str | None, Option(HARDWARE, "NAME", "Test only cuda, cpu or numpy, and fail if it cannot run.")]


class NoOptions(TypedDict):
    pass


COMMANDS: dict[str, type] = {
    "estimate": EstimateOptions,
    "curve": CurveOptions,
    "sweep": SweepOptions,
    "reference": ProblemOptions,
    "paths": PathsOptions,
    "density": DensityOptions,
    "clusters": ClustersOptions,
    "paper": PaperOptions,
    "report": NoOptions,
    "doctor": DoctorOptions,
}

# Where a shared option means a little more in one command.
_OWN: dict[tuple[str, str], Option] = {
    ("curve", "observable"): Option(QUESTION, "EXPR", "What to average at each time. Repeatable. Default x.", True),
    ("sweep", "h"): Option(ACCURACY, "H,...", "Step sizes: 1/50,1/100, or 1/64..1/1024 by halving."),
    ("sweep", "paths"): Option(ACCURACY, "N", "Paths at the coarsest h. Default 1e6, or 1e4 for particles."),
    ("paths", "paths"): Option(ACCURACY, "N", "How many paths. Default 10."),
    ("paths", "out"): Option(OUTPUT, "FILE", "A .npz or .csv file; for particles also .gsd, .xyz or .gif."),
}


@cache
def options_of(command: str) -> dict[str, Option]:
    hints = get_type_hints(COMMANDS[command], include_extras=True)
    return {name: _OWN.get((command, name), hint.__metadata__[0]) for name, hint in hints.items()}
