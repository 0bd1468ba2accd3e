"""Probabilities of cells against the density, integrated by quadrature."""

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop.copulas.conditioning.compiled import box_probability, strip_probability

pytestmark = pytest.mark.usefixtures("float64")

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
# Ordinary, narrow, far from the diagonal, and small near each end.
CELLS = np.array(
    [
        [0.2, 0.35, 0.3, 0.4],
        [0.5, 0.5 + 2**-22, 0.52, 0.52 + 2**-22],
        [0.02, 0.05, 0.95, 0.98],
        [0.9, 0.95, 0.05, 0.1],
        [2**-20, 2**-19, 2**-20, 2**-19],
        [1 - 2**-19, 1 - 2**-20, 1 - 2**-19, 1 - 2**-20],
    ]
)


@pytest.mark.parametrize(
    "copula",
    [
        jaxcop.Gumbel(12),
        jaxcop.Clayton(15).rotated(180),
        jaxcop.Frank(-40),
        jaxcop.BB7(6, 4).rotated(90),
        jaxcop.Cotangent(8).rotated(270),
        jaxcop.Bezier([0, 0.4, 0.43, 0.8531, 0.9169, 1]),
        jaxcop.nelsen.Nelsen12(6),
    ],
    ids=repr,
)
def test_cells_keep_their_digits(copula):
    a, b, c, d = CELLS.T
    u, v = a[:, None] + (b - a)[:, None] * NODES, c[:, None] + (d - c)[:, None] * NODES
    density = np.asarray(copula.pdf(np.stack(np.broadcast_arrays(u[..., None], v[:, None]), -1)))
    strips = density @ WEIGHTS * (d - c)[:, None]
    found = strip_probability(copula, (u[:, 0], 1 - u[:, 0]), (c, 1 - c, d, 1 - d))
    np.testing.assert_allclose(found, strips[:, 0], rtol=1e-4)
    found = box_probability(copula, (a, 1 - a, b, 1 - b), (c, 1 - c, d, 1 - d))
    np.testing.assert_allclose(found, strips @ WEIGHTS * (b - a), rtol=1e-4)


@pytest.mark.parametrize(
    ("copula", "density"),
    [
        (jaxcop.Clayton(2).rotated(180), 3),
        (jaxcop.Frank(2).rotated(90), 2 / np.expm1(2)),
        (jaxcop.AMH(0.5).rotated(270), 0.5),
        (jaxcop.Gumbel(1).rotated(180), 1),
    ],
    ids=repr,
)
def test_a_rotations_corner_keeps_its_digits(copula, density):
    t = np.array([1e-9, 1e-60])
    np.testing.assert_allclose(copula.cdf(np.column_stack([t, t])), density * t * t, rtol=1e-6)
    np.testing.assert_allclose(
        copula.conditional_cdf(np.column_stack([t, t])), density * t, rtol=1e-6
    )


@pytest.mark.parametrize(
    "copula",
    [jaxcop.Clayton(2), jaxcop.Frank(3).rotated(90), jaxcop.AMH(0.5).rotated(180)],
    ids=repr,
)
def test_gradients_on_an_edge_are_the_limits_from_inside(copula):
    edges = np.array([[0.5, 1], [0.5, 0], [1, 0.3], [0, 0.3]])
    slopes = jax.jit(jax.vmap(jax.grad(copula.cdf)))
    np.testing.assert_allclose(slopes(edges), slopes(edges.clip(1e-7, 1 - 1e-7)), atol=1e-5)
    along_v = jax.vmap(jax.grad(copula.conditional_cdf))(edges[:2])[:, 1]
    np.testing.assert_allclose(along_v, copula.pdf(edges[:2]), atol=1e-9)


def test_copulas_are_equal_by_value_and_still_compile():
    assert jaxcop.Gumbel(2) == jaxcop.Gumbel(2.0)
    assert (
        len(
            {
                jaxcop.Frank(0.0),
                jaxcop.Frank(-0.0),
                jaxcop.Frank(1).rotated(360 - 90),
                jaxcop.Frank(1).rotated(180).rotated(90),
            }
        )
        == 2
    )
    others = jaxcop.Gumbel(3), jaxcop.Joe(2), jaxcop.Gumbel(2).rotated(180), jaxcop.Gumbel([2]), 2
    assert jaxcop.Gumbel(2) not in others
    for static in ((), (0,)):
        tau = jax.jit(lambda copula: copula.tau, static_argnums=static)
        assert [tau(jaxcop.Gumbel(theta)) for theta in (2, 4)] == [0.5, 0.75]
