"""The statements of a case file. The expected values follow MATLAB's rules, and GNU Octave 7.3 gives the same."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppdispatch as ppd
from ppdispatch.networks.matlab.script import Vocabulary, follow

VOCABULARY = Vocabulary({"idx": {"ONE": 1, "THREE": 3, "TWO": 2}}, "constants", ("bus",), ("cost",))
TABLE = "a = [1 2 3; 4 5 6];\n"
EXPRESSIONS = [
    ("50/3", 50 / 3),
    ("12/sqrt(3)", 12 / math.sqrt(3)),
    ("-2^2", -4),
    ("2^3^2", 64),
    ("2^-1*4", 2),
    ("8/2/2 - 1 - 1", 0),
    ("1d3 + 1.e1 + .5", 1010.5),
    ("2.*3./4", 1.5),
    ("sin(acos(0.8)) + tand(45)", 1.6),
    ("[1 -2]", [1, -2]),
    ("[1 - 2]", -1),
    ("[1-2 +3]", [-1, 3]),
    ("[1 -2 + 3, 4 * -5]", [1, 1, -20]),
    ("[pi (2) (3 -1)]", [math.pi, 2, 2]),
    ("[1, 2,; 3 ... more\n 4 % no ] here\n\n]", [[1, 2], [3, 4]]),
    ("[1; 2]'", [1, 2]),
    ("[[1 2]' [3 4]']", [[1, 3], [2, 4]]),
    ("1:2+1", [1, 2, 3]),
    ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
    ("a(2, end)", 6),
    ("a(end - 1, [3 1])", [3, 1]),
    ("a(:, 2:end) ./ [1; 2]", [[2, 3], [2.5, 3]]),
    ("a(a(:, 1) > 2 & ~isinf(a(:, 2)), size(a, 2))", 6),
    ("[size(a) atand(1) pi()] + zeros(1)", [2, 3, 45, math.pi]),
    ("[a(1, :); ones(1, 2) 7]", [[1, 2, 3], [1, 1, 7]]),
]
SCRIPTS = [
    ("[P, Q] = idx; x = a(1, Q)", 3),
    ("[~, ~, R] = idx(); x = R", 2),
    ("constants; x = THREE", 3),
    ("x = a; x(:, [1, 3]) = x(:, [1 3]) * 1e-1;", [[0.1, 2, 0.3], [0.4, 5, 0.6]]),
    ("x = a; x(:, 1) = [7 8]; x(end + 1, 2) = 9;", [[7, 2, 3], [8, 5, 6], [0, 9, 0]]),
    ("x = a; x(:, 1) /= 2; x += 1;", [[1.5, 3, 4], [3, 6, 7]]),
    ("m = a(:, 1) > 2; m(1, 1) = true; x = a(m, 2);", [[2], [5]]),
    ("x = a; x(1, :) = [];", [4, 5, 6]),
    ("v = [7 8 9]; v(2) = v(end); x = v;", [7, 9, 9]),
    ("clc(); constants(); y = 1; clear('y'); x = TWO; disp(['x is ' num2str(x, 1)])", 2),
    ("if 0, x = 1; elseif 1 x = 2; end", 2),
    ("s.v = 1; t = s; t.v = 2; x = s.v;", 1),
    ("x = a; y = x; y(1, 1) = 0;", [[1, 2, 3], [4, 5, 6]]),
    ("clc; close all; format long g\nx = 1, disp('it''s; x = 2'); fprintf(\"%d\\n\", x); x", 1),
    ("x = 1; if 0, x = 2; end", 1),
    ("x = 1; if (1) x = 2; else x = 3; end", 2),
    ("if 0\n x = 1;\nelseif a(1, 1) == 1\n x = 2;\nelse\n x = 3;\nend", 2),
    ("if false\n for k = a(1, 1:end), if k, x = rand; end, end\nelse\n x = 3;\nend", 3),
    ("x = 1; if true, return; end\nx = 2;", 1),
    ("x = 1;\n%{\nx = 2;\n  %{\n  %}\nx = 3;\n%}\n", 1),
    ("x = 1;\nreturn\nx = unknown(2);", 1),
    ("x = 1;\nfunction x = other\nx = 2;\nfunction third\nx = 3;", 1),
    ("x = 1;\nfunction inner\nx = 2;\nend\nx = x + 4;\nend", 5),
]


def x_after(text):
    return follow(f"function x = case2\n{TABLE}{text}", VOCABULARY).variables["x"]


@pytest.mark.parametrize(("text", "expected"), [(f"x = {text};", value) for text, value in EXPRESSIONS] + SCRIPTS)
def test_statements_have_matlabs_meaning(text, expected):
    np.testing.assert_allclose(x_after(text), np.atleast_2d(expected).astype(float), atol=1e-14, strict=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = loadcase('case9');", "line 3: in `x = loadcase.*'loadcase' is not known"),
        ("\n\nfor k = 1:2\nend", "line 5: .*`for` is not followed"),
        ("disp(eval('x = 1'))", "'eval' is not known"),
        ("!rm x", "line 3"),
        ("x = [1 2 ...\n 3; 4\n 5 6 7];", "line 4: .*row 2 of x has 1 columns"),
        ("x = [1 2\n 3 kW];", "line 4: .*row 2 of x holds 'kW'"),
        ("x = a * a;", "matrix algebra"),
        ("x = 1 / a;", "matrix algebra"),
        ("x = a(3, 1);", "beyond the 2 rows"),
        ("x = a(1.5, 1);", "no whole number"),
        ("a(1, :) = [1 2];", "differ in size"),
        ("a(1, 2) = [];", "only whole rows"),
        ("x = 2i;", "not expected"),
        ("clear all; x = a;", "'a' is not known"),
        ("if 1\nx = 1;", "no `end`"),
        ("end\nx = 1;", "line 4: .*follows the end"),
        ("%{\nx = 1;", "line 3: the block comment"),
        ("x = sqrt(4);\nfunction y = sqrt(v)\ny = v;", "sqrt gets a meaning"),
        ("s.bus = [1 'a'];", "a number or a matrix is needed"),
    ],
)
def test_anything_else_is_refused_by_its_line(text, cause):
    with pytest.raises(ppd.InputError, match=cause):
        x_after(text)


@pytest.mark.parametrize(
    "text",
    [
        "x = 1:1e12;",
        "x = zeros(1e6, 1e6);",
        "x = (1:1e5)' + (1:1e5);",
        "a(1e7, 1e7) = 1;",
        "x = ones(1, 1e5); x = a(x, x);",
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "x = " + "-" * 5000 + "1",
    ],
    ids=range(7),
)
def test_a_short_file_cannot_take_all_memory(text):
    with pytest.raises(ppd.InputError, match="computes over|nested too deeply"):
        x_after(text)


def _formulas():
    """(MATLAB text, Python text) of the same arithmetic."""

    def joined(left, operator, right):
        return f"({left[0]}{operator}{right[0]})", f"({left[1]}{operator.replace('.', '')}{right[1]})"

    def signed(inner):
        return f"-{inner[0]}", f"-{inner[1]}"

    numbers = st.floats(0.5, 1e3).map(lambda value: (repr(value), repr(value)))
    operators = st.sampled_from([" + ", " - ", "*", " .* ", "+"])
    return st.recursive(numbers, lambda inner: st.builds(joined, inner, operators, inner) | inner.map(signed))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(_formulas(), min_size=1, max_size=4), st.sampled_from([" ", ", ", "\t", " ...\n "]))
def test_formulas_in_a_row_equal_pythons(formulas, separator):
    row = x_after(f"x = [{separator.join(matlab for matlab, _ in formulas)}];")
    assert row.tolist() == [[eval(python) for _, python in formulas]]
