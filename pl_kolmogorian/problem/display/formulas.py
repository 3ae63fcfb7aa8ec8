"""The right-hand sides of an equation as tokens, cut short if they are long."""

import itertools
import unicodedata
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..rows import Row
from ..text.characters import canonical
from ..text.expression import tokens_in
from .latex import Formula

_MOST_TERMS = 12
_MORE = [("sign", "+"), ("sign", "...")]


def formula_of(value: object, names: Sequence[str]) -> Formula:
    """Of checked text, of a number or of a ``Row``."""
    if isinstance(value, Row):
        return _of_row(value, names)
    tokens = _of_text(value if isinstance(value, str) else f"{checks.finite('value', value):g}")
    cuts = joins(tokens)
    return tokens if len(cuts) < _MOST_TERMS else tokens[: cuts[_MOST_TERMS - 1]] + _MORE


def joins(tokens: Formula) -> list[int]:
    """The places of the signs between the terms of the outermost sum."""
    depth, places = 0, []
    for place, (kind, text) in enumerate(tokens):
        if kind == "sign":
            depth += (text in "([{") - (text in ")]}")
            if not depth and _is_join(tokens, place):
                places.append(place)
    return places


def as_text(tokens: Formula) -> str:
    return "".join(
        f" {text} " if _is_join(tokens, n) else text for n, (_, text) in enumerate(tokens)
    )


def _is_join(tokens: Formula, place: int) -> bool:
    if not place or tokens[place] not in (("sign", "+"), ("sign", "-")):
        return False
    kind, text = tokens[place - 1]
    return kind != "sign" or text in ")]}"


def _of_text(text: str) -> Formula:
    tokens: Formula = []
    for kind, word in tokens_in(text):
        if kind == "superscript":
            tokens += _of_text(f"^{canonical(word)}")
        elif kind == "fraction":
            tokens.append(("number", f"{unicodedata.numeric(word):g}"))
        else:
            tokens.append((kind, "^" if word == "**" else word))
    return tokens


def _of_row(row: Row, names: Sequence[str]) -> Formula:
    tokens: Formula = []
    for factors, weight in zip(row.factors[:_MOST_TERMS], row.weights, strict=False):
        term = [("number", f"{abs(weight):g}")]
        for index, repeats in itertools.groupby(factors[factors >= 0]):
            term += [("sign", "*"), ("name", names[index])]
            if (power := len(list(repeats))) > 1:
                term += [("sign", "^"), ("number", str(power))]
        is_bare = np.abs(weight) == 1 and len(term) > 1
        tokens += [("sign", "-" if weight < 0 else "+"), *term[2 * int(is_bare) :]]
    if not tokens:
        return [("number", "0")]
    return tokens[tokens[0][1] == "+" :] + _MORE * (len(row.weights) > _MOST_TERMS)
