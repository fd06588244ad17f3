"""Every option's help. Values stay text: the library reads them, the same way as from Python or a file."""

from __future__ import annotations

from typing import NamedTuple


class Option(NamedTuple):
    name: str
    metavar: str  # empty for a switch
    help: str


PROBLEM = (
    Option("drift", "EXPR", 'b(x), as in "2 + sin(x)". Default 0.'),
    Option("sigma", "EXPR", "sigma(x), above 0. Default 1."),
    Option("kappa", "K", "Stickiness at 0, from 0 (reflects) to inf (absorbs). Default 1."),
    Option("upper", "L", "A second wall. Without it, the half-line."),
    Option("upper_kappa", "K", "Stickiness at the second wall. Default 0."),
    Option("x0", "X", "The start. Default 0."),
    Option("time", "T", "The horizon. Default 1."),
    Option("observable", "EXPR", 'What to average at T. "x == 0" is the chance of being stuck. Default x.'),
    Option("running", "EXPR", 'Integrated along the path. "x == 0" with --observable 0 is the time stuck.'),
    Option("discount", "EXPR", "The discount rate r(x)."),
    Option("param", "NAME=VALUE", "A named constant for the expressions. Repeatable."),
    Option("name", "TEXT", "A title for tables and plots."),
)
KAPPAS = Option("kappa", "K,...", "Stickiness at 0, from 0 (reflects) to inf (absorbs), or a list: 1,10. Default 1.")
H = Option("h", "H", "The step size: 0.01 or 1/128. Default: the preset's finest, or T/1024.")
PATHS = Option("paths", "N", "How many paths. Default 1e6.")
LOCAL = (
    Option("seed", "N", "From 0 to 2^64 - 1. Default 0."),
    Option("backend", "NAME", "auto, cuda, cpu or numpy. Default auto: the first that works."),
    Option("precision", "NAME", "auto, float32 or float64. Default auto, which rests on the problem alone."),
    Option("threads", "N", "CPU threads. Default: every core that this process may use."),
    Option("devices", "I,...", "GPUs, as in 0,1. Default: all."),
)
SAMPLING = (
    *LOCAL,
    Option("scheduler", "ADDRESS", "Run on the workers of this Dask scheduler."),
    Option("out", "DIR", "Write the results and a record here. The same command then resumes."),
)
DRY_RUN = Option("dry_run", "", "Print the plan and its time at this machine's rate, and stop.")
JSON = Option("json", "", "Print one JSON object and nothing else.")

SWEEP = (
    KAPPAS,
    Option("h", "H,...", "Step sizes: 1/50,1/100, or 1/64..1/1024 by halving. Default: the preset's, or T/64..T/1024."),
    Option("paths", "N", "Paths at the coarsest h. Default 1e6."),
    Option("growth", "G", "The factor on the paths at each halving of h. Default 1; the paper's is 4."),
    Option("rel_error", "SHARE", "Choose the paths so that each standard error is this share of its weak error."),
    Option("fit_last", "K", "Fit the slope to the finest K levels only."),
    Option("exact", "", "Draw no paths: use the scheme's own noise-free value."),
    DRY_RUN,
)
TRAJECTORIES = (
    KAPPAS,
    H,
    Option("paths", "N", "How many paths. Default 10."),
    Option("every", "K", "Keep each K-th state, and the last. Default 1."),
    Option("out", "FILE", "A .npz or .csv file."),
    Option("plot", "FILE", "A .png, .pdf or .svg picture of the first paths."),
)
DENSITY = (
    H,
    PATHS,
    Option("bins", "N", "How many equal bins. Default 50."),
    Option("range", "LOW,HIGH", "What the bins cover. Default: where the law has its mass."),
)
PAPER = (
    Option("budget", "SECONDS", "How long to sample. Default 120."),
    Option("full", "", "Use the paper's own path counts: 8.7e14 steps."),
    DRY_RUN,
)
DOCTOR = (Option("backend", "NAME", "Test only cuda, cpu or numpy, and fail if it cannot run."),)
