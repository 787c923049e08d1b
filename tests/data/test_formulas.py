import math

import numpy as np
import pytensor.tensor as pt
import pytest
from fragilis.data import InputError
from fragilis.data.formulas import read_formula
from fragilis.inference.internals import interpreted
from fragilis.models.formulas import graph_of

VALUES = {"a": 2.0, "lambda": 3.0, "µ": 0.5, "e5": 7.0, "True": 11.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + a * lambda ^ 2", 19),
        ("-a^2 + 2^3^2", 508),
        ("a ** -1 / 4", 0.125),
        ("1e5 * µ - e5 + 1.E-1 + True", 50_004.1),
        ("min(a, lambda, µ) − max(a, 1) × pi", 0.5 - 2 * math.pi),
        ("where(a >= lambda, 1, sqrt(abs(-16)))\n + ln(exp(a)) + log10(100)", 8),
        ("7 / 2", 3.5),
    ],
)
def test_a_formula_has_its_usual_meaning(text, expected):
    tensor = graph_of(read_formula(text, "It"), lambda name: pt.constant(np.float64(VALUES[name])))
    with interpreted():
        assert tensor.eval() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", 'has a "\'"'),
        ("a.real", "not allowed"),
        ("a[0]", r'has a "\["'),
        ("lambda: 1", 'has a ":"'),
        ("a if a else a", "not a whole formula"),
        ("2 a", "not a whole formula"),
        ("", "not a whole formula"),
        ("a // 2", "not allowed"),
        ("1,5 * a", "not allowed"),
        ("3j", "not allowed"),
        ("a # - load", 'has a "#"'),
        ("a > 1", "is a comparison"),
        ("sqr(a)", 'Did you mean "sqrt"'),
        ("eval(a)", "no function"),
        ("sqrt(a, 2)", "takes 1"),
        ("sqrt(*a)", "not allowed"),
        ("where(a, 1, 2)", "needs one comparison"),
        ("1e999", "too large"),
        ("(" * 1500 + "a" + ")" * 1500, "not a whole formula"),
        ("a+" * 1000 + "a", "operations in a row|not a whole formula"),
        ("a" * 5000, "characters long"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_formula(text, "It")
