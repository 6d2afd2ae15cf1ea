"""Properties of the parsers, and seeded damage that must end in a network or a message."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_cases import CASE, damaged, written

from hierarchy.errors import InputError
from hierarchy.grid.powerflow import at_set_points, power_flow
from hierarchy.grid.readers import read_network
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.matlab import read_variables

SCRIPT = CASE + (
    "mpc.dcline = [7 42 1 50 0 0 0 1 1 5 120 -9 9 -40 40 1 0.02];\ndefine_constants;\n"
    "k = find(mpc.bus(:, PD) > 0 & ~isinf(mpc.bus(:, QD)));\n"
    "if size(k, 1) > 1\n mpc.bus(k, [PD QD]) = mpc.bus(k, 3:4) .* 2 / sqrt(4);\nelse\n"
    " x = k';\nend\n"
    "y = repmat(sum(ones(2, 1) * [1 2], 2), 1, length(k)); y = max(y, [], 1); y(2) = 0;\n"
    "mpc.gen(end, 11:16) = [0 80 -50 50 -20 20]; mpc.names = {'a', 'b'};\n"
)


def value_of(text):
    return read_variables(f"x = {text}", Findings("test"))[0]["x"]


@pytest.mark.filterwarnings("error")
def test_a_damaged_case_gives_a_network_or_a_message(tmp_path):
    loaded = 0
    for seed in range(400):
        with contextlib.suppress(InputError):
            network = read_network(written(tmp_path, damaged(SCRIPT, seed)))
            loaded += 1
            assert np.isfinite([network.buses.load_mw, network.buses.v_set_pu]).all()
            power_flow(at_set_points(network))
    assert 20 < loaded < 300


@pytest.mark.parametrize("piece", ["(", "[", "{", "-", "'", "1 ", "if 1,", "a.", "%{\n", "...\n"])
def test_a_long_run_of_one_piece_is_refused_without_recursion(tmp_path, piece):
    with pytest.raises(InputError):
        read_network(written(tmp_path, "x = " + piece * 5000))


@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(allow_nan=False), min_size=width, max_size=width), min_size=1
        )
    ),
    st.sampled_from([" ", ",", ", ", "\t", " ...\n "]),
    st.sampled_from([";", "\n", ";\n", "; % note\n", "\n\n"]),
)
def test_a_matrix_comes_back_as_written(rows, gap, row_end):
    text = row_end.join(gap.join(map(repr, row)) for row in rows)
    assert value_of(f"[{text}]").tolist() == rows


def combined(parts):
    (a, x), (b, y), (c, z) = parts
    return st.sampled_from(
        [
            (f"({a} - {b} - {c})", x - y - z),
            (f"({a}+{b}*{c})", x + y * z),
            (f"({a}/4*{b})", x / 4 * y),
            (f"(-{a}^2)", -(x**2)),
        ]
    )


# Pairs of MATLAB text and its value.
sums = st.recursive(
    st.integers(1, 9).map(lambda number: (str(number), float(number))),
    lambda part: st.tuples(part, part, part).flatmap(combined),
    max_leaves=9,
)


@given(sums)
def test_arithmetic_has_matlabs_precedence(pair):
    text, value = pair
    assert value_of(f"[1 {text} -2]")[0] == pytest.approx([1, value, -2])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("ones(2, 1) * [2 0 3]", [[2, 0, 3], [2, 0, 3]]),
        ("[1 2] * [1 2; 3 4]'", [[5, 11]]),
        ("repmat([1 2], 2, 1)", [[1, 2], [1, 2]]),
        ("repmat([1; 2], [1 2])", [[1, 1], [2, 2]]),
        ("[length(ones(2, 5)) numel(ones(2, 5)) length([]) isempty([])]", [[5, 10, 0, 1]]),
        ("[sum([1 2; 3 4]) sum([1 2 3]) sum([]) mean([1; 2])]", [[4, 6, 6, 0, 1.5]]),
        ("[sum([1 2; 3 4], 2) max([1 2; 3 NaN], [], 2) min([1; 5], 2)]", [[3, 2, 1], [7, 3, 2]]),
        ("[zeros(size([1 2])) ones(1) Inf(1, 1) size(eye(3))]", [[0, 0, 1, np.inf, 3, 3]]),
        ("[round([0.5 -2.5 1.4]) any([0 1]) all([0 1])]", [[1, -3, 1, 1, 0]]),
        ("[1 2 3]; x(2) = 9; x(5) = 7; x(1) = []", [[9, 3, 0, 7]]),
        ("[1; 2]; x(3) = 3", [[1], [2], [3]]),
        ("0; [m, n] = size(ones(2, 3)); x = [m n]", [[2, 3]]),
    ],
)
def test_functions_and_products_are_matlabs(text, value):
    assert value_of(text).tolist() == value
