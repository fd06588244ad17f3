"""Programs keep working: all that the pins, such as `0.3.json`, hold is still there. They are never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpusticky
from tests.release import surface

PINS = {name: json.loads(Path(__file__).with_name(f"{name}.json").read_text()) for name in ("0.1", "0.2", "0.3")}
CALLS = surface.CALLS | surface.WIDER_CALLS | surface.CONTACT_CALLS
PROBLEMS = surface.PROBLEMS | surface.WIDER_PROBLEMS
BACKENDS = ["numpy", *(pytest.param(name, marks=pytest.mark.extended) for name in ("cpu", "cuda"))]
FOLDERS = sorted((Path(__file__).parents[1] / "formats" / "1").iterdir())
pytestmark = pytest.mark.filterwarnings("ignore::gpusticky.errors.StickyWarning")


def pinned(part, name):
    found = [pin[part][name] for pin in PINS.values() if name in pin[part]]
    assert found
    return found


@pytest.mark.parametrize("pin", PINS.values(), ids=PINS)
def test_the_names_arguments_and_flags(pin):
    assert set(pin["names"]) <= set(gpusticky.__all__)
    signatures, flags = surface.signatures(), surface.flags()
    for name, arguments in pin["signatures"].items():
        assert arguments.items() <= signatures[name].items()
    for name, released in pin["flags"].items():
        assert set(released) <= set(flags[name])


@pytest.mark.parametrize("name", CALLS)
def test_the_json_keys_and_the_members(name):
    result = CALLS[name]()
    assert all(set(keys) <= surface.keys(result.to_dict()) for keys in pinned("keys", name))
    assert all(set(members) <= surface.members(result) for members in pinned("members", name))
    assert (result.to_dict()["format_version"] == 1) == (name in surface.CALLS)


@pytest.mark.parametrize("backend", BACKENDS, indirect=True)
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_seed_gives_the_same_paths(name, backend):
    found = surface.seeded(PROBLEMS[name], backend)
    close = 1e-12 if name in surface.PROBLEMS else 1e-9
    for pin in pinned("seeded", name):
        for key, released in pin.items():
            np.testing.assert_allclose(found[key], released, rtol=close, atol=close, err_msg=key)


@pytest.mark.parametrize("backend", BACKENDS[:2], indirect=True)
@pytest.mark.parametrize("name", surface.CONTACT_PROBLEMS)
def test_a_seed_gives_the_same_contacts(name, backend):
    found = surface.seeded_contacts(surface.CONTACT_PROBLEMS[name], backend)
    for key, released in PINS["0.3"]["seeded_contacts"][name].items():
        np.testing.assert_allclose(found[key], released, rtol=1e-8, atol=1e-8, err_msg=key)


@pytest.mark.extended
def test_the_default_step_size_beside_walls_and_stops():
    for name, released in PINS["0.3"]["chosen_contacts"].items():
        assert surface.chosen(surface.CONTACT_PROBLEMS[name]) == released, name


def test_the_default_step_size_and_precision():
    chosen = [surface.chosen(options) for options in surface.CHOICES]
    assert all(chosen == pin["chosen"] for pin in PINS.values())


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
