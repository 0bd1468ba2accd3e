"""Matrices with fewer parameters."""

import numpy as np
import pytest
from scipy import linalg, optimize

import jaxcop
from jaxcop import Gaussian, InputError, Student
from tests.support import draw

LOADINGS = np.array(
    [[0.8, 0], [0.5, 0.6], [0.7, -0.3], [0.2, 0.7], [-0.6, 0.4], [0.6, 0.5], [0.7, 0.1]]
)
FACTORS = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(1))


@pytest.mark.parametrize(
    ("structure", "first_row", "count"),
    [
        ("exchangeable", [1, -0.2, -0.2, -0.2], 1),
        ("ar1", (-0.6) ** np.arange(4), 1),
        ("toeplitz", [1, 0.5, 0.1, -0.3], 3),
    ],
)
def test_a_structure_is_recovered(structure, first_row, count):
    fit = jaxcop.fit(
        draw(Gaussian(linalg.toeplitz(first_row)), 500), "gaussian", structure=structure
    )
    assert type(fit.copula) is Gaussian
    np.testing.assert_allclose(fit.copula.correlation, linalg.toeplitz(fit.copula.correlation[0]))
    assert (abs(fit.params - first_row[1 : count + 1]) < 3 * fit.stderr).all()
    assert fit.aic == pytest.approx(2 * count - 2 * fit.loglik)


def test_students_ar1_maximises_its_likelihood_and_is_saved(tmp_path):
    rows = draw(Student(linalg.toeplitz(0.6 ** np.arange(4)), 4.0), 300)
    fit = jaxcop.fit(rows, "student", structure="ar1", fixed={"df": 4})
    u = np.asarray(jaxcop.pseudo_observations(rows))
    found = optimize.minimize_scalar(
        lambda r: -Student(linalg.toeplitz(r ** np.arange(4)), 4.0).logpdf(u).sum(), bounds=(0, 0.9)
    )
    assert fit.params == pytest.approx([float(found.x), 4], abs=2e-3)
    jaxcop.save(fit, tmp_path / "fit.json")
    assert jaxcop.load(tmp_path / "fit.json").copula == fit.copula


def test_factors_and_a_short_summary():
    rows = draw(Gaussian(FACTORS), 600)
    fit, whole = jaxcop.fit(rows, "gaussian", factors=2), jaxcop.fit(rows, "gaussian")
    assert (abs(fit.params - LOADINGS[np.tril_indices(7, 0, 2)]) < 3.5 * fit.stderr).all()
    assert 0 < whole.loglik - fit.loglik < 12
    assert fit.aic < whole.aic
    assert "21, all in .params" in repr(whole)
    assert len(repr(whole).splitlines()) < 14
    with pytest.raises(InputError, match="more than 7 columns have pairs"):
        jaxcop.fit(rows, "gaussian", factors=4)
    with pytest.raises(InputError, match="not to Gumbel"):
        jaxcop.fit(rows, "gumbel", structure="ar1")


def test_ordinal_items_keep_their_structure():
    rows = np.ceil(4 * draw(Gaussian(linalg.toeplitz(0.6 ** np.arange(3))), 500))
    fit, whole = jaxcop.fit(rows, "gaussian", structure="ar1"), jaxcop.fit(rows, "gaussian")
    assert fit.estimator.method == "pairwise"
    assert fit.params[0] == pytest.approx(0.6, abs=3 * fit.stderr[0])
    assert 0.6 * whole.stderr[0] < fit.stderr[0] < whole.stderr[0]
    assert np.isfinite(fit.aic)
