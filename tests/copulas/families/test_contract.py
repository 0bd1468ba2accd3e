"""What every family must satisfy. Arrays have one length, so that each method compiles once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.numerics.unit import Unit
from tests.support import build, reference

pytestmark = pytest.mark.usefixtures("float64")

VALUES, TAUS = reference("copula_values"), reference("copula_tau")
LENGTH = 100
ORDINARY = {
    "Clayton": [[2], [-0.3], [0]],
    "Gumbel": [[2], [1]],
    "Frank": [[5], [-2.5], [0]],
    "Joe": [[2], [1]],
    "AMH": [[0.5], [0], [-1], [1]],
    "Cotangent": [[1.95]],
    "ScaledCotangent": [[3, 1.2]],
    "Coth": [[2]],
    "Csch": [[1.5]],
    "BB1": [[0.5, 1.5]],
    "BB6": [[1.5, 1.5], [1, 1]],
    "BB7": [[1.5, 0.8]],
    "BB8": [[3, 0.7]],
    "Bezier": [[0, 0.4, 0.43, 0.8531, 0.9169, 1]],
}


def members(family):
    for text, tau in TAUS[TAUS.family == family][["parameters", "tau"]].values:
        yield text, build(family, [float(value) for value in text.split()]), tau


def filled(values):
    return np.resize(values, (LENGTH, *np.shape(values)[1:]))


def assert_close(found, expected, tolerance):
    """Relative to max(1, |value|)."""
    scale = np.maximum(1, np.abs(np.where(np.isfinite(expected), expected, 1)))
    np.testing.assert_allclose(found / scale, expected / scale, rtol=0, atol=tolerance)


@jax.jit
def scores(copula, points):
    return jax.vmap(jax.grad(lambda c, u: c.logpdf(u)), (None, 0))(copula, points).params


@pytest.mark.parametrize("family", ORDINARY)
class TestEveryFamily:
    def test_reference_values(self, family):
        for text, copula, tau in members(family):
            rows = VALUES[(VALUES.family == family) & (VALUES.parameters == text)]
            points = filled(rows[["u", "v"]].values)
            np.testing.assert_allclose(copula.cdf(points), filled(rows.cdf), rtol=1e-9)
            assert_close(copula.logpdf(points), filled(rows.logpdf), 1e-8)
            assert_close(copula.conditional_cdf(points), filled(rows.conditional_cdf), 1e-9)
            assert_close(copula.kendall_cdf(points[:, 0]), filled(rows.kendall_cdf_at_u), 1e-9)
            assert abs(copula.tau - tau) < 1e-8
            expected = filled(rows.dlogpdf_dtheta)
            if (given := ~np.isnan(expected)).any():
                assert_close(scores(copula, points)[given, 0], expected[given], 1e-6)
            if len(copula.params) == 1:
                assert abs(type(copula).from_tau(tau).tau - tau) < 1e-9

    def test_edges_and_corners(self, family):
        square = filled([(u, v) for u in (0, 0.5, 1) for v in (0, 0.5, 1)])
        edge = (square != 0.5).any(axis=1)
        for _, copula, _ in members(family):
            np.testing.assert_array_equal(copula.cdf(square)[edge], square.prod(axis=1)[edge])
            assert not np.isnan(copula.pdf(square)).any()
            conditional = copula.conditional_cdf(square)
            assert ((conditional >= 0) & (conditional <= 1)).all()
            np.testing.assert_array_equal(copula.kendall_cdf(filled([0.0, 1.0])), filled([0, 1]))

    def test_every_rectangle_has_mass(self, family):
        low, high = np.sort(np.random.default_rng(1).random((2, LENGTH, 2)), axis=0)
        mixed = np.column_stack([low[:, 0], high[:, 1]]), np.column_stack([high[:, 0], low[:, 1]])
        for _, copula, _ in members(family):
            value = copula.cdf(low)
            assert (copula.cdf(high) + value - sum(map(copula.cdf, mixed)) > -1e-12).all()
            assert (value >= low.sum(axis=1) - 1 - 1e-12).all()
            np.testing.assert_allclose(value, copula.cdf(low[:, ::-1]), rtol=1e-12)

    def test_samples_have_uniform_margins_and_the_right_levels(self, family):
        for _, copula, tau in members(family):
            if family == "Bezier" and copula.degree != 5:
                continue
            sample = np.asarray(copula.sample(jax.random.key(0), 4000))
            levels = [
                copula.kendall_cdf(copula.cdf(part)) for part in sample.reshape(-1, LENGTH, 2)
            ]
            # Near the lower Frechet bound, levels fall below what a cdf can resolve.
            uniforms = [*sample.T, np.ravel(levels)][: 3 if tau > -0.8 else 2]
            assert min(stats.kstest(values, "uniform").pvalue for values in uniforms) > 1e-4
            assert (
                abs(stats.kendalltau(*sample.T).statistic - tau) < 0.04 * np.sqrt(1 - tau**2) + 1e-4
            )

    def test_closed_forms_match_the_derived_path(self, family):
        u, v = map(Unit.inside, jnp.array(np.random.default_rng(2).uniform(0.2, 0.95, (2, 8))))

        @jax.jit
        def pairs(c):
            """Each override beside the base class's version, and each inverse beside its input."""
            names = "_log_slope", "_log_bend", "_kendall_gap", "_kendall_pdf"
            found = [(getattr(c, name)(u), getattr(Archimedean, name)(c, u)) for name in names]
            found += [(c._tau(), Archimedean._tau(c)), (c._inverse(c._log_phi(u)).value, u.value)]
            if type(c)._log_density is not Archimedean._log_density:
                found += [(c._logpdf(u, v), Archimedean._log_density(c, (u, v)))]
                found += [(c._cdf(u, v), Archimedean._cdf(c, u, v))]
            near_ends = Unit.from_logit(jnp.array([-200.0, 200.0]))
            at_zero, at_one = c._kendall_gap(near_ends) / np.exp(-200)
            tails = [(c._lambda_lower(), 2**-at_zero), (c._lambda_upper(), 2 - 2**at_one)]
            return found + tails, c._kendall_quantile(u).value, c._conditional_quantile(u, v).value

        for values in ORDINARY[family]:
            copula = build(family, values)
            found, level, quantile = pairs(copula)
            for closed, derived in found:
                np.testing.assert_allclose(closed, derived, atol=1e-9)
            np.testing.assert_allclose(
                copula.kendall_cdf(filled(level)), filled(u.value), atol=1e-10
            )
            points = filled(np.column_stack([u.value, quantile]))
            np.testing.assert_allclose(copula.conditional_cdf(points), filled(v.value), atol=1e-9)

    def test_gradients_match_differences(self, family):
        points = np.random.default_rng(3).uniform(0.2, 0.95, (3, 2))

        def outputs(params):
            c = type(copula)._unchecked(params)
            values = c.cdf(points), c.kendall_cdf(points[:, 0]), c.sample(jax.random.key(1), 3)
            return jnp.hstack([*map(jnp.ravel, values), c.tau, c.lambda_lower, c.lambda_upper])

        weights = np.random.default_rng(4).normal(size=15)
        evaluate = jax.jit(jax.value_and_grad(lambda params: outputs(params) @ weights))
        for values in ORDINARY[family][:3]:
            copula = build(family, values)
            gradient = evaluate(copula.params)[1]
            for k in range(1, 5) if family == "Bezier" else range(len(values)):
                # One-sided, since independence is the end of several ranges.
                ahead = [
                    evaluate(copula.params + j * 1e-5 * np.eye(len(values))[k])[0] for j in range(3)
                ]
                assert abs(gradient[k] - np.dot([-1.5, 2, -0.5], ahead) / 1e-5) < 1e-6


@pytest.mark.parametrize("family", [jaxcop.Gumbel, jaxcop.Joe])
def test_a_fixed_number_of_steps_inverts_the_conditional_cdf_everywhere(family):
    logits = np.append([-600, -200, -80], np.linspace(-30, 8, 77))
    points = 1 / (1 + np.exp(-np.stack(np.meshgrid(logits[2:], logits[1:]), -1)))
    copulas = family(np.array([1, 1 + 1e-9, 1.001, 1.3, 2, 5, 50])[:, None, None])
    v = copulas.conditional_quantile(points)
    back = copulas.conditional_cdf(np.stack(np.broadcast_arrays(points[..., 0], v), -1))
    np.testing.assert_allclose(back / points[..., 1], 1, rtol=1e-9)
