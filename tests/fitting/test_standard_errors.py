import jax
import numpy as np
import pytest

import jaxcop
from tests.support import dominated, draw, normal_pairs, pseudo

DATA = normal_pairs(0.45, 120)


def test_the_likelihood_formula():
    fitted, u = jaxcop.fit(DATA, "bb1", errors="model"), pseudo(DATA)
    with jax.enable_x64(True):
        by_copula, by_point = jax.vmap(jax.grad(lambda c, u: c.logpdf(u), (0, 1)), (None, 0))(
            fitted.copula, u
        )
    s, g = np.asarray(by_copula.params), np.asarray(by_point)
    a = np.einsum("kp,kj,ikj->ip", s, g, (u > u[:, None]) - u) / 120
    influence = (s - a) @ np.linalg.inv(s.T @ s / 120)
    np.testing.assert_allclose(fitted.stderr, influence.std(axis=0) / np.sqrt(120), rtol=1e-5)


def test_the_tau_formula():
    fitted = jaxcop.fit(DATA, "gumbel", "itau")
    spread = np.std(2 * dominated(DATA, np.less_equal).mean(axis=1) - pseudo(DATA).sum(axis=1))
    assert fitted.stderr[0] == pytest.approx(
        4 * spread * fitted.params[0] ** 2 / np.sqrt(120), rel=1e-7
    )


@pytest.mark.parametrize("method", ["mpl", "itau", "irho"])
def test_intervals_cover_and_errors_match_the_spread(method):
    fits = jaxcop.fit(draw(jaxcop.Gumbel(2), 512, 250), "gumbel", method)
    assert fits.stderr.mean() == pytest.approx(fits.params.std(), rel=0.1)
    low, high = fits.intervals()["tau"].T
    assert 0.91 < np.mean((low < 0.5) & (high > 0.5)) < 0.98


def test_other_methods_use_the_bootstrap():
    fits = jaxcop.fit(draw(jaxcop.Gumbel(2), 128, 120), "gumbel", "cvm")
    assert fits.stderr.mean() == pytest.approx(fits.params.std(), rel=0.25)
    low, high = fits[0].intervals(replicates=200)["theta"]
    assert high - low == pytest.approx(3.92 * fits.stderr[0, 0], rel=0.25)
