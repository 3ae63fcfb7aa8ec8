"""Parse a polynomial by recursive descent. No part of the text ever reaches Python's compiler.

::

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} power
    power   = atom [("^" | "**") signed | superscript]
    atom    = number | name | function "(" sum ")" | "(" sum ")" | "[" sum "]" | "{" sum "}"
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

from ..errors import ProblemError, warn
from ..messages import shown, suggestion
from .characters import SUPERSCRIPTS, canonical, is_name, plain_signs
from .clock import FUNCTIONS, TIME
from .notation import ambiguity, with_advice
from .polynomial import Algebra, NotPolynomialError, Polynomial, add, constant
from .variables import Variables

MAX_NESTING = 50

_CONSTANTS = {"pi": math.pi, "π": math.pi}
#: Names that mean something of their own wherever there are parameters.
RESERVED = (TIME, *_CONSTANTS, *FUNCTIONS)

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    rf"""
      (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)? )
    | (?P<fraction> [¼-¾⅐-⅞] )
    | (?P<superscript> ⁻?[{SUPERSCRIPTS}]+ )
    | (?P<sign> \*\*|[-+*/^()\[\]{{}}] )
    | (?P<name> (?:[A-Za-z0-9_]|[^\x00-\x7f\s⁻{SUPERSCRIPTS}])+ )
    | (?P<other> \S )
    """,
    re.VERBOSE,
)
_LOWERED = str.maketrans("⁻" + SUPERSCRIPTS, "-0123456789")

_T = TypeVar("_T")


class _Token(NamedTuple):
    kind: str
    text: str
    offset: int


class Scope(NamedTuple):
    """What an expression may use beside variables: these, ``pi``, and functions of them."""

    parameters: Mapping[str, float]
    has_time: bool = False


def parse(
    place: str, text: str, variables: Variables, algebra: Algebra, scope: Scope | None = None
) -> Polynomial:
    """``text`` multiplied out. Messages start with ``place`` and the column, counted from 1.

    With no ``scope``, every name is a variable.

    >>> parse("observable", "(x − y)²/2", Variables("xy"), Algebra())
    {(0, 0): 0.5, (0, 1): -1.0, (1, 1): 0.5}
    """
    return _Parser(place, text, variables, algebra, scope).whole()


def tokens_in(text: str) -> list[tuple[str, str]]:
    """The kind and the text of each token."""
    return [(str(match.lastgroup), match[0]) for match in _TOKEN.finditer(plain_signs(text))]


def names_in(text: str) -> set[str]:
    """The canonical names that ``text`` uses."""
    return {canonical(word) for kind, word in tokens_in(text) if kind == "name"}


def _refuse_function(name: str, argument: Polynomial) -> Polynomial:
    message = f"{shown(name)} is not a known function. {suggestion(name, FUNCTIONS)}"
    if any(factor >= 0 for term in argument for factor in term):
        raise NotPolynomialError(message, argument)
    raise ProblemError(message)


class _Parser:
    def __init__(
        self, place: str, text: str, variables: Variables, algebra: Algebra, scope: Scope | None
    ) -> None:
        self._place, self._text = place, plain_signs(text)
        self._variables, self._algebra, self._scope = variables, algebra, scope
        self._names = variables, scope.parameters if scope else {}
        self._tokens = self._scan()
        self._next = next(self._tokens)

    def whole(self) -> Polynomial:
        value = self._sum(0)
        if self._next.kind != "end":
            raise self._misplaced(self._next)
        return value

    def _sum(self, depth: int) -> Polynomial:
        value = self._product(depth)
        while (sign := self._next).text in ("+", "-"):
            # The sign is left for the product, whose first factor takes it.
            value = self._at(sign, add, value, self._product(depth))
            self._algebra.note_centre(value)
        return value

    def _product(self, depth: int) -> Polynomial:
        first, value = self._next, self._signed(depth)
        while self._next.text in ("*", "/"):
            sign = self._take()
            operation = self._algebra.multiply if sign.text == "*" else self._algebra.divide
            value = self._at(sign, operation, value, self._signed(depth), first=first)
        return value

    def _signed(self, depth: int) -> Polynomial:
        first, negative = self._next, False
        while self._next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        value = self._algebra.held(self._power(depth))
        return self._at(first, self._algebra.multiply, constant(-1.0), value) if negative else value

    def _power(self, depth: int) -> Polynomial:
        first, base, sign = self._next, self._atom(depth), self._next
        if sign.kind == "superscript":
            exponent = self._at(sign, constant, float(self._take().text.translate(_LOWERED)))
        elif sign.text in ("^", "**"):
            exponent = self._signed(self._deeper(self._take(), depth))
        else:
            return base
        return self._at(sign, self._algebra.power, base, exponent, first=first)

    def _atom(self, depth: int) -> Polynomial:
        token = self._take()
        if token.kind == "number":
            return self._at(token, constant, float(token.text))
        if token.kind == "fraction":
            return constant(unicodedata.numeric(token.text))
        if token.kind == "name":
            return self._named(token, depth)
        if token.text in _BRACKETS:
            value = self._sum(self._deeper(token, depth))
            if self._next.kind == "end":
                raise self._error(token, f"this {token.text!r} is never closed.")
            if self._next.text != _BRACKETS[token.text]:
                raise self._misplaced(self._next)
            self._take()
            return value
        found = "the end" if token.kind == "end" else shown(token.text)
        raise self._error(token, f"expected a number, a variable or a bracket, but found {found}.")

    def _named(self, token: _Token, depth: int) -> Polynomial:
        name, scope = canonical(token.text), self._scope
        if name in self._variables:
            return {(self._variables.index(name),): 1.0}
        if scope and name in (numbers := {**_CONSTANTS, **scope.parameters}):
            return constant(numbers[name])
        if scope and name == TIME:
            if not scope.has_time:
                raise self._error(token, "only the drift and the diffusion may depend on t.")
            return self._algebra.signal(TIME)
        if self._next.text == "(" or (scope and name in FUNCTIONS and self._next.text in _BRACKETS):
            return self._called(token, depth)
        if scope and name in FUNCTIONS:
            raise self._error(token, f"{name} needs its argument in brackets, as in {name}(t).")
        others = None if scope is None else list(scope.parameters)
        raise self._error(token, self._variables.unknown(token.text, others))

    def _called(self, token: _Token, depth: int) -> Polynomial:
        if self._scope is None:
            raise self._error(
                token,
                f"{shown(token.text)} is not a variable, and a polynomial has no functions. "
                "Write a root as 2^(1/2).",
            )
        if (name := canonical(token.text)) in FUNCTIONS:
            return self._at(token, self._algebra.apply, name, self._atom(depth))
        return self._at(token, _refuse_function, name, self._atom(depth))

    def _scan(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self._text):
            token = _Token(str(match.lastgroup), match[0], match.start())
            if token.kind == "other" or (token.kind == "name" and not is_name(token.text)):
                raise self._stray(token)
            if token.kind == "number" and (doubt := ambiguity(token.text, *self._names)):
                warn(str(self._error(token, doubt)), UserWarning)
            yield token
        while True:
            yield _Token("end", "", len(self._text.rstrip()))

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _deeper(self, token: _Token, depth: int) -> int:
        if depth >= MAX_NESTING:
            raise self._error(token, f"brackets and powers nest over {MAX_NESTING} deep.")
        return depth + 1

    def _at(
        self,
        token: _Token,
        operation: Callable[..., _T],
        *operands: object,
        first: _Token | None = None,
    ) -> _T:
        """The operation's result. The term that it makes starts at ``first``, or at ``token``."""
        try:
            return operation(*operands)
        except NotPolynomialError as error:
            term = self._text[(first or token).offset : self._next.offset].strip("+ \n")
            name = self._variables.names[error.variable]
            message = f"{error} The term {shown(term)} is not polynomial in {name}."
            raise self._error(token, message) from None
        except ProblemError as error:
            raise self._error(token, str(error)) from None

    def _stray(self, token: _Token) -> ProblemError:
        fits = (is_name("_" * (n > 0) + character) for n, character in enumerate(token.text))
        skip = next((n for n, fit in enumerate(fits) if not fit), 0)
        character = token.text[skip]
        advice = "Write decimals with a point." if character == "," else "Use + - * / ^ and ( )."
        at_fault = token._replace(offset=token.offset + skip)
        return self._error(at_fault, f"{character!r} has no meaning in a polynomial. {advice}")

    def _misplaced(self, token: _Token) -> ProblemError:
        if token.text in _BRACKETS.values():
            return self._error(token, f"this {token.text!r} matches no opening bracket.")
        return self._error(
            token, f"an operator is missing before {shown(token.text)}. Write products with *."
        )

    def _error(self, token: _Token, message: str) -> ProblemError:
        if token.kind == "name" and not any(canonical(token.text) in each for each in self._names):
            rest = self._text[token.offset + len(token.text) :]
            message = with_advice(message, token.text, rest, self._place, self._scope is not None)
        before = self._text[: token.offset].split("\n")
        line = f"line {len(before)} of the text, " if "\n" in self._text.rstrip() else ""
        return ProblemError(f"{self._place}, {line}column {len(before[-1]) + 1}: {message}")
