import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special as scipy_special

from jaxcop.numerics import bernstein, special
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.unit import Unit

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (special.exprel, (1, 1 / 2, 1 / 3)),
        (special.log1prel, (1, -1 / 2, 2 / 3)),
        (special.log_exprel, (0, 1 / 2, 1 / 12)),
        (special.softplus, (np.log(2), 1 / 2, 1 / 4)),
    ],
)
def test_two_derivatives_at_zero(function, expected):
    found = function(0.0), jax.grad(function)(0.0), jax.grad(jax.grad(function))(0.0)
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_exprel_agrees_with_scipy():
    x = np.concatenate([np.geomspace(1e-20, 600, 50), -np.geomspace(1e-20, 1e4, 50)])
    np.testing.assert_allclose(special.exprel(x), scipy_special.exprel(x), rtol=1e-14)


def test_expm1_keeps_its_gradient_far_below_zero():
    np.testing.assert_allclose(jax.grad(special.expm1)(-50.0), np.exp(-50), rtol=1e-14)


def test_a_unit_keeps_digits_beyond_underflow():
    t = Unit.from_logit(jnp.array(2000.0)).power(jnp.array(3.0))
    np.testing.assert_allclose(t.log_complement, np.log(3) - 2000, rtol=1e-15)


def test_a_root_is_differentiated_through_its_equation():
    def cube_root(a):
        return solve_increasing(lambda x: x**3 - a, jnp.array(-5.0))

    found = cube_root(8.0), jax.grad(cube_root)(8.0), jax.grad(jax.grad(cube_root))(8.0)
    np.testing.assert_allclose(found, (2, 1 / 12, -1 / 144), rtol=1e-10)


def test_degree_elevation_keeps_the_curve():
    coefficients, t = np.array([0, 0.9, 0.2, 1]), np.linspace(0, 1, 7)
    raised = bernstein.curve(jnp.array(bernstein.elevation(3, 30) @ coefficients), t, 1 - t)
    np.testing.assert_allclose(raised, bernstein.basis(3, t) @ coefficients, atol=1e-14)
