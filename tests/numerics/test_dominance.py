import jax.numpy as jnp
import numpy as np
import pytest

from jaxcop.numerics.sorting.dominance import count_dominance


@pytest.mark.parametrize("library", [np, jnp])
@pytest.mark.parametrize("levels", [3, 10**9])
def test_counts_in_three_columns_match_all_pairs(library, levels):
    values = np.random.default_rng(0).integers(levels, size=(3, 150))
    differences = values[:, :, None] - values[:, None]
    below = library.asarray((differences > 0).sum(-1), np.int32)
    expected = [
        rule(differences, 0).all(0).sum(-1) for rule in (np.greater, np.greater_equal, np.equal)
    ]
    np.testing.assert_array_equal(count_dominance(below, None, tied=levels == 3), expected)
