"""Call a study, print what it gives, and choose the exit code."""

from __future__ import annotations

import os
import signal
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import gpusticky
from gpusticky.cli.terminal import show_warnings
from gpusticky.errors import OUT_OF_MEMORY, InputError, Interrupted, RunError, reason
from gpusticky.output.progress import Meter, say

_FAILED = 1
_BAD_INPUT = 2
_SIGNALLED = 128  # plus the signal's number, as a shell gives it


class _Ending(NamedTuple):
    result: Any  # None if there is nothing to print
    code: int
    message: str | None = None  # for standard error, after the result


def _terminate(number: int, _: object) -> None:
    raise Interrupted(number)


def execute(command: str, arguments: dict[str, Any], as_json: bool, samples: bool) -> int:
    """Returns the exit code. A command that `samples` shows its progress."""
    signal.signal(signal.SIGTERM, _terminate)
    show_warnings()
    ending = _run(command, arguments, samples)
    code = ending.code
    if ending.result is not None:
        code = _print(ending.result, as_json) or code
    if ending.message:
        say(ending.message)
    return code


def _run(command: str, arguments: dict[str, Any], samples: bool) -> _Ending:
    try:
        with Meter() as meter:
            if samples:
                arguments = arguments | {"progress": meter}
            result = getattr(gpusticky, command)(**arguments)
    except InputError as error:
        return _Ending(None, _BAD_INPUT, f"Error: {error}")
    except RunError as error:
        return _Ending(error.result, _FAILED, f"Error: {error}")
    except KeyboardInterrupt as error:
        message = "Interrupted."
        if arguments.get("out") and command != "paths":
            message += " The same command carries on from here."
        if isinstance(error, Interrupted):
            return _Ending(error.result, _SIGNALLED + error.signal, message)
        return _Ending(None, _SIGNALLED + signal.SIGINT, message)
    except MemoryError:
        return _Ending(None, _FAILED, f"Error: {OUT_OF_MEMORY}")
    except Exception as error:
        if os.environ.get("GPUSTICKY_TRACEBACK"):
            raise
        message = f"Error: {type(error).__name__}: {reason(error)}. Set GPUSTICKY_TRACEBACK=1 to see where."
        return _Ending(None, _FAILED, message)

    if not getattr(result, "ok", True):  # the verdict of `doctor`
        return _Ending(result, _FAILED)
    return _Ending(result, 0)


def _print(result: Any, as_json: bool) -> int:
    """Returns 0, or an exit code if standard output will not take the result."""
    from gpusticky.output.files import to_json

    # The warnings have been shown as they arose.
    if as_json:
        text = to_json(result.to_dict())
    else:
        text = repr(replace(result, warnings=[]))
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes again as it exits, and must then find something that accepts it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _SIGNALLED + signal.SIGPIPE
        say(f"Error: cannot write the result to standard output: {reason(error)}.\n{text}")
        return _FAILED
    return 0
