"""SymPy expressions as the text that the parser reads. Their trees are walked, and never run."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from ...errors import ProblemError
from ..checks import shown
from ..text.expression import RESERVED
from ..text.time_coefficients import FUNCTIONS, TIME
from ..text.variables import canonical, is_name

if TYPE_CHECKING:
    from sympy import Basic

_T = TypeVar("_T")
_SYMPY_NAMES = {"abs": "Abs", "min": "Min", "max": "Max"}


def without_sympy(place: str, value: _T) -> _T:
    """``value``, with text for each SymPy expression in it, and names for keys that are symbols."""
    return cast(_T, _converted(place, value)) if "sympy" in sys.modules else value


def sympy_drift(drift: object, variables: Iterable[object] | None) -> dict[str, object]:
    """The drift by name, from a dict, or from a list or a matrix and its ``variables``."""
    if isinstance(drift, Mapping) and variables is None:
        return without_sympy("drift", dict(drift))
    if not _is_vector(drift) or variables is None or not _is_vector(variables):
        raise ProblemError(
            "give the drift as a dict by variable, or as a list or a column of expressions with "
            "a list of as many variables."
        )
    rows, keys = list(cast(Iterable[object], drift)), list(variables)
    if not len(rows) == len(keys) == len(set(keys)):
        raise ProblemError(
            f"variables must be {len(rows)} different symbols, one for each expression of the "
            f"drift, not {shown(keys)}."
        )
    return sympy_drift(dict(zip(keys, rows, strict=True)), None)


def _is_vector(value: object) -> bool:
    if shape := getattr(value, "shape", None):
        return len(shape) == 1 or (len(shape) == 2 and 1 in shape and hasattr(value, "is_Matrix"))
    return isinstance(value, Sequence) and not isinstance(value, str)


def _converted(place: str, value: object) -> object:
    sympy = sys.modules["sympy"]
    if isinstance(value, Mapping):
        found = {}
        for key, item in value.items():
            name = _name(place, key) if isinstance(key, sympy.Basic) else key
            if name in found:
                raise ProblemError(f"{place}: {name} is given twice.")
            found[name] = _converted(f"{place}.{name}", item)
        return found
    is_boxed = isinstance(value, np.ndarray) and value.dtype == object
    if is_boxed or isinstance(value, sympy.MatrixBase | sympy.NDimArray):
        return _converted(place, cast(np.ndarray, value).tolist())
    if type(value) in (list, tuple):
        items = cast(Sequence[object], value)
        return [_converted(f"{place}[{n}]", item) for n, item in enumerate(items)]
    return _text(place, value) if isinstance(value, sympy.Basic) else value


def _name(place: str, node: "Basic") -> str:
    """Of a symbol, or of a function ``x(t)``."""
    sympy = sys.modules["sympy"]
    is_path = isinstance(node, sympy.core.function.AppliedUndef)
    if not (type(node) is sympy.Symbol or (is_path and list(map(str, node.args)) == [TIME])):
        raise ProblemError(f"{place}: {shown(node)} is neither a plain Symbol nor like x(t).")
    name = str(node.name)
    if not is_name(name) or (canonical(name) in RESERVED and (is_path or name != TIME)):
        raise ProblemError(
            f"{place}: a symbol cannot be called {shown(name)}. Rename it with subs, to letters, "
            f"digits and underscores that spell none of {', '.join(RESERVED[1:])}."
        )
    return name


def _text(place: str, node: "Basic") -> str:
    sympy = sys.modules["sympy"]
    if node.is_Poly:
        return _text(place, node.as_expr())
    if node.is_Rational:
        return str(node)
    if node.is_Float:
        return repr(float(node))
    if node in (sympy.pi, sympy.E):
        return "pi" if node == sympy.pi else "exp(1)"
    if node.is_Symbol or isinstance(node, sympy.core.function.AppliedUndef):
        return _name(place, node)
    if node.is_Add:
        return " + ".join(_text(place, term) for term in node.args).replace("+ -", "- ")
    if node.is_Mul:
        first, *others = node.args
        lead = _text(place, first) if first.is_Number else _bracketed(place, first)
        text = "*".join([lead, *(_bracketed(place, factor) for factor in others)])
        return text.replace("-1*", "-", 1) if lead == "-1" else text
    if node.is_Pow and node.exp == sympy.S.Half:
        return f"sqrt({_text(place, node.base)})"
    if node.is_Pow:
        parts = (f"({_text(place, a)})" if a.is_Pow else _bracketed(place, a) for a in node.args)
        return "^".join(parts)
    if node.func in (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge):
        return f"({_text(place, node.lhs)} {node.rel_op} {_text(place, node.rhs)})"
    if node.func is sympy.And:
        return "*".join(_text(place, each) for each in node.args)
    if node.func is sympy.Heaviside:
        inner, *middle = (_text(place, each) for each in node.args)
        return f"(({inner} > 0) + ({(middle or ['1/2'])[0]})*(0 <= {inner} <= 0))"
    if node.func is sympy.Piecewise and node.args[-1].cond is sympy.true:
        text = _text(place, node.args[-1].expr)
        for value, condition in reversed(node.args[:-1]):
            holds = _text(place, condition)
            text = f"{holds}*({_text(place, value)}) + (1 - {holds})*({text})"
        return f"({text})"
    for name in FUNCTIONS:
        if node.func is getattr(sympy, _SYMPY_NAMES.get(name, name)):
            return f"{name}({', '.join(_text(place, each) for each in node.args)})"
    raise ProblemError(
        f"{place}: {shown(node)} cannot stand in a real equation. It may use t, pi, parameters, "
        f"comparisons, Heaviside, a Piecewise that ends in True, and {', '.join(FUNCTIONS)}."
    )


def _bracketed(place: str, node: "Basic") -> str:
    """Text that stays one factor, whatever stands beside it."""
    text = _text(place, node)
    is_bare = node.is_Pow or node.is_Function or text.replace(".", "").isalnum() or node.is_Symbol
    return text if is_bare else f"({text})"
