"""Text to tree. Only the names listed in `operations.py` get through, and no text is ever evaluated."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn, TypeVar

from gpusticky.errors import InputError, nearest, printable
from gpusticky.expressions.operations import COMPARISONS, FUNCTIONS
from gpusticky.expressions.tree import ONE, Node, X, apply, constant

MAX_LENGTH = 2000
MAX_DEPTH = 50

CONSTANTS = {"pi": math.pi, "e": math.e}
_ALIASES = {"ln": "log", "fabs": "abs", "minimum": "min", "maximum": "max", "π": "pi"}
_SYMPY = ("Eq", "Ne", "Heaviside", "Piecewise")  # as SymPy prints them
T = TypeVar("T")
Names = Mapping[str, Node]
_X_ALONE: Names = {"x": X}
RESERVED = frozenset({"inf", "nan", *CONSTANTS, *FUNCTIONS, *_ALIASES})

_SYMBOLS = {
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "÷": "/",
    **dict.fromkeys("−–", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
}
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+−]?[0-9]+)?"
NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    rf"(?P<space>[\s\u200b\ufeff]+)|(?P<number>{NUMBER})|(?P<power>⁻?[{_SUPERSCRIPTS[1:]}]+)"
    rf"|(?:(?:np|numpy|math)\.)?(?P<name>{NAME})|(?P<symbol>\*\*|[<>=!]=|.)",
    re.DOTALL,
)
_HINTS = {
    ",": "a decimal number takes a point, as in 0.5, and no thousands separator",
    "=": "write == to compare",
    "|": "write abs(x) for |x|, and max(a, b) for a or b",
    "&": "write (a)*(b) for a and b",
    "√": "write sqrt(x)",
    ")": "this bracket closes nothing",
    "%": "write a percentage as a fraction, as in 0.05",
    **dict.fromkeys("[]{}", "only round brackets group"),
}


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def parse(text: str, option: str = "expression", names: Names = _X_ALONE) -> Node:
    """The tree of `text`, in which `names` stand for their trees. `option` is what an error calls the text."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{option} has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    return _Parser(text, option, names).whole()


def names_in(text: str) -> set[str]:
    """The names that `text` uses, as it spells them."""
    return {token.text for token in _tokens(text) if token.kind == "name"}


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        found, at = match[kind], match.start()
        if kind == "power":
            digits = found.translate(str.maketrans(_SUPERSCRIPTS, "-0123456789"))
            tokens += [_Token("symbol", "^", at), _Token("number", digits, at)]
        elif kind != "space":
            tokens.append(_Token(kind, _SYMBOLS.get(found, found.replace("−", "-")), at))
    return [*tokens, _Token("end", "", len(text))]


def _chain(terms: list[tuple[bool, Node]], op: str, inverse: str) -> Node:
    """Terms joined by `op`, or by `inverse` where flagged. A long chain is balanced to keep it shallow."""
    if len(terms) == 1:
        return terms[0][1]
    cut = len(terms) - 1 if len(terms) <= 4 else len(terms) // 2
    flip = terms[cut][0]
    right = _chain([(flag != flip, node) for flag, node in terms[cut:]], op, inverse)
    return apply(inverse if flip else op, _chain(terms[:cut], op, inverse), right)


def _where(condition: Node, yes: Node, no: Node) -> Node:
    if condition.op not in COMPARISONS:
        condition = apply("!=", condition, 0)  # so that every jump comes from a comparison
    return apply("where", condition, yes, no)


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, text: str, option: str, names: Names) -> None:
        self.text, self.option, self.names = text, option, names
        self.tokens = _tokens(text)
        self.position = 0
        self.depth = -1

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, token: _Token, message: str) -> NoReturn:
        before = printable(self.text[max(0, token.at - 50) : token.at])
        after = printable(self.text[token.at : token.at + 30])
        raise InputError(f"{self.option}: {message}\n    {before}{after}\n    {' ' * len(before)}^")

    def unexpected(self) -> NoReturn:
        token, last = self.next, self.tokens[self.position - 1]
        if token.kind == "end":
            self.fail(token, "a number, a name or a bracket is missing at the end.")
        if token.kind == "number" and last.kind == "number":
            self.fail(token, "two numbers stand side by side; join them or put an operator between.")
        if token.kind != "symbol" or token.text == "(":
            self.fail(token, f"an operator is missing. For a product write {last.text}*{token.text}")
        hint = _HINTS.get(token.text, "the operators are + - * / ^ < <= > >= == !=")
        self.fail(token, f"unexpected '{printable(token.text)}': {hint}.")

    def whole(self) -> Node:
        tree = self.comparison()
        if self.next.kind != "end":
            self.unexpected()
        return self.finite(self.tokens[0], tree)

    def finite(self, token: _Token, tree: Node) -> Node:
        if tree.is_constant and not math.isfinite(tree.value):
            self.fail(token, "this part is not a finite number.")
        return tree

    def comparison(self) -> Node:
        left, links = self.sum(), []
        while self.next.text in COMPARISONS:
            op, right = self.take().text, self.sum()
            links.append((False, apply(op, left, right)))
            left = right
        # 0 < x < 1 means that both hold.
        return _chain(links, "*", "/") if links else left

    def sum(self) -> Node:
        start, terms = self.next, [(False, self.product())]
        while self.next.text in ("+", "-"):
            terms.append((self.take().text == "-", self.product()))
        return self.finite(start, _chain(terms, "+", "-"))

    def product(self) -> Node:
        start, terms = self.next, [(False, self.signed())]
        while self.next.text in ("*", "/"):
            terms.append((self.take().text == "/", self.signed()))
        return self.finite(start, _chain(terms, "*", "/"))

    def signed(self) -> Node:
        """A sign binds less tightly than a power, so -x^2 is -(x^2); and 2^3^2 is 2^(3^2)."""
        start = self.next
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(start, f"nested too deeply; the limit is {MAX_DEPTH} levels.")
        if start.text in ("+", "-"):
            self.take()
            tree = apply("neg", self.signed()) if start.text == "-" else self.signed()
        else:
            tree = self.finite(start, self.atom())
            if self.next.text == "^":
                self.take()
                tree = apply("^", tree, self.signed())
        self.depth -= 1
        return self.finite(start, tree)

    def atom(self) -> Node:
        if self.next.kind == "number":
            return constant(float(self.take().text))
        if self.next.kind == "name":
            return self.named(self.take())
        if self.next.text != "(":
            self.unexpected()
        opening, tree = self.take(), self.comparison()
        self.close(opening)
        return tree

    def close(self, opening: _Token) -> None:
        if self.next.kind == "end":
            self.fail(opening, "this bracket is never closed; add a ')'.")
        if self.next.text != ")":
            self.unexpected()
        self.take()

    def named(self, token: _Token) -> Node:
        if token.text in self.names:
            return self.names[token.text]
        name = _ALIASES.get(token.text.lower(), token.text.lower())
        if name == "x" and name in self.names:
            return self.names[name]
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if token.text in _SYMPY and self.next.text == "(":
            return self.sympy_call(token)
        if name not in FUNCTIONS:
            self.fail(token, f"unknown name '{printable(token.text[:40])}'. {self.advice(token.text)}")
        count = FUNCTIONS[name][1]
        form = f"{name}({['x', 'a, b', 'condition, a, b'][count - 1]})"
        if self.next.text != "(":
            self.fail(token, f"{name} needs brackets, as in {form}.")
        args = self.bracketed(self.comparison)
        if name in ("min", "max") and len(args) > 2:
            return _chain([(False, arg) for arg in args], name, name)
        if len(args) != count:
            self.fail(token, f"{name} takes {count}, not {len(args)}, arguments: write {form}.")
        return _where(*args) if name == "where" else apply(name, *args)

    def bracketed(self, read: Callable[[], T]) -> list[T]:
        """The entries of a list in brackets."""
        if self.next.text != "(":
            self.unexpected()
        opening, entries = self.take(), [read()]
        while self.next.text == ",":
            self.take()
            entries.append(read())
        self.close(opening)
        return entries

    def sympy_call(self, token: _Token) -> Node:
        if token.text == "Piecewise":
            pieces = self.bracketed(lambda: self.bracketed(self.condition))
            if any(len(piece) != 2 for piece in pieces) or pieces[-1][1] is not ONE:
                self.fail(token, "give pairs (value, condition), and True as the last condition.")
            tree = pieces[-1][0]
            for value, condition in reversed(pieces[:-1]):
                tree = _where(condition, value, tree)
            return tree
        args = self.bracketed(self.comparison)
        if token.text == "Heaviside" and len(args) == 1:
            return apply("*", 0.5, apply("+", apply(">", args[0], 0), apply(">=", args[0], 0)))
        if token.text == "Heaviside" or len(args) != 2:
            self.fail(token, "write a comparison, as in x == 0 or x > 1.")
        return apply("==" if token.text == "Eq" else "!=", *args)

    def condition(self) -> Node:
        if self.next.text != "True":
            return self.comparison()
        self.take()
        return ONE

    def advice(self, name: str) -> str:
        values = {*CONSTANTS, *self.names}
        for cut in range(len(name) - 1, 0, -1):
            head, tail = name[:cut].lower(), name[cut:]
            if tail in values and _ALIASES.get(head, head) in FUNCTIONS:
                return f"Did you mean {head}({tail})?"
            if tail in values and name[:cut] in values and self.next.text != "(":
                return f"Did you mean {name[:cut]}*{tail}?"
        if name == "L" and "x" in self.names:
            return "L is the upper wall of a single component, so give --upper."
        if name.lower() in ("nan", "inf"):
            return "Only finite numbers will do."
        if self.next.text == "(":
            return nearest(name, FUNCTIONS)
        return f"{nearest(name, values)} Or define it: --param {printable(name[:40])}=VALUE."
