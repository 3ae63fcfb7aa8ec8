"""Advice on notation that is usual on paper, and that an expression lacks or reads otherwise."""

import re
from collections.abc import Collection

from ..messages import shown
from .variables import Variables

# An increment of a Wiener process, and the names for white noise that may as well be constants.
_INCREMENT = re.compile(r"d[WBwZ](_\w*|[0-9]+|[a-z])?")
_WHITE_NOISE = re.compile(r"(xi|eta|zeta|ξ|η|ζ|W|randn|noise)(_\w*|[0-9]+)?")
# No one who means a sum pads it with a zero, as programs pad the exponent of 1e-05.
_EXPONENT = re.compile(r"(.*)([eE])([-+]?)(0|[1-9][0-9]*)")
_POWER = re.compile(r"\s*(\^|\*\*|[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])")


def with_advice(message: str, name: str, rest: str, place: str, has_functions: bool) -> str:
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


def ambiguity(number: str, variables: Variables, parameters: Collection[str]) -> str:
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
