"""Whether the paths recorded in a folder can serve the run that is asked for."""

from __future__ import annotations

from gpusticky.engine.record import Json
from gpusticky.errors import InputError, option_name, quoted
from gpusticky.model.problem import Problem, differences
from gpusticky.schemes.registry import FIRST_SCHEME

_MUST_MATCH = ("seed", "precision", "scheme", "bins", "range", "of", "at", "observable")


def require_same_run(folder: object, stored: Json, asked: Json) -> None:
    """Each of `stored` and `asked` has a command, a problem and settings."""
    if stored["command"] != asked["command"]:
        raise InputError(f"--out {quoted(folder)} holds a run of {stored['command']}. Choose another folder.")
    if held := _conflicts(stored, asked):
        options = ", ".join(
            f"{option_name(key)} {quoted(','.join(map(str, value)) if isinstance(value, list) else value)}"
            if value is not None
            else f"no {option_name(key)}"
            for key, value in held.items()
        )
        raise InputError(
            f"--out {quoted(folder)} holds a different problem or run, with {options}. "
            "Give the same to carry on, or choose another folder."
        )


def _conflicts(stored: Json, asked: Json) -> Json:
    """The stored options that stand in the way."""
    old, new = ({"scheme": FIRST_SCHEME} | each["settings"] for each in (stored, asked))
    if bool(old.get("tolerance")) != bool(new.get("tolerance")):
        return {"tolerance": old.get("tolerance")}
    held = {key: old.get(key) for key in _MUST_MATCH if old.get(key) != new.get(key)}
    if asked["problem"]:
        changed = differences(Problem(**stored["problem"]), Problem(**asked["problem"]))
        held |= {key: stored["problem"].get(key, 0 if key == "lower" else None) for key in changed}
        if changed and stored["problem"]["param"] != asked["problem"]["param"]:
            held["param"] = [f"{key}={value}" for key, value in stored["problem"]["param"].items()]
    if new.get("kappa") and old.get("kappa"):  # a sweep may add to its list
        held.pop("kappa", None)
        if not set(old["kappa"]) <= set(new["kappa"]):
            held["kappa"] = old["kappa"]
    return held
