"""Input as people give it: the right number, or exit 2 with the cause and what would work."""

import csv
import os
import pty
import re
import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, StickyWarning
from tests.support import start

SAMPLING = ("sweep", "estimate", "paths", "density")
BAD_PROBLEMS = {
    "--sigma 0.5*sqrt(x) --drift -1": "points out of the domain",
    "--sigma x-1": "must be positive at the wall",
    "--sigma abs(x-1)": "at x = 1",
    "--drift x^3 --x0 5": "blow up",
    "--drift 1/(x-1)": "not finite at x = 1",
    "--x0 -1": "--x0",
    "--x0 3 --upper 2": "from 0 to 2",
    "--kappa -1": "from 0 (reflects) to inf",
    "--kappa 0,05": "point",
    "--upper-kappa 1": "--upper",
    "--time 0": "above 0",
    "--param a": "NAME=VALUE",
    "difusion-a": "Did you mean diffusion-a?",
    "missing.toml": "No such file",
    **{f"--{name} nan": f"--{name}" for name in ("drift", "sigma", "kappa", "upper", "upper-kappa", "x0", "time")},
    "--param a=nan": "--param a",
}
BAD_SAMPLING = {
    "--time 1 --h 0.3": "1/3 and 1/4",
    "--h 1e-10": "limit is 4e9",
    "--h 1/2 --upper 1": "works",
    "--paths 0": "from 1 to",
    "--paths 1.5": "whole number",
    f"--paths {2**63 + 1}": "--paths",
    "--paths 1,000": "--paths",
    "--seed -1": "--seed",
    f"--seed {2**64}": "--seed",
    "--backend gpu": "--backend",
    "--precision flaot64": "float64",
    "--threads 0": "--threads",
    "--backend cpu --devices 0": "--devices",
    **{f"--{name} nan": f"--{name}" for name in ("h", "paths", "seed", "threads", "devices")},
}
BAD_OF_ONE = {
    "estimate --observable log(x)": "not finite at x = 0",
    "sweep --running 1/x": "not finite at x = 0",
    "reference --observable exp(x^3)": "--observable",
    "estimate --observable 1e200*x": "Rescale",
    "estimate --kappa 1,2": "one value",
    "estimate --h 1/4,1/8": "one step size",
    "sweep --h 1/64..1/1000": "1/512 or 1/1024",
    "sweep --growth 1e9": "2^63",
    "sweep --growth nan": "--growth",
    "sweep --rel-error 5": "below 1",
    "sweep --rel-error 0.1 --paths 10": "one of them",
    "sweep --fit-last 1": "--fit-last",
    "paths --every 0": "--every",
    "paths --out a.txt": ".npz or .csv",
    "density --bins 1e9": "--bins",
    "density --range 2,1": "LOW,HIGH",
    "paper --full --budget 5": "one of them",
    "report nowhere": "no record",
}


def assert_refused(ran, cause):
    assert (ran.code, ran.out) == (2, "") and cause in ran.err, ran


@pytest.mark.parametrize(("options", "cause"), BAD_PROBLEMS.items())
def test_a_bad_problem_is_refused_by_every_command(cli, options, cause):
    for command in ("reference", *SAMPLING):
        assert_refused(cli(command, *shlex.split(options), "--json"), cause)


@pytest.mark.parametrize(("options", "cause"), BAD_SAMPLING.items())
def test_bad_sampling_is_refused_by_every_command(cli, options, cause):
    for command in SAMPLING:
        assert_refused(cli(command, *shlex.split(options)), cause)


@pytest.mark.parametrize(("line", "cause"), BAD_OF_ONE.items())
def test_each_commands_own_options(cli, line, cause):
    assert_refused(cli(*shlex.split(line)), cause)


@pytest.mark.parametrize(
    "options",
    [
        {"kapa": 1},
        {"kappa": float("nan")},
        {"kappa": []},
        {"drift": np.sin},
        {"paths": True},
        {"h": []},
        {"x0": []},
        {"x0": 1j},
        {"out": 3},
        {"problem": 3},
        {"seed": 10**5000},
    ],
    ids=lambda options: next(iter(options)),
)
def test_python_refuses_the_same_way(options):
    for command in SAMPLING:
        with pytest.raises(InputError):
            getattr(gpusticky, command)(**options)


def test_numpy_values_are_taken():
    result = gpusticky.sweep(
        kappa=np.array([1, 2]),
        h=2.0 ** -np.arange(3, 5),
        paths=np.int64(2000),
        x0=np.float32(0.5),
        seed=np.uint64(2**63),
    )
    assert result.seed == 2**63 and result.studies[1].h.tolist() == [1 / 8, 1 / 16]


@pytest.mark.parametrize(("time", "h", "steps"), [(0.3, 0.1, 3), (0.07, 0.01, 7)])
def test_a_step_size_that_divides_the_time_to_rounding(cli, time, h, steps):
    assert cli("estimate", "--time", time, "--h", h, "--paths", 1000, "--json").json["steps"] == steps


def test_an_option_may_start_with_a_minus(cli):
    assert cli("reference", "--drift", "-x", "--json").json["value"] == gpusticky.reference(drift="0 - x").value


def test_a_preset_follows_a_new_time():
    assert gpusticky.estimate("sbm-1", time=0.3, paths=100).steps == 1024


def test_a_drift_away_from_the_wall_is_refused_with_a_step_size_that_works(cli):
    ran = cli("estimate", "--drift", 20, "--h", 0.001)
    assert_refused(ran, "not a probability")
    better = re.search(r"--h (\S+) works", ran.err)[1]
    found = cli("estimate", "--drift", 20, "--h", better, "--paths", 2000, "--json").json
    assert found["h"] >= 0.0007 and abs(found["distance"]) < 4


def test_a_drift_into_the_wall_stays_in_the_domain_with_a_warning(backend):
    with pytest.warns(StickyWarning, match="coarse for this drift"):
        assert gpusticky.paths(drift=-50, h=0.1, paths=500, backend=backend).x.min() >= 0


def test_a_square_root_beside_the_wall(backend):
    result = gpusticky.estimate(sigma="1+sqrt(x)", x0=1e-12, h=1 / 32, paths=10_000, backend=backend)
    assert abs(result.mean - result.predicted) < 4 * result.stderr


@pytest.mark.parametrize(("length", "time"), [(4e5 * 1e-11**0.5, 1e-11), (1e-9, 1), (1e-9, 1e-11), (1e12, 1e9)])
def test_other_units_give_the_same_answer(length, time):
    def solve(length, time):
        options = {
            "sigma": length / time**0.5,
            "drift": f"{length / time} - x/{time}",
            "kappa": 2 * length,
            "upper": 3 * length,
        }
        result = gpusticky.estimate(**options, time=time, h=time / 64, paths=20_000)
        return np.array([result.mean, result.stderr, result.predicted, result.reference.value]) / length

    np.testing.assert_allclose(solve(length, time), solve(1.0, 1.0), rtol=2e-6)


def test_extreme_starts_and_stickiness():
    options = {"h": 1 / 64, "paths": 40_000}
    far = gpusticky.estimate(x0=1e6, **options)
    assert abs(far.mean - 1e6) < 4 * far.stderr and far.stderr == pytest.approx(1 / 200, rel=0.02)
    for kappa, limit in ((1e-12, 0), (1e12, "inf")):
        near, at = (gpusticky.estimate(kappa=each, x0=0.3, **options) for each in (kappa, limit))
        assert (near.mean, near.stderr) == pytest.approx((at.mean, at.stderr), rel=1e-5)
    with pytest.warns(StickyWarning, match="rare outcomes"):
        assert gpusticky.estimate(kappa=1e12, **options).mean == pytest.approx(0, abs=1e-12)


def test_seeds_give_unrelated_paths_and_more_paths_extend_fewer(backend):
    options = {"x0": 9, "h": 1 / 8, "backend": backend}
    ends = [gpusticky.paths(**options, seed=seed, paths=1001).x[:, -1] for seed in (0, 1, 2**32)]
    shifted = [*(end[1:] for end in ends), ends[0][:-1]]
    assert np.abs(np.corrcoef(shifted) - np.eye(4)).max() < 4 / 1000**0.5
    np.testing.assert_array_equal(gpusticky.paths(**options, paths=1000).x[:, -1], ends[0][:1000])


def test_a_name_or_an_expression_stays_text(cli):
    name = "=SUM(A1) $\\frac$ [bold]x[/bold] \x1b[2J"
    ran = cli("sweep", "--name", name, "--drift", "-x", "--h", "1/16", "--paths", 1000, "--out", "run")
    assert ran.code == 0 and "=SUM(A1) $\\frac$ [bold]x[/bold] \\x1b[2J" in ran.out
    (row,) = csv.DictReader(Path("run/results.csv").read_text().splitlines())
    assert row["name"].startswith("'=SUM") and row["drift"] == "'-x"
    assert_refused(cli("estimate", "--drift", "[red]x[/red]"), "[red]x[/red]")


@pytest.mark.parametrize("command", [*SAMPLING, "paper"])
def test_an_out_that_cannot_be_written_is_said_before_the_run(cli, command, monkeypatch):
    monkeypatch.setattr("gpusticky.studies.runs.session.run", lambda *_: pytest.fail("it ran"))
    Path("file").touch()
    assert_refused(cli(command, "--out", "file/below.npz"), "--out")


def test_a_closed_pipe_is_a_quiet_exit():
    with start("reference") as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == ("", 141)


def test_a_terminal_gets_a_bar_with_the_time_left():
    ours, theirs = pty.openpty()
    with start(
        "estimate", "--paths", "1e13", "--backend", "cpu", stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while b"left" not in shown:
                shown += os.read(ours, 1000)
        run.kill()
    os.close(ours)
    assert b"steps/s" in shown and b"left" in shown


@pytest.mark.parametrize("command", [*SAMPLING, "reference", "paper", "report", "doctor"])
def test_every_help_has_an_example(cli, command):
    assert f"  gpusticky {command}" in cli(command, "--help").out.partition("Example")[2]
