"""Rows and words have names, and keep the numbers that a seed's paths rest on."""

import numpy as np
import pytest

from gpusticky.expressions.tree import ONE, ZERO, Tape, constant, state, word
from gpusticky.schemes.bridge import Bridge
from gpusticky.stepping.layout import LIVE, Layout, Role, RowName, Rows
from tests.support import CORRELATED, job_of, model_for

MANY_PARTS = {
    "state": {"x": {}, "y": {}, "live": {"sigma": 0, "drift": "x"}},
    "wall": {"rim": {"inside": "x^2 + y^2 < 4", "kappa": 1}, "middle": {"at": "x == 0.5", "kappa": 1}},
    "stop": "y > 1",
    "observable": "highest(x)",
    "running": "x",
}


def test_rows_are_numbered_by_role_and_then_by_rank():
    layout = Layout({})
    layout.add_row(LIVE, ONE)
    layout.add_row(RowName(Role.GAP, "b"), constant(2), rank=1)
    layout.add_row(RowName(Role.GAP, "a"), constant(3), rank=0)
    rows = layout.rows()
    assert [str(name) for name in rows.names] == ["gap 'a'", "gap 'b'", "live"]
    assert [start.value for start in rows.starts] == [3, 2, 1]
    assert rows[LIVE] is state(2)


def test_a_name_cannot_be_taken_twice():
    rows = Rows()
    rows.add(LIVE)
    with pytest.raises(ValueError, match="two rows are named live"):
        rows.add(LIVE)
    layout = Layout({})
    layout.add_word("a")
    with pytest.raises(ValueError, match="two words"):
        layout.add_word("a")


def test_reserved_words_are_numbered_as_they_are_first_used():
    layout = Layout({})
    for name in ("never used", "second", "first"):
        layout.reserve_word(name)
    layout.add_word("always")
    noise = layout.noise()
    assert [noise[name] for name in ("first", "second", "first", "always")] == [word(1), word(2), word(1), word(0)]
    with pytest.raises(KeyError, match="no move has declared"):
        noise["other"]


def test_a_sum_loses_no_digits_in_float32():
    rows = Rows()
    value = rows.sum("tenths", constant(0.1))
    tape = Tape(rows.updates)
    now = {rows[name]: np.float32(0) for name in rows.names}
    for _ in range(10_000):
        now = dict(zip(now, tape.run(now, np.float32), strict=True))
    assert value.at(now) == pytest.approx(1000, abs=1e-4)
    assert rows.sum("nothing", ZERO) is ZERO and len(rows.names) == 2


def test_every_row_and_word_of_a_program_has_its_name():
    job = job_of(MANY_PARTS, 16)
    assert [str(name) for name in job.program.rows.names] == [
        *("component 'x'", "component 'y'", "component 'live'"),
        *("gap 'rim'", "gap 'middle'"),
        *("live", "stop time", "extreme 'highest(x)'"),
        *("carry 'component 'live''", "stop gap 'inequality 0'"),
        *("sum 'refused'", "sum 'running'", "carry 'sum 'running''"),
    ]
    names = ["normal 0", "normal 1", "sticking of x", "depth toward rim", "sticking of y"]
    assert job.scheme.step.noise.names == names
    gaussian = job_of(CORRELATED, 16, scheme="gaussian").scheme
    assert gaussian.step.noise.names == ["sticking of x", "sticking of y", "radius 0", "turn 0"]


class CountHeads:
    """A move that the package does not know."""

    name = RowName(Role.SUM, "heads")

    def declare(self, layout):
        layout.add_row(self.name)
        layout.reserve_word("coin")

    def apply(self, state, noise):
        state = state.copy()
        state.updates[self.name] = state.rows[self.name] + noise["coin"]
        return state


def test_a_new_move_takes_one_line_and_rests_with_a_stopped_path():
    class WithCoin(Bridge):
        def list_moves(self):
            *walls, stop = super().list_moves()
            return [*walls, CountHeads(), stop]

    scheme = WithCoin(model_for({"lower": None, "stop": "t > 0.5"}).process, 16)
    rows = scheme.step.rows
    heads = rows[CountHeads.name]
    after = rows.updates[heads.index].at({heads: 3.0, rows[LIVE]: [1, 0], scheme.step.noise["coin"]: 0.5})
    assert after.tolist() == [3.5, 3.0]
    assert scheme.words == 2
