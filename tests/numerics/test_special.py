import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special as scipy_special

from jaxcop.numerics import special
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.series.tape import Tape
from jaxcop.numerics.series.tracing import record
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


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "function",
    [
        lambda t: jnp.exp2(3 * t),
        lambda t: jnp.arctan2(t, 2.0),
        lambda t: jnp.arctan2(1.0, t - 0.5),
        lambda t: jax.scipy.special.erfc(t) + 2 * jax.scipy.special.erf(t * t),
        lambda t: jax.nn.softplus(t - 0.5),
        lambda t: jax.nn.softplus(0.5 - t),
        lambda t: jnp.logaddexp(0.5, t),
        lambda t: jax.nn.log_sigmoid(t - 0.5),
        lambda t: special.softplus(0.5 - t),
    ],
)
def test_the_series_of_a_functions_inverse(function):
    """At t = 1/2, where several of these are written with kinks that cancel."""

    @jax.jit
    def both(t):
        tape = Tape(t, jnp.log(t))
        slopes = [jax.grad(function)]
        slopes += [jax.grad(slopes[0]), jax.grad(jax.grad(slopes[0]))]
        # Beside the point, automatic differentiation meets no kink.
        first, second, third = (slope(t + 1e-9) for slope in slopes)
        return tape.solve(record(tape, function), 1 / t, 3), second / first, third / first

    (a1, a2, a3), bend, twist = jax.device_get(both(0.5))
    assert a2 / a1**2 == pytest.approx(-bend / 2, abs=1e-6)
    assert a3 / a1**3 == pytest.approx(bend**2 / 2 - twist / 6, abs=1e-6)
