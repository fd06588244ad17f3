"""Whether the paths recorded in a folder can serve the run that is asked for."""

from __future__ import annotations

from gpusticky.engine.record import Json
from gpusticky.errors import InputError, option_name, quoted
from gpusticky.model.problem import Problem, differences
from gpusticky.schemes.registry import FIRST_SCHEME

_MUST_MATCH = ("seed", "precision", "scheme", "bins", "range", "of", "at", "observable")


_OLDER_DEFAULTS = {"scheme": FIRST_SCHEME}  # for settings that an older record lacks


def require_same_run(folder: object, stored: Json, asked: Json) -> None:
    """Each of `stored` and `asked` has a command, a problem and settings."""
    if stored["command"] != asked["command"]:
        raise InputError(f"--out {quoted(folder)} holds a run of {stored['command']}. Choose another folder.")
    conflicts = _conflicts(stored, asked)
    if conflicts:
        options = ", ".join(_as_option(key, value) for key, value in conflicts.items())
        raise InputError(
            f"--out {quoted(folder)} holds a different problem or run, with {options}. "
            "Give the same to carry on, or choose another folder."
        )


def _as_option(key: str, value: object) -> str:
    """As in `--kappa "1,2"`, or `no --tolerance`."""
    if value is None:
        return f"no {option_name(key)}"
    if isinstance(value, list):
        value = ",".join(str(entry) for entry in value)
    return f"{option_name(key)} {quoted(value)}"


def _conflicts(stored: Json, asked: Json) -> Json:
    """The stored options that stand in the way."""
    old = _OLDER_DEFAULTS | stored["settings"]
    new = _OLDER_DEFAULTS | asked["settings"]
    if bool(old.get("tolerance")) != bool(new.get("tolerance")):
        return {"tolerance": old.get("tolerance")}

    conflicts = {}
    for key in _MUST_MATCH:
        if old.get(key) != new.get(key):
            conflicts[key] = old.get(key)
    if asked["problem"]:
        conflicts |= _problem_conflicts(stored["problem"], asked["problem"])
    if new.get("kappa") and old.get("kappa"):  # a sweep may add to its list
        conflicts.pop("kappa", None)
        if not set(old["kappa"]) <= set(new["kappa"]):
            conflicts["kappa"] = old["kappa"]
    return conflicts


def _problem_conflicts(stored: Json, asked: Json) -> Json:
    spelt_out = {"lower": 0} | stored  # a record leaves out the default wall
    changed = differences(Problem(**stored), Problem(**asked))
    conflicts = {key: spelt_out.get(key) for key in changed}
    if changed and stored["param"] != asked["param"]:
        conflicts["param"] = [f"{name}={value}" for name, value in stored["param"].items()]
    return conflicts
