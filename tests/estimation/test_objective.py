"""The public pieces that `fit` is built from."""

import math
from fractions import Fraction
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import jaxcop
from jaxcop import BB1, Bezier, Clayton, Frank, Gaussian, Gumbel, InputError, Nested, Student
from jaxcop.empirical.cells import cells_of
from jaxcop.empirical.ranks import Ranks
from tests.support import normal_pairs

pytestmark = [
    pytest.mark.usefixtures("float64"),
    pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning"),
]
PAIRS = normal_pairs(0.4, 300)
TRIPLES = np.c_[PAIRS, PAIRS[:, 1] + normal_pairs(0, 300, seed=1)[:, 0] / 2]
FLAGS = normal_pairs(0, 300, seed=2) + 1 < PAIRS
CURVE = Bezier([0, 0.4, 0.7, 0.9, 1])
NEST = Nested(Gumbel(1.5), [0, Nested(Gumbel(2.0), [1, 2])])


@pytest.mark.parametrize(
    ("copula", "data", "method", "options"),
    [
        (Gumbel(2.0).rotated(180), PAIRS, "mpl", {}),
        (Gumbel(2.0), PAIRS, "mpl", {"weights": np.linspace(0, 1, 300)}),
        (Gumbel(2.0).rotated(180), PAIRS.round(1), "interval", {"censored": FLAGS}),
        (Gumbel(2.0).rotated(90), PAIRS * [1, -1], "cvm", {"cvm_weight": "upper"}),
        (CURVE, PAIRS, "cvm-bernstein", {"smoothing": 12, "divisor": "n"}),
        (Clayton(2.0), PAIRS, "cvm-copula", {}),
        (jaxcop.AMH(0.5), PAIRS, "itau", {}),
        (jaxcop.AMH(0.5), PAIRS, "irho", {}),
        (BB1(1.0, 2.0), PAIRS * [1, -1], "moments", {}),
        (NEST, TRIPLES, "cvm-copula", {}),
        (Gaussian(0.2, dim=3), TRIPLES, "mpl", {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_objective_is_the_one_that_fit_minimises(copula, data, method, options):
    fit, loss = (
        jaxcop.fit(data, copula, method, **options),
        jaxcop.objective(data, method, **options),
    )
    assert jax.tree.structure(fit.copula) == jax.tree.structure(copula)
    assert fit.copula.params.shape == copula.params.shape
    both = jax.tree.map(lambda *params: np.stack(params), fit.copula, copula)
    at_fit, at_start = np.asarray(loss(both))
    assert at_fit == pytest.approx(fit.objective, rel=1e-8) and at_fit < at_start


@pytest.mark.parametrize(
    ("copula", "method"), [(Frank(1.0), "mpl"), (BB1(1.0, 2.0), "mpl"), (CURVE, "cvm")], ids=str
)
def test_a_users_own_loop_reaches_the_optimum(copula, method):
    loss, optimiser = jaxcop.objective(PAIRS, method), optax.adam(0.1, eps=1e-14)

    @jax.jit
    def step(loss, z, state):
        update, state = optimiser.update(
            jax.grad(lambda z: loss(copula.with_unconstrained(z)))(z), state
        )
        return z + update, state

    z = copula.unconstrained
    state = optimiser.init(z)
    for _ in range(1500):
        z, state = step(loss, z, state)
    best = jaxcop.fit(PAIRS, copula, method).objective
    assert float(loss(copula.with_unconstrained(z))) == pytest.approx(best, rel=1e-4)


def test_objectives_of_a_batch_and_of_unusable_data():
    batch = np.stack([PAIRS, PAIRS * [1, 0]])
    losses = jax.vmap(jaxcop.objective)(batch)
    values = np.asarray(jax.vmap(lambda loss: loss(Frank(3.0)))(losses))
    assert values[0] == pytest.approx(float(jaxcop.objective(PAIRS)(Frank(3.0))))
    assert np.isnan(values[1])
    with pytest.raises(InputError, match="a copula of 2 variables"):
        jaxcop.objective(PAIRS)(NEST)
    with pytest.raises(InputError, match="Unknown option 'degree'"):
        jaxcop.objective(PAIRS, degree=3)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(
    "copula",
    [
        jaxcop.Independence(),
        Frank(-4.0),
        Clayton(-0.2, dim=4),
        jaxcop.BB8(2.0, 0.5).rotated(270),
        jaxcop.ScaledCotangent(1.0, 0.3),
        CURVE,
        Nested(jaxcop.AMH(0.2), [0, Nested(jaxcop.AMH(0.5), [1, Nested(jaxcop.AMH(0.7), [2, 3])])]),
        NEST.rotated(180),
        Student(-0.4, 3.0),
        Gaussian(0.3, dim=12),
    ],
    ids=lambda copula: repr(copula)[:20],
)
def test_every_real_vector_is_a_valid_member(copula, x64):
    with jax.enable_x64(x64):
        z = np.asarray(copula.unconstrained)
        sizes = np.repeat([0, 1, 10, 1e3, 1e30], 8)[:, None]
        far = copula.with_unconstrained(
            z + sizes * np.random.default_rng(0).normal(size=(40, len(z)))
        )
        assert jax.tree.structure(far) == jax.tree.structure(copula)
        np.testing.assert_allclose(far.params[0], copula.params, rtol=1e-12 if x64 else 3e-5)
        assert np.all(far._is_valid()) and np.isfinite(far.unconstrained).all()


def test_a_family_that_ranges_cannot_describe_stays_valid_too():
    copula = jaxcop.ScaledCotangent(3.0, 1.0, dim=4)
    beyond = copula.with_unconstrained([-3.0, 3.0])
    assert beyond._is_valid() and beyond.params[0] < 2.5


def test_a_given_copula_is_one_of_the_starts():
    """Two steps of an optimiser go nowhere, so only that start can bring them to the optimum."""
    best = jaxcop.fit(PAIRS, "frank")
    crawl = {"solver": optax.sgd(1e-9), "steps": 2}
    assert jaxcop.fit(PAIRS, best.copula, **crawl).params == pytest.approx(best.params, rel=1e-6)
    with pytest.raises(InputError, match="already has its tree, dim and degree"):
        jaxcop.fit(PAIRS, CURVE, degree=7)


@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-12), (False, 2e-4)])
def test_the_bernstein_basis_is_exact_at_degree_1000(x64, tolerance):
    t = [Fraction(k, 1024) for k in (0, 1, 300, 512, 1023, 1024)]
    exact = [
        [float(math.comb(1000, k) * x**k * (1 - x) ** (1000 - k)) for k in range(1001)] for x in t
    ]
    with jax.enable_x64(x64):
        found = jaxcop.bernstein_basis(np.array(t, float), 1000)
    np.testing.assert_allclose(found, exact, rtol=tolerance, atol=1e-60 if x64 else 1e-30)


def test_the_bernstein_basis_has_its_derivatives_at_the_ends():
    def cubic(t):
        return jaxcop.bernstein_basis(t, 3)

    ends = jnp.array([0.0, 1.0])
    slopes, bends = jax.vmap(jax.jacrev(cubic))(ends), jax.vmap(jax.hessian(cubic))(ends)
    np.testing.assert_allclose(slopes, [[-3, 3, 0, 0], [0, 0, -3, 3]], atol=1e-14)
    np.testing.assert_allclose(bends, [[6, -12, 6, 0], [0, 6, -12, 6]], atol=1e-14)
    np.testing.assert_allclose(cubic(2.0), [-1, 6, -12, 8])
    assert jaxcop.bernstein_basis(np.zeros((2, 5)), 0).tolist() == [[[1]] * 5] * 2


class _Lopsided(jaxcop.Copula):
    parameters: ClassVar = {"theta": jaxcop.Range(-1, 1)}

    def cdf(self, points):
        u, v = points[..., 0], points[..., 1]
        return u * v + self.theta * u * (1 - u) * v * v * (1 - v)


@pytest.mark.parametrize("rotation", [0, 90])
def test_nothing_assumes_that_a_copula_is_symmetric(rotation):
    copula = _Lopsided(0.9).rotated(rotation)
    model = jaxcop.JointModel(copula)

    def cdf(u, v):
        plain = _Lopsided(0.9).cdf(np.stack(np.broadcast_arrays(1 - u if rotation else u, v), -1))
        return np.asarray(v - plain if rotation else plain)

    # The first column is tied, and so is a cell beside the second one's point.
    rows = model.sample(200)
    rows[:, 0] = np.floor(4 * rows[:, 0])
    (low, v), (high, _) = cells_of(Ranks.of(rows))
    slopes = [(cdf(u, v + 1e-6) - cdf(u, v - 1e-6)) / 2e-6 for u in (low, high)]
    expected = -np.mean(np.log((slopes[1] - slopes[0]) / (high - low)))
    assert float(jaxcop.objective(rows, "interval")(copula)) == pytest.approx(expected, abs=1e-8)
    median = optimize.brentq(lambda u: (cdf(u, 0.9 + 1e-6) - cdf(u, 0.9 - 1e-6)) / 2e-6 - 0.5, 0, 1)
    assert model.conditional_quantile(0.5, {1: 0.9}) == pytest.approx(median, abs=1e-8)


def test_the_gradient_of_an_interval_fit_in_its_weights():
    data, flags = PAIRS[:40].round(1), FLAGS[:40]
    weights, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, 40))

    def theta(weights):
        return jaxcop.Estimator("gumbel", "interval")(data, weights, censored=flags).params[0]

    evaluate = jax.jit(jax.value_and_grad(theta))
    below, above = (evaluate(weights + step * direction)[0] for step in (-1e-3, 1e-3))
    slope = float(evaluate(weights)[1] @ direction)
    assert slope == pytest.approx(float(above - below) / 2e-3, rel=2e-3) and abs(slope) > 1e-3
