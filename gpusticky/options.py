"""Every option's help, for the command line and for `help()`. It loads nothing heavy.

Values stay text on the command line: the library reads them, the same way as from Python or a file.
"""

from __future__ import annotations

from typing import NamedTuple


class Option(NamedTuple):
    name: str
    metavar: str  # empty for a switch
    help: str
    is_repeatable: bool = False


PROCESS = (
    Option("drift", "EXPR", 'b(x, t), as in "2 + sin(x)". Default 0.'),
    Option("sigma", "EXPR", "sigma(x, t): above 0 inside the domain. It may vanish on a wall. Default 1."),
    Option("lower", "X", "Where the lower wall is, or none. Default 0."),
    Option("kappa", "K", "Stickiness of the lower wall, from 0 (reflects) to inf (absorbs). Default 1."),
    Option("upper", "L", "Where the upper wall is. Default none."),
    Option("upper_kappa", "K", "Stickiness of the upper wall. Default 0."),
    Option("x0", "X", "The start. Default 0."),
    Option("time", "T", "The horizon. Default 1."),
    Option("correlation", "C", "Of a system's noise: one number for every pair. A file can give a matrix."),
)
PROBLEM = (
    *PROCESS,
    Option("observable", "EXPR", 'What to average at T. "x == 0" is the chance of being stuck. Default x.'),
    Option("running", "EXPR", 'Integrated along the path. "x == 0" with --observable 0 is the time stuck.'),
    Option("discount", "EXPR", "The discount rate r(x, t)."),
    Option("param", "NAME=VALUE", "A named constant, for any expression or number above. Repeatable.", True),
    Option("name", "TEXT", "A title for tables and plots."),
)
_KAPPAS = Option("kappa", "K,...", "Stickiness of the lower wall, from 0 to inf, or a list: 1,10. Default 1.")
_SCHEME = Option("scheme", "NAME", "auto, uniform or gaussian. Default auto: gaussian only for correlated noise.")
_H = Option("h", "H", "The step size: 0.01 or 1/128. Default: the preset's finest, or T/1024.")
_PATHS = Option("paths", "N", "How many paths. Default 1e6.")
_DRY_RUN = Option("dry_run", "", "Print the plan and its time at this machine's rate, and stop.")
_TOLERANCE = (
    Option("tolerance", "E", "In place of --h and --paths: the error to allow, bias included, as in 1e-4 or 0.1%."),
    Option("max_time", "SECONDS", "With --tolerance: stop early, with a wider interval."),
    _DRY_RUN,
)
_LOCAL = (
    Option("seed", "N", "From 0 to 2^64 - 1, or random. Default 0."),
    Option("backend", "NAME", "auto, cuda, cpu or numpy. Default auto: the first that works."),
    Option("precision", "NAME", "auto, float32 or float64. Default auto, which rests on the problem alone."),
    Option("threads", "N", "CPU threads. Default: every core that this process may use."),
    Option("devices", "I,...", "GPUs, as in 0,1. Default: all."),
)
_SAMPLING = (
    *_LOCAL,
    Option("scheduler", "ADDRESS", "Run on the workers of this Dask scheduler."),
    Option("out", "DIR", "Write the results and a record here. The same command then resumes."),
)
_ONLY_PYTHON = (
    Option("problem", "", "A Problem, a preset's name or a TOML file. The other arguments override it."),
    Option("state", "", "A system: for each component's name, a mapping of its drift, sigma, x0 and walls."),
    Option("progress", "", "Called now and then with the path-steps done, their total, and the seconds so far."),
    Option("folder", "", "The `out` folder of a run."),
)

# Of two options with one name, the later stands.
_LISTS: dict[str, tuple[Option, ...]] = {
    "estimate": (*PROBLEM, _H, _PATHS, *_TOLERANCE, _SCHEME, *_SAMPLING),
    "curve": (
        *PROBLEM,
        Option("observable", "EXPR", "What to average at each time. Repeatable, or a list. Default x.", True),
        Option("at", "T,...", "The times; the largest is T. Default: 64 equal steps to --time."),
        Option("h", "H", "The step size. Default: about T/1024, and it divides every time."),
        _PATHS,
        *_TOLERANCE,
        _SCHEME,
        *_SAMPLING,
        Option("plot", "FILE", "A .png, .pdf or .svg picture."),
    ),
    "sweep": (
        *PROBLEM,
        _KAPPAS,
        Option(
            "h", "H,...", "Step sizes: 1/50,1/100, or 1/64..1/1024 by halving. Default: the preset's, or T/64..T/1024."
        ),
        Option("paths", "N", "Paths at the coarsest h. Default 1e6."),
        Option("growth", "G", "The factor on the paths at each halving of h. Default 1; the paper's is 4."),
        Option("rel_error", "SHARE", "Choose the paths so that each standard error is this share of its weak error."),
        Option("fit_last", "K", "Fit the slope to the finest K levels only."),
        Option("exact", "", "Draw no paths: use the scheme's own noise-free value."),
        Option("true_value", "V", "A value known from elsewhere, to measure the errors from."),
        Option("extrapolate", "", "Also show the errors of values extrapolated from each two levels, and their order."),
        _DRY_RUN,
        _SCHEME,
        *_SAMPLING,
    ),
    "reference": PROBLEM,
    "paths": (
        *PROBLEM,
        _KAPPAS,
        _H,
        Option("paths", "N", "How many paths. Default 10."),
        Option("every", "K", "Keep each K-th state, and the last. Default 1."),
        Option("out", "FILE", "A .npz or .csv file."),
        Option("plot", "FILE", "A .png, .pdf or .svg picture of the first paths."),
        _SCHEME,
        *_LOCAL,
    ),
    "density": (
        *PROBLEM,
        _H,
        _PATHS,
        Option(
            "of", "EXPR[,EXPR]", "The law of this expression, or the joint law of two. Default: the first component."
        ),
        Option("bins", "N", "How many equal bins, for each expression. Default 50."),
        Option(
            "range", "LOW,HIGH", "What the bins cover; four numbers for two expressions. Default: where the mass is."
        ),
        _SCHEME,
        *_SAMPLING,
    ),
    "paper": (
        Option("budget", "SECONDS", "How long to sample. Default 120."),
        Option("full", "", "Use the paper's own path counts: 8.7e14 steps."),
        _DRY_RUN,
        *_SAMPLING,
    ),
    "report": (),
    "doctor": (Option("backend", "NAME", "Test only cuda, cpu or numpy, and fail if it cannot run."),),
}
OPTIONS = {command: {option.name: option for option in options} for command, options in _LISTS.items()}


def help_for(command: str, argument: str) -> str:
    return ({option.name: option for option in _ONLY_PYTHON} | OPTIONS[command])[argument].help
