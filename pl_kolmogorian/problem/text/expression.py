"""Parse an expression by recursive descent. No part of the text ever reaches Python's compiler.

::

    test    = sum {("<" | "<=" | ">" | ">=") sum}
    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} power
    power   = atom [("^" | "**") signed | superscript]
    atom    = number | name | function "(" test {"," test} ")" | "(" test ")"

Brackets may also be square or curly. The result is a polynomial in the variables, in functions of
the time, and in functions of the variables.

Messages give advice on notation that is usual on paper, and that this grammar lacks or reads
otherwise. ``Reader`` takes what a user gives, where text may stand for a number or a polynomial.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import ProblemError, warn
from .. import checks
from ..checks import shown, suggestion
from .polynomial import Algebra, NotPolynomialError, Polynomial, add, constant, rounded
from .time_coefficients import FUNCTIONS, TIME
from .variables import SUPERSCRIPTS, Variables, canonical, declared, is_name, plain_signs

MAX_NESTING = 50

_CONSTANTS = {"pi": math.pi, "π": math.pi}
#: Names that mean something of their own wherever there are parameters.
#: Any other function gives way to a variable or a parameter of its name.
RESERVED = (TIME, *_CONSTANTS, "sin", "cos", "exp", "sqrt", "tanh", "log")
_COMPARISONS = {"<": "<", ">": ">", "<=": "<=", ">=": ">=", "≤": "<=", "≥": ">="}

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    rf"""
      (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)? )
    | (?P<fraction> [¼-¾⅐-⅞] )
    | (?P<superscript> ⁻?[{SUPERSCRIPTS}]+ )
    | (?P<sign> \*\*|[<>]=|[-+*/^()\[\]{{}}<>≤≥,] )
    | (?P<name> (?:[A-Za-z0-9_]|[^\x00-\x7f\s≤≥⁻{SUPERSCRIPTS}])+ )
    | (?P<other> \S )
    """,
    re.VERBOSE,
)
_LOWERED = str.maketrans("⁻" + SUPERSCRIPTS, "-0123456789")

_T = TypeVar("_T")
# An increment of a Wiener process, and the names for white noise that may as well be constants.
_INCREMENT = re.compile(r"d[WBwZ](_\w*|[0-9]+|[a-z])?")
_WHITE_NOISE = re.compile(r"(xi|eta|zeta|ξ|η|ζ|W|randn|noise)(_\w*|[0-9]+)?")
# No one who means a sum pads it with a zero, as programs pad the exponent of 1e-05.
_EXPONENT = re.compile(r"(.*)([eE])([-+]?)(0|[1-9][0-9]*)")
_POWER = re.compile(r"\s*(\^|\*\*|[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])")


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


def with_values(text: str, values: Mapping[str, float]) -> str:
    """``text``, with these numbers in place of their names.

    >>> with_values("exp(-t)*tan(x)", {"t": 0.5})
    'exp(-(0.5))*tan(x)'
    """

    def written(match: re.Match[str]) -> str:
        value = values.get(canonical(match[0])) if match.lastgroup == "name" else None
        return match[0] if value is None else f"({float(value)!r})"

    return _TOKEN.sub(written, plain_signs(text))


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
        value = self._test(0)
        if self._next.kind != "end":
            raise self._misplaced(self._next)
        return value

    def _test(self, depth: int) -> Polynomial:
        """A chain such as ``0 < x < 1`` holds where each of its links does."""
        first, left, value = self._next, self._sum(depth), None
        while self._next.text in _COMPARISONS:
            sign, right = self._take(), self._sum(depth)
            compared = _COMPARISONS[sign.text], left, right
            link, left = self._at(sign, self._algebra.compare, *compared, first=first), right
            value = link if value is None else self._at(sign, self._algebra.multiply, value, link)
        return left if value is None else value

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
            return self._bracketed(token, depth)[0]
        found = "the end" if token.kind == "end" else shown(token.text)
        raise self._error(token, f"expected a number, a variable or a bracket, but found {found}.")

    def _bracketed(self, opening: _Token, depth: int, is_list: bool = False) -> list[Polynomial]:
        values = [self._test(self._deeper(opening, depth))]
        while is_list and self._next.text == ",":
            values.append(self._test(self._deeper(self._take(), depth)))
        if self._next.kind == "end":
            raise self._error(opening, f"this {opening.text!r} is never closed.")
        if self._next.text != _BRACKETS[opening.text]:
            raise self._misplaced(self._next)
        self._take()
        return values

    def _named(self, token: _Token, depth: int) -> Polynomial:
        name, scope = canonical(token.text), self._scope
        if name in self._variables:
            return {(self._variables.index(name),): 1.0}
        if scope and (number := scope.parameters.get(name, _CONSTANTS.get(name))) is not None:
            return self._algebra.parameter(name, number)
        if scope and name == TIME:
            if not scope.has_time:
                raise self._error(
                    token, "only the drift, the noise and a problem's observable may depend on t."
                )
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
        if (name := canonical(token.text)) not in FUNCTIONS:
            advice = suggestion(name, FUNCTIONS)
            raise self._error(token, f"{shown(name)} is not a known function. {advice}")
        apply = functools.partial(self._at, token, self._algebra.apply, name)
        if name not in ("min", "max"):
            return apply(*self._bracketed(self._take(), depth))
        if len(arguments := self._bracketed(self._take(), depth, is_list=True)) < 2:
            raise self._error(token, f"{name} takes two arguments or more, as in {name}(x, 0).")
        return functools.reduce(apply, arguments)

    def _scan(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self._text):
            token = _Token(str(match.lastgroup), match[0], match.start())
            is_unknown = self._scope is None and token.text in (",", *_COMPARISONS)
            if (
                is_unknown
                or token.kind == "other"
                or (token.kind == "name" and not is_name(token.text))
            ):
                raise self._stray(token)
            if token.kind == "number" and (doubt := _ambiguity(token.text, *self._names)):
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
            result = operation(*operands)
        except NotPolynomialError as error:
            name = self._variables.names[error.variable]
            message = f"{error} The term {self._since(first or token)} is not polynomial in {name}."
            raise self._error(token, message) from None
        except ProblemError as error:
            raise self._error(token, str(error)) from None
        if len(self._algebra.labels) < len(self._algebra.calls):
            self._algebra.label(f"{self._since(first or token)} in {self._place}")
        return result

    def _since(self, token: _Token) -> str:
        return shown(self._text[token.offset : self._next.offset].strip("+ \n"))

    def _stray(self, token: _Token) -> ProblemError:
        fits = (is_name("_" * (n > 0) + character) for n, character in enumerate(token.text))
        skip = next((n for n, fit in enumerate(fits) if not fit), 0)
        character = token.text[skip]
        advice = "Write decimals with a point." if character == "," else "Use + - * / ^ and ( )."
        at_fault = token._replace(offset=token.offset + skip)
        where = "here" if self._scope else "in a polynomial"
        return self._error(at_fault, f"{character!r} has no meaning {where}. {advice}")

    def _misplaced(self, token: _Token) -> ProblemError:
        if token.text == ",":
            return self._stray(token)
        if token.text in _BRACKETS.values():
            return self._error(token, f"this {token.text!r} matches no opening bracket.")
        return self._error(
            token, f"an operator is missing before {shown(token.text)}. Write products with *."
        )

    def _error(self, token: _Token, message: str) -> ProblemError:
        if token.kind == "name" and not any(canonical(token.text) in each for each in self._names):
            rest = self._text[token.offset + len(token.text) :]
            message = _with_advice(message, token.text, rest, self._place, self._scope is not None)
        before = self._text[: token.offset].split("\n")
        line = f"line {len(before)} of the text, " if "\n" in self._text.rstrip() else ""
        return ProblemError(f"{self._place}, {line}column {len(before[-1]) + 1}: {message}")


def _with_advice(message: str, name: str, rest: str, place: str, has_functions: bool) -> str:
    """``message`` about the unknown ``name``, or a better one. ``rest`` is the text after it."""
    if name in ("e", "E", "ℯ") and _POWER.match(rest):
        way = "Write e^(-t) as exp(-t)" if has_functions else "Write it as 2.718281828459045"
        return f"{shown(name)} does not stand for Euler's number. {way}."
    if "drift" not in place and "diffusion" not in place:
        return message
    way = 'the drift "-x" with a noise of 0.25, the square of 0.5'
    if has_functions:
        way = 'the drift "-x" with a diffusion of 0.5 on x, or else a noise of 0.25, its square'
    # Beside a rate d and a variable B, the message already offers d*B.
    if name == "dt" or (_INCREMENT.fullmatch(name) and f"'d*{name[1:]}'" not in message):
        return (
            f"{shown(name)} has no place here. Leave out dt and dW, and give the noise apart: "
            f"dx = -x*dt + 0.5*dW is {way}."
        )
    if _WHITE_NOISE.fullmatch(name):
        return f"{message} If it is white noise, give it apart: x' = -x + 0.5*{name} is {way}."
    return message


def _ambiguity(number: str, variables: Variables, parameters: Collection[str]) -> str:
    """What to warn of if ``number`` may as well be a product, as 2E-1 may be 2*E - 1."""
    if not (parts := _EXPONENT.fullmatch(number)):
        return ""
    digits, letter, sign, power = parts.groups()
    # The usual 1e-3 is safe beside a name E, as in an SEIR model. The rarer 1E-3 is not beside e.
    for name in (each if sign else each + power for each in (letter, "e")):
        is_variable = name in variables and variables.names[variables.index(name)] == name
        if is_variable or name in parameters:
            product = f"{digits}*{name}" + (f" {sign} {power}" if sign else "")
            return (
                f"{number} is read as the number {float(number):.15g}, though {name} is also a "
                f"{'variable' if is_variable else 'parameter'}. Write ({digits}*10^{sign}{power}) "
                f"for that number, or {product} for the product."
            )
    return ""


class Reader:
    """Reads the inputs of one equation, which share its names and one limit on expansion.

    Args:
        origin: if given, polynomials are multiplied out exactly, and in ``x - origin``.

    Attributes:
        parameters: by their canonical names. Each may be text that uses those before it.
    """

    def __init__(
        self,
        variables: Variables,
        parameters: Mapping[str, object],
        origin: Mapping[int, float] | None = None,
        algebra: Algebra | None = None,
    ) -> None:
        self.variables, self._origin = variables, origin
        self.algebra = algebra or Algebra(bool(origin))
        self.parameters: dict[str, float] = {}
        require_free("parameters", declared("parameters", parameters, "parameter"))
        for name, value in parameters.items():
            if name in variables:
                raise ProblemError(
                    f"parameters: {shown(name)} names both a variable and a parameter. "
                    "Rename one of them."
                )
            self.parameters[canonical(name)] = self.number(f"parameters.{name}", value)

    def polynomial(self, place: str, value: object, has_time: bool = False) -> Polynomial:
        if isinstance(value, str):
            scope = Scope(self.parameters, has_time)
            return self.placed(parse(place, value, self.variables, self.algebra, scope))
        return constant(checks.finite(place, value))

    def placed(self, polynomial: Polynomial) -> Polynomial:
        """``polynomial`` in ``x - origin``."""
        return rounded(self.algebra.about(polynomial, self._origin)) if self._origin else polynomial

    def number(self, place: str, value: object) -> float:
        polynomial = self.polynomial(place, value)
        for term in filter(None, polynomial):
            names = self.variables.names
            what = f"the variable {names[term[0]]}" if term[0] < len(names) else "the variables"
            raise ProblemError(f"{place} cannot depend on {what}.")
        return polynomial.get((), 0.0)

    def numbers(self, place: str, value: object) -> object:
        """``value`` with all text made numbers. A mapping by variable becomes one for each."""
        if isinstance(value, Mapping):
            dense = np.zeros(len(self.variables.names))
            for index, number in self.by_variable(place, value).items():
                dense[index] = self.number(f"{place}.{self.variables.names[index]}", number)
            return dense
        if isinstance(value, str):
            return self.number(place, value)
        if isinstance(value, Sequence):
            return [self.numbers(f"{place}[{n}]", item) for n, item in enumerate(value)]
        return value

    def by_variable(self, place: str, table: Mapping[object, _T]) -> dict[int, _T]:
        """``table`` by index, from one whose keys are names or indices."""
        found: dict[int, _T] = {}
        for key, value in table.items():
            if (index := self.variables.of_key(place, key)) in found:
                raise ProblemError(f"{place}: {self.variables.names[index]} is given twice.")
            found[index] = value
        return found


def require_free(place: str, names: Variables) -> None:
    """Raise if one of ``names`` already has a meaning in an expression."""
    for name in RESERVED:
        if name in names:
            raise ProblemError(
                f"{place}: the name {name!r} is taken. In an expression, t is the time, pi is π, "
                "and sin, cos, exp, sqrt, tanh and log are functions. Choose another."
            )
