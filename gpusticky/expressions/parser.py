"""Text to tree. Only the names listed in `functions.py` get through, and no text is ever evaluated."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple, NoReturn, TypeVar

from gpusticky.errors import InputError, nearest, printable
from gpusticky.expressions.functions import ABBREVIATIONS, FUNCTIONS
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.rewriting import replaced_in_place, substituted
from gpusticky.expressions.tree import ONE, Node, X, apply, constant, param, placeholder, walk

MAX_LENGTH = 2000
MAX_DEPTH = 50
_SHORT_CHAIN = 4  # so many terms are joined from left to right, as they are written
_CACHED_TEXTS = 1024  # more than the largest problem has

CONSTANTS = {"pi": math.pi, "e": math.e}
_ALIASES = {"ln": "log", "fabs": "abs", "minimum": "min", "maximum": "max", "π": "pi"}
_NUMPY_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "power": "pow"}
_WORDS = ("and", "or", "not")
_SYMPY = ("Eq", "Ne", "Heaviside", "Piecewise")  # as SymPy prints them
T = TypeVar("T")
Names = Mapping[str, Node]
_X_ALONE: Names = {"x": X}
# Any other name of the language gives way to a parameter or a component that has it.
_KEPT = "sin cos tan tanh exp log sqrt abs min max where inf nan"
RESERVED = frozenset({*_KEPT.split(), *CONSTANTS, *_ALIASES})


class Call(NamedTuple):
    """A function that only some expressions have, such as a table. `make` raises ValueError with what is wrong."""

    parameters: str
    make: Callable[..., Node]


Calls = Mapping[str, Call]
_NO_CALLS: Calls = {}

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
    "|": "write abs(x) for |x|, and the word or for or",
    "&": "write the word and",
    "√": "write sqrt(x)",
    ")": "this bracket closes nothing",
    "%": "write a percentage as a fraction, as in 0.05",
    **dict.fromkeys("[]{}", "only round brackets group"),
}


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def parse(text: str, option: str = "expression", names: Names = _X_ALONE, calls: Calls = _NO_CALLS) -> Node:
    """The tree of `text`, in which `names` stand for their trees. `option` is what an error calls the text."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{option} has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    used = names_in(text)
    if used.isdisjoint(calls):
        tree = _from_cache(text, names)
        if tree is not None:
            return tree
    return _Parser(text, option, names, calls).whole()


def _from_cache(text: str, names: Names) -> Node | None:
    """A text is parsed once, with a leaf for each name of a number. New numbers only take the place of those leaves.

    None if the parser must see the numbers themselves.
    """
    meanings: list[tuple[str, Node]] = []
    numbers: dict[Node, Node] = {}
    for name in sorted((names_in(text) | {"x"}) & names.keys()):
        meaning = names[name]
        if meaning.is_fixed:
            leaf = _leaf_for(name)
            numbers[leaf] = meaning
            meaning = leaf
        meanings.append((name, meaning))
    cached = _parsed_with_leaves(text, tuple(meanings))
    if cached is None:
        return None
    if cached.tree in numbers:
        return numbers[cached.tree]
    if not numbers:
        return cached.tree
    tree, *parts = replaced_in_place([cached.tree, *cached.parts], numbers)
    if any(part.is_constant and not math.isfinite(part.value) for part in parts):
        return None
    return tree


@lru_cache(maxsize=_CACHED_TEXTS)
def _leaf_for(name: str) -> Node:
    return param(f"the number {name}", 0.0)


class _Cached(NamedTuple):
    tree: Node
    parts: list[Node]  # all that rest on names of numbers alone. Each must come out finite.


@lru_cache(maxsize=_CACHED_TEXTS)
def _parsed_with_leaves(text: str, meanings: tuple[tuple[str, Node], ...]) -> _Cached | None:
    """None for a text whose tree may take another shape at some numbers, or that has a fault."""
    spelt = {_canonical(name) for name in names_in(text)}
    if not spelt.isdisjoint(ABBREVIATIONS):  # they leave out what a 0 or a 1 makes needless
        return None
    try:
        tree = _Parser(text, "", dict(meanings), _NO_CALLS).whole()
    except InputError:
        return None
    parts = [node for node in walk([tree]) if node.is_fixed and node.args]
    if any(part.op in COMPARISONS for part in parts):
        return None
    return _Cached(tree, parts)


def _canonical(name: str) -> str:
    """The language's own name for a function or a constant: "log" for "LN"."""
    lower = name.lower()
    return _ALIASES.get(lower) or _NUMPY_NAMES.get(lower) or lower


@cache
def _template(text: str, parameters: str) -> Node:
    return parse(text, names={name: placeholder(index) for index, name in enumerate(parameters.split(", "))})


def formula(text: str, parameters: str, args: Sequence[Node]) -> Node:
    """A formula of `functions.py`, on these arguments."""
    return substituted(_template(text, parameters), {placeholder(index): arg for index, arg in enumerate(args)})


def as_condition(tree: Node) -> Node:
    """1 where `tree` is not 0, and otherwise 0."""
    if _is_condition(tree):
        return tree
    return apply("!=", tree, 0)


def _is_condition(tree: Node) -> bool:
    if tree.op == "-":
        return tree.args[0] is ONE and _is_condition(tree.args[1])
    if tree.op in ("*", "max"):
        return all(map(_is_condition, tree.args))
    return tree.op in COMPARISONS or tree.op in ("contact", "stopped")


@lru_cache(maxsize=_CACHED_TEXTS)
def names_in(text: str) -> frozenset[str]:
    """The names that `text` uses, as it spells them."""
    return frozenset(token.text for token in _tokens(text) if token.kind == "name")


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        found = match[kind]
        at = match.start()
        if kind == "power":
            digits = found.translate(str.maketrans(_SUPERSCRIPTS, "-0123456789"))
            tokens += [_Token("symbol", "^", at), _Token("number", digits, at)]
        elif kind != "space":
            tokens.append(_Token(kind, _SYMBOLS.get(found, found.replace("−", "-")), at))
    return [*tokens, _Token("end", "", len(text))]


class _Term(NamedTuple):
    tree: Node
    is_inverse: bool = False  # it is subtracted from a sum, or divides a product


def _chain(terms: Sequence[_Term], op: str, inverse: str) -> Node:
    """Terms joined by `op` and its `inverse`. A long chain is cut in halves, to keep the tree shallow."""
    if len(terms) == 1:
        return terms[0].tree
    if len(terms) <= _SHORT_CHAIN:
        cut = len(terms) - 1
    else:
        cut = len(terms) // 2
    left = _chain(terms[:cut], op, inverse)
    if not terms[cut].is_inverse:
        return apply(op, left, _chain(terms[cut:], op, inverse))
    # a − b + c is a − (b − c).
    flipped = [_Term(term.tree, not term.is_inverse) for term in terms[cut:]]
    return apply(inverse, left, _chain(flipped, op, inverse))


def _joined(trees: Sequence[Node], op: str) -> Node:
    return _chain([_Term(tree) for tree in trees], op, op)


def _where(condition: Node, yes: Node, no: Node) -> Node:
    if condition.op not in COMPARISONS:
        condition = apply("!=", condition, 0)  # so that every jump comes from a comparison
    return apply("where", condition, yes, no)


def _function(name: str) -> Call | None:
    if name in ABBREVIATIONS:
        parameters, meaning = ABBREVIATIONS[name]
        return Call(parameters, lambda *args: formula(meaning, parameters, args))
    if name == "where":
        return Call(FUNCTIONS[name].parameters, _where)
    if name in FUNCTIONS:
        return Call(FUNCTIONS[name].parameters, partial(apply, name))
    return None


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, text: str, option: str, names: Names, calls: Calls) -> None:
        self.text = text
        self.option = option
        self.names = names
        self.calls = calls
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
        token = self.next
        last = self.tokens[self.position - 1]
        if token.kind == "end":
            self.fail(token, "a number, a name or a bracket is missing at the end.")
        if token.kind == "number" and last.kind == "number":
            self.fail(token, "two numbers stand side by side; join them or put an operator between.")
        if self.is_word(*_WORDS):
            self.fail(token, f"'{token.text}' is out of place. Write a and b, a or b, or not a.")
        if token.kind != "symbol" or token.text == "(":
            self.fail(token, f"an operator is missing. For a product write {last.text}*{token.text}")
        hint = _HINTS.get(token.text, "the operators are + - * / % ^ < <= > >= == !=")
        self.fail(token, f"unexpected '{printable(token.text)}': {hint}.")

    def whole(self) -> Node:
        tree = self.disjunction()
        if self.next.kind != "end":
            self.unexpected()
        return self.finite(self.tokens[0], tree)

    def finite(self, token: _Token, tree: Node) -> Node:
        if tree.is_constant and not math.isfinite(tree.value):
            self.fail(token, "this part is not a finite number.")
        return tree

    def is_word(self, *words: str) -> bool:
        return self.next.kind == "name" and self.next.text.lower() in words and self.next.text not in self.names

    def joined(self, word: str, op: str, read: Callable[[], Node]) -> Node:
        parts = [read()]
        while self.is_word(word):
            self.take()
            parts.append(read())
        if len(parts) == 1:
            return parts[0]
        return _joined([as_condition(part) for part in parts], op)

    def disjunction(self) -> Node:
        return self.joined("or", "max", lambda: self.joined("and", "*", self.negation))

    def negation(self) -> Node:
        count = 0
        while self.is_word("not"):
            self.take()
            count += 1
        tree = self.comparison()
        if count:
            tree = as_condition(tree)
        if count % 2:
            return apply("-", 1, tree)
        return tree

    def comparison(self) -> Node:
        first = self.next
        left = self.sum()
        links = []
        signs = []
        while self.next.text in COMPARISONS:
            signs.append(self.take())
            right = self.sum()
            links.append(apply(signs[-1].text, left, right))
            left = right
        if len(signs) > 1 and any(sign.text in ("==", "!=") for sign in signs):
            self.fail(signs[1], f"comparisons with == do not chain. {self.bracketing(first, signs)}")
        # 0 < x < 1 means that both hold.
        if links:
            return _joined(links, "*")
        return left

    def bracketing(self, first: _Token, signs: list[_Token]) -> str:
        """The brackets that were probably meant."""
        between = [token for token in self.tokens if signs[0].at < token.at < signs[1].at][1:]
        joints = [token for token in between if token.text in ("*", "+", "-")]
        if len(signs) > 2 or not joints:
            return "Join them with the word and."
        before = self.text[first.at : joints[0].at]
        after = self.text[joints[0].at + 1 : self.next.at]
        return printable(f"Did you mean ({before.strip()}) {joints[0].text} ({after.strip()})?")

    def sum(self) -> Node:
        start = self.next
        terms = [_Term(self.product())]
        while self.next.text in ("+", "-"):
            sign = self.take().text
            terms.append(_Term(self.product(), is_inverse=sign == "-"))
        return self.finite(start, _chain(terms, "+", "-"))

    def product(self) -> Node:
        start = self.next
        terms = [_Term(self.signed())]
        while self.next.text in ("*", "/") or self.is_remainder():
            sign = self.take().text
            if sign == "%":
                dividend = _chain(terms, "*", "/")
                terms = [_Term(apply("mod", dividend, self.signed()))]
            else:
                terms.append(_Term(self.signed(), is_inverse=sign == "/"))
        return self.finite(start, _chain(terms, "*", "/"))

    def is_remainder(self) -> bool:
        """A % with no operand straight after it is a percentage, as in 5% - x."""
        after = self.tokens[min(self.position + 1, len(self.tokens) - 1)]
        return self.next.text == "%" and (after.kind in ("number", "name") or after.text == "(")

    def signed(self) -> Node:
        """A sign binds less tightly than a power, so -x^2 is -(x^2); and 2^3^2 is 2^(3^2)."""
        start = self.next
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(start, f"nested too deeply; the limit is {MAX_DEPTH} levels.")
        if start.text in ("+", "-"):
            self.take()
            if start.text == "-":
                tree = apply("neg", self.signed())
            else:
                tree = self.signed()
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
        if self.next.kind == "name" and not self.is_word(*_WORDS):
            return self.named(self.take())
        if self.next.text != "(":
            self.unexpected()
        opening = self.take()
        tree = self.disjunction()
        self.close(opening)
        return tree

    def close(self, opening: _Token) -> None:
        if self.next.kind == "end":
            self.fail(opening, "this bracket is never closed; add a ')'.")
        if self.next.text != ")":
            self.unexpected()
        self.take()

    def named(self, token: _Token) -> Node:
        name = _canonical(token.text)
        call = self.calls.get(token.text) or _function(name)
        if token.text in self.names and not (call and self.next.text == "("):
            return self.names[token.text]
        if name == "x" and name in self.names and not call:
            return self.names[name]
        if name in CONSTANTS and not call:
            return constant(CONSTANTS[name])
        if token.text in _SYMPY and self.next.text == "(":
            return self.sympy_call(token)
        if call is None:
            self.fail(token, f"unknown name '{printable(token.text[:40])}'. {self.advice(token.text)}")
        if token.text in self.calls:
            name = token.text
        count = call.parameters.count(",") + 1
        form = f"{name}({call.parameters})"
        if self.next.text != "(":
            self.fail(token, f"{name} needs brackets, as in {form}.")
        args = self.bracketed(self.disjunction)
        if name in ("min", "max") and len(args) > 2:
            return _joined(args, name)
        if len(args) != count:
            self.fail(token, f"{name} takes {count}, not {len(args)}, arguments: write {form}.")
        try:
            return call.make(*args)
        except ValueError as error:
            self.fail(token, f"{error}.")

    def bracketed(self, read: Callable[[], T]) -> list[T]:
        """The entries of a list in brackets."""
        if self.next.text != "(":
            self.unexpected()
        opening = self.take()
        entries = [read()]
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
        args = self.bracketed(self.disjunction)
        if token.text == "Heaviside" and len(args) == 1:
            return apply("*", 0.5, apply("+", apply(">", args[0], 0), apply(">=", args[0], 0)))
        if token.text == "Heaviside" or len(args) != 2:
            self.fail(token, "write a comparison, as in x == 0 or x > 1.")
        if token.text == "Eq":
            return apply("==", *args)
        return apply("!=", *args)

    def condition(self) -> Node:
        if self.next.text != "True":
            return self.disjunction()
        self.take()
        return ONE

    def advice(self, name: str) -> str:
        values = {*CONSTANTS, *self.names}
        if name in ("highest", "lowest", "stopped"):
            return f"{name} can stand only in the observable and the running term."
        for cut in range(len(name) - 1, 0, -1):
            head = name[:cut].lower()
            tail = name[cut:]
            if tail in values and _ALIASES.get(head, head) in FUNCTIONS:
                return f"Did you mean {head}({tail})?"
            if tail in values and name[:cut] in values and self.next.text != "(":
                return f"Did you mean {name[:cut]}*{tail}?"
        if name == "L" and "x" in self.names:
            return "L is the upper wall of a single component, so give --upper."
        if name.lower() in ("nan", "inf"):
            return "Only finite numbers will do."
        if self.next.text == "(":
            return nearest(name, {*FUNCTIONS, *ABBREVIATIONS, *self.calls})
        return f"{nearest(name, values)} Or define it: --param {printable(name[:40])}=VALUE."
