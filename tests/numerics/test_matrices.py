import re

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop.numerics.matrices import positive_solver

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize("size", [1, 2, 19])
def test_the_solver_inverts_a_positive_matrix(size):
    root, x = np.split(np.random.default_rng(size).normal(size=(size + 1, size)), [size])
    matrix = root @ root.T + 1e-3 * np.eye(size)
    found = positive_solver(jax.numpy.asarray(matrix))(matrix @ x[0])
    np.testing.assert_allclose(found, x[0], atol=1e-9)


@pytest.mark.parametrize(
    ("family", "method"), [("bezier", "cvm"), ("bezier", "mpl"), ("student", "itau")]
)
def test_lapack_never_gets_a_batch(family, method):
    """Two threads that each give it one can wait for each other for ever."""
    program = jax.jit(jax.vmap(jaxcop.Estimator(family, method))).lower(
        np.zeros((4, 30, 3 if method == "itau" else 2))
    )
    calls = [line for line in program.as_text().splitlines() if "@lapack" in line]
    batch_dims = [re.search(r'num_batch_dims = "(\d)"', call)[1] for call in calls]
    assert batch_dims == (["0"] if method == "itau" else [])
