"""Errors that hold when the family is wrong, and when covariates are awkward."""

import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop.display.summary import to_its_error
from tests.support import draw, normal_pairs, pseudo, reference


def contaminated(count, rows, dim=2):
    parts = [jaxcop.Gaussian(0.9, dim=dim), jaxcop.Independence(dim=dim)]
    first, second = (draw(part, count, rows, seed=k) for k, part in enumerate(parts))
    return np.where(np.random.default_rng(0).random((count, rows, 1)) < 0.15, second, first)


def test_the_sandwich_is_chen_and_fans():
    u = pseudo(contaminated(1, 300)[0])
    fit = jaxcop.fit(u, "gaussian")
    (r,), (x, y) = fit.params, stats.norm.ppf(u).T

    def score(r):
        return (r * (1 - r * r) + (1 + r * r) * x * y - r * (x * x + y * y)) / (1 - r * r) ** 2

    total = score(r)
    for own, other, ranks in (x, y, u[:, 0]), (y, x, u[:, 1]):
        slope = ((1 + r * r) * other - 2 * r * own) / (1 - r * r) ** 2 / stats.norm.pdf(own)
        total += (ranks > ranks[:, None]) @ slope / len(u)
    information = -(score(r + 1e-6) - score(r - 1e-6)).mean() / 2e-6
    assert fit.stderr[0] == pytest.approx(total.std() / information / len(u) ** 0.5, rel=1e-5)


@pytest.mark.heavy
@pytest.mark.parametrize("case", ["mpl", "interval", "pairwise", "covariates", "matrix"])
def test_a_wrong_familys_intervals_cover_its_mean(case):
    rows = contaminated(400, 500, {"pairwise": 3, "matrix": 5}.get(case, 2))
    rows = np.ceil(rows * 12) if case in ("interval", "pairwise") else rows
    options = {"covariates": np.arange(500) % 2} if case == "covariates" else {}
    fit = jaxcop.fit(rows, "gaussian", **options)
    assert (abs(fit.params - fit.params.mean(0)) < 1.96 * fit.stderr).mean() > 0.92


@pytest.mark.parametrize("covariates", [None, np.arange(500) % 2], ids=["plain", "covariates"])
def test_a_df_without_a_limit_keeps_its_error(covariates):
    """Evenly spread rows have light tails. The error of 1/df is about 1/sqrt(n) all the same."""
    rows = np.random.default_rng(0).random((500, 2)) @ [[1, 0.4], [0, 1]]
    with pytest.warns(jaxcop.JaxcopWarning, match="bound"):
        fit = jaxcop.fit(rows, "student", covariates=covariates)
    assert fit.params[-1] == 1e5
    assert 0.5 < 500**0.5 * fit.stderr[-1] / 1e10 < 3
    assert to_its_error(fit.params[-1], fit.stderr[-1])[0] == "100,000"


def test_the_choice_of_errors_is_saved(tmp_path):
    rows = contaminated(1, 300)[0]
    fit = jaxcop.fit(rows, "gaussian", errors="model")
    jaxcop.save(fit, tmp_path / "fit.json")
    assert jaxcop.load(tmp_path / "fit.json").stderr == fit.stderr
    assert fit.stderr < 0.8 * jaxcop.fit(rows, "gaussian").stderr


@pytest.mark.parametrize("errors", ["robust", "model"])
@pytest.mark.parametrize(("slip", "count"), [("twon", 1), ("Hill", 2)])
def test_a_rare_level_spoils_no_other_error(slip, count, errors):
    rows, site = normal_pairs(0.4, 300), np.array(["hill", "town"] * 150)
    clean = jaxcop.fit(rows[count:], "frank", covariates={"site": site[count:]}, errors=errors)
    site[:count] = slip
    with pytest.warns(jaxcop.JaxcopWarning, match=rf"site\[{slip}\]"):
        fit = jaxcop.fit(rows, "frank", covariates={"site": site}, errors=errors)
    found = dict(zip(fit.names, fit.stderr, strict=True))
    assert np.isnan(found.pop(f"site[{slip}]"))
    np.testing.assert_allclose(list(found.values()), clean.stderr, rtol=0.02)
    assert np.isnan(fit.tau_at({"site": ["town", slip]})[1]).tolist() == [False, True]


@pytest.mark.parametrize("offset", [0, -1e6, 1e12])
@pytest.mark.parametrize("serial", [False, True])
def test_a_covariates_offset_changes_only_the_intercept(offset, serial):
    table = reference("unix-seconds")
    seconds = table.stamp - table.stamp.min()
    near, far = (
        jaxcop.fit(table[["a", "b"]], "gaussian", covariates=x.to_numpy(), serial=serial)
        for x in (seconds, table.stamp + offset)
    )
    assert far.loglik == pytest.approx(near.loglik) and round(far.loglik) == 199
    assert far.stderr[1] == pytest.approx(near.stderr[1], rel=1e-4)
    assert far.constancy_pvalue == pytest.approx(near.constancy_pvalue, rel=1e-2)
    np.testing.assert_allclose(
        far.tau_at([table.stamp.min() + offset]), near.tau_at([0]), atol=1e-4
    )


def test_an_empty_corner_diverges_at_any_correlation():
    table = reference("sparse-items")
    for columns, family in ("abcd", "gaussian"), ("ab", "gaussian"), ("ab", "frank"):
        with pytest.warns(jaxcop.JaxcopWarning):
            assert (
                jaxcop.fit(table[list(columns)], family, "pairwise").status
                == jaxcop.Status.DIVERGED
            )


@pytest.mark.parametrize("family", ["khoudraji", "bb8"])
def test_negative_dependence_is_beyond_a_familys_bound(family):
    fit = jaxcop.fit(normal_pairs(np.array([-0.1, -0.5])[:, None, None], 2, 6, 300), family)
    assert fit.at_bound.all() and "rotation by 90" in fit[1, 0].message
