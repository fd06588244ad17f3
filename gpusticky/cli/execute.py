"""Call a study, print what it gives, and choose the exit code."""

from __future__ import annotations

import os
import signal
import sys
from dataclasses import replace
from typing import Any

import gpusticky
from gpusticky.cli.terminal import show_warnings
from gpusticky.errors import OUT_OF_MEMORY, InputError, Interrupted, RunError, reason
from gpusticky.output.progress import Meter, say


def _terminate(number: int, _: object) -> None:
    raise Interrupted(number)


def execute(command: str, arguments: dict[str, Any], as_json: bool, samples: bool) -> int:
    signal.signal(signal.SIGTERM, _terminate)
    show_warnings()
    result = None
    code = 0
    last_word = None
    try:
        with Meter() as meter:
            result = getattr(gpusticky, command)(**arguments, **({"progress": meter} if samples else {}))
        code = int(not getattr(result, "ok", True))
    except InputError as error:
        code = 2
        last_word = f"Error: {error}"
    except RunError as error:
        result = error.result
        code = 1
        last_word = f"Error: {error}"
    except KeyboardInterrupt as error:
        result = getattr(error, "result", None)
        code = 128 + getattr(error, "signal", signal.SIGINT)
        resumable = arguments.get("out") and command != "paths"
        last_word = "Interrupted." + (" The same command carries on from here." if resumable else "")
    except MemoryError:
        code = 1
        last_word = f"Error: {OUT_OF_MEMORY}"
    except Exception as error:
        if os.environ.get("GPUSTICKY_TRACEBACK"):
            raise
        code = 1
        last_word = f"Error: {type(error).__name__}: {reason(error)}. Set GPUSTICKY_TRACEBACK=1 to see where."
    if result is not None:
        code = _print(result, as_json) or code
    if last_word:
        say(last_word)
    return code


def _print(result: Any, as_json: bool) -> int:
    """The exit code, if standard output will not take the result."""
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
            return 128 + signal.SIGPIPE
        say(f"Error: cannot write the result to standard output: {reason(error)}.\n{text}")
        return 1
    return 0
