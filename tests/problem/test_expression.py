"""The parser, against exact arithmetic on the tree that each expression was printed from."""

import math
import re
import time
from fractions import Fraction
from typing import NamedTuple

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pl_kolmogorian import ProblemError
from pl_kolmogorian.problem.text.expression import MAX_NESTING, parse
from pl_kolmogorian.problem.text.polynomial import Algebra
from pl_kolmogorian.problem.text.variables import Variables

NAMES = ("x", "y", "ω_1")
POINT = (Fraction(3, 7), Fraction(-11, 5), Fraction(13, 9))
QUICK = settings(derandomize=True, max_examples=250, deadline=None, database=None)
SUM, PRODUCT, SIGNED, POWER, ATOM = range(5)


def parsed(text, names=NAMES):
    return parse("key", text, Variables(names), Algebra())


class Tree(NamedTuple):
    text: str
    binding: int
    value: Fraction
    #: The value with every sign made positive, which sets the scale of the rounding.
    size: Fraction
    degree: int

    def operand(self, binding):
        """Brackets only where they are needed, so that precedence is put to the test."""
        return self.text if self.binding >= binding else f"({self.text})"


def number(text):
    return Tree(text, ATOM, Fraction(text), Fraction(text), 0)


def plus(a, b, sign):
    value = a.value + b.value if "+" in sign else a.value - b.value
    text = a.text + sign + b.operand(PRODUCT)
    return Tree(text, SUM, value, a.size + b.size, max(a.degree, b.degree))


def times(a, b, sign):
    text = a.operand(PRODUCT) + sign + b.operand(SIGNED)
    return Tree(text, PRODUCT, a.value * b.value, a.size * b.size, a.degree + b.degree)


def over(a, b):
    text = f"{a.operand(PRODUCT)}/{b.text}"
    return Tree(text, PRODUCT, a.value / b.value, a.size / b.size, a.degree)


def negated(a):
    return Tree("-" + a.operand(SIGNED), SIGNED, -a.value, a.size, a.degree)


def raised(a, n, style):
    text = a.operand(ATOM) + [f"^{n}", f" ** {n}", "⁰¹²³"[n]][style]
    return Tree(text, POWER, a.value**n, a.size**n, a.degree * n)


numbers = st.sampled_from(["1", "2", "17", "0.1", ".5", "3.", "1e-3", "2.5E+2"]).map(number)
variables = st.sampled_from(
    [Tree(name, ATOM, x, abs(x), 1) for name, x in zip(NAMES, POINT, strict=True)]
)
trees = st.recursive(
    variables | numbers,
    lambda tree: st.one_of(
        st.builds(plus, tree, tree, st.sampled_from(["+", " + ", "-", " − "])),
        st.builds(times, tree, tree, st.sampled_from(["*", " × ", "·"])),
        st.builds(over, tree, numbers),
        st.builds(negated, tree),
        st.builds(raised, tree, st.integers(0, 3), st.integers(0, 2)),
    ),
    max_leaves=12,
)


@QUICK
@given(trees)
def test_a_printed_tree_parses_to_its_value(tree):
    assume(tree.degree <= 12 and 1e-100 < tree.size < 1e100)
    terms = parsed(tree.text).items()
    value = sum(Fraction(weight) * math.prod(POINT[i] for i in term) for term, weight in terms)
    assert abs(value - tree.value) <= 1e-12 * tree.size


@QUICK
@given(st.text("xyω_e0129.+-*/^()[] ²⁻½−,\n", max_size=12) | st.text(max_size=6))
def test_any_text_gives_finite_weights_or_a_message_with_a_column(text):
    try:
        sound = all(math.isfinite(weight) and weight for weight in parsed(text).values())
    except ProblemError as error:
        sound = re.match(r"key, (line \d+ of the text, )?column \d+: ", str(error))
    assert sound


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("0", {}),
        ("-x^2", {(0, 0): -1}),
        ("2^3^2", {(): 512}),
        ("2^-1*x", {(0,): 0.5}),
        ("4^(1/2)", {(): 2}),
        ("1/2/4*y", {(1,): 0.125}),
        ("3/10", {(): 0.3}),
        ("1e−3 × 10⁻¹", {(): 1e-4}),
        ("½·[x + {y}]", {(0,): 0.5, (1,): 0.5}),
        ("x*y\n  – ω_₁\u00a0", {(0, 1): 1, (2,): -1}),
        ("x*y + 0.1*x + 0.2*x - 0.3*x", {(0, 1): 1}),
        ("1e-300*x + y", {(0,): 1e-300, (1,): 1}),
    ],
)
def test_forms(text, terms):
    assert parsed(text) == terms


def test_a_superscript_is_a_power_and_a_subscript_is_part_of_the_name():
    assert parsed("x² + x₂", ["x", "x2"]) == {(0, 0): 1, (1,): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "column 1: expected a number"),
        ("x +", "column 4: expected a number, a variable or a bracket, but found the end"),
        ("x * * y", "column 5: expected"),
        ("2x", "column 2: an operator is missing before 'x'"),
        ("x*(y + 1", "column 3: this '(' is never closed"),
        ("(x + y]", "column 7: this ']' matches no"),
        ("x − ω_2", "column 5: 'ω_2' is not a variable. Did you mean 'ω_1'?"),
        ("X", "Did you mean 'x'?"),
        ("xy", "Did you mean 'x*y'?"),
        ("x +\n q", "line 2 of the text, column 2: 'q' is not a variable"),
        ("0,5*x", "column 2: ',' has no meaning in a polynomial. Write decimals with a point"),
        ("x√y", "column 2: '√' has no meaning"),
        ("sin(x)", "has no functions"),
        ("x.real", "column 2: '.' has no meaning"),
        ("1/x", "column 2: division by a variable"),
        ("x/(1 - 1)", "divides by zero"),
        ("2^x", "a power must be a number"),
        ("x^-1", "whole number"),
        ("x^0.5", "whole number"),
        ("(-8)^0.5", "not a real number"),
        ("0^-1", "not a real number"),
        ("nan", "must be finite"),
        ("x*inf", "must be finite"),
        ("1e999", "must be finite"),
        ("1e200*x*1e200", "column 8: a number here is too large"),
    ],
)
def test_messages(text, message):
    with pytest.raises(ProblemError, match=f"^key, .*{re.escape(message)}"):
        parsed(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(x+y)^1000000", "degree 1000000, over the limit of 100"),
        ("x^60*y^60", "degree 120"),
        ("9^9^9^9", "too large"),
        ("(" * 100_000 + "x" + ")" * 100_000, "nest over 50 deep"),
        ("1^" * 100_000 + "1", "nest over 50 deep"),
        ("(1+x+y+ω_1)^20 * (1+x+y+ω_1)^20", "limit of 500,000 products"),
    ],
    ids=["power", "degree", "tower", "brackets", "long tower", "expansion"],
)
def test_limits_refuse_at_once(text, message):
    start = time.process_time()
    with pytest.raises(ProblemError, match=message):
        parsed(text)
    assert time.process_time() - start < 2


def test_limits_lie_above_real_use():
    names = [f"x{i}" for i in range(220)]
    energy = "+".join(f"{name}^2" for name in names)
    assert len(parsed(f"({energy})^2", names)) == 220 * 221 // 2
    assert parsed("(" * MAX_NESTING + "x" + ")" * MAX_NESTING) == {(0,): 1}
    assert parsed("+".join(["x*y"] * 20_000)) == {(0, 1): 20_000}
