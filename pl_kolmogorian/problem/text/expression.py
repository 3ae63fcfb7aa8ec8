"""Parse a polynomial by recursive descent. No part of the text ever reaches Python's compiler.

::

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} power
    power   = atom [("^" | "**") signed | superscript]
    atom    = number | name | "(" sum ")" | "[" sum "]" | "{" sum "}"
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from ..errors import ProblemError
from ..messages import shown
from .characters import SUPERSCRIPTS, is_name, plain_signs
from .polynomial import Algebra, Polynomial, add, constant
from .variables import Variables

MAX_NESTING = 50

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


def parse(place: str, text: str, variables: Variables, algebra: Algebra) -> Polynomial:
    """``text`` multiplied out. Messages start with ``place`` and the column, counted from 1.

    >>> parse("observable", "(x − y)²/2", Variables("xy"), Algebra())
    {(0, 0): 0.5, (0, 1): -1.0, (1, 1): 0.5}
    """
    return _Parser(place, text, variables, algebra).whole()


class _Parser:
    def __init__(self, place: str, text: str, variables: Variables, algebra: Algebra) -> None:
        self._place, self._text = place, plain_signs(text)
        self._variables, self._algebra = variables, algebra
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
        return value

    def _product(self, depth: int) -> Polynomial:
        value = self._signed(depth)
        while self._next.text in ("*", "/"):
            sign = self._take()
            operation = self._algebra.multiply if sign.text == "*" else self._algebra.divide
            value = self._at(sign, operation, value, self._signed(depth))
        return value

    def _signed(self, depth: int) -> Polynomial:
        first, negative = self._next, False
        while self._next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        value = self._power(depth)
        return self._at(first, self._algebra.multiply, constant(-1.0), value) if negative else value

    def _power(self, depth: int) -> Polynomial:
        base, sign = self._atom(depth), self._next
        if sign.kind == "superscript":
            exponent = self._at(sign, constant, float(self._take().text.translate(_LOWERED)))
        elif sign.text in ("^", "**"):
            exponent = self._signed(self._deeper(self._take(), depth))
        else:
            return base
        return self._at(sign, self._algebra.power, base, exponent)

    def _atom(self, depth: int) -> Polynomial:
        token = self._take()
        if token.kind == "number":
            return self._at(token, constant, float(token.text))
        if token.kind == "fraction":
            return constant(unicodedata.numeric(token.text))
        if token.kind == "name":
            if self._next.text == "(" and token.text not in self._variables:
                raise self._error(
                    token,
                    f"{shown(token.text)} is not a variable, and a polynomial has no functions. "
                    "Write a root as 2^(1/2).",
                )
            return {(self._at(token, self._variables.index, token.text),): 1.0}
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

    def _scan(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self._text):
            token = _Token(str(match.lastgroup), match[0], match.start())
            if token.kind == "other" or (token.kind == "name" and not is_name(token.text)):
                raise self._stray(token)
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

    def _at(self, token: _Token, operation: Callable[..., _T], *operands: Any) -> _T:
        try:
            return operation(*operands)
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
        before = self._text[: token.offset].split("\n")
        line = f"line {len(before)} of the text, " if "\n" in self._text.rstrip() else ""
        return ProblemError(f"{self._place}, {line}column {len(before[-1]) + 1}: {message}")
