"""The interpreter of case files: MATLAB's meaning, or an error with its line."""

import math

import pytest
from hypothesis import given, settings, strategies

from mgcompile.errors import InputError
from mgcompile.importers.matpower.matlab import interpret

START = "a = [1 2 3; 4 5 6];\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, 3 +4]", [[-1, 3, 4]]),
        ("[(1 -2) 3]", [[-1, 3]]),
        ("[12/sqrt(4) 50/2 1./4 .5e1]", [[6, 25, 0.25, 5]]),
        ("[a (1:2)']", [[1, 2, 3, 1], [4, 5, 6, 2]]),
        ("-2^2 + 2^-1 + 2^3^2", [[60.5]]),
        ("8 / 2 / 2 - 1 - 1", [[0]]),
        ("[1 2 ... the rest is ignored\n 3 % so is this\n 4, 5, 6;]", [[1, 2, 3], [4, 5, 6]]),
        ("[1\n%{\n2\n%}\n3]", [[1], [3]]),
        ("1:2:6", [[1, 3, 5]]),
        ("1:1+2", [[1, 2, 3]]),
        ("a(end, end - 1)", [[5]]),
        ("a(a(:, 1) > 2, [3 1])", [[6, 4]]),
        ("a .* [10; 100]", [[10, 20, 30], [400, 500, 600]]),
        ("ones(size(a, 1), 1) * sin(acos(0))", [[1], [1]]),
        ("[Inf -Inf]", [[math.inf, -math.inf]]),
        ("a; mpc.x(:, 2) = 0", [[1, 0, 3], [4, 0, 6]]),
        ("a; mpc.x(end + 1, :) = [7; 8; 9]", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("a; mpc.x(1, :) = []", [[4, 5, 6]]),
        ("a; a(1, 1) = 9", [[1, 2, 3], [4, 5, 6]]),
        ("[5 6 7]; mpc.x(end) = mpc.x(1)", [[5, 6, 5]]),
        ("0; [p, q, ~, s, t, u, v] = idx_bus; mpc.x = [q s t v]", [[2, 4, 1, 3]]),
        ("0; define_constants; mpc.x = [PF ANGMIN PC1 MU_PMAX NCOST]", [[14, 12, 11, 22, 4]]),
    ],
)
def test_gives_matlabs_value(text, expected):
    assert interpret(f"{START}mpc.x = {text};", "f.m").fields["x"].tolist() == expected


def test_reads_texts_and_both_function_headers():
    fields = interpret("function s = f()\ns.names = {'50% a'; 'b'};\nreturn;\nend", "f.m").fields
    assert fields == {"names": [["50% a"], ["b"]]}
    fields = interpret("function [base, b] = f\nbase = 100; b = [1 2];", "f.m").fields
    assert {name: value.tolist() for name, value in fields.items()} == {"baseMVA": [[100]], "bus": [[1, 2]]}


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("system('ls')", "only assignments"),
        ("if a(1, 1) > 0", "only assignments"),
        ("for k = 1:3", "only assignments"),
        ("mpc = scale_load(2, a)", "scale_load is neither defined"),
        ("b = a(:, PD)", "PD is neither defined"),
        ("b = a(3, 1)", "only 2 rows"),
        ("b = a(0, 1)", "whole number"),
        ("b = a(4)", "row and a column"),
        ("b = a * a'", "between matrices"),
        ("b = a + [1 2]", "differ in size"),
        ("a(:, 1) = [1 2 3]", "differ in size"),
        ("b = [1 2; 3,5 4]", "3 numbers and the first has 2"),
        ("b = [1.2.3]", "unexpected '.3'"),
        ("b = [1 2i]", "unexpected 'i'"),
        ("b = [1 2", "end of file"),
        ("b = 1:1e12", "at most"),
        ("b = zeros(1e6, 1e6)", "at most"),
        ("b = " + "(" * 2000, "nested too deeply"),
        ("return; b = 1", "unexpected 'b'"),
    ],
    ids=lambda value: value[:24],
)
def test_refuses_what_it_cannot_interpret(statement, reason):
    with pytest.raises(InputError, match=reason) as caught:
        interpret(START + statement, "f.m")
    assert (caught.value.faults[0].file, caught.value.faults[0].row) == ("f.m", 2)


WORDS = [*"ab10=+-*/^:,;()[]{}'~ \n", "Inf", "NaN", "end", "'t'", "zeros", "size", "sqrt", "==", ".*"]


@settings(max_examples=300)
@given(
    strategies.sampled_from(["b = ", "a(", "b = a(", "b = [", ""]),
    strategies.lists(strategies.sampled_from(WORDS)),
)
def test_any_text_gives_fields_or_an_input_error(start, words):
    try:
        assert interpret(f"{START}mpc.kept = 1;\n{start}{''.join(words)}", "f.m").fields.keys() == {"kept"}
    except InputError as error:
        assert error.faults[0].row >= 3
