"""Long runs lose nothing."""

import errno
import json
import os
import shutil
import signal
import stat
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, Interrupted, Problem, RunError
from gpusticky.backends.checkpoints import Checkpointer
from gpusticky.backends.job import Batch
from gpusticky.engine.record import read_snapshot
from gpusticky.engine.work import Span, Work
from gpusticky.folders import replacing
from gpusticky.statistics.exact import Exact
from gpusticky.statistics.tally import Tally
from tests.support import NEVER, job_of, recorded_paths, start, wait_for

RUN = Path("run")
SMALL = {"upper": 2, "h": "1/8,1/16", "paths": 100_000, "backend": "numpy"}
ENDLESS = ("sweep", "--upper", 2, "--h", "1/64,1/128", "--paths", "1e13", "--backend", "cpu", "--out", RUN, "--json")


def means(result):
    return [(level.paths, level.mean, level.stderr) for study in result.studies for level in study.levels]


def assert_same(result, other):
    np.testing.assert_allclose(means(result), means(other), rtol=1e-12)
    assert not result.partial


def contents():
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in RUN.iterdir()}


def steps_drawn(function, **options):
    seen = [0]
    result = function(**options, out=RUN, progress=lambda progress: seen.append(progress.done))
    return result, seen[-1]


def assert_carries_on():
    """What the endless run left is all used, and leads to the same numbers as a fresh run."""
    stored = read_snapshot(RUN)["spans"]
    options = {
        "upper": 2,
        "h": "1/64,1/128",
        "paths": max(span["first"] + span["paths"] for span in stored) + 1001,
        "backend": "cpu",
    }
    resumed, drawn = steps_drawn(gpusticky.sweep, **options)
    assert drawn == options["paths"] * 192 - sum(span["paths"] * span["steps"] for span in stored)
    assert_same(resumed, gpusticky.sweep(**options))


def test_only_missing_work_is_done():
    assert steps_drawn(gpusticky.sweep, **SMALL)[1] == 24 * 100_000
    assert steps_drawn(gpusticky.sweep, **SMALL)[1] == 0
    more = SMALL | {"paths": 130_001, "h": "1/8..1/32", "kappa": [1, 2]}
    resumed, drawn = steps_drawn(gpusticky.sweep, **more)
    assert drawn == 2 * 56 * 130_001 - 24 * 100_000
    assert_same(resumed, gpusticky.sweep(**more))


def test_asking_for_less_loses_nothing():
    whole = gpusticky.sweep(**SMALL, out=RUN)
    fewer = SMALL | {"paths": 1000, "h": "1/8"}
    assert_same(gpusticky.sweep(**fewer, out=RUN), gpusticky.sweep(**fewer))
    assert means(gpusticky.report(RUN))[0][0] == 1000
    gpusticky.sweep(**SMALL, exact=True, out=RUN)
    again, drawn = steps_drawn(gpusticky.sweep, **SMALL)
    assert (means(again), drawn) == (means(whole), 0)


def test_a_density_resumes_on_another_backend():
    options = {"upper": 2, "h": 1 / 16, "precision": "float64"}
    gpusticky.density(**options, paths=3000, backend="numpy", out=RUN)
    resumed, drawn = steps_drawn(gpusticky.density, **options, paths=5000, backend="cpu")
    assert (drawn, resumed.backend) == (2000 * 16, "cpu+numpy")
    np.testing.assert_array_equal(resumed.counts, gpusticky.density(**options, paths=5000).counts)
    assert gpusticky.report(RUN).to_dict() == resumed.to_dict()


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_gives_a_partial_result(number, code):
    with start(*ENDLESS) as run:
        wait_for(lambda: recorded_paths(RUN))
        run.send_signal(number)
        out, err = run.communicate(timeout=30)
    found = json.loads(out)
    assert (run.returncode, found["partial"]) == (code, True) and "Traceback" not in err
    assert sum(level["paths"] for level in found["studies"][0]["levels"]) == recorded_paths(RUN)
    assert json.loads((RUN / "results.json").read_text()) == found


def test_ctrl_c_in_the_middle_of_very_long_paths():
    with pytest.raises(Interrupted) as raised:
        gpusticky.paths(
            h=1 / 4e9,
            every=10**9,
            paths=1,
            out="a.csv",
            progress=lambda _: signal.raise_signal(signal.SIGINT) if _.seconds < 0.1 else None,
        )
    assert raised.value.result.partial and raised.value.result.x.shape == (0, 5)
    assert "PARTIAL" in repr(raised.value.result) and not Path("a.csv").exists()


@pytest.mark.extended
def test_a_folder_in_use_is_refused_and_a_killed_run_leaves_no_lock(cli):
    with start(*ENDLESS) as run:
        try:
            wait_for(lambda: recorded_paths(RUN))
            run.send_signal(signal.SIGSTOP)
            os.waitpid(run.pid, os.WUNTRACED)
            before, ran = contents(), cli(*ENDLESS)
            assert ran.code == 2 and "in use" in ran.err and contents() == before
        finally:
            run.kill()
    ran = cli("report", RUN)
    assert ran.code == 0 and "PARTIAL" in ran.out and (RUN / "convergence.png").exists()
    assert_carries_on()


@pytest.mark.parametrize(
    "tear", [lambda data: data[:-40], lambda data: data[:-200] + bytes(200), lambda data: data[:-9] + b'7"}]}}\n']
)
def test_a_torn_last_write_falls_back_to_the_one_before(tear):
    gpusticky.sweep(**SMALL | {"paths": 60_000}, out="earlier")
    gpusticky.sweep(**SMALL, out=RUN)
    earlier, later = (
        Path(folder, "record.jsonl").read_bytes().splitlines(keepends=True)[-1] for folder in ("earlier", RUN)
    )
    (RUN / "record.jsonl").write_bytes(tear(earlier + later))
    resumed, drawn = steps_drawn(gpusticky.sweep, **SMALL)
    assert drawn == 24 * 40_000
    assert_same(resumed, gpusticky.sweep(**SMALL))


def test_a_full_disk_stops_the_run_and_keeps_the_last_record(monkeypatch):
    write = Path.write_text

    def fill_up(path, text):
        if recorded_paths(RUN):
            write(path, text[:100])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, text)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_text", fill_up)
        patch.setattr("gpusticky.engine.run.SAVE_EVERY", 0.1)
        with pytest.raises(RunError, match="No space left") as raised:
            gpusticky.sweep(upper=2, h="1/64,1/128", paths=1e8, backend="cpu", out=RUN)
    assert (
        raised.value.result.partial
        and sum(paths for paths, *_ in means(raised.value.result)) >= recorded_paths(RUN) > 0
    )
    assert sorted(contents()) == [".lock", "record.jsonl"]
    assert_carries_on()


@pytest.mark.parametrize(
    "change", [{"kappa": 2}, {"drift": "x"}, {"upper": 3}, {"seed": 1}, {"precision": "float64"}, {"running": "x"}]
)
def test_another_problem_is_refused_and_the_folder_untouched(change):
    shutil.copytree(Path(__file__).parents[1] / "formats" / "1" / "sweep", RUN)
    before = contents()
    with pytest.raises(InputError, match=f"different problem.*--{next(iter(change))}"):
        gpusticky.sweep(**SMALL | change, out=RUN)
    with pytest.raises(InputError, match="holds a run of sweep"):
        gpusticky.estimate(upper=2, out=RUN)
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("results.json", "{}", "no record"),
        ("record.jsonl", "", "damaged"),
        ("record.jsonl", '{"format_version": 5}', "newer"),
    ],
)
def test_a_folder_that_cannot_be_read_is_left_alone(name, text, complaint):
    RUN.mkdir()
    (RUN / name).write_text(text)
    with pytest.raises(InputError, match=complaint):
        gpusticky.sweep(**SMALL, out=RUN)
    assert list(contents()) == [name]


@pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parents[1] / "formats").glob("*/*/")), ids=lambda path: "-".join(path.parts[-2:])
)
@pytest.mark.filterwarnings("ignore:--param (k|rho) is not used")  # version 2 did not store where a parameter went
def test_stored_results_keep_opening(folder):
    """These folders are kept as each format version wrote them."""
    shutil.copytree(folder, RUN)
    stored, found = json.loads((RUN / "results.json").read_text()), gpusticky.report(RUN).to_dict()

    def assert_kept(old, new):
        if isinstance(old, dict | list):
            for key in old if isinstance(old, dict) else range(len(old)):
                key in ("version", "format_version") or assert_kept(old[key], new[key])
        elif old is not None:  # a later release may know what was unknown
            assert new == (pytest.approx(old, rel=1e-5, abs=1e-8) if isinstance(old, float) else old)

    assert_kept(stored, found)
    command = getattr(gpusticky, stored["command"])
    again, drawn = steps_drawn(command, problem=Problem(**stored["problem"]), **stored["settings"])
    if stored["settings"].get("tolerance") and stored["format_version"] < 4:  # its answer has yet to be checked
        assert again.converged and again.checked_h
    else:
        assert drawn == 0


def exact(number):
    return Exact.parse([str(number)])


def test_spans_merge_in_any_order_and_no_path_counts_twice():
    work = Work(job_of({}, 1, 0, "float32"), 64 * 10**9)
    for part in np.random.default_rng(0).permutation(64).tolist():
        work.add(Span(part * 10**9, Tally(10**9, exact(part), exact(1))))
    assert work.spans == [Span(0, Tally(64 * 10**9, exact(2016), exact(64)))]
    with pytest.raises(AssertionError, match="twice"):
        work.add(Span(5, Tally(1)))


def test_the_folder_is_synced_after_a_rename(monkeypatch):
    calls, rename = [], os.replace
    monkeypatch.setattr(
        os, "fsync", lambda file: calls.append("folder" if stat.S_ISDIR(os.stat(file).st_mode) else "file")
    )
    monkeypatch.setattr(os, "replace", lambda *paths: calls.append("replace") or rename(*paths))
    with replacing(Path("file")) as fresh:
        fresh.write_text("whole")
    assert calls == ["file", "replace", "folder"]


def test_a_long_path_carries_on_from_where_it_was(sampler, monkeypatch, tmp_path):
    """As after a kill: the first run leaves nothing but its bookmark."""
    monkeypatch.setattr("gpusticky.backends.checkpoints.SAVE_EVERY", 0)
    marks = tuple(range(8, 65, 8))
    plain, kept = (
        Batch(job_of({"running": "x"}, 64, marks=marks, checkpoints=checkpoints), 0, 64)
        for checkpoints in (None, tmp_path)
    )
    steps, save = [], Checkpointer.save

    def die_half_way(checkpointer, pause):
        save(checkpointer, pause)
        steps.append(pause.step)
        if pause.step == 32:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpointer, "save", die_half_way)
    with pytest.raises(KeyboardInterrupt):
        sampler.tally(kept, NEVER)
    np.testing.assert_array_equal(sampler.tally(kept, NEVER).means, sampler.tally(plain, NEVER).means)
    assert steps == sorted(set(steps)) and {8, 16, 24, 32, 40, 48} <= set(steps)  # no step is taken twice


def test_a_run_to_a_tolerance_from_format_2_goes_on_to_a_tighter_one():
    shutil.copytree(Path(__file__).parents[1] / "formats" / "2" / "tolerance", RUN)
    problem = Problem(**json.loads((RUN / "results.json").read_text())["problem"])
    found = gpusticky.estimate(problem, tolerance=0.01, out=RUN, backend="numpy", precision="float64")
    assert found.converged and found.scheme == "uniform" and found.low <= found.reference.value <= found.high
    assert gpusticky.report(RUN).mean == found.mean
