"""No false alarm, no untrue refusal, and no silent surprise."""

import resource
import sys

import pytest

import gpusticky
from gpusticky import RunError, StickyWarning
from tests.support import start

FEW = ("--paths", 200, "--backend", "numpy", "--h", "1/64")


@pytest.mark.parametrize(
    "options",
    [
        {"kappa": "inf", "x0": 6, "observable": 0, "running": "x>0", "precision": "float64"},
        {"kappa": 1e10, "observable": "x==0"},
        {"kappa": 0, "observable": "x>6"},
    ],
)
def test_an_event_that_no_path_saw_is_bounded_and_is_no_broken_backend(options):
    with pytest.warns(StickyWarning, match="No path saw"):
        found = gpusticky.estimate(**options, paths=10**4, h=1 / 64, backend="numpy")
    assert "SUSPECT" not in repr(found)
    assert found.low <= found.reference.value <= found.high and found.high - found.low == pytest.approx(3e-4)


def test_nothing_bounds_an_unseen_payoff():
    with pytest.warns(StickyWarning, match="nothing bounds"):
        found = gpusticky.estimate(kappa=0, observable="max(x - 6, 0)", paths=1000, h=1 / 16, backend="numpy")
    assert (found.low, found.high) == (0, None)


@pytest.mark.filterwarnings("ignore::gpusticky.errors.StickyWarning")
@pytest.mark.parametrize(
    "options", [{"sigma": "0.1+x^1.5", "x0": 1}, {"drift": "0.5*(0.05-x)", "sigma": "0.001+1.3*x^1.5"}]
)
def test_a_process_that_stays_finite_is_not_refused(options):
    assert 0 < gpusticky.reference(**options, kappa=1, observable="min(x, 1)").value < 1


def test_a_wall_out_of_reach_sets_no_condition(cli):
    ran = cli("estimate", "--x0", 1000, "--upper", 2000, "--drift", 30, "--h", "1/16", "--paths", 1000, "--json")
    assert ran.json["reference"]["value"] == pytest.approx(1030) and not ran.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("estimate --drift arrival --param arrival=1 --param arival=0.5", "Did you mean arrival?"),
        ("estimate --param kappa=5", "Did you mean --kappa?"),
        ("estimate --param L=3", "Did you mean --upper?"),
        ("density --observable x^2", "no use for --observable"),
        ("paths --discount x", "no use for --discount"),
        ("estimate --kappa inf", "on a wall that absorbs"),
        ("estimate --sigma where(x<1,1,3)", "jumps inside the domain"),
        ("estimate --drift=-x --x0 1", "--lower none"),
        ("paths --drift=-30", "is coarse"),
        ("estimate --sigma sqrt(x) --drift 1 --kappa 2", "has no effect"),
    ],
)
def test_a_surprise_is_told(cli, line, words):
    ran = cli(*line.split(), *FEW)
    assert ran.code == 0 and words in ran.err


@pytest.mark.parametrize("line", ["", "--drift=-x --kappa 1", "--x0 50", "--drift=-x --lower none", "sbm-1"])
def test_the_default_wall_goes_unmentioned_where_it_is_no_surprise(cli, line):
    assert cli("estimate", *line.split(), *FEW).err == ""


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--x0 normal(0,1)", "Keep it inside"),
        ("--lower 1", "outside the walls"),
        ("--sigma sqrt(x) --drift=-1 --x0 1", "points out of the domain"),
        ("--sigma abs(x-1) --x0 2", "must be positive inside"),
        ("--sigma 0.5-t", "t = "),
        ("--drift 100*t^4 --h 1/64", "too large"),
    ],
)
def test_what_cannot_be_done_says_why(cli, line, words):
    ran = cli("estimate", *line.split())
    assert ran.code == 2 and words in ran.err


def test_a_parameter_that_only_a_stored_number_used_is_no_surprise():
    stored = gpusticky.Problem(kappa="2*k", param={"k": 1}).to_dict()
    assert not gpusticky.reference(gpusticky.Problem(**stored)).warnings
    with pytest.warns(StickyWarning, match="not used"):
        gpusticky.reference(gpusticky.Problem(kappa=2, param={"k": 1}))


def test_a_hard_reference_has_a_budget(monkeypatch, capsys):
    monkeypatch.setattr("gpusticky.studies.runs.solutions._FIRST_WORD", 0)
    assert gpusticky.reference(sigma="1e-6+sqrt(x)", kappa=0).value == pytest.approx(0.02137756, rel=1e-6)
    assert "Still refining" in capsys.readouterr().err
    monkeypatch.setattr("gpusticky.studies.runs.solutions._OVERRUN", 0)
    with pytest.warns(StickyWarning, match="took over"):
        assert gpusticky.estimate(h=1 / 8, paths=100, backend="numpy").paths == 100


def test_a_lack_of_memory_is_a_run_error(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("gpusticky.solvers.line.spectral_elements.solver.SpectralElements.values", fail)
    with pytest.raises(RunError, match="memory"):
        gpusticky.reference()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_memory_gives_no_traceback():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))

    with start("paths", "--paths", "3e5", "--h", "1e-3", "--threads", 1, preexec_fn=limit) as run:
        _, err = run.communicate(timeout=60)
    assert run.returncode in (1, 2) and "memory" in err and "Traceback" not in err
