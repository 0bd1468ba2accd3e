import ast
import itertools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import InputError, Nested
from tests.support import reference

pytestmark = pytest.mark.usefixtures("float64")
KEY = jax.random.key(0)


def points_of(rows):
    return np.array([point.split() for point in rows.point], float)


def assert_matches(copula, rows):
    u = points_of(rows)
    # XLA takes numbers below 2e-308 for zero.
    np.testing.assert_allclose(copula.cdf(u), rows.cdf, rtol=1e-8, atol=3e-308)
    np.testing.assert_allclose(copula.logpdf(u), rows.logpdf, rtol=1e-11, atol=1e-8)


def nest(family, tree):
    theta, *children = tree
    return Nested(family(theta), [nest(family, x) if isinstance(x, tuple) else x for x in children])


VALUES = reference("dimension_values", dtype={"parameters": str})
VALUES["dim"] = [len(point.split()) for point in VALUES.point]


@pytest.mark.parametrize("family", VALUES.family.unique())
def test_reference_values(family):
    for (values, dim), rows in VALUES[VALUES.family == family].groupby(["parameters", "dim"]):
        copula = getattr(jaxcop, family)(*map(float, values.split()), dim=int(dim))
        assert_matches(copula, rows)
        if rows.kendall_cdf_at_first.notna().all():
            found = copula.kendall_cdf(points_of(rows)[:, 0])
            np.testing.assert_allclose(found, rows.kendall_cdf_at_first, rtol=1e-8)


def test_reference_values_of_nests():
    for (family, tree), rows in reference("nested_values").groupby(["family", "tree"]):
        assert_matches(nest(getattr(jaxcop, family), ast.literal_eval(tree)), rows)


@pytest.mark.parametrize(
    ("family", "generator", "low", "theta"),
    [
        (jaxcop.Gumbel, lambda t, theta: (-jnp.log(t)) ** theta, 1, 1.05),
        (jaxcop.Joe, lambda t, theta: -jnp.log(-jnp.expm1(theta * jnp.log1p(-t))), 1, 1.05),
        (jaxcop.AMH, lambda t, theta: jnp.log((1 - theta * (1 - t)) / t), 0, 0.3),
    ],
)
def test_a_generator_alone_keeps_its_digits_in_100_dimensions(family, generator, low, theta):
    class Own(jaxcop.Archimedean):
        parameters: ClassVar = {"theta": jaxcop.Range(low, low + 0.9)}

        def generator(self, t):
            return generator(t, self.theta)

    u = np.random.default_rng(0).random((3, 100)) ** np.array([[1], [0.01], [4]])
    np.testing.assert_allclose(
        Own(theta, dim=100).logpdf(u), family(theta, dim=100).logpdf(u), rtol=0, atol=1e-8
    )


def test_a_formula_that_cannot_see_a_tiny_level_gives_nan_and_not_a_wrong_number():
    class Rough(jaxcop.Archimedean):
        parameters: ClassVar = {"theta": jaxcop.Range(1, 2)}

        def generator(self, t):
            return -jnp.log1p(-((1 - t) ** self.theta))

    u = np.array([[0.7] * 10, [0.001] * 10])
    found = Rough(1.5, dim=10).logpdf(u)
    np.testing.assert_allclose(found, [jaxcop.Joe(1.5, dim=10).logpdf(u[0]), np.nan])


@pytest.mark.parametrize("family", [jaxcop.Frank, jaxcop.Joe, jaxcop.Gumbel])
def test_a_large_nest_of_equal_thetas_is_the_flat_copula(family):
    u = np.random.default_rng(0).random((2, 60))
    nested = nest(family, (1.3, *range(10), (1.3, *range(10, 40)), (1.3, *range(40, 60))))
    np.testing.assert_allclose(nested.logpdf(u), family(1.3, dim=60).logpdf(u), atol=1e-9)


@pytest.mark.parametrize(
    "copula",
    [
        jaxcop.Clayton(-0.3, dim=4),
        jaxcop.Gumbel(1.02, dim=40),
        jaxcop.Clayton(60.0, dim=100),
        jaxcop.Joe(3.0, dim=4).rotated(180),
        nest(jaxcop.Clayton, (0.1, 2, (2.0, 3, 1, (30.0, 0, 4)))),
        jaxcop.Student(0.999, 3.0, dim=100),
    ],
    ids=repr,
)
def test_samples_have_uniform_margins_and_the_right_taus(copula):
    sample, size = np.asarray(copula.sample(KEY, 3000)), min(copula.dim, 6)
    assert stats.kstest(sample, "uniform", axis=0).pvalue.min() > 0.002 / copula.dim
    taus = np.broadcast_to(copula.tau, (copula.dim, copula.dim))
    for i, j in itertools.combinations(range(-size, 0), 2):
        error = stats.kendalltau(sample[:, i], sample[:, j]).statistic - taus[i, j]
        assert abs(error) < 0.045 * (1 - taus[i, j] ** 2)
    independent = np.asarray(copula.rosenblatt(sample[:100]))
    assert stats.kstest(independent[:, 1:].ravel(), "uniform").pvalue > 1e-3
    np.testing.assert_allclose(copula.inverse_rosenblatt(independent[:2]), sample[:2], atol=1e-8)


@pytest.mark.parametrize(
    ("make", "theta"),
    [
        (lambda x: jaxcop.Gumbel(x, dim=4), 1.0),
        (lambda x: jaxcop.Frank(x, dim=4), 0.0),
        (lambda x: jaxcop.nelsen.Nelsen12(x, dim=4), 2.0),
        (lambda x: Nested(jaxcop.Joe(1.5), [0, 3, Nested(jaxcop.Joe(x), [1, 2])]), 1.5),
    ],
    ids=["gumbel", "frank", "by-formula", "nested"],
)
def test_gradients_are_right_on_the_bound_of_the_range_too(make, theta):
    u = np.array([0.3, 0.8, 0.6, 0.45])
    total = jax.jit(jax.value_and_grad(lambda x: make(x).logpdf(u) + make(x).cdf(u)))
    (value, slope), ahead = total(theta), total(theta + 1e-7)[0]
    assert slope == pytest.approx(float(ahead - value) / 1e-7, rel=1e-5)


def test_the_kendall_function_its_slope_and_its_inverse_agree():
    copula, t = jaxcop.BB1(0.5, 1.5, dim=6), np.array([1e-9, 0.02, 0.7])
    slopes = (copula.kendall_cdf(t * (1 + 1e-6)) - copula.kendall_cdf(t * (1 - 1e-6))) / (2e-6 * t)
    np.testing.assert_allclose(copula.kendall_pdf(t), slopes, rtol=1e-6)
    np.testing.assert_allclose(copula.kendall_quantile(copula.kendall_cdf(t)), t, rtol=1e-9)


def test_a_variable_at_one_drops_out_and_batches_broadcast():
    batch = jaxcop.Gumbel([1.5, 3.0], dim=3)
    np.testing.assert_allclose(batch.cdf([0.3, 1, 0.6]), jaxcop.Gumbel([1.5, 3.0]).cdf([0.3, 0.6]))
    survival = jaxcop.Gumbel(3.0, dim=3).rotated(180).cdf([0.3, 1, 0.6])
    assert survival == pytest.approx(float(jaxcop.Gumbel(3.0).rotated(180).cdf([0.3, 0.6])))
    assert batch.cdf([0.3, 0, 0.6]).tolist() == [0, 0]


def test_a_bezier_copula_that_is_claytons_is_so_in_any_dimension():
    u = np.linspace(0.2, 0.9, 7)
    found = jaxcop.Bezier([0, 1, 1], dim=7).logpdf(u)
    assert found == pytest.approx(float(jaxcop.Clayton(1.0, dim=7).logpdf(u)), rel=1e-9)


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda: jaxcop.Clayton(-0.3, dim=5), r"\[-0.25, inf\).*range in 5 dimensions"),
        (lambda: jaxcop.Frank(-1.0, dim=3), "range in 3 dimensions"),
        (lambda: jaxcop.Cotangent(1.0, dim=4), "alternating sign up to order 4"),
        (lambda: jaxcop.nelsen.Nelsen2(2.0, dim=3), "No Nelsen2 is a copula in 3 dimensions"),
        (lambda: jaxcop.Bezier([0, 1, 1, 1], dim=4), "no copula in 4 dimensions"),
        (lambda: jaxcop.Gumbel(2.0, dim=101), "between 2 and 100"),
        (lambda: jaxcop.Gumbel(2.0, dim=3).rotated(90), "only rotation is 180"),
        (lambda: jaxcop.Gumbel(2.0, dim=3).cdf([0.5, 0.5]), r"shape \(\.\.\., 3\)"),
        (lambda: nest(jaxcop.Gumbel, (3.0, 0, (2.0, 1, 2))), "at least as dependent as its parent"),
        (lambda: nest(jaxcop.Gumbel, (2.0, 0, (3.0, 0, 1))), "repeats one"),
        (lambda: nest(jaxcop.Gumbel, (2.0, 0, (3.0, 1, 5))).cdf([0.5] * 3), "columns 0 to d - 1"),
        (lambda: nest(jaxcop.Gumbel, (2.0, 0, (3.0, 1, 2))).kendall_cdf(0.5), "neither nested"),
        (lambda: Nested(jaxcop.Joe(2), [0, Nested(jaxcop.Gumbel(3), [1, 2])]), "one family"),
        (lambda: Nested(jaxcop.BB1(1, 2), [0, 1]), "can be nested"),
    ],
)
def test_what_is_no_copula_is_refused_with_the_reason(attempt, reason):
    with pytest.raises(InputError, match=reason):
        attempt()
