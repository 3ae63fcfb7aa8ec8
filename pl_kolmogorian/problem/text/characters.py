"""The characters that arrive when a formula is pasted from a paper or a word processor."""

import unicodedata

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"

_STAND_INS = {
    "-": "−–—‐‑‒﹣－",
    "+": "＋",
    "*": "×·⋅∙•∗",
    "/": "÷⁄∕",
    " ": "\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u2060\u3000\ufeff",
}
_PLAIN = str.maketrans({odd: plain for plain, odds in _STAND_INS.items() for odd in odds})


def plain_signs(text: str) -> str:
    """``text`` with ASCII signs and spaces. Every character keeps its column."""
    return text.translate(_PLAIN)


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu, or x₁ and x1."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    # Normalising would turn the square x² into the name x2.
    return canonical(text).isidentifier() and not any(digit in text for digit in SUPERSCRIPTS)
