"""Programs keep working: all that `0.1.json` holds of the first release is still there. That file is never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from tests.release import surface

PIN = json.loads(Path(__file__).with_name("0.1.json").read_text())
FOLDERS = sorted((Path(__file__).parents[1] / "formats" / "1").iterdir())
pytestmark = pytest.mark.filterwarnings("ignore::gpusticky.errors.StickyWarning")


def test_the_names_arguments_and_flags():
    assert set(PIN["names"]) <= set(gpusticky.__all__)
    signatures, flags = surface.signatures(), surface.flags()
    for name, arguments in PIN["signatures"].items():
        assert arguments.items() <= signatures[name].items()
    for name, released in PIN["flags"].items():
        assert set(released) <= set(flags[name])


@pytest.mark.parametrize("name", surface.CALLS)
def test_the_json_keys_and_the_members(name):
    result = surface.CALLS[name]()
    assert set(PIN["keys"][name]) <= surface.keys(result.to_dict())
    assert set(PIN["members"][name]) <= surface.members(result)
    assert result.to_dict()["format_version"] == 1


@pytest.mark.parametrize("name", surface.PROBLEMS)
def test_a_seed_gives_the_same_paths(name, backend):
    found = surface.seeded(surface.PROBLEMS[name], backend)
    for key, released in PIN["seeded"][name].items():
        np.testing.assert_allclose(found[key], released, rtol=1e-12, atol=1e-12, err_msg=key)


def test_the_default_step_size_and_precision():
    assert [surface.chosen(options) for options in surface.CHOICES] == PIN["chosen"]


@pytest.mark.parametrize(
    ("line", "code"),
    [("reference", 0), ("estimate --kappa -1", 2), ("estimate --no-such-flag", 2), ("doctor --backend cpu", 1)],
)
def test_the_exit_codes(cli, monkeypatch, line, code):
    """Those of signals and of a closed pipe are tested with the engine and the command line."""
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert cli(*line.split()).code == code


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_released_folder_resumes_to_the_answer_of_a_fresh_run(folder):
    shutil.copytree(folder, "run")
    stored = json.loads(Path("run/results.json").read_text())
    command, problem = getattr(gpusticky, folder.name), gpusticky.Problem(**stored["problem"])
    more = stored["settings"] | {"paths": stored["settings"]["paths"] + 1500}
    drawn = [0]
    resumed = command(problem, **more, out="run", progress=lambda progress: drawn.append(progress.done))
    fresh = command(problem, **more)
    assert drawn[-1] == 1500 * (24 if folder.name == "sweep" else 16)
    answer = {"sweep": lambda r: r.studies[0].mean, "estimate": lambda r: r.mean, "density": lambda r: r.density}
    np.testing.assert_allclose(answer[folder.name](resumed), answer[folder.name](fresh), rtol=1e-7)
