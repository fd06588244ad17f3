"""Progress, where there is no terminal and where there is one."""

import sys

from gpusticky.engine.run import Progress
from gpusticky.output.progress import Meter


def test_with_no_terminal_there_is_a_line_now_and_then(capsys):
    with Meter() as meter:
        for seconds in (1, 29, 40, 50):
            meter(Progress(done=10 * seconds, total=1600, seconds=seconds))
    assert capsys.readouterr().err == "25%, 10 steps/s, 2.0 minutes left\n"


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Meter() as meter:
        meter(Progress(done=1, total=4, seconds=1.0))
        assert meter.bar.tasks[0].completed == 0.25
