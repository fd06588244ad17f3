"""The list of rules."""

import importlib
import inspect
import pkgutil

from gpusticky.accuracy import rules
from gpusticky.accuracy.rules import RULES, When, findings_at
from tests.accuracy.evidence import form_of, piloted


def test_every_rule_is_listed_once():
    written = []
    for file in pkgutil.iter_modules(rules.__path__):
        module = importlib.import_module(f"{rules.__name__}.{file.name}")
        for name, function in inspect.getmembers(module, inspect.isfunction):
            gives_findings = function.__annotations__.get("return") == "Iterator[Finding]"
            if gives_findings and function.__module__ == module.__name__ and not name.startswith("_"):
                written.append(function)
    assert set(written) == {rule.find for rule in RULES}
    assert len(written) == len(RULES)


def test_free_brownian_motion_has_no_finding():
    free = {"lower": None}
    assert not findings_at(When.STATED_STEP | When.BEFORE_PILOT, form_of(free))
    assert not findings_at(When.EACH_PILOT | When.LAST_PILOT, piloted(free))
