"""A joint model as a pytree."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Clayton, Gaussian, Gumbel, InputError, JointModel, Nested, margins
from tests.own_copulas import ByCdf

pytestmark = pytest.mark.usefixtures("float64")

KEY = jax.random.key(1)
CLAIMS = JointModel(Gumbel(1.5), [stats.lomax(3, scale=2), margins.gamma(2, scale=0.5)])


def slopes_by_differences(function, model):
    leaves, structure = jax.tree.flatten(model)

    def moved(k, step):
        return function(
            jax.tree.unflatten(structure, [x + step * (j == k) for j, x in enumerate(leaves)])
        )

    return [(moved(k, 1e-5) - moved(k, -1e-5)) / 2e-5 for k in range(len(leaves))]


def shortfall(model):
    return jnp.sort(model.draw(KEY, 2000).sum(1))[-100:].mean()


@pytest.mark.parametrize(
    "question",
    [
        shortfall,
        lambda m: m.return_period(9, 3),
        lambda m: m.exceedance([9, 3], kind="kendall"),
        lambda m: m.logpdf([9, 3]),
    ],
)
def test_one_gradient_gives_every_sensitivity(question):
    found = jax.jit(jax.grad(question))(CLAIMS)
    expected = np.array(slopes_by_differences(question, CLAIMS))
    np.testing.assert_allclose(np.hstack(jax.tree.leaves(found)), expected, rtol=1e-3)
    assert found.margins[0].c == pytest.approx(expected[1], rel=1e-3)
    assert "Gumbel" in repr(found)


def test_a_batch_answers_as_its_members_do():
    def model(theta, scale):
        return JointModel(Gumbel(theta), [margins.expon(scale=scale), stats.norm()])

    thetas, scales = np.array([1.2, 3.0]), np.array([1.0, 5.0])
    batch, each = model(thetas, scales), list(map(model, thetas, scales))
    expected = [one.return_period(6, 2) for one in each]
    np.testing.assert_allclose(batch.return_period(6, 2), expected)
    np.testing.assert_allclose(
        jax.vmap(lambda *x: model(*x).return_period(6, 2))(thetas, scales), expected
    )
    assert batch[1].margins[0] == margins.expon(scale=5)
    np.testing.assert_allclose(batch.sample(4000)[..., 0].mean(1), scales, rtol=0.06)
    with pytest.raises(InputError, match="batch of shape"):
        batch.level_curve(10)


def test_quasi_random_draws_have_far_less_variance():
    def means(quasi):
        one = jax.jit(lambda key: jnp.log1p(CLAIMS.draw(key, 1000, quasi).sum(1)).mean())
        return np.array([one(key) for key in jax.random.split(KEY, 40)])

    plain, quasi = means(False), means(True)
    assert plain.var() > 50 * quasi.var() > 0
    assert abs(plain.mean() - quasi.mean()) < plain.std() / 2


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(2).rotated(90),
        Clayton(1.5, dim=3).rotated(180),
        jaxcop.Student([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]], 4),
    ],
    ids=["pair", "differences", "walk"],
)
def test_the_chances_of_all_cells_add_up(copula):
    """Given one continuous column, and then with none."""
    counts = [margins.bernoulli(0.3), stats.poisson(0.4)][: copula.dim - 1]
    cells = np.indices([2, 12][: copula.dim - 1]).reshape(copula.dim - 1, -1).T
    rows = np.column_stack([cells, np.full(len(cells), 0.7)])
    chances = np.exp(JointModel(copula, [*counts, margins.norm()]).logpdf(rows))
    assert chances.sum() == pytest.approx(stats.norm.pdf(0.7), rel=1e-6)
    model = JointModel(copula, [*counts, margins.bernoulli(0.5)])
    chances = np.exp(model.logpdf(np.floor(rows)))
    assert chances.sum() == pytest.approx(0.5, rel=1e-5)
    assert chances[0] == pytest.approx(
        model.exceedance(np.zeros(copula.dim), kind="below"), rel=1e-3
    )


def test_coordinates_leave_a_positive_margin_at_zero():
    z = CLAIMS.unconstrained
    assert z.shape == (5,)
    assert CLAIMS.with_unconstrained(z).cdf([1, 1]) == pytest.approx(float(CLAIMS.cdf([1, 1])))
    assert CLAIMS.with_unconstrained(z - 9).margins[0].loc == 0


def test_a_margin_without_a_twin_says_so_under_a_trace():
    model = JointModel(Gumbel(2.0), [stats.fisk(3), margins.norm()])
    assert np.isfinite(model.logpdf(model.draw(KEY, 3))).all()
    with pytest.raises(InputError, match="fisk is not written in JAX"):
        jax.jit(lambda m: m.draw(KEY, 3))(model)
    with pytest.raises(InputError, match=r"Use draw\(key, n\)"):
        jax.grad(lambda m: m.sample(3).sum())(CLAIMS)


def test_the_model_of_some_columns():
    nest = Nested(Gumbel(1.5), [Nested(Gumbel(2.0), [0, 3]), Nested(Gumbel(3.0), [1, 2])])
    mixture = jaxcop.Mixture([Clayton(1.0, dim=4).rotated(180), nest], [0.4, 0.6])
    u = np.array([0.3, 0.6, 1, 0.8])
    for copula in nest, mixture:
        part = JointModel(copula).marginal(["x4", 1, 0])
        assert part.cdf(u[[3, 1, 0]]) == pytest.approx(float(copula.cdf(u)))
    assert JointModel(nest).marginal([2, 1]).copula == Gumbel(3.0)
    matrix = [[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]]
    assert JointModel(Gaussian(matrix)).marginal([2, 1]).copula == Gaussian(-0.3)
    tawn = JointModel(jaxcop.Khoudraji(Gumbel(3.0), (0.4, 0.9)).rotated(90))
    assert tawn.marginal([1, 0]).cdf(u[1::-1]) == pytest.approx(float(tawn.cdf(u[:2])))
    assert JointModel(ByCdf(3.0)).marginal([1, 0]).copula.theta == 3
    assert CLAIMS.marginal([1]) is CLAIMS.margins[1]


@pytest.mark.parametrize("kind", ["and", "or", "below"])
def test_the_likeliest_event_of_three_columns(kind):
    model = JointModel(Gumbel(2.0, dim=3), [stats.gumbel_r(), stats.expon(scale=3), stats.norm()])
    event = model.level_curve(100, kind).likeliest
    assert model.return_period(event, kind=kind) == pytest.approx(100, rel=1e-6)
    # On the surface, the gradients of the density and of the period point the same way.
    first, second = (
        np.array(jax.grad(f)(event))
        for f in (model.logpdf, lambda x: model.return_period(x, kind=kind))
    )
    np.testing.assert_allclose(first / second, (first / second).mean(), rtol=0.02, atol=1e-4)


def test_a_drought_is_the_mirror_of_a_flood():
    low, high = (JointModel(x, [stats.norm()] * 2) for x in (Clayton(2), Clayton(2).rotated(180)))
    np.testing.assert_allclose(
        low.level_curve(50, "below").likeliest, -high.level_curve(50).likeliest, 1e-5
    )
