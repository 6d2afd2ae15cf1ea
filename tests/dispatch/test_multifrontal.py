"""The partial factorisation against dense algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hierarchy.solvers.multifrontal import Elimination


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 130),
    density=st.sampled_from([0.0, 0.01, 0.05, 0.6]),
    kept_share=st.sampled_from([0.0, 0.2, 1.0]),
)
def test_schur_complement_solution_and_inertia(seed, size, density, kept_share):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), -1)
    matrix, signs = lower + lower.T, rng.choice([-1, 1], size)
    matrix += np.diag(signs * (1 + np.abs(matrix).sum(axis=1)))
    kept = rng.permutation(size)[: int(kept_share * size)]
    inner = np.setdiff1d(np.arange(size), kept)
    rows, columns = np.nonzero(np.tril(matrix))
    elimination = Elimination(size, rows, columns, kept)
    values = np.zeros(elimination.length)
    values[elimination.places(rows, columns)] = matrix[rows, columns]

    entries, pivots = elimination.factor(values)
    schur = np.zeros((len(kept), len(kept)))
    schur[tuple(elimination.pattern)] = schur.T[tuple(elimination.pattern)] = entries
    coupling = matrix[np.ix_(inner, kept)]
    through = coupling.T @ np.linalg.solve(matrix[np.ix_(inner, inner)], coupling)
    np.testing.assert_allclose(schur, matrix[np.ix_(kept, kept)] - through, atol=1e-10)
    np.testing.assert_array_equal(np.sign(pivots[inner]), signs[inner])

    right = rng.normal(size=size)
    reduced, partial = elimination.forward(values, right)
    solution = elimination.backward(values, partial, np.linalg.solve(schur, reduced))
    np.testing.assert_allclose(matrix @ solution, right, atol=1e-10)
