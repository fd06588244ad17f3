"""Reading a command's options."""

from pathlib import Path

import pytest

from gpusticky import InputError
from gpusticky.model.problem import model_of
from gpusticky.studies.inputs.request import Request


def test_a_running_term_alone_is_not_mistaken_for_the_whole(cli):
    assert "--observable 0" in cli("reference", "--running", "x == 0").err
    assert not cli("reference", "--running", "x == 0", "--observable", 0).err


def steps_for(source, options, **keywords):
    request = Request(source, options)
    return request.steps([model_of(request.problem())], **keywords)


def test_the_default_steps():
    assert steps_for(None, {}) == [1024]
    assert steps_for(None, {}, several=True) == [64, 128, 256, 512, 1024]


def test_one_step_size_is_the_finest_of_a_files_list_but_not_of_the_callers():
    Path("problem.toml").write_text('h = "1/16,1/64,1/32"')
    assert steps_for("problem.toml", {}) == [64]
    with pytest.raises(InputError, match="give one step size"):
        steps_for("problem.toml", {"h": "1/16,1/64"})


def test_a_presets_step_size_gives_way_to_a_time_that_it_does_not_divide():
    assert steps_for("short-rate", {}) == [1280]
    assert steps_for("short-rate", {"time": 1.001}) == [1024]
